//! An uncompressed record batch that is too large to take whole. Each used column is mapped once, and then sliced.
//!
//! Arrow checks all of a column when it decodes it. So text and decimals are decoded as plain bytes, of which it
//! checks only the offsets, and each slice gets its own type back.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use arrow_array::{Array, ArrayRef, make_array};
use arrow_data::transform::MutableArrayData;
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
pub fn undemanding(schema: &Schema) -> Schema {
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

/// `part` of a column that was decoded as [`undemanding`] says, in its own `data_type`.
pub fn restored(part: ArrayRef, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    if plain_type(data_type) == *data_type || part.data_type() == data_type {
        return Ok(part);
    }
    // A slice still refers to the bytes of the whole column, and its copy does not.
    let slice = part.to_data();
    let mut copy = MutableArrayData::new(vec![&slice], false, part.len());
    copy.try_extend(0, 0, part.len())?;
    Ok(make_array(copy.into_builder().data_type(data_type.clone()).align_buffers(true).build()?))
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
