//! A run on a folder that another run has used gives what `--fresh` gives, whichever setting changed.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::common::*;

/// Two runs that differ in one flag.
struct Change {
    flag: &'static str,
    /// The flags of both runs.
    shared: &'static str,
    /// The further flags of the first run.
    before: &'static str,
    /// The further flags of the second run.
    after: &'static str,
}

const fn change(flag: &'static str, shared: &'static str, before: &'static str, after: &'static str) -> Change {
    Change { flag, shared, before, after }
}

const TABLE: &str = "--input table.csv";

/// Where it can be arranged, both runs have the same terms and rows, so that only the values differ.
const CHANGES: [Change; 73] = [
    change("--input", "", "--input one/table.csv", "--input two/table.csv"),
    change("--decimal", "--input marks.csv", "--decimal point", "--decimal comma"),
    change("--decimal", "--input marks.csv --categorical site", "--decimal point", "--decimal comma"),
    change("--na", "--input bare.csv --header no", "", "--na 7,50"),
    change("--na", "--input table.csv --categorical site", "--na 1", "--na 2"),
    change("--index-columns", TABLE, "", "--index-columns 1"),
    change("--header", "--input bare.csv", "--header no", "--header yes"),
    change(
        "--delimiter",
        "--input mixed.csv --columns x0 --header no --decimal comma",
        "--delimiter ;",
        "--delimiter ,",
    ),
    change("--encoding", "--input towns.csv --categorical town", "--encoding windows-1252", "--encoding windows-1251"),
    change("--raw-columns", "--input raw.bin --columns x0,x1", "--raw-columns 2", "--raw-columns 4"),
    change("--raw-type", "--input raw.bin --columns x0,x1", "--raw-columns 2", "--raw-columns 4 --raw-type f32"),
    change("--columns", TABLE, "--columns a,b", "--columns a,c"),
    change("--exclude", TABLE, "--exclude a", "--exclude b"),
    change("--id", TABLE, "--id a", "--id b"),
    change("--response", TABLE, "--response a", "--response b"),
    change("--where", TABLE, "--where a>0", "--where a<0"),
    change("--where", "--input table.csv --categorical site", "--where site!=1", ""),
    change(
        "--exclude-rows",
        "--input table.csv --criterion I",
        "--exclude-rows first.txt",
        "--exclude-rows second.txt",
    ),
    change("--trim", TABLE, "--trim 0.1", "--trim 0.2"),
    change("--trim", TABLE, "--trim 0.1", ""),
    change("--size", "--input table.csv --distinct", "--size 10%", "--size 20%"),
    change("--intercept", TABLE, "", "--intercept"),
    change("--no-intercept", TABLE, "--intercept", "--no-intercept"),
    change("--repeats", "--input table.csv --size 40", "--distinct", "--repeats"),
    change("--split", "--input hub", "--split train", "--split test"),
    change("--categorical", TABLE, "", "--categorical site"),
    change("--model", "--input table.csv --columns a,b", "--model interactions", "--model quadratic"),
    change("--row-weight", "--input table.csv --columns a,b", "--row-weight w", "--row-weight site"),
    change("--missing", "--input gap.csv", "", "--missing error"),
    change("--dependent", "--input twice.csv", "", "--dependent error"),
    change("--criterion", TABLE, "--criterion A", "--criterion I"),
    change("--ridge", TABLE, "--ridge 1", "--ridge 20"),
    change("--ridge", "--input twice.csv", "", "--ridge 1"),
    change("--ridge", "--input twice.csv", "--ridge 1", ""),
    change("--size", "--input table.csv --ridge 10", "--size 2", "--size 9"),
    change("--formula", TABLE, "--formula ~a+exp(b)", "--formula ~a+abs(b)"),
    change("--formula", "--input table.csv --criterion A", "--formula ~poly(a,2,raw=T)", "--formula ~poly(a,2)"),
    change("--glm", "--input table.csv --columns a,b --coefficients flat.csv", "--glm logistic", "--glm poisson"),
    change(
        "--coefficients",
        "--input table.csv --columns a,b --glm poisson",
        "--coefficients flat.csv",
        "--coefficients steep.csv",
    ),
    change("--measured", TABLE, "--measured one/table.csv", "--measured two/table.csv"),
    change("--measured", "--input twice.csv --size 3", "--measured gap.csv", ""),
    change("--size", "--input table.csv --measured one/table.csv", "--size 2", "--size 90"),
    change("--target", "--input table.csv --criterion I", "--target one/table.csv", "--target two/table.csv"),
    change("--target", "--input table.csv --criterion I", "--target one/table.csv", ""),
    change("--group", "--input table.csv --exclude site --size 6", "--group site --per-group 2", ""),
    change("--group", "--input table.csv --exclude site --size 6", "", "--group site --per-group 2"),
    change("--per-group", "--input table.csv --group site --distinct", "--per-group 2", "--per-group 9"),
    change("--quota", "--input table.csv --group site --size 9", "--quota low.csv", "--quota high.csv"),
    change("--size", "--input table.csv --group site --quota high.csv", "--size 7", "--size 20"),
    change("--cost", "--input table.csv --columns a,b --budget 12", "--cost w", "--cost site"),
    change("--budget", "--input table.csv --cost w --distinct", "--budget 5", "--budget 9"),
    change("--budget", "--input table.csv --exclude w --size 8", "--cost w --budget 3", ""),
    change("--focus", TABLE, "--focus a", "--focus b"),
    change("--focus", TABLE, "--focus a", "--criterion A"),
    change("--se", "--input table.csv --sigma 1 --focus a", "--se 0.2", "--se 0.1"),
    change("--sigma", "--input table.csv --se 0.2 --focus a", "--sigma 2", "--sigma 1"),
    change("--formula", TABLE, "--formula ~ns(a,knots=0)", "--formula ~ns(a,knots=1)"),
    change(
        "--formula",
        "--input table.csv --glm poisson --no-intercept --coefficients flat.csv",
        "--formula ~a+b+offset(c)",
        "--formula ~a+b+offset(-c)",
    ),
    change("--components", TABLE, "--components 2", "--components 3"),
    change("--distinct", "--input table.csv --size 40", "", "--distinct"),
    change("--size", "--input table.csv --distinct", "--size 20", "--size 40"),
    change("--size", "--input table.csv --include first.txt", "--size 6", "--size 12"),
    change("--include", "--input table.csv --size 8", "--include first.txt", "--include second.txt"),
    change("--method", TABLE, "--method colgen", ""),
    change("--search", TABLE, "--search none", "--search first"),
    change("--effort", TABLE, "--effort 0.1", "--effort 0.2"),
    change("--prove", "--input table.csv --columns a,b,c", "", "--prove"),
    change("--tol", TABLE, "--tol 1e-6", "--tol 1e-7"),
    change("--seed", TABLE, "", "--seed 1"),
    change("--time-limit", TABLE, "", "--time-limit 1h"),
    change("--kernel", TABLE, "", "--kernel scalar"),
    change("--io", TABLE, "", "--io read"),
    change("--threads", TABLE, "--threads 1", "--threads 3 --mem 1GB"),
];

/// The flags that only repeat other flags, say where things go or what is printed, and `--mem`, which is tried with `--threads`.
/// `--sheet` is tried in the Python tests, which can write a workbook.
const WITHOUT_A_CHANGE: [&str; 11] = [
    "--sheet",
    "--job",
    "--output",
    "--labels",
    "--work-dir",
    "--fresh",
    "--mem",
    "--json",
    "--quiet",
    "--help",
    "--version",
];

const ROWS: usize = 300;

/// `header`, and then [`ROWS`] lines that `line` makes.
fn lines(header: &str, mut line: impl FnMut() -> String) -> String {
    let mut text = header.to_owned();
    for _ in 0..ROWS {
        text += &line();
        text.push('\n');
    }
    text
}

/// Three Gaussian columns, a weight and a site.
fn table_line(random: &mut Pcg64) -> String {
    let [a, b, c]: [f64; 3] = std::array::from_fn(|_| random.sample(rand_distr::StandardNormal));
    let weight = random.random_range(0.1..2.0);
    let site = random.random_range(1..4);
    format!("{a},{b},{c},{weight},{site}")
}

/// Numbers like `12,345`, whose comma may be a decimal mark or may separate thousands.
fn ambiguous_line(random: &mut Pcg64) -> String {
    let mut number = || format!("{},{}", random.random_range(1..99), random.random_range(100..999));
    let a = number();
    let b = number();
    format!("{a};{b};{},500", random.random_range(1..4))
}

/// Writes the files that [`CHANGES`] names.
fn write_inputs(sandbox: &Sandbox, random: &mut Pcg64) {
    for name in ["table.csv", "one/table.csv", "two/table.csv"] {
        sandbox.write(name, lines("a,b,c,w,site\n", || table_line(random)));
    }
    for (split, seed) in [("train", 1), ("test", 2)] {
        let values = doubles(gaussian(ROWS, 1, seed).concat());
        sandbox.parquet(&format!("hub/data/{split}-00000-of-00001.parquet"), &batch([("x", values)]));
    }
    sandbox.write("marks.csv", lines("a;b;site\n", || ambiguous_line(random)));

    let mut integer = || random.random_range(1..99);
    sandbox.write("bare.csv", lines("500,700\n", || format!("{},{}", integer(), integer())));
    sandbox.write("mixed.csv", lines("", || format!("{},{};{}", integer(), integer(), integer())));
    sandbox.write("gap.csv", lines("a,b\n1,\n", || format!("{},{}", integer(), integer())));
    let doubled = || {
        let a = integer();
        format!("{a},{}", 2 * a)
    };
    sandbox.write("twice.csv", lines("a,b\n", doubled));

    let towns = lines("x,town\n", || format!("{},{}", integer(), ["Aé", "Bü", "C"][integer() % 3]));
    let towns_in_latin_1: Vec<u8> = towns.chars().map(|letter| letter as u8).collect();
    sandbox.write("towns.csv", towns_in_latin_1);

    // These bytes are finite numbers whether they are read as f32 or as f64.
    let values = (0..4 * ROWS).map(|_| random.random_range(-3.0f32..3.0));
    sandbox.write("raw.bin", values.flat_map(f32::to_le_bytes).collect::<Vec<u8>>());

    sandbox.write("flat.csv", "term,coefficient\na,0.3\nb,0\n");
    sandbox.write("steep.csv", "term,coefficient\na,0.3\nb,1\n");
    sandbox.write("low.csv", "level,min,max\n1,0,0\n");
    sandbox.write("high.csv", "level,min,max\n1,6,\n");
    sandbox.write("first.txt", "1\n2\n3\n");
    sandbox.write("second.txt", "4\n5\n6\n");
}

#[track_caller]
fn assert_same_result(again: &Run, fresh: &Run, flags: &str) {
    assert_eq!(again.code, fresh.code, "{flags}: {}", again.stderr);
    if fresh.code != Some(0) {
        return;
    }
    let again = again.json();
    let fresh = fresh.json();
    for key in ["input", "settings", "warnings"] {
        assert_eq!(again[key], fresh[key], "{flags}");
    }
    for pointer in ["/relaxation/log_det", "/design/value", "/design/bound"] {
        let difference = number(&again, pointer) - number(&fresh, pointer);
        assert!(difference.abs() < 1e-4, "{flags}: {pointer} differs by {difference}");
    }
}

#[test]
fn changing_any_one_setting_gives_what_a_fresh_run_gives() {
    for seed in 0..2 {
        let mut random = Pcg64::seed_from_u64(seed);
        let sandbox = Sandbox::new().for_the_paper();
        write_inputs(&sandbox, &mut random);
        // All runs share one folder, so each first run also meets the state of some other change.
        let mut changes: Vec<&Change> = CHANGES.iter().collect();
        changes.shuffle(&mut random);
        for Change { shared, before, after, .. } in changes {
            let is_about_the_search = before.contains("--search") || before.contains("--effort");
            let quick = if is_about_the_search { "" } else { "--effort 0.1" };
            sandbox.run(&format!("{shared} {before} {quick} --output used")).exits(0);
            let flags = format!("{shared} {after} {quick} --json");
            let again = sandbox.run(&format!("{flags} --output used"));
            let fresh = sandbox.run(&format!("{flags} --output fresh --fresh"));
            assert!(fresh.code == Some(0) || after.ends_with("error"), "{flags}: {}", fresh.stderr);
            assert_same_result(&again, &fresh, &flags);
        }
    }
}

#[test]
fn every_flag_of_the_main_job_has_a_change() {
    let help = Sandbox::new().run("--help").stdout;
    let flags: Vec<&str> = help
        .lines()
        .filter(|line| line.starts_with("      --") || line.starts_with("  -"))
        .filter_map(|line| line.split_whitespace().find(|word| word.starts_with("--")))
        .collect();
    assert!(flags.len() > 30, "{help}");
    for flag in flags {
        let is_covered = CHANGES.iter().any(|change| change.flag == flag) || WITHOUT_A_CHANGE.contains(&flag);
        assert!(is_covered, "add a change of {flag}");
    }
}
