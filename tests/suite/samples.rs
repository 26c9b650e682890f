//! `sample` on inputs that are larger than its pool, and its result files.

use std::collections::BTreeSet;

use dopt_stream::{Control, Input, Outcome, Settings};

use crate::common::*;

/// Well above the rows of the pool.
const ROWS: usize = 300_000;

fn sample_of(input: &Input, change: impl FnOnce(&mut Settings)) -> Outcome {
    let mut settings = Settings::default();
    settings.intercept = true;
    change(&mut settings);
    dopt_stream::sample(input, &settings, &Control::new()).unwrap()
}

fn input_of(table: &[Vec<f64>]) -> Input {
    Input::matrix(&table.concat(), table[0].len()).unwrap()
}

/// Skewed in one column, and drifting along the file in the other, so that the first rows of a block mislead.
fn drifting_table() -> Table {
    let mut table = gaussian(ROWS, 2, 0);
    for (at, row) in table.iter_mut().enumerate() {
        row[0] = row[0].exp();
        row[1] += 6.0 * at as f64 / ROWS as f64;
    }
    table
}

/// Asserts that, on average over `samples`, the weights in each of some parts of `table` add up to its rows.
#[track_caller]
fn assert_weights_count_the_rows(table: &[Vec<f64>], samples: &[Vec<(u64, f64)>], tolerance: f64) {
    let parts: [&dyn Fn(usize) -> bool; 5] =
        [&|_| true, &|row| row % 3 == 0, &|row| row < ROWS / 5, &|row| table[row][0] > 5.0, &|row| {
            table[row][0] < 0.5 && table[row][1] > 3.0
        }];
    for (at, is_in_part) in parts.into_iter().enumerate() {
        let rows = (0..table.len()).filter(|&row| is_in_part(row)).count() as f64;
        let in_part = samples.iter().flatten().filter(|&&(row, _)| is_in_part(row as usize));
        let estimate = in_part.map(|&(_, weight)| weight).sum::<f64>() / samples.len() as f64;
        assert!((estimate / rows - 1.0).abs() < tolerance, "part {at}: {estimate} for {rows}");
    }
}

#[test]
fn the_weights_count_the_rows_after_one_round_and_after_two() {
    let table = drifting_table();
    let input = input_of(&table);
    let mut first_rounds = Vec::new();
    let mut second_rounds = Vec::new();
    for seed in 0..8 {
        let first = sample_of(&input, |settings| {
            settings.size = Some(3000);
            settings.seed = seed;
        });
        let second = sample_of(&input, |settings| {
            settings.size = Some(5000);
            settings.seed = seed;
            (settings.include_rows, settings.include_weights) = first.weights.iter().copied().unzip();
        });
        assert!(second.report.warnings.iter().all(|warning| !warning.contains("weights")));
        assert!(first.report.work.rows_read < 11 * ROWS as u64 / 10);
        first_rounds.push(first.weights);
        second_rounds.push(second.weights);
    }
    assert_weights_count_the_rows(&table, &first_rounds, 0.03);
    assert_weights_count_the_rows(&table, &second_rounds, 0.03);
}

#[test]
fn a_large_sample_takes_one_read_if_memory_allows_and_is_as_right_in_two() {
    let table = drifting_table();
    let wider: Table =
        table.iter().zip(gaussian(ROWS, 12, 1)).map(|(own, more)| [own.clone(), more].concat()).collect();
    let sandbox = Sandbox::new();
    sandbox.raw("in.bin", &wider);
    for (size, memory, reads) in [(70_000, "2GB", 1), (70_000, "200MB", 2), (250_000, "200MB", 2), (ROWS, "200MB", 2)] {
        let flags = format!("--raw-columns {} --size {size} --mem {memory} --fresh --output out", wider[0].len());
        let report = sandbox.report(&format!("sample --input in.bin {flags}"));
        assert_eq!(number(&report, "/work/rows_read") as usize / ROWS, reads);
        let lines = sandbox.read_csv("out/design.csv").split_off(1);
        let weights: Vec<(u64, f64)> =
            lines.iter().map(|line| (line[0].parse().unwrap(), line[4].parse().unwrap())).collect();
        assert_eq!(weights.iter().map(|&(row, _)| row).collect::<BTreeSet<u64>>().len(), size);
        assert!(weights.iter().all(|&(_, weight)| weight > 1.0 - 1e-9));
        assert_weights_count_the_rows(&table, &[weights], 0.02);
    }
}

#[test]
fn the_rows_and_weights_are_the_same_at_any_thread_count() {
    let input = input_of(&drifting_table());
    for size in [500, 50_000] {
        let [one, five] = [1, 5].map(|threads| {
            sample_of(&input, |settings| {
                settings.size = Some(size);
                settings.threads = Some(threads);
            })
        });
        assert_eq!(one.weights, five.weights);
    }
}

#[test]
fn every_level_is_in_the_smallest_sample_however_rare_and_wherever_it_is() {
    // Two levels have one row each. A third fills a stretch that the pilot sample misses, and holds one of them.
    let level_of = |row: usize| match row {
        77_777 => 1.0,
        123_456 => 2.0,
        _ if (103_000..160_000).contains(&row) && row % 4096 > 600 => 3.0,
        _ => 0.0,
    };
    let table: Table = gaussian(ROWS, 1, 1).iter().enumerate().map(|(row, x)| vec![x[0], level_of(row)]).collect();
    for seed in 0..3 {
        let outcome = sample_of(&input_of(&table), |settings| {
            settings.categorical = vec!["x1".to_owned()];
            settings.size = Some(5);
            settings.seed = seed;
        });
        let levels: BTreeSet<u64> = outcome.weights.iter().map(|&(row, _)| level_of(row as usize) as u64).collect();
        assert_eq!(levels.len(), 4);
        assert_eq!(outcome.report.input.terms.len(), 5);
    }
}

#[test]
fn the_files_and_the_report_say_that_it_is_a_sample() {
    let sandbox = Sandbox::new();
    let table = gaussian(500, 2, 2);
    let columns = [("a", doubles(table.iter().map(|row| row[0]))), ("b", singles(table.iter().map(|row| row[1])))];
    let labels = ("y", doubles((0..500).map(f64::from)));
    sandbox.parquet("in.parquet", &batch([columns[0].clone(), labels, columns[1].clone()]));
    sandbox.run("--input in.parquet --search none").exits(0);
    sandbox
        .run("sample --input in.parquet --response y --size 4%")
        .exits(0)
        .says(&["Sample      20 rows of 500,", "dopt_weight"]);

    let report = sandbox.read_json("in.dopt/report.json");
    assert_eq!([&report["status"], &report["settings"]["method"]], ["sampled", "sample"]);
    assert!(
        report["relaxation"].is_null()
            && report["design"]["bound"].is_null()
            && report["design"]["efficiency"].is_null()
    );
    assert!(!sandbox.path("in.dopt/weights.csv").exists() && !sandbox.path("in.dopt/ellipsoid.json").exists());
    assert!(sandbox.read("in.dopt/report.html").contains("20 rows sampled from in.parquet"));

    let lines = sandbox.read_csv("in.dopt/design.csv");
    assert_eq!(
        lines[0].join(","),
        "dopt_row,dopt_count,dopt_shard,dopt_shard_row,dopt_weight,dopt_round,dopt_population,a,y,b"
    );
    for (line, row) in lines[1..].iter().zip(rows(&report)) {
        let values: Vec<f64> = line[7..].iter().map(|cell| cell.parse().unwrap()).collect();
        let given = &table[row as usize];
        assert_eq!(values, [given[0], row as f64, f64::from(given[1] as f32)]);
    }
}

#[test]
fn a_sample_that_cannot_be_had_is_refused() {
    let sandbox = Sandbox::with("a,b\n1,2\n2,NA\n3,1\n4,7\n").for_the_paper();
    sandbox.run("sample --input in.csv").exits(2).says(&["--size"]);
    sandbox.run("sample --input in.csv --size 1").exits(3).says(&["below the 2 terms"]);
    sandbox.run("sample --input in.csv --size 4").exits(3).says(&["only 3 usable rows"]);
    sandbox.run("sample --input in.csv --size 101%").exits(2).says(&["100%"]);
    sandbox.run("sample --input in.csv --size 2 --mem 5MB").exits(4).says(&["--mem"]);
    sandbox.write("rows.txt", "0\n2\n");
    sandbox.run("sample --input in.csv --size 2 --include rows.txt").exits(3).says(&["--size 2 must be above"]);
}

#[test]
fn a_table_gives_the_same_sample_however_it_is_stored() {
    let work = Sandbox::new();
    let table = "--rows 200000 --cols 4";
    let storages = [("a.npy", ""), ("b.parquet", "--row-group-rows 27000"), ("c", "--shards 7 --format npy")];
    let [first, others @ ..] = storages.map(|(name, layout)| {
        work.generate(&format!("{table} {layout} --output {name}"));
        rows(&work.report(&format!("sample --size 200 --input {name}")))
    });
    assert!(others.iter().all(|other| *other == first));
}
