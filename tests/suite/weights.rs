//! The weights of a sample over rounds. Each mode is tested by the mean of weighted totals over seeds.

use std::fs;

use dopt_stream::{Control, Input, Outcome, Settings};

use crate::common::*;

const ROWS: usize = 600;
const SEEDS: u64 = 100;

type Change<'a> = &'a (dyn Fn(&mut Settings) + Sync);
/// Whether a row, by the number in its key, is in some part of the table.
type Part<'a> = &'a dyn Fn(usize) -> bool;

/// Row by row a key, two numbers of which one has a long tail, a group, a number with gaps, and a rare level.
fn table(rows: impl Iterator<Item = usize>) -> String {
    let values = gaussian(2 * ROWS, 2, 7);
    let line = |row: usize| {
        let with_gaps = if row.is_multiple_of(5) { String::new() } else { (row % 17).to_string() };
        let level = if row % 200 == 7 { "rare" } else { "usual" };
        format!("{row},{:?},{:?},g{},{with_gaps},{level}\n", values[row][0], values[row][1].exp(), row % 6)
    };
    "key,a,b,g,gappy,f\n".to_owned() + &rows.map(line).collect::<String>()
}

fn draw(sandbox: &Sandbox, input: &str, seed: u64, change: Change<'_>) -> Result<Outcome, dopt_stream::Error> {
    let mut settings = Settings::default();
    settings.columns = vec!["a".to_owned(), "b".to_owned()];
    settings.output = Some(sandbox.path("out"));
    settings.threads = Some(1);
    settings.seed = seed;
    change(&mut settings);
    dopt_stream::sample(&Input::files([sandbox.path(input)]), &settings, &Control::new())
}

/// Draws from each input in turn, each time going on from the last design.csv unless the change says how. At the
/// end, the weights in each of the `parts` must sum to its rows on average, within four standard errors.
#[track_caller]
fn assert_unbiased(sandbox: &Sandbox, rounds: &[(&str, Change<'_>)], parts: &[(Part<'_>, usize)]) {
    let mut ratios = vec![Vec::new(); parts.len()];
    for seed in 0..SEEDS {
        for (round, &(input, change)) in rounds.iter().enumerate() {
            let going_on = |settings: &mut Settings| {
                change(settings);
                let is_said = settings.update.is_some() || settings.include.is_some();
                settings.include =
                    settings.include.take().or((round > 0 && !is_said).then(|| sandbox.path("out/design.csv")));
            };
            draw(sandbox, input, seed, &going_on).unwrap();
        }
        let lines = sandbox.read_csv("out/design.csv");
        let [key, weight] = ["key", "dopt_weight"].map(|name| lines[0].iter().position(|own| own == name).unwrap());
        for (ratios, (part, rows)) in ratios.iter_mut().zip(parts) {
            let inside = lines[1..].iter().filter(|line| part(line[key].parse().unwrap()));
            ratios.push(inside.map(|line| line[weight].parse::<f64>().unwrap()).sum::<f64>() / *rows as f64);
        }
    }
    for (part, ratios) in ratios.iter().enumerate() {
        let mean = ratios.iter().sum::<f64>() / SEEDS as f64;
        let error = ratios.iter().map(|ratio| (ratio - mean).powi(2)).sum::<f64>().sqrt() / SEEDS as f64;
        assert!((mean - 1.0).abs() <= 4.0 * error + 1e-9 && error < 0.08, "part {part}: {mean} ± {error}");
    }
}

fn size(size: usize) -> impl Fn(&mut Settings) {
    move |settings| settings.size = Some(size)
}

fn per_group(picks: usize) -> impl Fn(&mut Settings) {
    move |settings| (settings.group, settings.per_group) = (Some("g".to_owned()), Some(picks))
}

fn both(first: impl Fn(&mut Settings), second: impl Fn(&mut Settings)) -> impl Fn(&mut Settings) {
    move |settings| {
        first(settings);
        second(settings);
    }
}

fn update(sandbox: &Sandbox) -> impl Fn(&mut Settings) + use<> {
    let earlier = sandbox.path("out/design.csv");
    move |settings| settings.update = Some(earlier.clone())
}

/// As if nothing but design.csv had come back.
fn alone(sandbox: &Sandbox) -> impl Fn(&mut Settings) + use<> {
    let folder = sandbox.path("out");
    move |_| {
        let hidden = fs::read_dir(&folder).unwrap().flatten().map(|entry| entry.path());
        hidden
            .filter(|path| path.to_string_lossy().contains(".population"))
            .for_each(|path| fs::remove_file(path).unwrap());
    }
}

fn by_key(settings: &mut Settings) {
    settings.id = Some("key".to_owned());
}

/// `in.csv`, and the same with a tenth more rows: after it, in a shard before it, in front of it, and in reverse.
fn tables() -> Sandbox {
    let sandbox = Sandbox::with(&table(0..ROWS));
    sandbox.write("longer.csv", table(0..ROWS + 60));
    sandbox.write("shards/in.csv", table(0..ROWS));
    sandbox.write("shards/a.csv", table(ROWS..ROWS + 60));
    sandbox.write("shifted.csv", table((ROWS..ROWS + 60).chain(0..ROWS)));
    sandbox.write("reversed.csv", table((0..ROWS + 60).rev()));
    sandbox
}

const WHOLE: [(Part<'_>, usize); 2] = [(&|_| true, ROWS), (&|row| row % 6 == 1, ROWS / 6)];
const GROWN: [(Part<'_>, usize); 2] = [(&|row| row < ROWS, ROWS), (&|row| row >= ROWS, 60)];

#[test]
fn added_rows_get_their_weight_wherever_they_are() {
    let sandbox = tables();
    for (input, total) in [("longer.csv", 42), ("shards", 70)] {
        assert_unbiased(&sandbox, &[("in.csv", &size(40)), (input, &size(total))], &GROWN);
    }
    let first = both(size(40), by_key);
    assert_unbiased(&sandbox, &[("in.csv", &first), ("reversed.csv", &both(size(50), by_key))], &GROWN);
    let second = both(both(size(50), by_key), alone(&sandbox));
    assert_unbiased(&sandbox, &[("in.csv", &first), ("shifted.csv", &second)], &GROWN);
}

#[test]
fn so_do_rows_that_did_not_count_before() {
    let sandbox = tables();
    let filtered = both(size(30), |settings| settings.r#where = Some("key < 400".to_owned()));
    let parts: [(Part<'_>, usize); 2] = [(&|row| row < 400, 400), (&|row| row >= 400, 200)];
    assert_unbiased(&sandbox, &[("in.csv", &filtered), ("in.csv", &both(size(50), alone(&sandbox)))], &parts);

    let with_gaps = both(size(30), |settings| settings.columns.push("gappy".to_owned()));
    let parts: [(Part<'_>, usize); 2] = [(&|row| row % 5 > 0, 480), (&|row| row % 5 == 0, 120)];
    assert_unbiased(&sandbox, &[("in.csv", &with_gaps), ("in.csv", &size(50))], &parts);
    draw(&sandbox, "in.csv", 0, &with_gaps).unwrap();
    let next =
        both(both(size(50), alone(&sandbox)), |settings| settings.include = Some(sandbox.path("out/design.csv")));
    assert!(draw(&sandbox, "in.csv", 0, &next).unwrap_err().to_string().contains("no weights would be right"));

    sandbox.write("quota.csv", "level,max\ng1,0\n");
    let closed = |settings: &mut Settings| {
        (settings.group, settings.quota) = (Some("g".to_owned()), Some(sandbox.path("quota.csv")))
    };
    assert_unbiased(&sandbox, &[("in.csv", &both(size(30), closed)), ("in.csv", &size(50))], &WHOLE);
}

#[test]
fn rounds_with_and_without_quotas_may_come_in_any_order() {
    let sandbox = tables();
    assert_unbiased(&sandbox, &[("in.csv", &size(12)), ("in.csv", &per_group(10))], &WHOLE);
    assert_unbiased(
        &sandbox,
        &[("in.csv", &per_group(2)), ("in.csv", &size(30)), ("longer.csv", &per_group(16))],
        &GROWN,
    );
}

#[test]
fn an_update_is_right_at_any_size_and_after_any_change() {
    let sandbox = tables();
    let first: (&str, Change<'_>) = ("in.csv", &size(40));
    for total in [25, 40, 70] {
        assert_unbiased(&sandbox, &[first, ("shards", &both(size(total), update(&sandbox)))], &GROWN);
    }
    let narrower = both(update(&sandbox), |settings| settings.r#where = Some("key >= 200".to_owned()));
    assert_unbiased(&sandbox, &[first, ("longer.csv", &narrower)], &[(&|row| row < ROWS, 400), GROWN[1]]);
}

#[test]
fn so_it_is_under_quotas() {
    let sandbox = tables();
    let under_quotas = both(per_group(6), update(&sandbox));
    assert_unbiased(&sandbox, &[("in.csv", &size(40)), ("in.csv", &under_quotas)], &WHOLE);
    assert_unbiased(&sandbox, &[("in.csv", &per_group(6)), ("longer.csv", &under_quotas)], &GROWN);
}

#[test]
fn a_rare_level_under_quotas_is_not_favoured_for_the_rank_that_it_gives() {
    let sandbox = tables();
    let with_level = both(per_group(1), |settings| settings.columns.push("f".to_owned()));
    assert_unbiased(&sandbox, &[("in.csv", &with_level)], &[(&|row| row % 200 == 7, 3), WHOLE[0]]);

    // The only row of the level must be in every sample, and leaves no chance to the others of its group.
    sandbox.write("one.csv", table(0..60));
    assert!(draw(&sandbox, "one.csv", 0, &with_level).unwrap_err().to_string().contains("no weights could stand"));
}

#[test]
fn a_sample_that_has_lost_lines_or_whose_group_is_full_by_luck_is_refused() {
    let sandbox = tables();
    let job = "sample --input in.csv --columns a,b";
    sandbox.run(&format!("{job} --size 30")).exits(0);
    let text = sandbox.read("in.dopt/design.csv");
    sandbox.write("renamed.csv", text.replacen("dopt_weight", "Dopt Weight", 1));
    sandbox.run(&format!("{job} --size 31 --include renamed.csv --output next")).exits(0);
    assert!(sandbox.read_csv("next/design.csv").iter().all(|line| line[4] != "1.0"));
    sandbox.write("fewer.csv", text.lines().take(25).collect::<Vec<_>>().join("\n"));
    sandbox.run(&format!("{job} --size 40 --include fewer.csv")).exits(3).says(&["24 lines of a sample of 30"]);

    sandbox.write("quota.csv", format!("level,max\ng1,{}\n", text.matches(",g1,").count()));
    let run = sandbox.run(&format!("{job} --size 40 --include in.dopt/design.csv --group g --quota quota.csv"));
    run.exits(3).says(&["no pick for the group g = \"g1\"", "--update"]);
}

#[test]
fn a_sample_without_a_record_stands_for_the_rows_that_it_shows() {
    let sandbox = tables();
    sandbox.write("double.csv", table(0..2 * ROWS));
    let as_released = |_: &mut Settings| {
        let lines = sandbox.read_csv("out/design.csv");
        sandbox.write(
            "out/design.csv",
            lines.iter().map(|line| [&line[..5], &line[7..]].concat().join(",") + "\n").collect::<String>(),
        );
    };
    let second = both(size(90), as_released);
    assert_unbiased(&sandbox, &[("in.csv", &size(60)), ("in.csv", &second)], &WHOLE);
    assert_unbiased(&sandbox, &[("in.csv", &size(60)), ("double.csv", &second)], &[(&|row| row >= ROWS, ROWS)]);
}

#[test]
fn a_stopped_sample_goes_on_and_a_large_update_reads_only_what_was_added() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 440000 --cols 14 --shards 11 --output data");
    fs::rename(sandbox.path("data/part-00004.parquet"), sandbox.path("late.parquet")).unwrap();
    for size in [500, 70_000] {
        let job = format!("sample --input data --size {size} --mem 400MB --json");
        let at_once = sandbox.run(&format!("{job} --output whole --fresh")).json();
        let runs = std::iter::repeat_with(|| sandbox.run(&format!("{job} --time-limit 0.001s --output {size}")));
        let (stops, last) = runs.enumerate().take(100).find(|(_, run)| run.code != Some(5)).unwrap();
        assert!(stops > 0 && rows(&last.json()) == rows(&at_once));
        assert!(number(&at_once, "/work/rows_read") >= 400_000.0 && !sandbox.path("whole/state/large.dopt").exists());
        let again = sandbox.run(&format!("{job} --output whole --fresh")).json();
        assert_eq!(again["work"]["rows_read"], at_once["work"]["rows_read"]);
    }
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/part-00004.parquet")).unwrap();
    for (size, reads) in [(500, 1.0), (70_000, 2.0)] {
        let report =
            sandbox.report(&format!("sample --input data --update {size}/design.csv --mem 400MB --output {size}"));
        assert_eq!(number(&report, "/work/rows_read"), reads * 40_000.0);
        let dropped = sandbox.read_csv(&format!("{size}/dropped.csv")).len() - 1;
        assert!(dropped > size / 20 && dropped <= 2 * size / 11, "{dropped}");
        let weights = sandbox.read_csv(&format!("{size}/design.csv")).split_off(1);
        assert_near(weights.iter().map(|line| line[4].parse::<f64>().unwrap()).sum::<f64>() / 440_000.0, 1.0, 0.06);
    }
}
