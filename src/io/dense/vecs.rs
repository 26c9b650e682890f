//! The fvecs, ivecs and bvecs files of nearest-neighbour benchmarks. Each row starts with its length, in four bytes.

use std::path::Path;

use super::cell::{CellType, NumberKind};
use super::{DenseTable, Shape, Storage};
use crate::io::compression::without_compression;
use crate::io::file::ShardFile;
use crate::io::table::{MAX_COLUMNS, Opened, limit_columns};
use crate::runtime::error::{Place, Result};

const LENGTH_BYTES: usize = size_of::<u32>();

/// One of the three formats, by the type of its values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vecs(CellType);

impl Vecs {
    const FLOATS: Self = Self(CellType { kind: NumberKind::Float, bytes: 4, big_endian: false });

    pub fn by_name(name: &str) -> Option<Self> {
        let extension = without_compression(Path::new(name)).extension()?.to_ascii_lowercase();
        match extension.to_str()? {
            "fvecs" => Some(Self::FLOATS),
            "ivecs" => Some(Self(CellType { kind: NumberKind::Signed, ..Self::FLOATS.0 })),
            "bvecs" => Some(Self(CellType { kind: NumberKind::Unsigned, bytes: 1, big_endian: false })),
            _ => None,
        }
    }

    /// fvecs under another name. As a float, a length is far too small to be a value that anyone measured.
    pub fn by_content(head: &[u8]) -> Option<Self> {
        let words: Vec<u32> = head.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
        let len = *words.first().filter(|&&len| (1..=MAX_COLUMNS).contains(&(len as usize)))?;
        let is_row = |row: &[u32]| row[0] == len && row[1..].iter().all(|&bits| !f32::from_bits(bits).is_subnormal());
        let rows = words.chunks(len as usize + 1);
        // In a short row, the lower halves of doubles could pass for lengths.
        let has_evidence = len > 1 && rows.len() > 1;
        (has_evidence && rows.clone().all(is_row)).then_some(Self::FLOATS)
    }

    pub fn open(self, file: ShardFile) -> Result<Opened> {
        let Self(cell) = self;
        let head = file.peek(0, LENGTH_BYTES)?;
        let len = length_at(&head).filter(|&len| len > 0).ok_or_else(|| file.damaged("it starts with no length"))?;
        limit_columns(file.name(), len)?;
        let row_bytes = (LENGTH_BYTES + len * cell.bytes) as u64;
        if !file.bytes().is_multiple_of(row_bytes) {
            return Err(file.damaged(format!("its {} bytes are no whole number of rows of {len} values", file.bytes())));
        }
        let length_cells = LENGTH_BYTES / cell.bytes;
        let shape = Shape::packed(file.bytes() / row_bytes, length_cells + len, false);
        Ok(DenseTable { storage: Storage::File { file, offset: 0 }, shape, cell, length_cells }.open())
    }
}

fn length_at(row: &[u8]) -> Option<usize> {
    row.first_chunk().map(|&bytes| u32::from_le_bytes(bytes) as usize)
}

impl DenseTable {
    /// Refuses `rows`, which start with `first_row`, unless each has the length of the file's first.
    pub(super) fn require_even_lengths(&self, rows: &[u8], first_row: u64) -> Result<()> {
        let lengths = rows.chunks(self.row_step_bytes()).filter_map(length_at);
        match (&self.storage, (first_row..).zip(lengths).find(|&(_, len)| len != self.columns())) {
            (Storage::File { file, .. }, Some((row, len))) => {
                let problem = format!("this vector has {len} values where the first has {}", self.columns());
                Err(Place::file(file.name()).row(row).error(problem))
            }
            _ => Ok(()),
        }
    }
}
