//! The library's commands, against the program's on the same table.

use std::error::Error as _;
use std::fs::File;
use std::panic::{RefUnwindSafe, UnwindSafe};

use dopt_stream::arrow_array::cast::AsArray;
use dopt_stream::arrow_array::types::{Float64Type, Int64Type};
use dopt_stream::arrow_array::{Array, RecordBatch};
use dopt_stream::{Control, Ellipsoid, Error, ErrorKind, Input, Outcome, Report, Settings, Spelling};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::common::{Sandbox, assert_near, csv, gaussian, matrix, number, papers_settings, rows, solve};

const SITES: &str = "dose,site\n1,a\n2,a\n3,a\n1,b\n4,b\n";

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

fn input_of(sandbox: &Sandbox) -> Input {
    Input::files([sandbox.path("in.csv")])
}

fn integers(batch: &RecordBatch, column: &str) -> Vec<i64> {
    batch[column].as_primitive::<Int64Type>().values().to_vec()
}

#[test]
fn rows_forced_from_memory_give_the_design_of_the_same_rows_in_a_file() {
    let table = gaussian(400, 3, 1);
    let sandbox = Sandbox::with(&csv(&table)).for_the_paper();
    sandbox.write("forced.txt", "7\n7\n120\n");
    let from_file = sandbox.report("--input in.csv --size 8 --include forced.txt");
    let from_memory = solve(&table, |settings| {
        settings.size = Some(8);
        settings.include_rows = vec![120, 7, 7];
    });
    assert_eq!(from_memory.report.settings.included_rows, [7, 7, 120]);
    assert_eq!(from_memory.report.design.unwrap().rows, rows(&from_file));
}

#[test]
fn forced_rows_that_cannot_serve_are_refused() {
    let sandbox = Sandbox::with("x\n1\nNA\n3\n").for_the_paper();
    for (forced, problem) in [(vec![3], "past the end"), (vec![1], "missing value"), (vec![0, 0], "--repeats")] {
        let settings = settings(|settings| {
            settings.distinct = true;
            settings.include_rows = forced;
        });
        let error = dopt_stream::select(&input_of(&sandbox), &settings, &Control::new()).unwrap_err();
        assert!(matches!(error, Error::Input { .. }) && error.to_string().contains(problem), "{error}");
    }
}

#[test]
fn the_picked_rows_are_those_of_the_parquet_file() {
    let sandbox = Sandbox::with(SITES).for_the_paper();
    let mut settings = papers_settings();
    settings.size = Some(3);
    settings.columns = vec!["dose".to_owned()];
    let select = |settings: &Settings| dopt_stream::select(&input_of(&sandbox), settings, &Control::new()).unwrap();
    assert!(select(&settings).picked_rows().is_none());

    settings.fetch_rows = true;
    let without_files = select(&settings);
    settings.output = Some(sandbox.path("out"));
    let with_files = select(&settings);
    let file = File::open(sandbox.path("out/design.parquet")).unwrap();
    let written = ParquetRecordBatchReader::try_new(file, 100).unwrap().next().unwrap().unwrap();
    assert_eq!(with_files.picked_rows().unwrap().columns(), written.columns());
    assert_eq!(without_files.picked_rows(), with_files.picked_rows());
    assert_eq!(integers(&written, "dopt_row"), [4]);
    assert_eq!(integers(&written, "dopt_count"), [3]);
}

#[test]
fn standard_errors_are_those_of_least_squares_on_the_picked_rows() {
    let table = gaussian(300, 3, 2);
    let outcome = solve(&table, |settings| {
        settings.size = Some(9);
        settings.intercept = true;
    });
    let design = outcome.report.design.unwrap();
    let picked: Vec<Vec<f64>> = design.rows.iter().map(|&row| [&[1.0], &table[row as usize][..]].concat()).collect();
    let covariance = matrix(&picked).tr_mul(&matrix(&picked)).cholesky().unwrap().inverse();
    for (j, term) in outcome.report.input.terms.iter().enumerate() {
        assert_near(design.standard_errors[term], covariance[(j, j)].sqrt(), 1e-12);
    }
}

#[test]
fn evaluate_agrees_with_the_program_and_leaves_results_alone() {
    let sandbox = Sandbox::with(&csv(&gaussian(200, 3, 3)));
    sandbox.write("rows.txt", "5\n9\n40\n41\n");
    let expected = sandbox.report("evaluate --input in.csv --design rows.txt --distinct");
    let mut settings = settings(|settings| {
        settings.distinct = true;
        settings.output = Some(sandbox.path("out"));
    });
    let evaluate =
        |rows: &[u64], settings: &Settings| dopt_stream::evaluate(&input_of(&sandbox), rows, settings, &Control::new());
    let judged = evaluate(&[41, 5, 9, 40], &settings).unwrap().report.design.unwrap();
    assert_eq!(judged.efficiency, Some(number(&expected, "/design/efficiency")));
    assert!(!sandbox.path("out").exists());

    assert_eq!(evaluate(&[], &settings).unwrap_err().kind(), ErrorKind::Singular);
    settings.include_rows = vec![5];
    assert_eq!(evaluate(&[5, 9, 40], &settings).unwrap_err().settings(), ["include"]);
}

#[test]
fn scores_are_null_for_a_missing_value_and_infinite_for_a_new_level() {
    let sandbox = Sandbox::with(SITES);
    sandbox.run("--input in.csv --categorical site --output run").exits(0);
    sandbox.write("new.csv", "site,dose\na,2\nb,\nc,2\nb,40\n");
    let ellipsoid = Ellipsoid::read(sandbox.path("run/ellipsoid.json")).unwrap();
    let input = Input::files([sandbox.path("new.csv")]);
    let scores = dopt_stream::score(&input, &ellipsoid, &Settings::default(), &Control::new()).unwrap();
    assert!(scores.value(0) <= 1.0 && scores.is_null(1) && scores.value(2) == f64::INFINITY && scores.value(3) > 1.0);

    sandbox.run("score --input new.csv --run run --output scores.csv").exits(0);
    assert!(sandbox.read("scores.csv").ends_with(&format!("\n1,\n2,inf\n3,{:?}\n", scores.value(3))));

    let mut altered = ellipsoid;
    altered.center.pop();
    let error = dopt_stream::score(&input, &altered, &Settings::default(), &Control::new()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
}

#[test]
fn the_ellipsoid_is_the_programs() {
    let sandbox = Sandbox::with(&csv(&gaussian(300, 3, 4))).for_the_paper();
    sandbox.run("ellipsoid --input in.csv --output run").exits(0);
    let outcome = dopt_stream::ellipsoid(&input_of(&sandbox), &papers_settings(), &Control::new()).unwrap();
    assert_eq!(outcome.ellipsoid.unwrap().factor, Ellipsoid::read(sandbox.path("run/ellipsoid.json")).unwrap().factor);
    assert!(outcome.report.design.is_none());

    let ridge = settings(|settings| settings.ridge = 1.0);
    let error = dopt_stream::ellipsoid(&input_of(&sandbox), &ridge, &Control::new()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidSetting);
}

#[test]
fn fetched_rows_come_in_the_order_given() {
    let input = Input::matrix(&[0.5, 1.5, 2.5], 1).unwrap();
    let fetch = |rows: &[u64]| dopt_stream::fetch(&input, rows, &Settings::default(), &Control::new());
    assert_eq!(fetch(&[2, 0, 2]).unwrap()["x0"].as_primitive::<Float64Type>().values(), &[2.5, 0.5, 2.5]);
    assert_eq!(fetch(&[]).unwrap().num_rows(), 0);
    assert!(fetch(&[3]).unwrap_err().to_string().contains("has no row 3"));
}

#[test]
fn a_program_can_have_settings_named_by_keyword() {
    let sandbox = Sandbox::with("a,b,site\n1,2,x\n3,5,y\n").for_the_paper();
    let control = Control::new().spelling(Spelling::Keywords);
    let select = |settings: &Settings| dopt_stream::select(&input_of(&sandbox), settings, &control);
    let error = select(&settings(|settings| settings.size = Some(1))).unwrap_err();
    assert!(error.to_string().contains("`size=1` is below the 2 terms"), "{error}");
    assert_eq!(error.settings(), ["size", "ridge", "components"]);
    assert!(select(&papers_settings()).unwrap().report.input.ignored["site"].contains("`categorical`"));
}

#[test]
fn an_error_keeps_its_kind_and_its_source() {
    let error = Ellipsoid::read("no such folder/ellipsoid.json").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unreadable);
    let source = error.source().unwrap().downcast_ref::<std::io::Error>().unwrap();
    assert_eq!(source.kind(), std::io::ErrorKind::NotFound);
}

// Programs may rely on these traits of the released types, and a new field could take them away.
const _: () = {
    const fn has_the_released_traits<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_the_released_traits::<Outcome>();
    has_the_released_traits::<Report>();
    has_the_released_traits::<Error>();
    has_the_released_traits::<Settings>();
};
