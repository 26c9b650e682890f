//! Tells the parquet crate which Arrow type to give each column.
//!
//! A writer may leave its Arrow schema in the footer, as *hints* for what Parquet's own types cannot say. The crate
//! follows them, so they are mended before it sees them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ProjectionMask, encode_arrow_schema, parquet_to_arrow_schema};
use parquet::basic::Type as PhysicalType;
use parquet::errors::Result;
use parquet::file::metadata::{FileMetaData, KeyValue, ParquetMetaData, RowGroupMetaData};
use parquet::schema::types::SchemaDescriptor;

use super::types::{map_leaves, map_leaves_of};
use super::windows::SlidingWindow;
use crate::io::arrays::foreign;
use crate::io::batch::BATCH_ROWS;
use crate::io::file::{Handle, quietly};

/// Before the schema, a hint has a marker and a length.
const HINT_PREFIX_BYTES: usize = 8;

/// How the crate is to decode the columns, and the hints that say so.
pub fn arrow_view(
    file: &FileMetaData,
    groups: Vec<RowGroupMetaData>,
    handle: &Handle,
) -> Result<(ArrowReaderMetadata, Schema)> {
    let schema = file.schema_descr_ptr();
    let fits = |hints: &Schema| parquet_to_arrow_schema(&schema, Some(&vec![pair_of(hints)])).is_ok();
    let stored_hints = stored_hints(file).filter(fits);
    let hints = stored_hints.clone().map_or_else(|| parquet_to_arrow_schema(&schema, None), Ok)?;
    let arrow = with_hints(file, groups, &hints)?;
    let int96_columns = int96_columns(&schema);
    if stored_hints.is_some() || int96_columns.is_empty() {
        return Ok((arrow, hints));
    }
    let mut fields = hints.fields().to_vec();
    for column in int96_columns.into_iter().filter(|&column| !starts_with_nanoseconds(&arrow, column, handle)) {
        fields[column] = in_microseconds(&fields[column]).into();
    }
    let hints = Schema::new(fields);
    Ok((with_hints(file, arrow.metadata().row_groups().to_vec(), &hints)?, hints))
}

fn pair_of(hints: &Schema) -> KeyValue {
    KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), encode_arrow_schema(hints))
}

fn with_hints(file: &FileMetaData, groups: Vec<RowGroupMetaData>, hints: &Schema) -> Result<ArrowReaderMetadata> {
    let mut pairs = file.key_value_metadata().cloned().unwrap_or_default();
    pairs.retain(|pair| pair.key != ARROW_SCHEMA_META_KEY);
    pairs.push(pair_of(hints));
    let created_by = file.created_by().map(str::to_owned);
    // Older writers give a count of zero rows for the whole file, and the crate would believe it.
    let rows = groups.iter().map(|group| group.num_rows()).fold(0, i64::saturating_add);
    let file = FileMetaData::new(file.version(), rows, created_by, Some(pairs), file.schema_descr_ptr(), None);
    ArrowReaderMetadata::try_new(Arc::new(ParquetMetaData::new(file, groups)), ArrowReaderOptions::new())
}

/// Whether some of the first timestamps of `column` are finer than a microsecond. Spark's never are.
fn starts_with_nanoseconds(arrow: &ArrowReaderMetadata, column: usize, handle: &Handle) -> bool {
    let metadata = arrow.metadata();
    let first_rows = |arrow: &ArrowReaderMetadata| {
        let chunks = metadata.row_groups().first()?.columns();
        let reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(SlidingWindow::new(handle, 0, chunks), arrow.clone());
        let reader =
            reader.with_row_groups(vec![0]).with_projection(ProjectionMask::roots(arrow.parquet_schema(), [column]));
        reader.with_batch_size(BATCH_ROWS).build().ok()?.next()?.ok()
    };
    let in_both_units = || {
        let mut fields = arrow.schema().fields().to_vec();
        fields[column] = in_microseconds(&fields[column]).into();
        let coarse = with_hints(metadata.file_metadata(), metadata.row_groups().to_vec(), &Schema::new(fields)).ok()?;
        let (fine, coarse) = (first_rows(arrow)?, first_rows(&coarse)?);
        let nanos = fine.column(0).as_primitive_opt::<TimestampNanosecondType>()?;
        let micros = coarse.column(0).as_primitive_opt::<TimestampMicrosecondType>()?;
        // Outside their range, nanoseconds wrap around and say nothing.
        let is_finer =
            |(nanos, micros): (Option<i64>, Option<i64>)| micros?.checked_mul(1000).map(|whole| Some(whole) != nanos);
        Some(nanos.iter().zip(micros).filter_map(is_finer).any(|is_finer| is_finer))
    };
    quietly(in_both_units).flatten().unwrap_or(false)
}

/// The writer's hints as far as the crate can follow them, if it left any for these columns.
fn stored_hints(file: &FileMetaData) -> Option<Schema> {
    let pair = file.key_value_metadata()?.iter().find(|pair| pair.key == ARROW_SCHEMA_META_KEY)?;
    let bytes = BASE64_STANDARD.decode(pair.value.as_ref()?).ok()?;
    let message = if bytes.starts_with(&[0xFF; 4]) { bytes.get(HINT_PREFIX_BYTES..)? } else { &bytes };
    let hints = foreign::schema_of(arrow_ipc::root_as_message(message).ok()?.header_as_schema()?).ok()?;
    // A tool that renames or drops columns may copy the hints of the original.
    let stored_names = file.schema_descr().root_schema().get_fields().iter().map(|column| column.name());
    let has_same_names = hints.fields().iter().map(|field| field.name().as_str()).eq(stored_names);
    has_same_names
        .then(|| Schema::new_with_metadata(map_leaves_of(hints.fields(), &decodable), hints.metadata().clone()))
}

/// The crate can keep the dictionary only of text and bytes. That of booleans would make it panic.
fn decodable(hint: &DataType) -> DataType {
    match hint {
        DataType::Dictionary(_, values) if !values.is_string() && !values.is_binary() => map_leaves(values, &decodable),
        DataType::Dictionary(_, values) if matches!(**values, DataType::FixedSizeBinary(_)) => (**values).clone(),
        other => other.clone(),
    }
}

/// The columns that have timestamps of 96 bits. Those hold more than any one Arrow type does.
fn int96_columns(schema: &SchemaDescriptor) -> Vec<usize> {
    let leaves = (0..schema.num_columns()).filter(|&leaf| schema.column(leaf).physical_type() == PhysicalType::INT96);
    leaves.map(|leaf| schema.get_column_root_idx(leaf)).collect()
}

/// `hint` with microseconds for nanoseconds. They reach past the year 9999, where nanoseconds end in 2262.
fn in_microseconds(hint: &Field) -> Field {
    let coarser = |leaf: &DataType| match leaf {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone.clone()),
        other => other.clone(),
    };
    hint.clone().with_data_type(map_leaves(hint.data_type(), &coarser))
}
