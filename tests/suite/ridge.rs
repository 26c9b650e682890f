//! Designs and samples for ridge regression.

use nalgebra::DMatrix;
use serde_json::Value;

use crate::common::*;

const RIDGE: f64 = 2.5;

/// Eight columns, of which the last is twice the first.
fn table() -> Table {
    let mut table = gaussian(300, 8, 1);
    for row in &mut table {
        row[7] = 2.0 * row[0];
    }
    table
}

/// G of the report's rows with an intercept, and with the ridge on the other terms.
fn information(report: &Value) -> DMatrix<f64> {
    let picks: Vec<usize> = rows(report).into_iter().map(|row| row as usize).collect();
    let picked = matrix(&table()).select_rows(&picks).insert_column(0, 1.0);
    picked.tr_mul(&picked) + DMatrix::from_fn(9, 9, |i, j| if i == j && i > 0 { RIDGE } else { 0.0 })
}

#[test]
fn no_term_is_dropped_and_the_intercept_is_not_penalised() {
    let sandbox = Sandbox::with(&csv(&table()));
    for (command, size) in [("", 1), ("", 4), ("--distinct", 30), ("sample", 1), ("sample", 4), ("sample", 30)] {
        let report = sandbox.report(&format!("{command} --input in.csv --intercept --ridge {RIDGE} --size {size}"));
        assert_eq!((terms(&report).len(), rows(&report).len()), (9, size));
        assert_eq!(report["settings"]["ridge"], RIDGE);
        let information = information(&report);
        assert_near(number(&report, "/design/log_det"), (&information / size as f64).determinant().ln(), 1e-9);
        if command != "sample" {
            let variance = information.try_inverse().unwrap()[(3, 3)];
            assert_near(number(&report, "/design/standard_errors/x2"), variance.sqrt(), 1e-9);
        }
    }
}

#[test]
fn evaluate_judges_few_rows_by_the_bound_for_their_number() {
    let sandbox = Sandbox::with(&csv(&table()));
    let flags = format!("--input in.csv --intercept --ridge {RIDGE}");
    let found = sandbox.report(&format!("{flags} --size 4"));
    let judged = sandbox.report(&format!("evaluate {flags} --design in.dopt/design.csv"));
    for key in ["/design/log_det", "/design/bound"] {
        assert_near(number(&judged, key), number(&found, key), 1e-5);
    }
}

#[test]
fn a_ridge_that_has_no_meaning_is_refused() {
    let sandbox = Sandbox::with(&csv(&table()));
    for flags in ["--ridge -1", "--ridge nan", "--ridge inf", "--ridge 1 --method iboss"] {
        sandbox.run(&format!("--input in.csv {flags}")).exits(2).says(&["--ridge"]);
    }
    sandbox.run("--input in.csv --ridge 1e-40 --size 2").exits(3).says(&["--ridge is too small"]);
}
