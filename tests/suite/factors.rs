//! Tables whose terms are mostly indicators, which a pass prices by the codes of their factors.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};

use crate::common::*;

const ROWS: usize = 130_000;

/// Two numbers, a weight of 1, and two factors. The last level of the first is only in the last rows.
fn sandbox() -> Sandbox {
    let values = gaussian(ROWS, 4, 0);
    let factor = |level_of: &dyn Fn(usize) -> usize| -> ArrayRef {
        Arc::new((0..ROWS).map(|row| Some(format!("l{}", level_of(row)))).collect::<StringArray>())
    };
    let sandbox = Sandbox::new();
    let table = batch([
        ("x", doubles(values.iter().map(|row| 1e6 + row[0]))),
        ("y", doubles(values.iter().map(|row| row[1].exp()))),
        ("one", doubles(vec![1.0; ROWS])),
        ("shop", factor(&|row| if row > ROWS - 9 { 12 } else { (values[row][2].abs() * 5.0).min(11.0) as usize })),
        ("day", factor(&|row| row % 7)),
    ]);
    sandbox.parquet("in.parquet", &table);
    sandbox
}

#[test]
fn codes_give_the_optimum_that_written_terms_give() {
    let sandbox = sandbox();
    let models = [
        "--columns x,y,shop,day",
        "--columns y,shop,day --no-intercept --size 60",
        "--formula ~x+y+shop+day+y:I(x>1e6) --criterion I --size 100",
        "--columns shop,day --size 40 --repeats --criterion A",
    ];
    for model in models {
        // Weights make a pass write all terms out.
        let [coded, written] = ["", "--row-weight one"]
            .map(|flags| sandbox.report(&format!("--input in.parquet --search none --fresh {model} {flags}")));
        assert_near(number(&coded, "/relaxation/log_det"), number(&written, "/relaxation/log_det"), 2e-3);
        assert!(number(&coded, "/relaxation/max_violation") < 1e-5, "{model}");
    }
}

#[test]
fn the_ellipsoid_holds_every_row() {
    let sandbox = sandbox();
    sandbox.report("--input in.parquet --exclude one --effort 0.1 --output run");
    sandbox.run("score --input in.parquet --run run --output scores.csv").exits(0);
    let scores = sandbox.read_csv("scores.csv").into_iter().skip(1).map(|line| line[1].parse::<f64>().unwrap());
    assert_near(scores.fold(0.0, f64::max), 1.0 - 1e-6, 1.1e-6);
}

#[test]
fn codes_give_the_sample_that_written_terms_give() {
    let sandbox = sandbox();
    let [coded, written] = ["", "--row-weight one"]
        .map(|flags| sandbox.report(&format!("sample --input in.parquet --columns y,shop,day --size 200 {flags}")));
    assert_eq!(rows(&coded), rows(&written));
}
