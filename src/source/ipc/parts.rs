//! Which of a record batch's buffers belong to which column.
//!
//! The metadata lists one *node* for each array, and all buffers, in the order in which a walk through the schema
//! meets them. So a column is found by counting those of the columns before it.

use std::ops::Range;

use arrow_ipc::MetadataVersion;
use arrow_schema::{DataType, Field, Schema, UnionMode};

use crate::runtime::error::Cause;

/// One array of a record batch: a column, or the elements or a member of a nested one.
pub struct Part<'a> {
    pub field: &'a Field,
    pub rows: usize,
    pub has_nulls: bool,
    /// Its own buffers, by their numbers in the batch.
    pub buffers: Range<usize>,
    pub children: Vec<Part<'a>>,
}

impl Part<'_> {
    /// Its own buffers and those of its children.
    pub fn all_buffers(&self) -> Range<usize> {
        self.buffers.start..self.children.last().map_or(self.buffers.end, |last| last.all_buffers().end)
    }
}

/// The part of each column of `schema`.
pub fn of_columns<'a>(
    schema: &'a Schema,
    batch: arrow_ipc::RecordBatch<'_>,
    version: MetadataVersion,
) -> Result<Vec<Part<'a>>, Cause> {
    let mut walk = Walk { batch, version, nodes: 0, buffers: 0, view_arrays: 0 };
    schema.fields().iter().map(|field| walk.part(field)).collect()
}

/// Counts what the fields so far have used.
struct Walk<'m> {
    batch: arrow_ipc::RecordBatch<'m>,
    version: MetadataVersion,
    nodes: usize,
    buffers: usize,
    view_arrays: usize,
}

impl Walk<'_> {
    fn part<'a>(&mut self, field: &'a Field) -> Result<Part<'a>, Cause> {
        let nodes = self.batch.nodes().filter(|nodes| self.nodes < nodes.len()).ok_or("a batch lacks a column")?;
        let node = nodes.get(self.nodes);
        self.nodes += 1;

        let first = self.buffers;
        self.buffers = first.saturating_add(self.buffer_count(field.data_type())?);
        if self.buffers > self.batch.buffers().map_or(0, |buffers| buffers.len()) {
            return Err("a batch lacks a buffer".into());
        }
        Ok(Part {
            field,
            rows: usize::try_from(node.length())?,
            has_nulls: node.null_count() > 0,
            buffers: first..self.buffers,
            children: children(field.data_type())
                .into_iter()
                .map(|child| self.part(child))
                .collect::<Result<_, _>>()?,
        })
    }

    fn buffer_count(&mut self, data_type: &DataType) -> Result<usize, Cause> {
        Ok(match data_type {
            DataType::Null | DataType::RunEndEncoded(..) => 0,
            DataType::Struct(_) | DataType::FixedSizeList(..) => 1,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Binary | DataType::LargeBinary => 3,
            DataType::ListView(_) | DataType::LargeListView(_) => 3,
            DataType::Utf8View | DataType::BinaryView => {
                let counts = self.batch.variadicBufferCounts().filter(|counts| self.view_arrays < counts.len());
                let texts = counts.ok_or("a batch does not count its buffers")?.get(self.view_arrays);
                self.view_arrays += 1;
                2 + usize::try_from(texts)?
            }
            // A union had a validity buffer up to version 4 of the format.
            DataType::Union(_, mode) => {
                usize::from(self.version < MetadataVersion::V5) + 1 + usize::from(*mode == UnionMode::Dense)
            }
            _ => 2,
        })
    }
}

/// The fields whose arrays follow that of this type. The values of a dictionary are in a message of their own.
fn children(data_type: &DataType) -> Vec<&Field> {
    match data_type {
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
    }
}

/// Whether some array of this type does not tell which of its bytes a row has without being read in full.
pub fn has_unsliceable_part(data_type: &DataType) -> bool {
    matches!(data_type, DataType::RunEndEncoded(..) | DataType::Union(_, UnionMode::Dense))
        || children(data_type).into_iter().any(|child| has_unsliceable_part(child.data_type()))
}

/// The id of the dictionary of `field`, if it has one.
pub fn dictionary_id(field: &Field) -> Option<i64> {
    #[expect(deprecated, reason = "Arrow's own reader of dictionaries goes by it")]
    field.dict_id()
}

/// The ids of the dictionaries of `field` and of all that is nested in it.
pub fn dictionary_ids(field: &Field) -> Vec<i64> {
    let value_type = match field.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    children(value_type).into_iter().flat_map(dictionary_ids).chain(dictionary_id(field)).collect()
}
