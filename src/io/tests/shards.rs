//! Finding shards, telling their formats, and fetching across them.

use std::fs;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int32Array, RecordBatch, StringArray};
use arrow_schema::DataType;

use super::{Loaded, error_kind, folder_of, gzip, parquet, refusal};
use crate::io::identity::Identity;
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::input::Input;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Settings;

const ONE_ROW: &[u8] = b"x\n1\n";

/// The labels of the shards that the paths `typed` give below `root`.
fn labels(root: &Path, typed: &[&str], settings: &Settings) -> Result<Vec<String>> {
    let table = Loaded::open(&Input::files(typed.iter().map(|path| root.join(path))), settings, &Monitor::default())?;
    Ok(table.source.shards.iter().map(|shard| shard.label.replace(root.to_str().unwrap(), "")).collect())
}

fn sample() -> RecordBatch {
    let columns: [(&str, ArrayRef); 3] = [
        ("x", Arc::new(Float32Array::from(vec![0.5, 1.5]))),
        ("id", Arc::new(Int32Array::from(vec![7, 8]))),
        ("tag", Arc::new(StringArray::from(vec!["u", "v"]))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[test]
fn folders_and_globs_go_in_byte_order_and_skip_what_is_no_data() {
    let names = [
        "k=1/p.csv",
        "k=1/.p.crc",
        "k=1.5/p.csv",
        "B.csv",
        "a[1].csv",
        "_SUCCESS",
        "old.dopt/design.csv",
        "out/design.csv",
    ];
    let folder = folder_of(&names.map(|name| (name, ONE_ROW)));
    let root = folder.path();
    let settings = Settings { output: Some(root.join("out")), ..Settings::default() };
    std::os::unix::fs::symlink(root, root.join("k=1/loop")).unwrap();
    assert_eq!(labels(root, &[""], &settings).unwrap(), ["B.csv", "a[1].csv", "k=1.5/p.csv", "k=1/p.csv"]);
    assert_eq!(labels(root, &["*/*.csv"], &settings).unwrap(), ["k=1.5/p.csv", "k=1/p.csv"]);
    let clashing = labels(root, &["k=1/p.csv", "a[1].csv", "k=1.5"], &settings).unwrap();
    assert_eq!(clashing, ["/k=1/p.csv", "a[1].csv", "/k=1.5/p.csv"]);
    assert!(refusal(labels(root, &["k=1.5", "*/p.csv"], &settings)).contains("more than once"));
    for (typed, part) in [("out/design.csv", "--output"), ("gone.csv", "does not exist"), ("*.npy", "matches no file")]
    {
        assert!(refusal(labels(root, &[typed], &settings)).contains(part));
    }
}

#[test]
fn formats_are_told_by_content_and_junk_is_named() {
    let stored = parquet(&sample(), Default::default());
    for bytes in [stored.clone(), gzip(&stored)] {
        assert_eq!(Loaded::bytes(bytes).unwrap().shown(&[1]), ["1.5|8|v"]);
    }
    assert_eq!(Loaded::bytes("PAR1,PAR2\n1,5\n").unwrap().names(), ["PAR1", "PAR2"]);
    let raw: Vec<u8> = (1..=60).flat_map(|i| f64::from(i).to_le_bytes()).collect();
    let shaped = Settings { raw_columns: Some(3), ..Settings::default() };
    assert_eq!(Loaded::files(&[("a.bin", &raw)], &shaped).unwrap().numbers().unwrap()[1], [4.0, 5.0, 6.0]);
    let junk: [(&str, &[u8]); 5] = [
        ("b.parquet", ONE_ROW),
        ("b.npy", b""),
        ("b.csv", b"PK\x03\x04"),
        ("b.bin", &raw),
        ("b.json", b"{\"x\": 1}\n"),
    ];
    for file in junk {
        assert!(refusal(Loaded::files(&[("a.csv", ONE_ROW), file], &Settings::default())).contains(file.0));
    }
}

#[test]
fn a_pipe_is_streamed_whether_text_or_binary() {
    for bytes in [gzip(b"x,id,tag\n0.5,7,u\n1.5,8,v\n"), parquet(&sample(), Default::default())] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&bytes).unwrap();
        drop(writer);
        let table = Loaded::path(Path::new(&format!("/dev/fd/{}", reader.as_raw_fd()))).unwrap();
        assert_eq!(table.shown(&[1]), ["1.5|8|v"]);
        assert_eq!(table.source.shards[0].identity, Identity::Passing);
    }
}

#[test]
fn fetching_unites_the_columns_of_all_shards() {
    let full = parquet(&sample(), Default::default());
    let empty = parquet(&sample().slice(0, 0), Default::default());
    let files: [(&str, &[u8]); 4] =
        [("a", &full), ("b", &empty), ("c", b""), ("d", b"tag,more,id,x\n3,true,9007199254740993,0.1\n")];
    let table = Loaded::files(&files, &Settings::default()).unwrap();
    assert_eq!(table.source.blocks.len(), 2);
    assert_eq!(table.source.locate(1), (0, 1));
    assert_eq!(table.source.locate(2), (3, 0));
    assert_eq!(table.shown(&[1, 2]), ["1.5|8|v|", "0.1|9007199254740993|3|true"]);
    let types: Vec<DataType> = table.source.schema().fields().iter().map(|field| field.data_type().clone()).collect();
    assert_eq!(types, [DataType::Float64, DataType::Int64, DataType::Utf8, DataType::Boolean]);
}

#[test]
fn a_text_file_that_changes_after_its_parse_is_named() {
    let folder = folder_of(&[("a.csv", ONE_ROW)]);
    let table = Loaded::path(folder.path()).unwrap();
    table.source.verify().unwrap();
    fs::write(folder.path().join("a.csv"), "x\n22\n").unwrap();
    assert!(refusal(table.source.verify()).contains("a.csv"));
    assert_eq!(error_kind(table.source.verify()), ErrorKind::Changed);
}

#[test]
fn each_refusal_has_its_kind() {
    let stored = parquet(&sample(), Default::default());
    let compressed = gzip(ONE_ROW);
    assert_eq!(error_kind(Loaded::bytes(&stored[..stored.len() - 1])), ErrorKind::Damaged);
    assert_eq!(error_kind(Loaded::bytes(&compressed[..compressed.len() - 1])), ErrorKind::Damaged);
    assert_eq!(error_kind(Loaded::bytes("{\"x\": 1}")), ErrorKind::Unsuitable);
    assert_eq!(error_kind(Loaded::path(&folder_of(&[]).path().join("gone.csv"))), ErrorKind::Unreadable);
}

#[test]
fn a_matrix_in_memory_is_a_shard() {
    let input = Input::matrix(&[1.0, 2.0, 3.0, 4.0], 2).unwrap();
    let table = Loaded::open(&input, &Settings::default(), &Monitor::default()).unwrap();
    assert_eq!(table.names(), ["x0", "x1"]);
    assert_eq!(table.shown(&[1]), ["3.0|4.0"]);
}
