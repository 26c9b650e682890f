//! `--se` and `--sigma`.

use serde_json::Value;

use crate::common::*;

fn largest_error(report: &Value) -> f64 {
    let errors = report["design"]["standard_errors"].as_object().unwrap().values();
    errors.map(|error| error.as_f64().unwrap()).fold(0.0, f64::max)
}

#[test]
fn the_size_for_a_slope_is_that_of_the_textbook() {
    // With half of N rows at each end of [-1, 1], the slope's standard error is sigma over the root of N.
    let doses: Table = (0..21).map(|at| vec![f64::from(at) / 10.0 - 1.0]).collect();
    let report = Sandbox::with(&csv(&doses)).report("--input in.csv --repeats --focus x0 --se 0.3001 --sigma 3");
    assert_eq!(report["design"]["size"], 100);
}

#[test]
fn the_size_is_the_smallest_of_an_exhaustive_search() {
    for seed in 0..12 {
        let table = gaussian(11, 2, seed);
        let error_of = |subset: u32| {
            let picked = matrix(&table).select_rows(&(0..11).filter(|row| subset >> row & 1 == 1).collect::<Vec<_>>());
            picked.tr_mul(&picked).try_inverse().map_or(f64::MAX, |inverse| inverse[(1, 1)].sqrt())
        };
        let limit = error_of(0x7FF) * (1.02 + 0.03 * seed as f64);
        let enough = (0..0x800u32).filter(|&subset| subset.count_ones() > 1 && error_of(subset) <= limit);
        let flags = format!("--input in.csv --no-intercept --focus x1 --se {limit} --sigma 1");
        let report = Sandbox::with(&csv(&table)).report(&flags);
        assert_eq!(report["design"]["size"], enough.map(u32::count_ones).min().unwrap(), "seed {seed}");
    }
}

#[test]
fn the_sizes_that_are_tried_share_their_reads() {
    const ROWS: usize = 400_000;
    let sandbox = Sandbox::new();
    sandbox.raw("in.bin", &gaussian(ROWS, 4, 1));
    let flags = "--input in.bin --raw-columns 4 --mem 100MB --effort 0.2";
    let report = sandbox.report(&format!("{flags} --se 0.1 --sigma 2"));
    assert!(2.0 * largest_error(&report) <= 0.1);
    assert!(number(&report, "/work/rows_read") <= 2.1 * ROWS as f64, "{}", report["work"]);
    let fewer = sandbox.report(&format!("{flags} --size {}", number(&report, "/design/size") - 4.0));
    assert!(2.0 * largest_error(&fewer) > 0.1);
}

#[test]
fn a_limit_out_of_reach_is_refused_with_the_best_there_is() {
    let sandbox = Sandbox::with("x\n-1\n1\n-1\n1\n");
    sandbox.run("--input in.csv --se 0.1 --sigma 2").exits(3).says(&["--se 0.1", "4 rows", "error of 1", "--repeats"]);
    sandbox.run("--input in.csv --se 0.1").exits(2).says(&["--sigma"]);
    sandbox.run("--input in.csv --se 0.1 --sigma 2 --size 3").exits(2).says(&["--size"]);
}
