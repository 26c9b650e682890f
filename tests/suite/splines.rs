//! The calls of a formula that take something from the rows, and offsets. `.ci/formulas.py` compares their columns with R's.

use serde_json::json;

use crate::common::*;

/// The ages from 0 to `last`, and three arms.
fn ages(last: u32) -> String {
    let line = |age: u32| format!("{age},{}\n", ["a", "b", "c"][age as usize % 3]);
    "age,arm\n".to_owned() + &(0..=last).map(line).collect::<String>()
}

#[test]
fn knots_are_the_quantiles_of_the_rows_that_count() {
    let sandbox = Sandbox::with(&ages(100));
    let cases = [
        ("ns(age,df=4)", json!([0.0, 20.0, 40.0, 60.0, 80.0])),
        ("splines::bs(age,2,degree=1,Boundary.knots=c(60,10))", json!([10.0, 35.0, 60.0])),
        ("bs(age,knots=c(50,7.5))", json!([0.0, 7.5, 50.0, 80.0])),
        ("ns(pmax(age,40),4)", json!([40.0, 42.5, 42.5, 60.0, 80.0])),
        ("scale(age,scale=F)", json!([40.0, 1.0])),
    ];
    for (call, knots) in cases {
        let report = sandbox.report(&format!("--input in.csv --where age<=80 --formula ~{call}"));
        assert_eq!(report["input"]["knots"][call], knots, "{call}");
    }
}

#[test]
fn score_a_target_and_a_later_round_use_the_knots_of_the_run() {
    let sandbox = Sandbox::with(&ages(60));
    let flags = "--input in.csv --formula ~ns(age,3)+scale(log1p(age)):arm --output run";
    let first = sandbox.report(&format!("{flags} --size 12"));
    let scores_of = |input: &str| {
        sandbox.run(&format!("score --input {input} --run run --output scores.csv")).exits(0);
        sandbox.read_csv("scores.csv")
    };
    sandbox.write("young.csv", ages(5));
    assert_eq!(scores_of("young.csv"), scores_of("in.csv")[..7]);

    let targeted = sandbox.report(&format!("{flags} --size 12 --criterion I --target young.csv"));
    assert_eq!(targeted["input"]["knots"], first["input"]["knots"]);
    sandbox.write("in.csv", ages(90));
    let second = sandbox.report(&format!("{flags} --size 20 --include run/design.csv"));
    assert_eq!(second["input"]["knots"], first["input"]["knots"]);
    assert_eq!(sandbox.report(flags)["input"]["knots"]["ns(age,3)"], json!([0.0, 30.0, 60.0, 90.0]));
}

#[test]
fn relevel_puts_a_level_first() {
    let sandbox = Sandbox::with(&ages(20));
    for call in ["relevel(arm,ref='b')", "relevel(as.factor(arm),'b')", "relevel(arm,2)"] {
        assert_eq!(
            terms(&sandbox.report(&format!("--input in.csv --formula ~{call}"))),
            ["(intercept)", "arm=a", "arm=c"]
        );
    }
}

#[test]
fn an_offset_is_no_term_and_weights_the_rows_of_a_glm() {
    let sandbox = Sandbox::with(&ages(20));
    sandbox.write("fit.csv", "term,coefficient\n(Intercept),0.5\nage,-0.1\n");
    let flags = "--input in.csv --where age>0 --size 4 --glm poisson --coefficients fit.csv";
    let with_offset = sandbox.report(&format!("{flags} --formula ~age+offset(np.log(age))"));
    assert_eq!(terms(&with_offset), ["(intercept)", "age"]);
    assert_same_optimum(&with_offset, &sandbox.report(&format!("{flags} --formula ~age --row-weight age")));
}

#[test]
fn a_call_that_cannot_be_made_is_refused() {
    let sandbox = Sandbox::with(&ages(20));
    let cases = [
        ("bs(age,df=2)", 2, "df of at least 3"),
        ("ns(age,degree=2)", 2, "character 9"),
        ("ns(age,df=100000)", 2, "at most 500 knots"),
        ("I(scale(age)^2)", 2, "cannot be part of a calculation"),
        ("pmin(age)", 2, "a second value"),
        ("as.numeric(arm)", 2, "holds text"),
        ("ns(age,knots=30)", 3, "0, 30, 20"),
        ("ns(age,3,Boundary.knots=c(50,60))", 3, "within its boundary"),
        ("scale(0*age)", 3, "above 0"),
        ("relevel(arm,'z')", 3, "only a, b, c"),
    ];
    for (call, code, words) in cases {
        sandbox.run(&format!("--input in.csv --formula ~{call}")).exits(code).says(&[words]);
    }
}
