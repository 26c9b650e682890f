//! Makes an array of some rows of a record batch from the bytes of those rows alone.
//!
//! Arrow's own reader takes a whole batch, and validates, aligns and decompresses it from end to end.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::ops::Range;

use arrow_array::{Array, ArrayRef, BooleanArray, make_array, new_empty_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_data::{ArrayData, ArrayDataBuilder, ByteView, MAX_INLINE_VIEW_LEN};
use arrow_schema::{DataType, UnionMode};

use super::body::Body;
use super::parts::{Part, dictionary_id};
use crate::runtime::error::Cause;

pub struct Slicer<'a> {
    body: &'a Body<'a>,
    dictionaries: &'a HashMap<i64, ArrayRef>,
    /// The bytes that the slice in the making may still take.
    allowance: Cell<usize>,
}

#[derive(Debug)]
struct OverAllowance;

impl fmt::Display for OverAllowance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a column claims an absurd size")
    }
}

impl std::error::Error for OverAllowance {}

/// The width of the offsets of texts or lists.
#[derive(Clone, Copy)]
enum Width {
    Usual = 4,
    Large = 8,
}

impl<'a> Slicer<'a> {
    pub fn new(body: &'a Body<'a>, dictionaries: &'a HashMap<i64, ArrayRef>) -> Self {
        Self { body, dictionaries, allowance: Cell::new(0) }
    }

    pub fn slice(&self, part: &Part<'_>, rows: Range<usize>) -> Result<ArrayRef, Cause> {
        self.allowance.set(usize::MAX);
        self.data(part, rows).map(make_array)
    }

    /// The same, or `None` if that would take more than `most_bytes`.
    pub fn slice_within(
        &self,
        part: &Part<'_>,
        rows: Range<usize>,
        most_bytes: usize,
    ) -> Result<Option<ArrayRef>, Cause> {
        self.allowance.set(most_bytes);
        match self.data(part, rows) {
            Err(cause) if cause.is::<OverAllowance>() => Ok(None),
            other => other.map(|data| Some(make_array(data))),
        }
    }

    fn data(&self, part: &Part<'_>, rows: Range<usize>) -> Result<ArrayData, Cause> {
        let data_type = part.field.data_type();
        if rows.end > part.rows {
            return Err("a column has fewer values than its batch has rows".into());
        }
        if rows.is_empty() {
            return Ok(ArrayData::new_empty(data_type));
        }
        let builder = ArrayData::builder(data_type.clone()).len(rows.len()).align_buffers(true);
        let builder = match data_type {
            DataType::Null => builder,
            DataType::RunEndEncoded(..) => builder.offset(rows.start).child_data(self.whole_children(part)?),
            DataType::Union(_, mode) => self.union(builder, part, rows, *mode)?,
            DataType::Boolean => {
                let values = self.bits(part.buffers.start + 1, rows.clone())?;
                return Ok(BooleanArray::new(values, self.nulls(part, rows)?).into_data());
            }
            _ => self.values(builder.nulls(self.nulls(part, rows.clone())?), part, rows)?,
        };
        Ok(builder.build()?)
    }

    /// Adds what follows the validity buffer.
    fn values(
        &self,
        builder: ArrayDataBuilder,
        part: &Part<'_>,
        rows: Range<usize>,
    ) -> Result<ArrayDataBuilder, Cause> {
        let fixed = |bytes: Option<usize>| {
            self.items(part.buffers.start + 1, rows.clone(), bytes.ok_or("a column has a type of unknown size")?)
        };
        Ok(match part.field.data_type() {
            DataType::Utf8 | DataType::Binary => self.texts(builder, part, rows, Width::Usual)?,
            DataType::LargeUtf8 | DataType::LargeBinary => self.texts(builder, part, rows, Width::Large)?,
            DataType::Utf8View | DataType::BinaryView => builder.buffers(self.text_views(part, rows)?),
            DataType::List(_) | DataType::Map(..) => self.lists(builder, part, rows, Width::Usual)?,
            DataType::LargeList(_) => self.lists(builder, part, rows, Width::Large)?,
            DataType::ListView(_) => self.list_views(builder, part, rows, Width::Usual)?,
            DataType::LargeListView(_) => self.list_views(builder, part, rows, Width::Large)?,
            DataType::FixedSizeList(_, len) => {
                builder.add_child_data(self.data(&part.children[0], scaled(rows, usize::try_from(*len)?))?)
            }
            DataType::Struct(_) => builder.child_data(self.children(part, rows)?),
            DataType::Dictionary(keys, values) => {
                // A column of nothing but nulls need not have a dictionary.
                let known = dictionary_id(part.field).and_then(|id| self.dictionaries.get(&id)).cloned();
                let dictionary = known.unwrap_or_else(|| new_empty_array(values));
                builder.add_buffer(fixed(keys.primitive_width())?).add_child_data(dictionary.to_data())
            }
            DataType::FixedSizeBinary(len) => builder.add_buffer(fixed(usize::try_from(*len).ok())?),
            DataType::Decimal128(..) | DataType::Decimal256(..) => {
                builder.add_buffer(aligned(fixed(part.field.data_type().primitive_width())?))
            }
            primitive => builder.add_buffer(fixed(primitive.primitive_width())?),
        })
    }

    fn children(&self, part: &Part<'_>, rows: Range<usize>) -> Result<Vec<ArrayData>, Cause> {
        part.children.iter().map(|child| self.data(child, rows.clone())).collect()
    }

    /// No slice of these is smaller, so they do not count against the allowance.
    fn whole_children(&self, part: &Part<'_>) -> Result<Vec<ArrayData>, Cause> {
        let allowance = self.allowance.replace(usize::MAX);
        let children = part.children.iter().map(|child| self.data(child, 0..child.rows)).collect();
        self.allowance.set(allowance);
        children
    }

    fn union(
        &self,
        builder: ArrayDataBuilder,
        part: &Part<'_>,
        rows: Range<usize>,
        mode: UnionMode,
    ) -> Result<ArrayDataBuilder, Cause> {
        let last = part.buffers.end - 1;
        Ok(match mode {
            UnionMode::Sparse => {
                builder.add_buffer(self.items(last, rows.clone(), 1)?).child_data(self.children(part, rows)?)
            }
            UnionMode::Dense => builder
                .add_buffer(self.items(last - 1, rows.clone(), 1)?)
                .add_buffer(self.items(last, rows, size_of::<i32>())?)
                .child_data(self.whole_children(part)?),
        })
    }

    fn texts(
        &self,
        builder: ArrayDataBuilder,
        part: &Part<'_>,
        rows: Range<usize>,
        width: Width,
    ) -> Result<ArrayDataBuilder, Cause> {
        let (offsets, bytes) = self.offsets(part, rows, width)?;
        Ok(builder.add_buffer(offsets).add_buffer(self.items(part.buffers.start + 2, bytes, 1)?))
    }

    fn lists(
        &self,
        builder: ArrayDataBuilder,
        part: &Part<'_>,
        rows: Range<usize>,
        width: Width,
    ) -> Result<ArrayDataBuilder, Cause> {
        let (offsets, elements) = self.offsets(part, rows, width)?;
        Ok(builder.add_buffer(offsets).add_child_data(self.data(&part.children[0], elements)?))
    }

    /// The offsets of `rows`, made to start at 0, and the range that they covered.
    fn offsets(&self, part: &Part<'_>, rows: Range<usize>, width: Width) -> Result<(Buffer, Range<usize>), Cause> {
        let offsets = width.read(&self.items(part.buffers.start + 1, rows.start..rows.end + 1, width as usize)?)?;
        if !offsets.is_sorted() {
            return Err("the offsets of a column do not ascend".into());
        }
        let covered = offsets[0]..offsets[rows.len()];
        Ok((width.write(offsets.iter().map(|offset| offset - covered.start)), covered))
    }

    /// A list view has an offset and a size for each row, in any order.
    fn list_views(
        &self,
        builder: ArrayDataBuilder,
        part: &Part<'_>,
        rows: Range<usize>,
        width: Width,
    ) -> Result<ArrayDataBuilder, Cause> {
        let offsets = width.read(&self.items(part.buffers.start + 1, rows.clone(), width as usize)?)?;
        let stored_sizes = self.items(part.buffers.start + 2, rows, width as usize)?;
        let sizes = width.read(&stored_sizes)?;
        let lists = || offsets.iter().zip(&sizes).map(|(&offset, &size)| offset..offset + size);
        let covered = lists().fold(0..0, hull);
        let moved = lists().map(|list| if list.is_empty() { 0 } else { list.start - covered.start });
        Ok(builder
            .add_buffer(width.write(moved))
            .add_buffer(stored_sizes)
            .add_child_data(self.data(&part.children[0], covered)?))
    }

    /// The views of `rows`, and then of each buffer of text the range that they refer to.
    fn text_views(&self, part: &Part<'_>, rows: Range<usize>) -> Result<Vec<Buffer>, Cause> {
        let stored = self.items(part.buffers.start + 1, rows, size_of::<u128>())?;
        let mut views: Vec<ByteView> =
            stored.as_chunks().0.iter().map(|&view| u128::from_le_bytes(view).into()).collect();
        let text_buffers = part.buffers.start + 2..part.buffers.end;
        let mut covered = vec![0..0; text_buffers.len()];
        // A short text is in its view.
        for view in views.iter().filter(|view| view.length > MAX_INLINE_VIEW_LEN) {
            let range = covered.get_mut(view.buffer_index as usize).ok_or("a text is in a buffer that is missing")?;
            *range = hull(range.clone(), view.offset as usize..view.offset as usize + view.length as usize);
        }
        for view in views.iter_mut().filter(|view| view.length > MAX_INLINE_VIEW_LEN) {
            view.offset -= covered[view.buffer_index as usize].start as u32;
        }
        let mut buffers = vec![views.iter().map(|view| view.as_u128()).collect()];
        for (buffer, range) in text_buffers.zip(covered) {
            buffers.push(self.items(buffer, range, 1)?);
        }
        Ok(buffers)
    }

    fn nulls(&self, part: &Part<'_>, rows: Range<usize>) -> Result<Option<NullBuffer>, Cause> {
        part.has_nulls.then(|| self.bits(part.buffers.start, rows).map(NullBuffer::new)).transpose()
    }

    fn bits(&self, buffer: usize, rows: Range<usize>) -> Result<BooleanBuffer, Cause> {
        let bytes = self.items(buffer, rows.start / 8..rows.end.div_ceil(8), 1)?;
        Ok(BooleanBuffer::new(bytes, rows.start % 8, rows.len()))
    }

    /// Some `items` of a buffer, each of which is `item_bytes` long.
    fn items(&self, buffer: usize, items: Range<usize>, item_bytes: usize) -> Result<Buffer, Cause> {
        let range = scaled(items, item_bytes);
        if range.is_empty() {
            return Ok(Buffer::default());
        }
        self.allowance.set(self.allowance.get().checked_sub(range.len()).ok_or(OverAllowance)?);
        Ok(self.body.bytes(buffer, range)?.into())
    }
}

impl Width {
    fn read(self, stored: &[u8]) -> Result<Vec<usize>, Cause> {
        let numbers: Result<Vec<usize>, _> = match self {
            Self::Usual => stored.as_chunks().0.iter().map(|&bytes| i32::from_le_bytes(bytes).try_into()).collect(),
            Self::Large => stored.as_chunks().0.iter().map(|&bytes| i64::from_le_bytes(bytes).try_into()).collect(),
        };
        numbers.map_err(|_| "a column has a negative offset".into())
    }

    fn write(self, numbers: impl Iterator<Item = usize>) -> Buffer {
        match self {
            Self::Usual => numbers.map(|number| number as i32).collect(),
            Self::Large => numbers.map(|number| number as i64).collect(),
        }
    }
}

fn scaled(range: Range<usize>, factor: usize) -> Range<usize> {
    range.start.saturating_mul(factor)..range.end.saturating_mul(factor)
}

/// The shortest range that holds both. An empty one counts for nothing.
fn hull(a: Range<usize>, b: Range<usize>) -> Range<usize> {
    match (a.is_empty(), b.is_empty()) {
        (_, true) => a,
        (true, _) => b,
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

/// `decimals` at a multiple of 16 bytes. Arrow would copy them to a multiple of far more, and glibc does not reuse
/// such memory well.
fn aligned(decimals: Buffer) -> Buffer {
    if decimals.as_ptr().cast::<i128>().is_aligned() {
        return decimals;
    }
    Buffer::from_vec(decimals.as_chunks().0.iter().map(|&bytes| i128::from_ne_bytes(bytes)).collect::<Vec<i128>>())
}
