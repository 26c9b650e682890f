//! An uncompressed record batch that is too large to take whole. Each used column is mapped once, and then sliced.
//!
//! Arrow checks all of a column when it decodes it. So text and decimals are decoded as plain bytes, of which it
//! checks only the offsets, and each slice gets its own type back.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericBinaryArray, GenericStringArray, OffsetSizeTrait, make_array};
use arrow_buffer::{Buffer, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType, FieldRef, Schema};

use crate::io::file::Handle;
use crate::io::mapping::LastingMap;

const COPIED_BYTES: u64 = 1 << 20;

fn plain_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8 => DataType::Binary,
        DataType::LargeUtf8 => DataType::LargeBinary,
        // Arrow would copy them to a multiple of 16 bytes, which writers do not keep to.
        DataType::Decimal128(..) => DataType::FixedSizeBinary(16),
        DataType::Decimal256(..) => DataType::FixedSizeBinary(32),
        other => other.clone(),
    }
}

/// `schema` with plain bytes in place of text and of decimals.
pub fn with_plain_types(schema: &Schema) -> Schema {
    let plain = |field: &FieldRef| field.as_ref().clone().with_data_type(plain_type(field.data_type()));
    Schema::new(schema.fields().iter().map(plain).collect::<Vec<_>>())
}

/// Whether decoding a column of this type leaves its last buffer, that of its values, untouched.
pub fn spares_values(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            item.data_type().is_floating() || item.data_type().is_integer()
        }
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Binary | DataType::LargeBinary => true,
        other => other.is_primitive(),
    }
}

/// `part` of a column that was decoded as [`with_plain_types`] says, in its own `data_type`.
pub fn restored(part: ArrayRef, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    match data_type {
        _ if part.data_type() == data_type => Ok(part),
        DataType::Utf8 => as_text(part.as_binary::<i32>()),
        DataType::LargeUtf8 => as_text(part.as_binary::<i64>()),
        DataType::Decimal128(..) | DataType::Decimal256(..) => {
            // Arrow's own copy is aligned to a cache line, and glibc does not reuse the holes that such blocks leave.
            let words: Vec<i128> = bytemuck::pod_collect_to_vec(part.as_fixed_size_binary().value_data());
            let copy = ArrayData::builder(data_type.clone()).len(part.len()).add_buffer(Buffer::from_vec(words));
            Ok(make_array(copy.nulls(part.nulls().cloned()).build()?))
        }
        _ => Ok(part),
    }
}

/// A slice still refers to the bytes of the whole column. Only its own are checked.
fn as_text<O: OffsetSizeTrait>(part: &GenericBinaryArray<O>) -> Result<ArrayRef, ArrowError> {
    let [start, end] = [0, part.len()].map(|at| part.value_offsets()[at].as_usize());
    let offsets = OffsetBuffer::<O>::from_lengths(part.offsets().lengths());
    let bytes = Buffer::from_vec(part.value_data()[start..end].to_vec());
    Ok(Arc::new(GenericStringArray::try_new(offsets, bytes, part.nulls().cloned())?))
}

/// Maps the `body` of a batch, of which only the bytes `used` will be looked at.
///
/// If the file is not to be mapped, those bytes go to a file without a name in `folder`, which nothing can cut short.
pub fn map(handle: &Handle, body: Range<u64>, used: Range<u64>, folder: &Path) -> io::Result<LastingMap> {
    let len = body.end - body.start;
    if let Some(file) = handle.contents.as_file().filter(|_| handle.mapped) {
        return LastingMap::new(file, body.start, len as usize);
    }
    let mut copy: File = tempfile::tempfile_in(folder)?;
    copy.set_len(len)?;
    copy.seek(SeekFrom::Start(used.start))?;
    for start in used.clone().step_by(COPIED_BYTES as usize) {
        copy.write_all(&handle.unmetered_window(body.start + start, COPIED_BYTES.min(used.end - start) as usize)?)?;
    }
    LastingMap::new(&copy, 0, len as usize)
}
