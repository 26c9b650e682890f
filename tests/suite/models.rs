//! Factors, products and the choice of columns.

use crate::common::*;

const PLOTS: &str = "\
dose,soil,wet,n,day
1,clay,true,10,2024-01-01
2,sand,false,2,2024-01-02
4,loam,true,2,2024-01-03
3,clay,false,10,2024-01-04
7,sand,true,2,2024-01-05
5,loam,false,10,2024-01-06
6,clay,true,2,2024-01-07
9,sand,true,10,2024-01-08
8,loam,false,2,2024-01-09
2.5,loam,true,10,2024-01-10
";

/// The terms that `flags` make of [`PLOTS`], with spaces between them.
fn terms_of(flags: &str) -> String {
    terms(&Sandbox::with(PLOTS).for_the_paper().report(&format!("--input in.csv {flags}"))).join(" ")
}

#[test]
fn text_is_a_factor_and_dates_are_ignored_and_listed() {
    Sandbox::with(PLOTS)
        .run("--input in.csv")
        .exits(0)
        .says(&["6: (intercept), dose, soil=loam, soil=sand, wet, n", "day (dates"]);
}

#[test]
fn factors_lose_their_first_level_once_there_is_a_constant() {
    assert_eq!(terms_of("--columns dose --categorical soil --intercept"), "(intercept) dose soil=loam soil=sand");
    assert_eq!(terms_of("--columns dose --categorical n,soil"), "dose soil=clay soil=loam soil=sand n=10");
    assert_eq!(terms_of("--columns dose --categorical wet --intercept"), "(intercept) dose wet=true");
}

#[test]
fn products_come_before_squares_and_indicators_are_not_squared() {
    assert_eq!(terms_of("--columns wet,dose --model quadratic"), "dose wet dose*wet dose^2");
    assert_eq!(
        terms_of("--columns dose --categorical soil --intercept --model interactions"),
        "(intercept) dose soil=loam soil=sand dose*soil=loam dose*soil=sand"
    );
    let report = Sandbox::with("x,flag\n1,0\n2,1\n3,0\n4,1\n5,1\n7,0\n")
        .report("--input in.csv --model quadratic --dependent error");
    assert_eq!(terms(&report).join(" "), "(intercept) x flag x*flag x^2");
    assert_eq!(report["warnings"], serde_json::json!([]));
}

#[test]
fn a_factor_equals_its_dummies_with_levels_from_all_shards() {
    let sandbox = Sandbox::with("x,b,c\n1,0,0\n2,1,0\n4,0,0\n3,0,1\n9,1,0\n5,0,1\n");
    sandbox.write("t/1.csv", "x,f\n1,a\n2,b\n4,a\n");
    sandbox.write("t/2.csv", "f,x\nc,3\nb,9\nc,5\n");
    let dummies = sandbox.report("--input in.csv --intercept");
    let factor = sandbox.report("--input t --intercept --categorical f");
    assert_same_optimum(&dummies, &factor);
    assert_eq!(rows(&dummies), rows(&factor));

    let rerun = sandbox.report("--input t --intercept --categorical f");
    assert_eq!(number(&rerun, "/work/rows_read"), 0.0);
}

#[test]
fn too_many_levels_and_unknown_columns_are_refused() {
    let sandbox = Sandbox::with(&csv(&gaussian(2500, 2, 1))).for_the_paper();
    sandbox.run("--input in.csv --categorical x1").exits(3).says(&["\"x1\"", "levels", "2048"]);
    sandbox.run("--input in.csv --exclude label").exits(3).says(&["\"label\"", "--exclude", "x0, x1"]);
}

#[test]
fn a_date_saved_as_a_number_is_no_term() {
    Sandbox::with("x,date\n1.5,45323\n2.5,45320\n0.1,45323\n")
        .run("--input in.csv")
        .exits(0)
        .says(&["2: (intercept), x", "date (dates that a spreadsheet"]);
}

#[test]
fn a_row_number_among_the_columns_gets_a_warning() {
    let table: Table = (1..).zip(gaussian(100, 1, 2)).map(|(id, row)| vec![f64::from(id), row[0]]).collect();
    let report = Sandbox::with(&csv(&table)).report("--input in.csv");
    let warnings = report["warnings"].as_array().unwrap();
    assert_eq!(warnings.len(), 1);
    assert!(warnings[0].as_str().unwrap().contains("x0 looks like a row number"));
}
