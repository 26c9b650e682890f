//! Folders that list their own files.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, StructArray};
use arrow_ipc::writer::StreamWriter;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::damage::{TRIALS, mutate};
use super::{Loaded, folder_of, parquet, refusal};
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Settings;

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
    json!({"add": {"path": path, "partitionValues": {}, "size": 1, "modificationTime": 0, "dataChange": true}})
}

fn remove(path: &str) -> Value {
    json!({"remove": {"path": path, "dataChange": true}})
}

/// A column, which the files call `col-ID` under column mapping.
fn field(name: &str, kind: Value, id: u32) -> Value {
    let mapping = json!({"delta.columnMapping.id": id, "delta.columnMapping.physicalName": format!("col-{id}")});
    json!({"name": name, "type": kind, "nullable": true, "metadata": mapping})
}

fn metadata(fields: &[Value], keys: &[&str], mapping: &str) -> Value {
    json!({"metaData": {
        "id": "table",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json!({"type": "struct", "fields": fields}).to_string(),
        "partitionColumns": keys,
        "configuration": {"delta.columnMapping.mode": mapping},
    }})
}

fn protocol(features: &[&str]) -> Value {
    json!({"protocol": {
        "minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features,
    }})
}

fn plain_start() -> [Value; 2] {
    [protocol(&[]), metadata(&[field("x", json!("double"), 1)], &[], "none")]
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
fn a_log_that_cannot_be_read_rightly_is_refused_with_the_cause() {
    let table = delta_table();
    let by_id = vec![protocol(&["columnMapping"]), metadata(&[field("x", json!("double"), 1)], &[], "id")];
    let cases = [
        (vec![protocol(&["fromTheFuture"])], "fromTheFuture"),
        (by_id, "columnMapping"),
        (vec![add("s3://bucket/5.parquet")], "s3://bucket"),
    ];
    for (actions, name) in cases {
        commit(&table, 2, &actions);
        let message = refusal(open(&table, &[""]));
        assert!(message.contains(name) && message.contains("export") && !message.contains("damaged"), "{message}");
    }
    commit(&table, 2, &[remove("2.parquet")]);
    commit(&table, 4, &[remove("3.parquet")]);
    assert!(refusal(open(&table, &[""])).contains("_delta_log: is damaged"));
}

/// The action that adds `path` without its `deleted` rows, which it lists in a file of the table.
fn add_without(table: &TempDir, path: &str, deleted: impl Iterator<Item = u64>) -> Value {
    const MAGIC: u32 = 1_681_511_377;
    let deleted: roaring::RoaringTreemap = deleted.collect();
    let mut vector = MAGIC.to_le_bytes().to_vec();
    deleted.serialize_into(&mut vector).unwrap();
    let (len, checksum) = (vector.len() as u32, crc32fast::hash(&vector));
    write(table.path(), "deleted.bin", [&[1][..], &len.to_be_bytes(), &vector, &checksum.to_be_bytes()].concat());
    let mut action = add(path);
    action["add"]["deletionVector"] = json!({
        "storageType": "p",
        "pathOrInlineDv": format!("file://{}/deleted.bin", table.path().display()),
        "offset": 1,
        "sizeInBytes": len,
        "cardinality": deleted.len(),
    });
    action
}

#[test]
fn deleted_rows_have_no_number_no_value_and_no_label() {
    let is_deleted = |row: &u64| row.is_multiple_of(7) || (10_000..45_000).contains(row);
    let rows = || 0..60_000;
    let x: ArrayRef = Arc::new(Float64Array::from_iter_values(rows().map(|row| row as f64)));
    let kinds = rows().map(|row| if is_deleted(&row) { "dead" } else { "live" });
    let file = RecordBatch::try_from_iter([("x", x), ("kind", Arc::new(StringArray::from_iter_values(kinds)))]);
    let table = folder_of(&[("1.parquet", &parquet(&file.unwrap(), Default::default()))]);
    let columns = [field("x", json!("double"), 1), field("kind", json!("string"), 2)];
    commit(&table, 0, &[protocol(&["deletionVectors"]), metadata(&columns, &[], "none"), add("1.parquet")]);
    let before = open(&table, &[""]).unwrap();
    commit(&table, 1, &[remove("1.parquet"), add_without(&table, "1.parquet", rows().filter(is_deleted))]);

    let after = open(&table, &[""]).unwrap();
    let live: Vec<f64> = rows().filter(|row| !is_deleted(row)).map(|row| row as f64).collect();
    assert_eq!(after.numbers().unwrap().concat(), live);
    assert_eq!(after.labels(1).unwrap(), vec!["live"; live.len()]);
    assert_eq!(after.shown(&[0, 6, live.len() as u64 - 1]), ["1.0|live", "8.0|live", "59999.0|live"]);
    assert!(!before.source.shards[0].identity.matches(after.source.shards[0].identity));
}

#[test]
fn a_file_has_the_columns_and_members_that_its_table_has_now() {
    let stored = |name: &str, value: f64| (name.to_owned(), one_value(name, value).column(0).clone());
    let members = StructArray::from(RecordBatch::try_from_iter([stored("col-3", 3.0), stored("col-4", 4.0)]).unwrap());
    let file = RecordBatch::try_from_iter([stored("col-7", 1.5), ("col-2".to_owned(), Arc::new(members))]).unwrap();
    let table = folder_of(&[("k=a b/1", &parquet(&file, Default::default()))]);
    let columns = |name: &str| {
        let members = [field("kept", json!("double"), 4), field("added", json!("double"), 5)];
        [
            field("year", json!("long"), 1),
            field(name, json!("double"), 7),
            field("later", json!("double"), 9),
            field("s", json!({"type": "struct", "fields": members}), 2),
        ]
    };
    let mut added = add("k=a%20b/1");
    added["add"]["partitionValues"] = json!({"col-1": "2024"});
    commit(&table, 0, &[protocol(&["columnMapping"]), metadata(&columns("x"), &["year"], "name"), added]);
    let before = open(&table, &[""]).unwrap();
    assert_eq!(before.names(), ["year", "x", "later", "s"]);
    assert_eq!(before.numbers().unwrap(), [[1.5]]);
    assert_eq!(before.labels(0).unwrap(), ["2024"]);
    assert_eq!(before.shown(&[0]), ["2024|1.5||{kept: 4.0, added: }"]);

    commit(&table, 1, &[metadata(&columns("renamed"), &["year"], "name")]);
    assert!(!before.source.shards[0].identity.matches(open(&table, &[""]).unwrap().source.shards[0].identity));
}

#[test]
fn a_clone_has_the_files_that_it_lists_whatever_their_own_table_says() {
    let (source, clone) = (delta_table(), folder_of(&[]));
    let dead_in_source = add(&format!("file://{}/1.parquet", source.path().display()));
    commit(&clone, 0, &[&plain_start()[..], &[dead_in_source]].concat());
    assert_eq!(values(&clone, &[""]), [1.0]);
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
    let cases = [(delta_table(), log_name(0, "json")), (hugging_face_dataset(), "train/state.json".to_owned())];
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
