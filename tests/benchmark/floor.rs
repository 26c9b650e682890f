//! The floors: what it takes only to decode a file. They share no code with dopt-stream.

use std::fs::File;
use std::hint::black_box;
use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::file::reader::ChunkReader;

use crate::mapping::map;

pub fn decode(how: &str, path: &str, threads: usize) {
    let on_all = |work: &(dyn Fn(usize) + Sync)| {
        std::thread::scope(|scope| (0..threads).for_each(|thread| drop(scope.spawn(move || work(thread)))))
    };
    match how {
        "parquet-read" => on_all(&|thread| parquet(File::open(path).unwrap(), thread, threads)),
        "parquet-map" => on_all(&|thread| parquet(map(path), thread, threads)),
        "sum" => on_all(&|thread| {
            let bytes = map(path);
            let words = bytes.as_chunks::<8>().0;
            let own = &words[thread * words.len() / threads..(thread + 1) * words.len() / threads];
            black_box(own.iter().fold(0u64, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word))));
        }),
        "csv" => csv(path),
        _ => {
            let (mut file, mut buffer) = (File::open(path).unwrap(), vec![0; 1 << 20]);
            while file.read(&mut buffer).unwrap() > 0 {}
        }
    }
}

/// Each thread takes an equal run of the row groups.
fn parquet(file: impl ChunkReader + 'static, thread: usize, threads: usize) {
    let metadata = ArrowReaderMetadata::load(&file, Default::default()).unwrap();
    let groups = metadata.metadata().num_row_groups();
    let own = (thread * groups / threads..(thread + 1) * groups / threads).collect();
    let reader =
        ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata).with_row_groups(own).with_batch_size(8192);
    reader.build().unwrap().for_each(|batch| drop(black_box(batch.unwrap())));
}

fn csv(path: &str) {
    let header = BufReader::new(File::open(path).unwrap()).lines().next().unwrap().unwrap();
    let schema =
        Schema::new(header.split(',').map(|name| Field::new(name, DataType::Float64, true)).collect::<Vec<_>>());
    let reader = arrow_csv::ReaderBuilder::new(Arc::new(schema)).with_header(true).with_batch_size(8192);
    reader.build(File::open(path).unwrap()).unwrap().for_each(|batch| drop(black_box(batch.unwrap())));
}
