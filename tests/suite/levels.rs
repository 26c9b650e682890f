//! The levels of a factor are its values as they were stored.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, Decimal128Array, Int64Array, UInt64Array};

use crate::common::*;

const LONG: i64 = 1 << 60;

#[test]
fn numbers_that_are_one_double_are_different_levels() {
    let levels = || (0..30).map(|row| LONG + row % 3);
    let sandbox = Sandbox::with(&format!("site\n{}", levels().map(|level| format!("{level}\n")).collect::<String>()))
        .for_the_paper();
    let decimals = Decimal128Array::from_iter_values(levels().map(|level| 100 * i128::from(level)));
    let arrays: [ArrayRef; 3] = [
        Arc::new(Int64Array::from_iter_values(levels())),
        Arc::new(UInt64Array::from_iter_values(levels().map(|level| level as u64))),
        Arc::new(decimals.with_precision_and_scale(38, 2).unwrap()),
    ];
    for (number, array) in arrays.into_iter().enumerate() {
        sandbox.parquet(&format!("{number}.parquet"), &batch([("site", array)]));
    }
    let expected = [0, 1, 2].map(|step| format!("site={}", LONG + step));
    for input in ["in.csv", "0.parquet", "1.parquet", "2.parquet", "in.csv 0.parquet 2.parquet"] {
        let report = sandbox.report(&format!("--input {input} --categorical site --output out"));
        assert_eq!(terms(&report), expected, "{input}");
        assert_near(number(&report, "/relaxation/log_det"), -3.0 * 3f64.ln(), 1e-6);
    }
    assert_eq!(sandbox.report("score --input 1.parquet --run out --output s.csv")["outside"], 0);
}

#[test]
fn leading_zeros_tell_codes_apart_and_last_zeros_do_not_tell_doses_apart() {
    let report =
        Sandbox::with("code,dose\n01,0.5\n1,0.50\n01,2\n1,2.0\n").report("--input in.csv --categorical code,dose");
    assert_eq!(terms(&report), ["(intercept)", "code=1", "dose=2"]);
}

#[test]
fn one_value_that_is_no_utf8_changes_no_other_level() {
    let sandbox = Sandbox::new().for_the_paper();
    let drinks = (0..3000).map(|row| if row == 2500 { &b"caf\xE9"[..] } else { [&b"tea"[..], b"milk"][row % 2] });
    sandbox.parquet("in.parquet", &batch([("drink", Arc::new(BinaryArray::from_iter_values(drinks)) as ArrayRef)]));
    assert_eq!(
        terms(&sandbox.report("--input in.parquet --categorical drink")),
        ["drink=636166e9", "drink=milk", "drink=tea"]
    );
    assert!(sandbox.read("in.dopt/design.csv").contains(",tea\n"));
}

#[test]
fn near_twins_and_levels_of_one_row_are_named_in_every_run() {
    for slip in ["IDÉAL", "Idéal.", "Ideal"] {
        let sandbox = Sandbox::new().for_the_paper();
        sandbox.write("t/a.csv", "cut\nIdéal\nGood\nIdéal\n");
        sandbox.write("t/b.csv", format!("cut\nGood\n{slip}\n"));
        // The second run takes the levels from the saved state.
        for _ in 0..2 {
            sandbox.run("--input t --categorical cut").exits(0).says(&[
                "nearly alike",
                "1 level with only one row",
                "(row 4)",
            ]);
        }
    }
}
