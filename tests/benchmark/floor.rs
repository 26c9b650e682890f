//! The floors: ways to decode a file and do nothing else, which no job on that file can beat by much. They share no
//! code with dopt-stream.

use std::fs::File;
use std::hint::black_box;
use std::io::Read;
use std::ops::Range;

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use parquet::file::reader::ChunkReader;

use crate::mapping::map;

const BATCH_ROWS: usize = 8192;

#[derive(Clone, Copy)]
pub enum Floor {
    /// The parquet crate on the open file.
    ParquetRead,
    /// The parquet crate on a map of the whole file.
    ParquetMap,
    /// Adding up the 8-byte words of a mapped file, which is all that decoding npy takes.
    Sum,
    /// The crates csv and fast-float2, on one thread.
    Csv,
    /// Reading the bytes, on one thread.
    Bytes,
}

impl Floor {
    const ALL: [Self; 5] = [Self::ParquetRead, Self::ParquetMap, Self::Sum, Self::Csv, Self::Bytes];

    /// The name by which a child process is told the floor.
    pub fn name(self) -> &'static str {
        match self {
            Self::ParquetRead => "parquet-read",
            Self::ParquetMap => "parquet-map",
            Self::Sum => "sum",
            Self::Csv => "csv",
            Self::Bytes => "bytes",
        }
    }

    pub fn named(name: &str) -> Self {
        Self::ALL.into_iter().find(|floor| floor.name() == name).unwrap()
    }

    pub fn decode(self, path: &str, threads: usize) {
        match self {
            Self::ParquetRead => in_parallel(threads, |share| decode_parquet(File::open(path).unwrap(), share)),
            Self::ParquetMap => in_parallel(threads, |share| decode_parquet(map(path), share)),
            Self::Sum => in_parallel(threads, |share| sum_words(&map(path), share)),
            Self::Csv => decode_csv(path),
            Self::Bytes => read_bytes(path),
        }
    }
}

/// One thread's equal share of some work.
struct Share {
    thread: usize,
    threads: usize,
}

impl Share {
    fn of(&self, items: usize) -> Range<usize> {
        let start = self.thread * items / self.threads;
        let end = (self.thread + 1) * items / self.threads;
        start..end
    }
}

fn in_parallel(threads: usize, work: impl Fn(Share) + Sync) {
    let work = &work;
    std::thread::scope(|scope| {
        for thread in 0..threads {
            scope.spawn(move || work(Share { thread, threads }));
        }
    });
}

fn decode_parquet(file: impl ChunkReader + 'static, share: Share) {
    let metadata = ArrowReaderMetadata::load(&file, Default::default()).unwrap();
    let row_groups = share.of(metadata.metadata().num_row_groups()).collect();
    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata)
        .with_row_groups(row_groups)
        .with_batch_size(BATCH_ROWS)
        .build()
        .unwrap();
    for batch in reader {
        black_box(batch.unwrap());
    }
}

fn sum_words(bytes: &[u8], share: Share) {
    let (words, _remainder) = bytes.as_chunks::<8>();
    let own_words = &words[share.of(words.len())];
    black_box(own_words.iter().fold(0u64, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word))));
}

fn decode_csv(path: &str) {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let mut record = csv::ByteRecord::new();
    while reader.read_byte_record(&mut record).unwrap() {
        for cell in &record {
            black_box(fast_float2::parse::<f64, _>(cell).unwrap());
        }
    }
}

fn read_bytes(path: &str) {
    let mut file = File::open(path).unwrap();
    let mut buffer = vec![0; 1 << 20];
    while file.read(&mut buffer).unwrap() > 0 {}
}
