//! Small files of each format, mutated and cut. Each must be read or refused, and never crash.

use std::sync::Arc;

use arrow_array::types::{Float64Type, Int8Type};
use arrow_array::{ArrayRef, BooleanArray, DictionaryArray, Float64Array, Int32Array, ListArray, RecordBatch};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use parquet::basic::Compression;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, ParquetMetaDataWriter};
use parquet::file::properties::{WriterProperties, WriterVersion};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Loaded, gzip, parquet};
use crate::runtime::error::{Error, ErrorKind, Result};

const ROWS: i32 = 40;
pub const TRIALS: u64 = 200;

fn sample() -> RecordBatch {
    let lists = (0..ROWS).map(|i| Some([Some(f64::from(i)), Some(0.5)]));
    let columns: [(&str, ArrayRef); 5] = [
        ("x", Arc::new((0..ROWS).map(|i| (i % 7 != 3).then_some(f64::from(i) / 4.0)).collect::<Float64Array>())),
        ("k", Arc::new((0..ROWS).map(|i| i % 3).collect::<Int32Array>())),
        ("flag", Arc::new((0..ROWS).map(|i| Some(i % 2 == 0)).collect::<BooleanArray>())),
        ("tag", Arc::new((0..ROWS).map(|i| ["u", "v"][i as usize % 2]).collect::<DictionaryArray<Int8Type>>())),
        ("v", Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(lists))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

/// Does all that a job does with a file, and returns its number of rows.
fn exercise(bytes: &[u8]) -> Result<u64> {
    let table = Loaded::bytes(bytes)?;
    let rows = table.source.rows();
    table.numbers()?;
    if table.names().get(3) == Some(&"tag") {
        table.labels(3)?;
    }
    table.fetch(&(0..rows).step_by(3).collect::<Vec<_>>())?;
    Ok(rows)
}

/// A copy of `sound` with one of six kinds of damage, which `trial` chooses and places.
pub fn mutate(sound: &[u8], trial: u64) -> Vec<u8> {
    let punctuation = b"\",\n\r\0 #";
    let mut random = Pcg64Mcg::seed_from_u64(trial);
    let mut bytes = sound.to_vec();
    let offset = random.random_range(0..bytes.len());
    match trial % 6 {
        0 => bytes.truncate(offset),
        1 => bytes[offset] ^= 1 << random.random_range(0..8),
        2 => bytes[offset..sound.len().min(offset + 4)].fill(0xFF),
        3 => bytes.insert(offset, punctuation[random.random_range(0..punctuation.len())]),
        4 => bytes[offset] = 0x7F,
        _ => {
            for _ in 0..3 {
                bytes[random.random_range(0..sound.len())] = random.random();
            }
        }
    }
    bytes
}

fn survives_damage(sound: &[u8]) {
    assert_eq!(exercise(sound).unwrap(), ROWS as u64);
    for trial in 0..TRIALS {
        let outcome = exercise(&mutate(sound, trial));
        assert!(matches!(outcome, Ok(_) | Err(Error::Input { .. })), "trial {trial}: {outcome:?}");
    }
}

#[test]
fn parquet_survives_damage() {
    let two_groups = || WriterProperties::builder().set_max_row_group_row_count(Some(25));
    survives_damage(&parquet(&sample(), two_groups().set_compression(Compression::SNAPPY).build()));
    survives_damage(&parquet(&sample(), two_groups().set_dictionary_enabled(false).build()));
    survives_damage(&parquet(
        &sample(),
        two_groups().set_dictionary_enabled(false).set_writer_version(WriterVersion::PARQUET_2_0).build(),
    ));
}

#[test]
fn a_footer_that_counts_no_rows_defers_to_its_row_groups() {
    let mut bytes = parquet(&sample(), Default::default());
    // The count is a zigzag varint, between the schema and the list of one row group.
    let offset = memchr::memmem::rfind(&bytes, &[0, 0x16, 2 * ROWS as u8, 0x19, 0x1C]).unwrap();
    bytes[offset + 2] = 0;
    assert_eq!(exercise(&bytes).unwrap(), ROWS as u64);
}

#[test]
fn a_dictionary_at_offset_zero_is_none() {
    let sound = parquet(&sample(), WriterProperties::builder().set_dictionary_enabled(false).build());
    let metadata = ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::from(sound.clone())).unwrap();
    let mut groups = metadata.row_groups().to_vec();
    for chunk in groups[0].columns_mut() {
        *chunk = chunk.clone().into_builder().set_dictionary_page_offset(Some(0)).build().unwrap();
    }
    let mut bytes = sound;
    ParquetMetaDataWriter::new(&mut bytes, &ParquetMetaData::new(metadata.file_metadata().clone(), groups))
        .finish()
        .unwrap();
    assert_eq!(exercise(&bytes).unwrap(), ROWS as u64);
}

#[test]
fn ipc_survives_damage() {
    let batch = sample();
    for codec in [None, Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD)] {
        let options = IpcWriteOptions::default().try_with_compression(codec).unwrap();
        let mut file = FileWriter::try_new_with_options(Vec::new(), batch.schema_ref(), options).unwrap();
        file.write(&batch).unwrap();
        survives_damage(&file.into_inner().unwrap());
    }
    let mut stream = StreamWriter::try_new(Vec::new(), batch.schema_ref()).unwrap();
    stream.write(&batch).unwrap();
    survives_damage(&stream.into_inner().unwrap());
}

#[test]
fn npy_survives_damage() {
    for order in ["False", "True"] {
        let header =
            format!("{:<117}\n", format!("{{'descr': '<i2', 'fortran_order': {order}, 'shape': ({ROWS}, 2), }}"));
        survives_damage(&[b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &[1; 4 * ROWS as usize]].concat());
    }
}

#[test]
fn legacy_and_joined_streams_survive_damage() {
    let batch = sample();
    let options = IpcWriteOptions::try_new(8, true, arrow_ipc::MetadataVersion::V4).unwrap();
    let stream_of = |part: RecordBatch| {
        let mut stream = StreamWriter::try_new_with_options(Vec::new(), part.schema_ref(), options.clone()).unwrap();
        stream.write(&part).unwrap();
        stream.into_inner().unwrap()
    };
    survives_damage(&[stream_of(batch.slice(0, 15)), stream_of(batch.slice(15, 25))].concat());
}

#[test]
fn fvecs_survives_damage() {
    let row =
        |i: i32| [3i32.to_le_bytes(), (i as f32).to_le_bytes(), 0.5f32.to_le_bytes(), 2f32.to_le_bytes()].concat();
    survives_damage(&(0..ROWS).flat_map(row).collect::<Vec<u8>>());
}

#[test]
fn the_vectors_of_spark_survive_damage() {
    let rows: Vec<_> = (0..ROWS).map(|i| Some((i % 2 == 0, [0.0, f64::from(i), 0.5]))).collect();
    let batch = RecordBatch::try_from_iter([("features", super::types::spark_vectors(&rows))]).unwrap();
    survives_damage(&parquet(&batch, Default::default()));
}

#[test]
fn text_survives_damage() {
    let rows: String = (0..ROWS).map(|i| format!("{i}.5,{},true,\"ü, {i}\"\r\n", i % 3)).collect();
    let text = format!("x,k,flag,tag\r\n{rows}");
    survives_damage(text.as_bytes());
    survives_damage(&[gzip(text.as_bytes()), vec![0; 9]].concat());
    survives_damage(format!(",t,t\n,mean,max\nsite,,\n{}", "7,0.5,2\n".repeat(ROWS as usize)).as_bytes());
    survives_damage(&zstd::encode_all(text.as_bytes(), 1).unwrap());
}

/// Tiny files reach the corners of the detection, where every line may be a title or a header.
#[test]
fn any_few_lines_are_read_or_refused() {
    let pieces = [
        "1",
        "2",
        "0",
        "1,5",
        "a",
        "b",
        "NA",
        ",",
        ",",
        ";",
        " ",
        "\t",
        "\n",
        "\n",
        "\n",
        "\r",
        "\"",
        "\\\"",
        "# ",
        "Total",
        "sep=;\n",
        ",,",
        "400,402,404\n",
        "\"a\"",
        ".a",
    ];
    for trial in 0..10 * TRIALS {
        let mut random = Pcg64Mcg::seed_from_u64(trial);
        let text: String =
            (0..random.random_range(1..16)).map(|_| pieces[random.random_range(0..pieces.len())]).collect();
        // A panic in a reader is reported as damage, which plain text cannot have.
        if let Err(error) = exercise(text.as_bytes()) {
            assert_eq!(error.kind(), ErrorKind::Unsuitable, "{text:?}: {error}");
        }
    }
}
