//! What may surround the values of a binary or compressed file, and is no damage.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use arrow_ipc::MetadataVersion;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};

use super::{Loaded, error_kind, gzip, refusal};
use crate::runtime::error::ErrorKind;
use crate::runtime::settings::{Float, Settings};

fn numbers(bytes: impl AsRef<[u8]>) -> Vec<f64> {
    Loaded::bytes(bytes).unwrap().numbers().unwrap().concat()
}

fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}}}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn npy_is_read_as_numpy_reads_it() {
    assert_eq!(numbers(npy("|b1", "(3,)", &[0, 1, 0xFF])), [0.0, 1.0, 1.0]);
    for descr in ["=f8", "f8", "d"] {
        assert_eq!(numbers(npy(descr, "(1L, 1L)", &1.5f64.to_le_bytes())), [1.5]);
    }
    let one = npy("u1", "(2,)", &[3, 4]);
    assert!(refusal(Loaded::bytes(one.repeat(2))).contains("more than one array"));
    assert_eq!(error_kind(Loaded::bytes([&one[..], &[5]].concat())), ErrorKind::Damaged);
}

#[test]
fn the_lengths_in_fvecs_are_checked_and_are_no_data() {
    let row =
        |len: i32, values: [f32; 2]| [len.to_le_bytes(), values[0].to_le_bytes(), values[1].to_le_bytes()].concat();
    let sound = [row(2, [1.0, 2.0]), row(2, [3.0, 4.0])].concat();
    let as_raw = Settings { raw_columns: Some(3), raw_type: Float::F32, ..Settings::default() };
    for (name, bytes) in [("v.fvecs", &sound), ("v.bin", &sound), ("v.fvecs.gz", &gzip(&sound))] {
        let table = Loaded::files(&[(name, bytes)], &as_raw).unwrap();
        assert_eq!(table.numbers().unwrap(), [[1.0, 2.0], [3.0, 4.0]]);
        assert_eq!(table.shown(&[1]), ["3.0|4.0"]);
    }
    let bytes = Loaded::files(&[("v.bvecs", &[1, 0, 0, 0, 200, 1, 0, 0, 0, 7])], &Settings::default()).unwrap();
    assert_eq!(bytes.numbers().unwrap(), [[200.0], [7.0]]);
    let ragged = Loaded::files(&[("v.fvecs", &[sound, row(5, [0.0; 2])].concat())], &Settings::default()).unwrap();
    assert!(refusal(ragged.numbers()).contains("row 2: this vector has 5 values"));
}

#[test]
fn old_and_joined_arrow_streams_are_read_to_their_end() {
    let batch = |name: &str, value: f64| {
        RecordBatch::try_from_iter([(name, Arc::new(Float64Array::from(vec![value])) as ArrayRef)]).unwrap()
    };
    for is_legacy in [false, true] {
        let options = || IpcWriteOptions::try_new(8, is_legacy, MetadataVersion::V4).unwrap();
        let stream = |batch: RecordBatch| {
            let mut writer = StreamWriter::try_new_with_options(Vec::new(), batch.schema_ref(), options()).unwrap();
            writer.write(&batch).unwrap();
            writer.into_inner().unwrap()
        };
        assert_eq!(numbers([stream(batch("x", 1.0)), stream(batch("x", 2.0)), vec![0; 6]].concat()), [1.0, 2.0]);
        let unlike = [stream(batch("x", 1.0)), stream(batch("y", 2.0))].concat();
        assert_eq!(error_kind(Loaded::bytes(unlike)), ErrorKind::Unsuitable);

        let mut file = FileWriter::try_new_with_options(Vec::new(), batch("x", 3.0).schema_ref(), options()).unwrap();
        file.write(&batch("x", 3.0)).unwrap();
        assert_eq!(numbers(file.into_inner().unwrap()), [3.0]);
    }
}

fn zstd_frame(text: &str, window_log: u32) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(window_log).unwrap();
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn skippable_frames_later_windows_and_padding_are_no_damage() {
    let skippable = [0x5B, 0x2A, 0x4D, 0x18, 2, 0, 0, 0, 9, 9];
    assert_eq!(
        numbers([&skippable[..], &zstd_frame("x\n1\n", 25), &skippable, &zstd_frame("2\n", 27)].concat()),
        [1.0, 2.0]
    );
    assert_eq!(numbers([gzip(b"x\n1\n"), vec![0; 7], gzip(b"2\n"), vec![0; 512]].concat()), [1.0, 2.0]);
    assert_eq!(
        error_kind(Loaded::bytes([gzip(b"x\n1\n"), b"\0junk at the end".to_vec()].concat())),
        ErrorKind::Damaged
    );

    let too_wide = [zstd_frame("x\n1\n", 20), zstd_frame("2\n", 30)].concat();
    let capped = Settings { mem: Some(300_000_000), ..Settings::default() };
    assert_eq!(error_kind(Loaded::files(&[("t", &too_wide)], &capped)), ErrorKind::OutOfMemory);
}
