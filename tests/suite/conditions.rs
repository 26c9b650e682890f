//! A condition compares by the type of its column, in every format.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{ArrayRef, DictionaryArray, Int8Array, RecordBatch, StringArray, TimestampSecondArray};
use arrow_schema::{Field, Schema};

use crate::common::*;

/// The first moment of March 2013 in Berlin.
const START: i64 = 1_362_092_400;

/// 48 hours from [`START`] on, as text, as Parquet's strings and as its timestamps.
fn hours() -> Sandbox {
    let x = gaussian(48, 1, 0).concat();
    let texts: Vec<String> =
        (0..48).map(|hour| format!("2013-03-0{} {:02}:00:00+01:00", 1 + hour / 24, hour % 24)).collect();
    let lines: String = x.iter().zip(&texts).map(|(x, text)| format!("{x},{text}\n")).collect();
    let sandbox = Sandbox::with(&format!("x,ts\n{lines}"));
    let stamps =
        TimestampSecondArray::from_iter_values((0..48).map(|hour| START + 3600 * hour)).with_timezone("Europe/Berlin");
    sandbox.parquet("stamps.parquet", &batch([("x", doubles(x.clone())), ("ts", Arc::new(stamps))]));
    sandbox.parquet("strings.parquet", &batch([("x", doubles(x)), ("ts", Arc::new(StringArray::from(texts)))]));
    sandbox
}

fn run_where(sandbox: &Sandbox, flags: &str, condition: &str) -> Run {
    sandbox.command(&format!("{flags} --json")).args(["--where", condition]).output().unwrap().into()
}

#[track_caller]
fn rows_that_count(sandbox: &Sandbox, flags: &str, condition: &str) -> f64 {
    let report = run_where(sandbox, flags, condition).json();
    number(&report, "/input/rows") - number(&report, "/input/rows_filtered")
}

#[test]
fn times_compare_as_times() {
    let sandbox = hours();
    let cases = [
        ("ts >= '2013-3-2'", 24.0),
        ("ts < '2013-03-01 10:00'", 10.0),
        ("'2013-03-01T10:00:00Z' > ts", 11.0),
        ("ts != '2 March 2013'", 47.0),
        ("ts in ('2013-03-01', '2013-03-01 1:00', '2013-03-01 02:00 UTC')", 3.0),
    ];
    for input in ["in.csv", "stamps.parquet", "strings.parquet"] {
        let flags = format!("--input {input}");
        for (condition, count) in cases {
            assert_eq!(rows_that_count(&sandbox, &flags, condition), count, "{input}: {condition}");
        }
        for condition in ["ts > 'yesterday'", "ts > '03/01/2013'", "ts > 2013"] {
            run_where(&sandbox, &flags, condition).exits(2).says(&["▶"]);
        }
    }
}

#[test]
fn dates_that_leave_a_doubt_are_refused() {
    let doubtful = Sandbox::with("x,day\n1,03/01/2013\n2,04/01/2013\n4,04/01/2013\n");
    run_where(&doubtful, "--input in.csv", "day > '2013-01-01'").exits(2).says(&["day and month"]);
    assert_eq!(rows_that_count(&doubtful, "--input in.csv", "day = '04/01/2013'"), 2.0);
    let mixed = Sandbox::with("x,day\n1,2013-03-01\n2,soon\n4,2013-04-01\n");
    run_where(&mixed, "--input in.csv", "day > '2013-01-01'").exits(3).says(&["line 3", "\"day\""]);
}

#[test]
fn a_time_that_is_named_is_a_number_of_days() {
    let sandbox = hours();
    for input in ["in.csv", "stamps.parquet"] {
        let report = sandbox.report(&format!("--input {input} --columns ts"));
        assert_eq!(rows(&report), [0, 47]);
        assert_near(number(&report, "/design/standard_errors/ts"), 2f64.sqrt() * 24.0 / 47.0, 1e-6);
    }
}

#[test]
fn ordered_categories_compare_by_their_order_also_when_rows_are_scored() {
    let sandbox = Sandbox::new();
    let keys = Int8Array::from_iter_values((0..30).map(|row| row % 3));
    let grades: ArrayRef =
        Arc::new(DictionaryArray::<Int8Type>::new(keys, Arc::new(StringArray::from(vec!["low", "medium", "high"]))));
    for (name, is_ordered) in [("ordered.arrow", true), ("unordered.arrow", false)] {
        let x = doubles(gaussian(30, 1, 0).concat());
        let grade = Field::new("grade", grades.data_type().clone(), true).with_dict_is_ordered(is_ordered);
        let schema = Arc::new(Schema::new(vec![Field::new("x", x.data_type().clone(), true), grade]));
        let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &schema).unwrap();
        writer.write(&RecordBatch::try_new(schema, vec![x, grades.clone()]).unwrap()).unwrap();
        sandbox.write(name, writer.into_inner().unwrap());
    }
    assert_eq!(rows_that_count(&sandbox, "--input ordered.arrow", "grade >= 'medium'"), 20.0);
    run_where(&sandbox, "--input ordered.arrow", "grade >= 'mid'").exits(2).says(&["low, medium, high"]);
    run_where(&sandbox, "--input unordered.arrow", "grade >= 'medium'").exits(2).says(&["not declared to be ordered"]);

    sandbox.run("--input ordered.arrow --formula ~I(grade>'low') --output run").exits(0);
    sandbox.write("new.csv", "grade\nhigh\nmedium\nlow\n");
    sandbox.run("score --input new.csv --run run --output scores.csv").exits(0);
    assert_eq!(sandbox.read_json("run/ellipsoid.json")["model"]["written"]["scales"]["grade"]["ordered"][2], "high");
    assert_eq!(sandbox.read_csv("scores.csv")[1][1], sandbox.read_csv("scores.csv")[2][1]);
}

#[test]
fn na_is_a_level_where_it_is_quoted_or_named() {
    let table = |na: &str| {
        let lines = (0..30).map(|row| {
            format!("{},{},{}\n", row * row % 11, [na, "EU", "AS"][row % 3], ["NA", "f", "m", "f", "m"][row % 5])
        });
        Sandbox::with(&format!("x,region,sex\n{}", lines.collect::<String>()))
    };
    let job = "--input in.csv --formula ~x+region";
    assert!(terms(&table("\"NA\"").report(job)).contains(&"region=NA".to_owned()));
    let bare = table("NA");
    assert_eq!(bare.report(job)["input"]["rows_skipped"], 10);
    let named = run_where(&bare, "--input in.csv", "region in ('EU', 'NA')").json();
    assert_eq!(terms(&named), ["(intercept)", "x", "region=NA", "sex=m"]);
    bare.write("quota.csv", "level,min,max\nNA,4,4\n");
    assert_eq!(bare.report("--input in.csv --group region --quota quota.csv --size 5")["input"]["groups"], 3);
}
