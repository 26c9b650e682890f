//! Where in the body of a record batch each column lies, so that only the used ones need to be read and to fit.
//!
//! The metadata lists all buffers in the order in which a walk through the schema meets them.

use std::ops::Range;

use arrow_ipc::MetadataVersion;
use arrow_schema::{DataType, Field, Schema};

use crate::runtime::error::Cause;

/// The numbers of the buffers of each column of `schema`.
pub fn buffers_of(
    schema: &Schema,
    batch: arrow_ipc::RecordBatch<'_>,
    version: MetadataVersion,
) -> Result<Vec<Range<usize>>, Cause> {
    let mut texts_of_views = batch.variadicBufferCounts().into_iter().flatten();
    let mut columns = Vec::new();
    let mut end = 0usize;
    for field in schema.fields() {
        let start = end;
        for part in with_all_within(field, false) {
            let layout = arrow_data::layout(part.data_type());
            // A union had a validity buffer up to version 4 of the format.
            let is_old_union = matches!(part.data_type(), DataType::Union(..)) && version < MetadataVersion::V5;
            let texts = if layout.variadic { texts_of_views.next().ok_or("a batch lacks a buffer")? } else { 0 };
            let own = layout.buffers.len() + usize::from(layout.can_contain_null_mask || is_old_union);
            end = end.saturating_add(own).saturating_add(usize::try_from(texts)?);
        }
        columns.push(start..end);
    }
    if end > batch.buffers().map_or(0, |buffers| buffers.len()) {
        return Err("a batch lacks a buffer".into());
    }
    Ok(columns)
}

/// The ids of the dictionaries of `field` and of all that is nested in it.
pub fn dictionary_ids(field: &Field) -> Vec<i64> {
    #[expect(deprecated, reason = "Arrow's own reader of dictionaries goes by it")]
    with_all_within(field, true).into_iter().filter_map(Field::dict_id).collect()
}

/// `field`, and then the fields that are nested in it. The values of a dictionary are in a message of their own.
fn with_all_within(field: &Field, enters_dictionaries: bool) -> Vec<&Field> {
    let data_type = match field.data_type() {
        DataType::Dictionary(_, values) if enters_dictionaries => values,
        other => other,
    };
    let children: Vec<&Field> = match data_type {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => vec![item],
        DataType::Struct(members) => members.iter().map(AsRef::as_ref).collect(),
        DataType::Union(members, _) => members.iter().map(|(_, member)| member.as_ref()).collect(),
        DataType::RunEndEncoded(ends, values) => vec![ends, values],
        _ => Vec::new(),
    };
    let within = children.into_iter().flat_map(|child| with_all_within(child, enters_dictionaries));
    [field].into_iter().chain(within).collect()
}
