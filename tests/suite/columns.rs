//! Columns that are used only on request, and those that are not used at all.

use std::collections::HashMap;
use std::fs::{self, File};
use std::sync::Arc;

use arrow_array::{
    ArrayRef, Date64Array, FixedSizeBinaryArray, Int32Array, Int64Array, RecordBatch, StringArray, StructArray,
    TimestampSecondArray, UnionArray,
};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{DataType, Field, Schema, UnionFields};
use parquet::file::reader::{FileReader, SerializedFileReader};
use serde_json::json;

use crate::common::*;

fn struct_of(members: Vec<(&str, ArrayRef)>) -> ArrayRef {
    Arc::new(StructArray::try_from(members).unwrap())
}

#[test]
fn a_struct_of_numbers_is_used_if_it_is_asked_for_or_all_that_there_is() {
    let sandbox = Sandbox::new().for_the_paper();
    let point = struct_of(vec![("a", doubles([1.0, 0.1])), ("b", doubles([0.0, 0.1]))]);
    sandbox.parquet("t/0.parquet", &batch([("p", point), ("y", doubles([5.0, 1.0]))]));
    let in_other_order = struct_of(vec![("b", doubles([2.0])), ("a", doubles([0.0]))]);
    sandbox.parquet("t/1.parquet", &batch([("p", in_other_order), ("y", doubles([3.0]))]));

    assert_eq!(terms(&sandbox.report("--input t")), ["y"]);
    for flags in ["--response y", "--columns p"] {
        let report = sandbox.report(&format!("--input t {flags}"));
        assert_eq!(terms(&report), ["p.a", "p.b"]);
        assert_near(determinant(&report), 4.0, 1e-9);
    }
    assert_eq!(rows(&sandbox.report("--input t --columns p.b --where p.a>0")), [1]);
}

#[test]
fn odd_types_stop_no_run_and_keep_their_meaning() {
    let kinds = UnionFields::try_new([0], [Field::new("n", DataType::Int32, true)]).unwrap();
    let union = UnionArray::try_new(kinds, vec![0].into(), None, vec![Arc::new(Int32Array::from(vec![4]))]).unwrap();
    let extension = |name: &str, settings: &str| {
        HashMap::from([
            ("ARROW:extension:name".to_owned(), name.to_owned()),
            ("ARROW:extension:metadata".to_owned(), settings.to_owned()),
        ])
    };
    let columns: [(&str, ArrayRef, HashMap<String, String>); 6] = [
        ("x", doubles([2.0]), HashMap::new()),
        ("either", struct_of(vec![("u", Arc::new(union))]), HashMap::new()),
        ("at", Arc::new(TimestampSecondArray::from(vec![86_400])), HashMap::new()),
        ("day", Arc::new(Date64Array::from(vec![86_400_000])), HashMap::new()),
        (
            "key",
            Arc::new(FixedSizeBinaryArray::try_from_iter([[0xAB; 16]].into_iter()).unwrap()),
            extension("arrow.uuid", ""),
        ),
        ("month", Arc::new(Int64Array::from(vec![649])), extension("pandas.period", r#"{"freq": "M"}"#)),
    ];
    let fields = columns.iter().map(|(name, array, metadata)| {
        Field::new(*name, array.data_type().clone(), true).with_metadata(metadata.clone())
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<Field>>()));
    let mut writer = FileWriter::try_new(Vec::new(), &schema).unwrap();
    writer.write(&RecordBatch::try_new(schema, columns.map(|(_, array, _)| array).to_vec()).unwrap()).unwrap();
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.write("in.arrow", writer.into_inner().unwrap());

    assert_eq!(terms(&sandbox.report("--input in.arrow")), ["x"]);
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[1][9..], ["abababab-abab-abab-abab-abababababab", "2024-02"]);
    let stored = SerializedFileReader::new(File::open(sandbox.path("in.dopt/design.parquet")).unwrap()).unwrap();
    let declared = |column: usize| {
        format!("{:?}", stored.metadata().file_metadata().schema_descr().column(column).logical_type_ref())
    };
    for (column, kind) in [(7, "Timestamp"), (8, "Date"), (9, "Uuid")] {
        assert!(declared(column).contains(kind), "{}", declared(column));
    }
}

#[test]
fn damage_in_a_column_stops_only_a_run_that_uses_it() {
    let sandbox = Sandbox::new().for_the_paper();
    let notes = Arc::new(StringArray::from(vec!["sound", "text"]));
    sandbox.parquet("in.parquet", &batch([("x", doubles([1.0, 2.0])), ("note", notes)]));
    let mut bytes = fs::read(sandbox.path("in.parquet")).unwrap();
    let text = bytes.windows(5).position(|window| window == b"sound").unwrap();
    bytes[text] = 0xFF;
    sandbox.write("in.parquet", bytes);
    sandbox.run("--input in.parquet --exclude note").exits(0).says(&["the column note is left empty"]);
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[1][5..], ["2.0", ""]);
    sandbox.run("--input in.parquet --categorical note").exits(3).says(&["damaged"]);
}

#[test]
fn a_commit_that_adds_a_file_to_a_delta_table_costs_only_that_file() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 330000 --cols 4 --shards 11 --output t");
    let add = |part: usize| {
        let path = format!("part-{part:05}.parquet");
        let file = json!({"path": path, "partitionValues": {}, "size": 1, "modificationTime": 0, "dataChange": true});
        format!("{}\n", json!({"add": file}))
    };
    let field = |j| json!({"name": format!("x{j}"), "type": "double", "nullable": true, "metadata": {}});
    let schema = json!({"type": "struct", "fields": (0..4).map(field).collect::<Vec<_>>()});
    let table = json!({
        "id": "t",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": schema.to_string(),
        "partitionColumns": [],
        "configuration": {},
    });
    let protocol = json!({"minReaderVersion": 1, "minWriterVersion": 2});
    let start = format!("{}\n{}\n", json!({"protocol": protocol}), json!({"metaData": table}));
    sandbox.write("t/_delta_log/00000000000000000000.json", start + &(1..11).map(add).collect::<String>());
    assert_eq!(sandbox.report("--input t --effort 0.1")["input"]["rows"], 300_000);

    sandbox.write("t/_delta_log/00000000000000000001.json", add(0));
    let next_night = sandbox.report("--input t --effort 0.1");
    assert_eq!(next_night["input"]["rows"], 330_000);
    assert!((30_000.0..60_000.0).contains(&number(&next_night, "/work/rows_read")));
}
