//! Folders that list their own files.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, StructArray};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::damage::{TRIALS, mutate};
use super::{Loaded, folder_of, parquet, refusal};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Settings;
use crate::source::Input;

fn one_value(column: &str, value: f64) -> RecordBatch {
    RecordBatch::try_from_iter([(column, Arc::new(Float64Array::from(vec![value])) as ArrayRef)]).unwrap()
}

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) {
    fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
    fs::write(folder.join(name), bytes).unwrap();
}

fn log_name(version: u64, rest: &str) -> String {
    format!("_delta_log/{version:020}.{rest}")
}

fn commit(table: &TempDir, version: u64, actions: &[Value]) {
    write(
        table.path(),
        &log_name(version, "json"),
        actions.iter().map(|action| format!("{action}\n")).collect::<String>(),
    );
}

fn add(path: &str) -> Value {
    json!({"add": {"path": path, "partitionValues": {}, "size": 1}})
}

fn remove(path: &str) -> Value {
    json!({"remove": {"path": path}})
}

fn metadata(fields: Value, keys: &[&str], mapping: &str) -> Value {
    let schema = json!({"type": "struct", "fields": fields}).to_string();
    json!({"metaData": {"schemaString": schema, "partitionColumns": keys, "configuration": {"delta.columnMapping.mode": mapping}}})
}

fn protocol(features: &[&str]) -> Value {
    json!({"protocol": {"minReaderVersion": 3, "readerFeatures": features}})
}

fn plain_start() -> [Value; 2] {
    [protocol(&[]), metadata(json!([{"name": "x", "type": "double"}]), &[], "none")]
}

/// The files 1.parquet to 4.parquet each hold their own number. Only 2 and 3 are live.
fn delta_table() -> TempDir {
    let table = folder_of(&[]);
    for number in 1..=4 {
        write(
            table.path(),
            &format!("{number}.parquet"),
            parquet(&one_value("x", f64::from(number)), Default::default()),
        );
    }
    commit(&table, 0, &[&plain_start()[..], &[add("1.parquet"), add("2.parquet")]].concat());
    commit(&table, 1, &[add("3.parquet"), remove("1.parquet")]);
    table
}

fn open(table: &TempDir, names: &[&str]) -> Result<Loaded> {
    Loaded::open(
        &Input::files(names.iter().map(|name| table.path().join(name))),
        &Settings::default(),
        &Monitor::default(),
    )
}

fn values(table: &TempDir, names: &[&str]) -> Vec<f64> {
    open(table, names).unwrap().numbers().unwrap().concat()
}

/// A file of a checkpoint that adds `paths`.
fn checkpoint_of(paths: &[&str]) -> Vec<u8> {
    let path_field = Arc::new(Field::new("path", DataType::Utf8, true));
    let adds = StructArray::from(vec![(path_field, Arc::new(StringArray::from(paths.to_vec())) as ArrayRef)]);
    parquet(&RecordBatch::try_from_iter([("add", Arc::new(adds) as ArrayRef)]).unwrap(), Default::default())
}

/// Gives [`delta_table`] a checkpoint of version 1 with a sidecar, and drops the commits that it sums up.
fn checkpointed_table() -> TempDir {
    let table = delta_table();
    let [protocol, metadata] = plain_start();
    write(
        table.path(),
        &log_name(1, "checkpoint.80a083e8.json"),
        format!("{protocol}\n{metadata}\n{}", json!({"sidecar": {"path": "s.parquet"}})),
    );
    write(table.path(), "_delta_log/_sidecars/s.parquet", checkpoint_of(&["2.parquet", "3.parquet"]));
    for version in [0, 1] {
        fs::remove_file(table.path().join(log_name(version, "json"))).unwrap();
    }
    table
}

#[test]
fn no_way_of_naming_a_delta_table_reads_a_dead_file() {
    let table = delta_table();
    for names in [&[""][..], &["*.parquet"], &["1.parquet", "2.parquet", "3.parquet", "4.parquet"]] {
        assert_eq!(values(&table, names), [2.0, 3.0], "{names:?}");
    }
    assert!(refusal(open(&table, &["1.parquet"])).contains("no live file"));
    fs::remove_file(table.path().join("3.parquet")).unwrap();
    assert!(refusal(open(&table, &[""])).contains("3.parquet: is listed"));
}

#[test]
fn a_checkpoint_stands_for_the_commits_before_it_and_a_gap_is_refused() {
    let table = checkpointed_table();
    commit(&table, 2, &[remove("2.parquet"), add("4.parquet")]);
    assert_eq!(values(&table, &[""]), [3.0, 4.0]);
    commit(&table, 4, &[remove("3.parquet")]);
    assert!(refusal(open(&table, &[""])).contains("version 3 is missing"));
}

#[test]
fn a_reader_feature_is_refused_by_name_where_it_would_change_the_rows() {
    let table = delta_table();
    commit(&table, 2, &[protocol(&["deletionVectors", "timestampNtz"])]);
    assert_eq!(values(&table, &[""]), [2.0, 3.0]);

    let marked = json!({"add": {"path": "2.parquet", "deletionVector": {"storageType": "u", "pathOrInlineDv": "ab", "offset": 1}}});
    let cases = [
        (vec![marked, remove("2.parquet")], "deletionVectors"),
        (vec![protocol(&["catalogManaged"])], "catalogManaged"),
        (vec![metadata(json!([]), &[], "id")], "columnMapping"),
        (vec![add("s3://bucket/5.parquet")], "s3://bucket"),
    ];
    for (actions, name) in cases {
        commit(&table, 3, &actions);
        let message = refusal(open(&table, &[""]));
        assert!(message.contains(name) && message.contains("export") && !message.contains("damaged"), "{message}");
    }
}

#[test]
fn a_file_has_the_columns_that_its_table_has_now() {
    let table = folder_of(&[("k=a b/1.parquet", &parquet(&one_value("col-7", 1.5), Default::default()))]);
    let field = |name: &str, kind: &str, stored: &str| json!({"name": name, "type": kind, "metadata": {"delta.columnMapping.physicalName": stored}});
    let columns = |name: &str| {
        json!([field("year", "long", "col-1"), field(name, "double", "col-7"), field("later", "double", "col-9")])
    };
    let added = json!({"add": {"path": "k=a%20b/1.parquet", "partitionValues": {"col-1": "2024"}}});
    commit(&table, 0, &[protocol(&["columnMapping"]), metadata(columns("x"), &["year"], "name"), added]);
    let before = open(&table, &[""]).unwrap();
    assert_eq!(before.names(), ["year", "x", "later"]);
    assert_eq!(before.numbers().unwrap(), [[1.5]]);
    assert_eq!(before.labels(0).unwrap(), ["2024"]);
    assert_eq!(before.shown(&[0]), ["2024|1.5|"]);

    commit(&table, 1, &[metadata(columns("renamed"), &["year"], "name")]);
    assert!(!before.source.shards[0].identity.matches(open(&table, &[""]).unwrap().source.shards[0].identity));
}

#[test]
fn an_iceberg_table_is_refused_unless_its_files_are_named() {
    let data = parquet(&one_value("x", 1.0), Default::default());
    let table = folder_of(&[("data/1.parquet", &data), ("metadata/00001-ab.metadata.json", b"{}")]);
    for name in ["", "data", "data/*.parquet"] {
        let message = refusal(open(&table, &[name]));
        assert!(message.contains("Iceberg table") && message.contains("export"), "{message}");
    }
    assert!(open(&table, &["data/1.parquet"]).unwrap().warnings[0].contains("Iceberg"));
}

fn hugging_face_dataset() -> TempDir {
    let stream = |value: f64| {
        let batch = one_value("x", value);
        let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref()).unwrap();
        writer.write(&batch).unwrap();
        writer.into_inner().unwrap()
    };
    folder_of(&[
        ("dataset_dict.json", br#"{"splits": ["train"]}"#),
        ("train/state.json", br#"{"_data_files": [{"filename": "data-0.arrow"}], "_split": null}"#),
        ("train/dataset_info.json", b"{}"),
        ("train/data-0.arrow", &stream(1.0)),
        ("train/cache-5e.arrow", &stream(2.0)),
    ])
}

#[test]
fn a_hugging_face_dataset_is_read_without_its_cache() {
    let dataset = hugging_face_dataset();
    let by_a_shell = ["train/cache-5e.arrow", "train/data-0.arrow", "train/state.json"];
    for names in [&[""][..], &["train"], &["train/*"], &["**/*.arrow"], &by_a_shell] {
        assert_eq!(values(&dataset, names), [1.0], "{names:?}");
    }
    assert_eq!(values(&dataset, &["train/cache-5e.arrow"]), [2.0]);
}

#[test]
fn manifests_survive_damage() {
    let cases = [
        (delta_table(), log_name(0, "json")),
        (checkpointed_table(), "_delta_log/_sidecars/s.parquet".to_owned()),
        (hugging_face_dataset(), "train/state.json".to_owned()),
    ];
    for (folder, name) in cases {
        let sound = fs::read(folder.path().join(&name)).unwrap();
        for trial in 0..TRIALS {
            write(folder.path(), &name, mutate(&sound, trial));
            let outcome = open(&folder, &[""]).and_then(|table| table.numbers());
            assert!(matches!(outcome, Ok(_) | Err(Error::Input { .. })), "{name}, trial {trial}: {outcome:?}");
        }
    }
}

#[test]
fn parts_that_are_numbered_without_padding_keep_their_order_with_a_warning() {
    let folder = folder_of(&[("part.1", b"x\n1\n"), ("part.2", b"x\n2\n"), ("part.10", b"x\n10\n")]);
    assert_eq!(values(&folder, &[""]), [1.0, 10.0, 2.0]);
    assert!(open(&folder, &[""]).unwrap().warnings[0].contains("part.10 is read before"));
}
