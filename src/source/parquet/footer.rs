//! A Parquet footer, checked, with what follows from it: row groups, blocks and page sizes.

use std::sync::{Arc, OnceLock};

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Compression;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, FooterTail, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
    ParquetStatisticsPolicy,
};

use super::pages::{self, PageStart};
use super::{cursor, thrift};
use crate::source::file::{Handle, read_at};
use crate::source::table::{block_rows, cuts_among, starts_of};

/// No encoding and codec together pack more rows than this into a byte of a sound file.
const MAX_ROWS_PER_BYTE: u64 = 1 << 16;
/// The page size that most writers aim for. A later page may reach it when the first does not.
const USUAL_PAGE_BYTES: u64 = 1 << 20;

pub struct Footer {
    pub arrow: ArrowReaderMetadata,
    /// The first row of each row group, then the number of rows.
    pub starts: Vec<u64>,
    /// For each column, its one leaf if a cursor can read it.
    pub flat: Vec<Option<usize>>,
    /// The pages of each chunk, found when a block first starts inside it.
    pages: Vec<OnceLock<Result<Vec<PageStart>, String>>>,
}

fn fault(text: &str) -> ParquetError {
    ParquetError::General(text.to_owned())
}

/// `metadata` without two slips of older writers, which the crate would take at their word: a
/// count of zero rows for the whole file, and an offset of zero for a dictionary that is not there.
fn mended(metadata: ParquetMetaData) -> Result<ParquetMetaData> {
    let file = metadata.file_metadata().clone();
    let mut groups = metadata.into_builder().take_row_groups();
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    let rows = groups.iter().map(|group| group.num_rows()).fold(0, i64::saturating_add);
    let (writer, pairs) = (file.created_by().map(str::to_owned), file.key_value_metadata().cloned());
    Ok(ParquetMetaData::new(
        FileMetaData::new(file.version(), rows, writer, pairs, file.schema_descr_ptr(), None),
        groups,
    ))
}

impl Footer {
    /// The length of the footer's metadata.
    pub fn length(handle: &Handle) -> Result<u64> {
        let end = handle.bytes.checked_sub(8).ok_or_else(|| fault("it has no footer"))?;
        let tail = FooterTail::try_from(&handle.window(end, 8)?[..])?;
        if tail.is_encrypted_footer() {
            return Err(fault("it is encrypted"));
        }
        Some(tail.metadata_length() as u64)
            .filter(|&len| len <= end)
            .ok_or_else(|| fault("its footer claims an absurd size"))
    }

    pub fn read(handle: &Handle) -> Result<Self> {
        let len = Self::length(handle)?;
        let mut bytes = read_at(&handle.file, handle.bytes - 8 - len, len as usize)?;
        thrift::screen(&mut bytes).map_err(fault)?;
        let skip = || ParquetStatisticsPolicy::SkipAll;
        let options = ParquetMetaDataOptions::new()
            .with_column_stats_policy(skip())
            .with_encoding_stats_policy(skip())
            .with_size_stats_policy(skip());
        let metadata = mended(ParquetMetaDataReader::decode_metadata_with_options(&bytes, Some(&options))?)?;
        let groups = metadata.row_groups();
        let starts = starts_of(groups.iter().map(|group| group.num_rows() as u64));
        if starts[groups.len()] / MAX_ROWS_PER_BYTE > handle.bytes {
            return Err(fault("it claims an absurd number of rows"));
        }
        for group in groups.iter().filter(|group| group.num_rows() > 0) {
            for chunk in group.columns() {
                let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64;
                let len = chunk.compressed_size() as u64;
                if start.saturating_add(len) > handle.bytes {
                    return Err(fault("a column lies past its end"));
                }
                if chunk.column_descr().max_rep_level() == 0 && chunk.num_values() != group.num_rows() {
                    return Err(fault("a column and its row group disagree on the number of rows"));
                }
            }
        }
        let pages = (0..groups.len() * metadata.file_metadata().schema_descr().num_columns())
            .map(|_| OnceLock::new())
            .collect();

        let arrow = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())?;
        let (schema, mut flat) = (arrow.parquet_schema(), vec![None; arrow.schema().fields().len()]);
        for (leaf, column) in schema.columns().iter().enumerate() {
            let root = schema.get_column_root_idx(leaf);
            flat[root] = cursor::serves(column, arrow.schema().field(root).data_type()).then_some(leaf);
        }
        Ok(Self { arrow, starts, flat, pages })
    }

    pub fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    /// The mean size of a row: as encoded, or eight bytes a value if that is more.
    pub fn row_bytes(&self) -> u64 {
        let chunks = self.arrow.metadata().row_groups().iter().flat_map(|group| group.columns());
        let bytes =
            chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values().saturating_mul(8)).max(0) as u64);
        bytes.fold(0, u64::saturating_add) / self.rows().max(1)
    }

    pub fn chunks(&self, group: usize) -> &[ColumnChunkMetaData] {
        self.arrow.metadata().row_group(group).columns()
    }

    fn pages(&self, handle: &Handle, group: usize, leaf: usize) -> Result<&[PageStart]> {
        let chunks = self.chunks(group);
        let find = || pages::page_starts(handle, &chunks[leaf]).map_err(|cause| cause.to_string());
        self.pages[group * chunks.len() + leaf].get_or_init(find).as_deref().map_err(|cause| fault(cause))
    }

    /// The page from which to read `row` of a row group.
    pub fn page_of(&self, handle: &Handle, group: usize, leaf: usize, row: u64) -> Result<PageStart> {
        if row == 0 {
            return Ok(PageStart { offset: self.chunks(group)[leaf].byte_range().0, row });
        }
        let pages = self.pages(handle, group, leaf)?;
        Ok(pages[pages.partition_point(|page| page.row <= row) - 1])
    }

    /// Cuts blocks where the pages of the bulkiest column start, so that few are expanded twice.
    pub fn cuts(&self, handle: &Handle) -> Result<Vec<u64>> {
        let step = block_rows(self.rows());
        let mut starts = Vec::new();
        for (group, span) in self.starts.windows(2).enumerate() {
            let (chunks, rows) = (self.chunks(group), span[1] - span[0]);
            let lead = self.flat.iter().flatten().copied().max_by_key(|&leaf| chunks[leaf].uncompressed_size());
            match lead {
                _ if rows <= step * 3 / 2 => starts.push(span[0]),
                Some(leaf)
                    if chunks[leaf].compression() != Compression::UNCOMPRESSED
                        || chunks[leaf].offset_index_offset().is_some() =>
                {
                    let pages = self.pages(handle, group, leaf)?.iter();
                    starts.extend(pages.filter(|page| page.row < rows).map(|page| span[0] + page.row));
                }
                _ => starts.extend((span[0]..span[1]).step_by(step as usize)),
            }
        }
        Ok(cuts_among(starts.into_iter(), self.rows()))
    }

    /// The memory that reading each column takes: its dictionary and a page, stored and expanded.
    pub fn column_bytes(&self, handle: &Handle) -> Result<Vec<u64>> {
        let (schema, groups) = (self.arrow.parquet_schema(), self.arrow.metadata().row_groups());
        let mut bytes = vec![0u64; self.flat.len()];
        for leaf in 0..schema.num_columns() {
            let chunks = groups.iter().filter(|group| group.num_rows() > 0).map(|group| group.column(leaf));
            let Some(chunk) = chunks.max_by_key(|chunk| chunk.uncompressed_size()) else { continue };
            let whole = chunk.uncompressed_size().max(0) as u64;
            let (mut page, mut dictionary) = (whole, 0);
            if whole > USUAL_PAGE_BYTES {
                let first = pages::headers(handle, chunk, 3)?;
                let largest = |data: bool| {
                    first.iter().filter(|page| page.values.is_some() == data).map(|page| page.expanded).max()
                };
                dictionary = largest(false).unwrap_or(0);
                page = largest(true).unwrap_or(0).max(dictionary);
            }
            let copies = if chunk.compression() == Compression::UNCOMPRESSED { 1 } else { 2 };
            let root = schema.get_column_root_idx(leaf);
            bytes[root] = bytes[root].saturating_add(copies * page + dictionary);
        }
        Ok(bytes)
    }
}
