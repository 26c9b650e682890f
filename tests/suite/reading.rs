//! What reading costs on awkward layouts: the bytes that are read, and the peak of memory.

use std::sync::Arc;

use arrow_array::types::{Float32Type, Int32Type};
use arrow_array::{ArrayRef, Decimal128Array, DictionaryArray, ListArray, RecordBatch, StringArray};
use arrow_ipc::MetadataVersion;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use serde_json::Value;

use crate::common::*;

fn noise(rows: usize, columns: usize) -> Vec<(String, ArrayRef)> {
    let table = gaussian(rows, columns, 1);
    (0..columns).map(|j| (format!("x{j}"), doubles(table.iter().map(|row| row[j])))).collect()
}

fn with_column(
    mut columns: Vec<(String, ArrayRef)>,
    name: &str,
    array: impl arrow_array::Array + 'static,
) -> RecordBatch {
    columns.push((name.to_owned(), Arc::new(array)));
    RecordBatch::try_from_iter(columns).unwrap()
}

fn write_parquet(sandbox: &Sandbox, table: &RecordBatch, properties: WriterPropertiesBuilder) {
    let properties = properties.set_compression(Compression::SNAPPY).set_offset_index_disabled(true).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), table.schema(), Some(properties)).unwrap();
    writer.write(table).unwrap();
    sandbox.write("in", writer.into_inner().unwrap());
}

/// One record batch, with buffers at multiples of 8 bytes as pyarrow writes them.
fn write_arrow(sandbox: &Sandbox, table: &RecordBatch) {
    let options = IpcWriteOptions::try_new(8, false, MetadataVersion::V5).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &table.schema(), options).unwrap();
    writer.write(table).unwrap();
    sandbox.write("in", writer.into_inner().unwrap());
}

/// The bytes that a run read, as a multiple of the size of its input.
fn times_read(sandbox: &Sandbox, flags: &str) -> f64 {
    let report = sandbox.report(&format!("--input in --output out --search none --fresh {flags}"));
    number(&report, "/work/bytes_read") / sandbox.path("in").metadata().unwrap().len() as f64
}

#[track_caller]
fn run_under(sandbox: &Sandbox, megabytes: f64, flags: &str) -> Value {
    let report = sandbox.report(&format!("--input in --output out --fresh --effort 0.1 --mem {megabytes}MB {flags}"));
    assert!(number(&report, "/work/peak_rss_bytes") <= megabytes * 1e6, "{megabytes}: {}", report["work"]);
    report
}

/// The cap that a refusal advises must do, and be within twice of what the run then takes.
#[track_caller]
fn assert_advice_is_close(sandbox: &Sandbox, flags: &str) {
    let refusal = sandbox.run(&format!("--input in --output out --fresh --effort 0.1 --mem 20MB {flags}"));
    let (_, advice) = refusal.exits(4).stderr.split_once("--mem ").unwrap();
    let megabytes: f64 = advice.split_once("MB").unwrap().0.parse().unwrap();
    let peak = number(&run_under(sandbox, megabytes, flags), "/work/peak_rss_bytes") / 1e6;
    assert!(megabytes <= 2.0 * peak, "{megabytes}MB are advised, and {peak}MB are taken");
}

#[test]
fn a_large_row_group_of_lists_is_read_about_once() {
    let sandbox = Sandbox::new();
    let lists = gaussian(600_000, 6, 1).into_iter().map(|row| Some(row.into_iter().map(|x| Some(x as f32))));
    let table = with_column(Vec::new(), "v", ListArray::from_iter_primitive::<Float32Type, _, _>(lists));
    write_parquet(&sandbox, &table, WriterProperties::builder().set_dictionary_enabled(false));
    let times = times_read(&sandbox, "");
    assert!((1.0..1.5).contains(&times), "{times}");
}

#[test]
fn a_large_arrow_batch_is_read_about_once_either_way() {
    let sandbox = Sandbox::new();
    write_arrow(&sandbox, &RecordBatch::try_from_iter(noise(500_000, 6)).unwrap());
    for io in ["read", "mmap"] {
        let times = times_read(&sandbox, &format!("--io {io}"));
        assert!((0.99..1.1).contains(&times), "{io}: {times}");
    }
}

#[test]
fn a_stream_with_a_dictionary_for_each_batch_is_read_a_fixed_number_of_times() {
    let times_for = |batches: usize| {
        let sandbox = Sandbox::new();
        let batch = |number: usize| {
            let labels = (0..20).map(|row| ["a", "b", "c", "d", "e"][(number + row % 2) % 5]);
            with_column(noise(20, 2), "kind", labels.collect::<DictionaryArray<Int32Type>>())
        };
        let mut writer = StreamWriter::try_new(Vec::new(), &batch(0).schema()).unwrap();
        (0..batches).for_each(|number| writer.write(&batch(number)).unwrap());
        sandbox.write("in", writer.into_inner().unwrap());
        times_read(&sandbox, "--categorical kind")
    };
    let (few, many) = (times_for(200), times_for(4000));
    assert!(many < 1.2 * few, "{few}, {many}");
}

#[test]
fn decimals_that_are_not_aligned_stay_under_the_cap() {
    let sandbox = Sandbox::new();
    // With an odd number of doubles before them, the decimals start at one or the other multiple of 8 bytes.
    for rows in [3_000_001, 3_000_002] {
        let decimals = Decimal128Array::from_iter_values((0..rows as i128).map(|row| row * 7919 % 100_003));
        write_arrow(&sandbox, &with_column(noise(rows, 1), "amount", decimals));
        run_under(&sandbox, 80.0, "");
    }
}

#[test]
fn text_that_is_null_early_and_long_late_stays_under_the_cap() {
    let sandbox = Sandbox::new().for_the_paper();
    let notes = (0..20_000).map(|row| (row >= 18_500).then(|| format!("{row:06}").repeat(10_000)));
    let table = with_column(noise(20_000, 3), "notes", notes.collect::<StringArray>());
    write_parquet(&sandbox, &table, WriterProperties::builder().set_write_batch_size(16));
    run_under(&sandbox, 70.0, "");
}

#[test]
fn a_large_text_column_that_is_not_used_costs_neither_reading_nor_memory() {
    let sandbox = Sandbox::new().for_the_paper();
    let notes = (0..100_000).map(|row| Some(format!("{row:06}").repeat(200)));
    write_arrow(&sandbox, &with_column(noise(100_000, 3), "notes", notes.collect::<StringArray>()));
    assert!(times_read(&sandbox, "") < 0.03);
    run_under(&sandbox, 70.0, "");
}

#[test]
fn the_cap_that_a_refusal_advises_is_within_twice_the_need() {
    let sandbox = Sandbox::new().for_the_paper();
    // pandas writes such a table as one row group, with a dictionary for each column.
    let table = RecordBatch::try_from_iter(noise(100_000, 20)).unwrap();
    write_parquet(&sandbox, &table, WriterProperties::builder());
    assert!(times_read(&sandbox, "") < 1.1);
    assert_advice_is_close(&sandbox, "");
}
