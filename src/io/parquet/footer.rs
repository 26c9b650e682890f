//! A Parquet footer that has been checked, and what follows from it: row groups, and where their pages start.

use std::sync::{Arc, OnceLock};

use arrow_schema::{DataType, Schema, SchemaRef};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Compression;
use parquet::errors::Result;
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::{
    ColumnChunkMetaData, FooterTail, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
    ParquetStatisticsPolicy, RowGroupMetaData,
};
use parquet::schema::types::SchemaDescPtr;

use super::pages::{self, PageStart, is_flat};
use super::types::{self, Recoding};
use super::windows::first_offset;
use super::{cursor, dremio, hints, malformed, nesting, unsupported};
use crate::io::file::Handle;
use crate::io::partition::starts_of;

/// No encoding and codec together pack more rows than this into one byte of a sound file.
const MAX_ROWS_PER_BYTE: u64 = 1 << 16;

/// Names a column chunk.
#[derive(Clone, Copy)]
pub struct ChunkId {
    pub group: usize,
    pub leaf: usize,
}

pub struct Footer {
    /// The columns as the parquet crate decodes them.
    pub arrow: ArrowReaderMetadata,
    /// The same with text as a dictionary, where it is stored as one. It is made once it is needed.
    with_dictionaries: OnceLock<ArrowReaderMetadata>,
    /// The columns once they are recoded.
    pub schema: SchemaRef,
    pub recodings: Vec<Option<Recoding>>,
    /// The first row of each row group, then the number of rows.
    pub starts: Vec<u64>,
    /// For each column of numbers or of lists of numbers, its leaf if a [`cursor::Cursor`] can decode that.
    pub number_leaves: Vec<Option<usize>>,
    /// The pages of each chunk, row group by row group. They are found when a block first starts inside
    /// the chunk. An error is kept as text, because the crate's error cannot be cloned.
    page_starts: Vec<OnceLock<Result<Vec<PageStart>, String>>>,
}

impl Footer {
    /// The stored size of the footer's metadata.
    pub fn stored_bytes(handle: &Handle) -> Result<u64> {
        let end = handle.bytes.checked_sub(FOOTER_SIZE as u64).ok_or_else(|| malformed("it has no footer"))?;
        let tail = FooterTail::try_from(&handle.window(end, FOOTER_SIZE)?[..])?;
        if tail.is_encrypted_footer() {
            return Err(unsupported("is encrypted; save it again without encryption"));
        }
        let len = tail.metadata_length() as u64;
        if len > end {
            return Err(malformed("its footer claims an absurd size"));
        }
        Ok(len)
    }

    pub fn read(handle: &Handle) -> Result<Self> {
        let (metadata, declared) = read_metadata(handle)?;
        let file = metadata.file_metadata().clone();
        let mut groups = metadata.into_builder().take_row_groups();
        // Older writers give an offset of zero for a dictionary that is not there, and the crate would believe it.
        for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
            if chunk.dictionary_page_offset() == Some(0) {
                *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
            }
        }
        let starts = starts_of(groups.iter().map(|group| group.num_rows() as u64));
        if starts[groups.len()] / MAX_ROWS_PER_BYTE > handle.bytes {
            return Err(malformed("it claims an absurd number of rows"));
        }
        for group in groups.iter().filter(|group| group.num_rows() > 0) {
            check_chunks(group, handle.bytes)?;
        }
        let page_starts = vec![OnceLock::new(); groups.len() * file.schema_descr().num_columns()];

        let (arrow, hints) = hints::arrow_view(&file, groups, handle)?;
        let mut fields = arrow.schema().fields().to_vec();
        let mut recodings = Vec::new();
        for ((field, stored), hint) in fields.iter_mut().zip(declared.root_schema().get_fields()).zip(hints.fields()) {
            let recoding = Recoding::of(stored, hint, field);
            if let Some(recoding) = recoding {
                *field = recoding.field(field).into();
            }
            recodings.push(recoding);
        }
        let schema = Arc::new(Schema::new_with_metadata(fields, arrow.schema().metadata().clone()));
        Ok(Self {
            number_leaves: number_leaves(&arrow),
            arrow,
            with_dictionaries: OnceLock::new(),
            schema,
            recodings,
            starts,
            page_starts,
        })
    }

    pub fn with_dictionaries(&self) -> &ArrowReaderMetadata {
        /// A chunk with more bytes for each row has fallen back on plain text, or has hardly any repeats.
        const MOST_ROW_BYTES: f64 = 3.0;
        self.with_dictionaries.get_or_init(|| {
            let schema = self.arrow.parquet_schema();
            let mut fields = self.arrow.schema().fields().to_vec();
            for leaf in 0..schema.num_columns() {
                let column = schema.get_column_root_idx(leaf);
                let bytes: f64 = self.groups().iter().map(|group| group.column(leaf).uncompressed_size() as f64).sum();
                let is_indexed = bytes <= MOST_ROW_BYTES * self.rows() as f64;
                if fields[column].data_type().is_string() && is_indexed && self.recodings[column].is_none() {
                    let indexed = DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into());
                    fields[column] = fields[column].as_ref().clone().with_data_type(indexed).into();
                }
            }
            let options = ArrowReaderOptions::new().with_schema(Schema::new(fields).into());
            ArrowReaderMetadata::try_new(self.arrow.metadata().clone(), options).unwrap_or_else(|_| self.arrow.clone())
        })
    }

    /// Whether `column` is compressed in a row group by the one codec that the parquet crate lacks.
    pub fn is_in_lzo(&self, group: usize, column: usize) -> bool {
        let schema = self.arrow.parquet_schema();
        let mut leaves = self.chunks(group).iter().enumerate();
        leaves
            .any(|(leaf, chunk)| chunk.compression() == Compression::LZO && schema.get_column_root_idx(leaf) == column)
    }

    pub fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    pub fn groups(&self) -> &[RowGroupMetaData] {
        self.arrow.metadata().row_groups()
    }

    /// The column chunks of a row group, one for each leaf.
    pub fn chunks(&self, group: usize) -> &[ColumnChunkMetaData] {
        self.groups()[group].columns()
    }

    pub fn pages(&self, handle: &Handle, chunk: ChunkId, row_entries: usize) -> Result<&[PageStart]> {
        let ChunkId { group, leaf } = chunk;
        let chunks = self.chunks(group);
        let rows = self.starts[group + 1] - self.starts[group];
        let find = || pages::page_starts(handle, &chunks[leaf], rows, row_entries).map_err(|cause| cause.to_string());
        let found = self.page_starts[group * chunks.len() + leaf].get_or_init(find);
        found.as_deref().map_err(|cause| malformed(cause))
    }

    /// The page from which to read `row` of a chunk that has `row_entries` entries in each.
    pub fn page_of(&self, handle: &Handle, chunk: ChunkId, row_entries: usize, row: u64) -> Result<PageStart> {
        if row == 0 {
            return Ok(PageStart { offset: first_offset(&self.chunks(chunk.group)[chunk.leaf]), entry: 0 });
        }
        let entry = row * row_entries as u64;
        let pages = self.pages(handle, chunk, row_entries)?;
        Ok(pages[pages.partition_point(|page| page.entry <= entry) - 1])
    }
}

/// The footer's metadata, as it is stored.
pub fn stored(handle: &Handle) -> Result<Bytes> {
    let len = Footer::stored_bytes(handle)?;
    Ok(handle.window(handle.bytes - FOOTER_SIZE as u64 - len, len as usize)?)
}

/// Decodes a `stored` footer, also one that Dremio has spoilt.
pub fn decode(stored: &[u8], options: &ParquetMetaDataOptions) -> Result<ParquetMetaData> {
    let of_bytes = |bytes: &[u8]| ParquetMetaDataReader::decode_metadata_with_options(bytes, Some(options));
    of_bytes(stored).or_else(|fault| dremio::without_lists(stored).and_then(|own| of_bytes(&own).ok()).ok_or(fault))
}

/// The metadata with plain bytes for intervals, and the schema as the file declares it.
///
/// The statistics are left out, since they are often most of the footer and few runs use them.
fn read_metadata(handle: &Handle) -> Result<(ParquetMetaData, SchemaDescPtr)> {
    let bytes = stored(handle)?;
    nesting::check(&bytes)?;
    let options = ParquetMetaDataOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    let mut metadata = decode(&bytes, &options)?;
    let declared = metadata.file_metadata().schema_descr_ptr();
    if let Some(schema) = types::without_intervals(&declared)? {
        metadata = decode(&bytes, &options.with_schema(schema.into()))?;
    }
    Ok((metadata, declared))
}

fn check_chunks(group: &RowGroupMetaData, file_bytes: u64) -> Result<()> {
    for chunk in group.columns() {
        if first_offset(chunk).saturating_add(chunk.compressed_size() as u64) > file_bytes {
            return Err(malformed("a column lies past its end"));
        }
        if is_flat(chunk) && chunk.num_values() != group.num_rows() {
            return Err(malformed("a column and its row group disagree on the number of rows"));
        }
    }
    Ok(())
}

fn number_leaves(arrow: &ArrowReaderMetadata) -> Vec<Option<usize>> {
    let schema = arrow.parquet_schema();
    let mut leaves = vec![None; arrow.schema().fields().len()];
    for (leaf, descriptor) in schema.columns().iter().enumerate() {
        let column = schema.get_column_root_idx(leaf);
        let (number_type, nesting) = match arrow.schema().field(column).data_type() {
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                (item.data_type(), 1)
            }
            other => (other, 0),
        };
        if descriptor.max_rep_level() == nesting && cursor::can_read(descriptor.physical_type(), number_type) {
            leaves[column] = Some(leaf);
        }
    }
    leaves
}
