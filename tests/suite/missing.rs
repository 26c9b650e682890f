//! Codes for a missing value, and values that are no measurements.

use std::sync::Arc;

use arrow_array::StringArray;

use crate::common::*;

/// Thirty rows, in which the one on line 9 is `odd`.
fn with_line_9(odd: &str) -> Sandbox {
    let mut lines: Vec<String> = csv(&gaussian(29, 3, 0)).lines().map(str::to_owned).collect();
    lines.insert(8, odd.to_owned());
    Sandbox::with(&lines.join("\n")).for_the_paper()
}

#[track_caller]
fn assert_skips_line_9(sandbox: &Sandbox, flags: &str) {
    let report = sandbox.report(&format!("--input in.csv {flags}"));
    assert_eq!(report["input"]["rows_skipped"], 1);
    assert_near(number(&report, "/relaxation/log_det"), log_det(&solve(&gaussian(29, 3, 0), |_| ())), 1e-6);
}

#[test]
fn the_codes_of_other_programs_are_missing_values() {
    for code in [".a", "#DIV/0!", "#NULL!", "-1.#IND"] {
        assert_skips_line_9(&with_line_9(&format!("{code},9,9")), "");
    }
}

#[test]
fn any_other_word_is_named_with_the_flag_that_declares_it() {
    let sandbox = with_line_9("9,n.d.,9");
    sandbox.run("--input in.csv").exits(3).says(&["line 9", "--na"]);
    assert_skips_line_9(&sandbox, "--na -9999,n.d.");
    assert_skips_line_9(&with_line_9("9,-9999.0,9"), "--na -9999,n.d.");
}

#[test]
fn a_fill_value_is_named_by_its_line() {
    let sandbox = with_line_9("9.96921e+36,9.96921e+36,9.96921e+36");
    sandbox.run("--input in.csv").exits(3).says(&["line 9", "--na 9.96921e36"]);
    assert_skips_line_9(&sandbox, "--na 9.96921e36");
}

#[test]
fn a_code_is_found_in_any_format_and_left_in_a_column_that_is_not_used() {
    let sandbox = Sandbox::new().for_the_paper();
    let sites = Arc::new(StringArray::from(vec!["a", "a", "none", "a"]));
    let columns = [("x", singles([1.0, 9.96921e36, 7.0, 2.0])), ("site", sites), ("y", doubles([-9999.0; 4]))];
    sandbox.parquet("in.parquet", &batch(columns));
    let report = sandbox.report("--input in.parquet --categorical site --response y --na 9.96921e36,none,-9999");
    assert_eq!(terms(&report), ["x", "site=a"]);
    assert_eq!(rows(&report), [0, 3]);
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[1][7], "-9999.0");
}

#[test]
fn a_far_first_row_is_not_picked_without_a_word() {
    let rest = csv(&gaussian(15, 3, 0));
    let (header, rest) = rest.split_once('\n').unwrap();
    Sandbox::with(&format!("700,400,900\n{rest}")).run("--input in.csv").exits(3).says(&["line 1", "--header yes"]);
    Sandbox::with(&format!("{header}\n0,400,0\n{rest}"))
        .run("--input in.csv")
        .exits(0)
        .says(&["line 2", "far from all"]);
    assert_eq!(Sandbox::with(rest).report("--input in.csv --distinct --size 15")["warnings"], serde_json::json!([]));
}

#[test]
fn shares_that_were_rounded_are_refused_beside_an_intercept() {
    let shares = |row: &Vec<f64>| {
        let total: f64 = row.iter().map(|x| x.exp()).sum();
        row.iter().map(|x| (1e4 * x.exp() / total).round() / 1e4).collect()
    };
    let sandbox = Sandbox::with(&csv(&gaussian(300, 4, 0).iter().map(shares).collect::<Table>())).for_the_paper();
    sandbox.run("--input in.csv --intercept").exits(3).says(&["to the digits written", "--exclude x3"]);
    assert_eq!(terms(&sandbox.report("--input in.csv --formula ~x0+x1+x2+I(x3)")).len(), 5);
    assert_eq!(sandbox.report("--input in.csv")["warnings"], serde_json::json!([]));
}
