//! Tests of the whole layer, on files that they make themselves.

mod copies;
pub mod damage;
mod dialects;
mod encodings;
mod headers;
#[cfg(feature = "lake")]
mod manifests;
mod shards;
mod slices;
mod types;
mod wrappers;

use std::cell::RefCell;
use std::fs;
use std::io::Write;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_cast::display::array_value_to_string;
use arrow_select::concat::concat_batches;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use tempfile::TempDir;

use super::Source;
use super::batch::{BATCH_ROWS, Batch};
use super::table::{Column, Kind, Pick};
use crate::runtime::communicator::SingleProcess;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::folder::WorkFolder;
use crate::runtime::input::Input;
use crate::runtime::memory_cap::MemoryCap;
use crate::runtime::monitor::Monitor;
use crate::runtime::options::Options;
use crate::runtime::settings::Settings;

/// An open source, with the folders that it needs.
pub struct Loaded {
    pub source: Source,
    pub warnings: Vec<String>,
    memory: MemoryCap,
    _folder: WorkFolder,
    _files: Option<TempDir>,
}

impl Loaded {
    pub fn open(input: &Input, settings: &Settings, monitor: &Monitor) -> Result<Self> {
        let options = &Options::new(settings)?;
        let memory = MemoryCap::new(&options.machine, monitor);
        let folder = WorkFolder::open(options.machine.work_dir.clone(), false, monitor)?;
        let context = Context { options, memory: &memory, folder: &folder, monitor, communicator: &SingleProcess };
        let source = Source::open(input, &context)?;
        Ok(Self { source, warnings: monitor.journal().warnings.clone(), memory, _folder: folder, _files: None })
    }

    pub fn path(path: &Path) -> Result<Self> {
        Self::open(&Input::files([path]), &Settings::default(), &Monitor::default())
    }

    /// Opens a folder that holds these files.
    pub fn files(files: &[(&str, &[u8])], settings: &Settings) -> Result<Self> {
        let folder = folder_of(files);
        let loaded = Self::open(&Input::files([folder.path()]), settings, &Monitor::default())?;
        Ok(Self { _files: Some(folder), ..loaded })
    }

    pub fn bytes(bytes: impl AsRef<[u8]>) -> Result<Self> {
        Self::files(&[("table", bytes.as_ref())], &Settings::default())
    }

    /// The rows of all shards. `picks_of` gives the picks for each column, and their slots are set here.
    fn read<'a>(&self, picks_of: impl Fn(Pick<'a>, &Kind) -> Vec<Pick<'a>>) -> Result<Vec<Vec<f64>>> {
        let mut rows = Vec::new();
        for block in &self.source.blocks {
            let shard = &self.source.shards[block.shard];
            let mut picks = Vec::new();
            for (column, Column { kind, .. }) in shard.columns.iter().enumerate() {
                let plain = Pick { column, element: None, slot: 0, coder: None, sees_missing_codes: false };
                for pick in picks_of(plain, kind) {
                    picks.push(Pick { slot: picks.len(), ..pick });
                }
            }
            let columns: Vec<usize> = picks.iter().map(|pick| pick.column).collect();
            self.memory.require("reading", shard.table.reader_bytes(&columns))?;
            shard.table.read(block.rows.clone(), &picks, &mut Batch::new(picks.len(), BATCH_ROWS), &mut |batch| {
                assert_eq!(shard.first_row + batch.ids[0], rows.len() as u64);
                rows.extend((0..batch.len()).map(|row| batch.row(row, picks.len()).collect()));
                Ok(())
            })?;
        }
        Ok(rows)
    }

    /// The rows, in the columns that are used by default.
    pub fn numbers(&self) -> Result<Vec<Vec<f64>>> {
        self.read(|plain, kind| match *kind {
            Kind::Number(_) | Kind::Boolean => vec![plain],
            Kind::Vector { len, .. } => (0..len).map(|element| Pick { element: Some(element), ..plain }).collect(),
            _ => Vec::new(),
        })
    }

    /// The labels that a coder is given for one column.
    pub fn labels(&self, column: usize) -> Result<Vec<String>> {
        let labels = RefCell::new(Vec::new());
        let coder = |label: &str| {
            labels.borrow_mut().push(label.to_owned());
            0.0
        };
        self.read(
            |plain, _| if plain.column == column { vec![Pick { coder: Some(&coder), ..plain }] } else { Vec::new() },
        )?;
        Ok(labels.take())
    }

    pub fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        let mut pieces = vec![RecordBatch::new_empty(self.source.schema())];
        self.source.fetch(rows, &self.memory, &mut |piece| {
            pieces.push(piece);
            Ok(())
        })?;
        concat_batches(pieces[0].schema_ref(), &pieces).map_err(|cause| Error::input("fetched rows", cause))
    }

    /// Each of `rows` as its cells with bars between them.
    pub fn shown(&self, rows: &[u64]) -> Vec<String> {
        let batch = self.fetch(rows).unwrap();
        let cells =
            |row| batch.columns().iter().map(|array| array_value_to_string(array, row).unwrap()).collect::<Vec<_>>();
        (0..batch.num_rows()).map(|row| cells(row).join("|")).collect()
    }

    pub fn names(&self) -> Vec<&str> {
        self.source.shards[0].columns.iter().map(|column| column.name.as_str()).collect()
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.source.shards[0].columns[column].kind.clone()
    }
}

pub fn folder_of(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::with_prefix("files").unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn parquet(batch: &RecordBatch, properties: WriterProperties) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

/// The kind of the error that `result` must be.
#[track_caller]
pub fn error_kind<T>(result: Result<T>) -> ErrorKind {
    result.err().expect("not refused").kind()
}

/// The message of the error that `result` must be. The input must be at fault.
#[track_caller]
pub fn refusal<T>(result: Result<T>) -> String {
    match result {
        Err(error @ Error::Input { .. }) => error.to_string(),
        Err(error) => panic!("not the input's fault: {error}"),
        Ok(_) => panic!("not refused"),
    }
}
