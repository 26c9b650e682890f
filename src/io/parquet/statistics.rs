//! The least and the largest value that a footer records for each row group.

use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{SortOrder, Type};
use parquet::file::metadata::{ParquetMetaDataOptions, RowGroupMetaData};

use super::footer::{self, Footer};
use crate::io::file::Handle;
use crate::io::table::Extremes;

/// `None` if `column` has no statistics, or if they cannot be trusted.
pub fn extremes(handle: &Handle, footer: &Footer, column: usize) -> Option<Extremes> {
    if footer.recodings[column].is_some() {
        return None;
    }
    let metadata = footer::decode(&footer::stored(handle).ok()?, &ParquetMetaDataOptions::new()).ok()?;
    let (schema, stored) = (footer.arrow.schema(), footer.arrow.parquet_schema());
    let name = schema.field(column).name();
    let converter = StatisticsConverter::try_new(name, schema, stored)
        .ok()
        .filter(|_| schema.index_of(name).ok() == Some(column))?;
    let leaf = converter.parquet_column_index()?;

    // Old writers compared every type as signed numbers or signed bytes.
    let own = stored.column(leaf);
    let is_signed = own.sort_order() == SortOrder::SIGNED && [Type::INT32, Type::INT64].contains(&own.physical_type());
    let is_float = [Type::FLOAT, Type::DOUBLE].contains(&own.physical_type());
    let is_old =
        |group: &RowGroupMetaData| group.column(leaf).statistics().is_some_and(|own| own.is_min_max_deprecated());
    let groups = metadata.row_groups();
    if own.physical_type() == Type::INT96 || (groups.iter().any(is_old) && !is_signed && !is_float) {
        return None;
    }
    let ends = [converter.row_group_mins(groups).ok()?, converter.row_group_maxes(groups).ok()?];
    Some(Extremes { starts: footer.starts.clone(), ends })
}
