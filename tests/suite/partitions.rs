//! The keys of `key=value` folders, and the parts of a table that a condition spares.

use std::fs::File;
use std::sync::Arc;

use dopt_stream::arrow_array::{ArrayRef, StringArray, TimestampMillisecondArray};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;

use crate::common::{Sandbox, batch, csv, doubles, gaussian, number, rows, terms};

/// Four folders of 50 rows.
fn by_site_and_day() -> Sandbox {
    let sandbox = Sandbox::new();
    let folders = [
        "site=New%20York/day=2024-01-09",
        "site=New%20York/day=2024-01-10",
        "site=__HIVE_DEFAULT_PARTITION__/day=2024-01-10",
        "site=b/day=2024-01-10",
    ];
    for (folder, seed) in folders.into_iter().zip(0..) {
        sandbox.write(&format!("lake/{folder}/month=0{}/part.csv", seed + 1), csv(&gaussian(50, 2, seed)));
    }
    sandbox
}

#[test]
fn keys_are_typed_columns_and_no_terms_unless_named() {
    let sandbox = by_site_and_day();
    let plain = sandbox.report("--input lake --output out");
    assert_eq!(terms(&plain), ["(intercept)", "x0", "x1"]);
    assert!(plain["input"]["ignored"]["site"].as_str().unwrap().contains("partition key"));

    let named =
        sandbox.report("--input lake --formula ~x0+site --where day>'2024-1-9'&month<=4 --size 100 --output out");
    assert_eq!(terms(&named), ["(intercept)", "x0", "site=b"]);
    assert_eq!(rows(&named), (50..100).chain(150..200).collect::<Vec<u64>>());
    assert_eq!((number(&named, "/input/rows_filtered"), number(&named, "/input/rows_skipped")), (50.0, 50.0));
    let lines = sandbox.read_csv("out/design.csv");
    assert_eq!(lines[0][lines[0].len() - 3..], ["site", "day", "month"]);
    assert_eq!(lines[1][lines[0].len() - 3..], ["New York", "2024-01-10", "02"]);

    let by_day = rows(&sandbox.report("--input lake --group day --per-group 3 --output out"));
    assert_eq!(by_day.iter().filter(|&&row| row < 50).count(), 3);
    let expanded = sandbox.shell("$0 --input lake/*/*/*/part.csv --where month=2 --output out --json").json();
    assert!(rows(&expanded).iter().all(|row| (50..100).contains(row)));
}

#[test]
fn a_condition_spares_the_row_groups_that_it_rules_out_and_changes_no_row() {
    const HOUR: i64 = 3_600_000;
    let table = gaussian(4800, 2, 0);
    let time =
        TimestampMillisecondArray::from_iter_values((0..4800).map(|row| row * HOUR / 20)).with_timezone("+02:00");
    let site = StringArray::from_iter((0..4800).map(|row| (row % 7 > 0).then_some(["a", "b", "c"][row / 1700])));
    let whole = batch([
        ("x", doubles(table.iter().map(|row| row[0]))),
        ("level", doubles((0..4800).map(|row| if row % 11 == 0 { f64::NAN } else { f64::from(row) }))),
        ("time", Arc::new(time) as ArrayRef),
        ("site", Arc::new(site) as ArrayRef),
    ]);
    let sandbox = Sandbox::new();
    sandbox.parquet("one.parquet", &whole);
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(200)).build();
    let file = File::create(sandbox.path("many.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new(file, whole.schema(), Some(properties)).unwrap();
    writer.write(&whole).unwrap();
    writer.close().unwrap();

    for (condition, most_rows) in [
        ("time>='1970-01-03'&time<'1970-01-04'", 600.0),
        ("time='1970-01-02T01:00Z'|level>4700", 400.0),
        ("!(level>=300)", 400.0),
        ("site='b'", 1800.0),
        ("site!='a'&level<2000", 400.0),
        ("log(level+1)<5", 4800.0),
    ] {
        let [pruned, read] = ["many", "one"].map(|name| {
            sandbox.report(&format!("sample --input {name}.parquet --columns x --where {condition} --size 20 --fresh"))
        });
        assert_eq!((rows(&pruned), &pruned["input"]["rows_filtered"]), (rows(&read), &read["input"]["rows_filtered"]));
        let share = number(&pruned, "/work/rows_read") / number(&read, "/work/rows_read");
        assert!(share <= most_rows / 4800.0 + 1e-9, "{condition}: {share}");
    }
}

#[test]
fn json_lines_keep_the_order_of_their_keys_and_a_bad_line_is_named() {
    let sandbox = Sandbox::with("z,a,kind\n1,0.5,p\n2,,q\n-3,2,p\n4,1,q\n0,7,q\n5,1,p\n");
    let lines = [
        r#"{"z": 1, "a": 0.5, "kind": "p"}"#,
        r#"{"kind": "q", "z": 2}"#,
        "",
        r#"{"z": -3, "a": 2, "kind": "p"}"#,
        r#"{"z": 4, "a": 1, "kind": "q"}"#,
        r#"{"z": 0, "a": 7, "kind": "q"}"#,
        r#"{"z": 5.0, "a": 1, "kind": "p"}"#,
    ];
    sandbox.write("in.jsonl", format!("\u{FEFF}{}", lines.join("\r\n")));
    let [json, text] = ["jsonl", "csv"].map(|kind| sandbox.report(&format!("--input in.{kind} --output {kind}-out")));
    assert_eq!((terms(&json), rows(&json)), (terms(&text), rows(&text)));

    sandbox.write("labels.ndjson", "{\"dopt_row\": 0, \"y\": 2.5}\n");
    sandbox.report("--input in.jsonl --labels labels.ndjson --size 5 --output out");
    assert_eq!(sandbox.read_csv("out/design.csv")[1].last().unwrap(), "2.5");
    sandbox.write("in.jsonl", format!("{}\n{{\"z\": NaN}}\n", lines[0]));
    sandbox.run("--input in.jsonl").exits(3).says(&["line 2", "JSON has no NaN"]);
}
