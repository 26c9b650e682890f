//! A walk over the Thrift bytes of a footer, for the three cases that the parquet crate does not handle.
//!
//! - The crate builds the schema by recursion, so a very deep one would overflow the stack.
//! - Older versions of Dremio wrote a list of their own in the field that now holds the length of a
//!   Bloom filter. The crate reads it as a number, and so loses its place.
//! - Without its cryptography, the crate does not tell which columns are encrypted.
//!
//! The crate itself checks the sizes of lists and strings, and the number of children of each group.
//! The encoding is described in `doc/specs/thrift-compact-protocol.md` of Apache Thrift.

use std::collections::BTreeSet;

/// The most levels of a schema. A list or a map takes two, so this leaves the exact check of a
/// column's nesting to `arrays::columns_of`, which can name the column.
const MAX_SCHEMA_DEPTH: usize = 80;
/// Bounds the recursion of this walk. The structs and lists of a sound footer nest far less.
const MAX_VALUE_DEPTH: usize = 64;

/// The field numbers that lead from the root to `FileMetaData.schema`.
const SCHEMA_PATH: &[u64] = &[2];
/// Likewise to `SchemaElement.num_children`.
const NUM_CHILDREN_PATH: &[u64] = &[2, 5];
/// Likewise to `ColumnMetaData.bloom_filter_length`.
const BLOOM_FILTER_LENGTH_PATH: &[u64] = &[4, 1, 3, 15];
/// Likewise to `RowGroup.columns`, and to `ColumnChunk.crypto_metadata`.
const CHUNKS_PATH: &[u64] = &[4, 1];
const CRYPTO_METADATA_PATH: &[u64] = &[4, 1, 8];

// The codes of Thrift's types.
const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

/// The header of a field or a list is one byte, with a count in its upper half and a type in its lower.
const TYPE_BITS: u8 = 0x0F;
const MAX_SHORT_COUNT: u8 = 15;

type Result<T> = std::result::Result<T, &'static str>;

/// Refuses a schema that is too deep, and hides Dremio's field from the parquet crate. Returns the encrypted leaves.
pub fn prepare(footer: &mut [u8]) -> Result<BTreeSet<usize>> {
    let mut walk = Walk {
        bytes: footer,
        position: 0,
        path: Vec::new(),
        num_children: 0,
        open_groups: Vec::new(),
        leaf: 0,
        encrypted_leaves: BTreeSet::new(),
    };
    walk.value(STRUCT, 0)?;
    Ok(walk.encrypted_leaves)
}

struct Walk<'a> {
    bytes: &'a mut [u8],
    position: usize,
    /// The field numbers that lead to the current value.
    path: Vec<u64>,
    /// The number of children of the current schema element.
    num_children: u64,
    /// For each group that encloses the current schema element, how many children are still to come.
    open_groups: Vec<u64>,
    /// The position of the current column chunk in its row group.
    leaf: usize,
    encrypted_leaves: BTreeSet<usize>,
}

impl Walk<'_> {
    fn skip(&mut self, len: u64) -> Result<()> {
        if len > (self.bytes.len() - self.position) as u64 {
            return Err("its footer ends early");
        }
        self.position += len as usize;
        Ok(())
    }

    fn byte(&mut self) -> Result<u8> {
        self.skip(1)?;
        Ok(self.bytes[self.position - 1])
    }

    /// An unsigned number, in groups of seven bits from the lowest.
    fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        let mut shift = 0u32;
        loop {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7F).wrapping_shl(shift);
            if byte < 0x80 {
                return Ok(value);
            }
            shift = shift.wrapping_add(7);
        }
    }

    /// A signed number without its sign, which is in the lowest bit.
    fn magnitude(&mut self) -> Result<u64> {
        Ok(self.varint()? >> 1)
    }

    fn value(&mut self, value_type: u8, depth: usize) -> Result<()> {
        if depth > MAX_VALUE_DEPTH {
            return Err("its footer nests too deeply");
        }
        match value_type {
            TRUE | FALSE | BYTE => self.skip(1),
            I16 | I32 | I64 => {
                let number = self.magnitude()?;
                if self.path == NUM_CHILDREN_PATH {
                    self.num_children = number;
                }
                Ok(())
            }
            DOUBLE => self.skip(size_of::<f64>() as u64),
            BINARY => {
                let len = self.varint()?;
                self.skip(len)
            }
            LIST | SET => self.elements(depth),
            STRUCT => self.fields(depth),
            _ => Err("its footer has a field of no known type"),
        }
    }

    fn elements(&mut self, depth: usize) -> Result<()> {
        let header = self.byte()?;
        let len = match header >> 4 {
            MAX_SHORT_COUNT => self.varint()?,
            short_len => short_len.into(),
        };
        // Each element takes at least a byte, so a false length soon runs into the end of the footer.
        for position in 0..len {
            if self.path == CHUNKS_PATH {
                self.leaf = position as usize;
            }
            self.value(header & TYPE_BITS, depth + 1)?;
            if self.path == SCHEMA_PATH {
                self.finish_schema_element()?;
            }
        }
        Ok(())
    }

    fn fields(&mut self, depth: usize) -> Result<()> {
        let mut number = 0u64;
        loop {
            let header = self.byte()?;
            let field_type = header & TYPE_BITS;
            if field_type == STOP {
                return Ok(());
            }
            // The header holds the step from the last field's number, or 0 if the number follows in full.
            let step = header >> 4;
            number = if step == 0 { self.magnitude()? } else { number.saturating_add(step.into()) };
            self.path.push(number);
            if self.path == CRYPTO_METADATA_PATH {
                self.encrypted_leaves.insert(self.leaf);
            }
            if self.path == BLOOM_FILTER_LENGTH_PATH && field_type != I32 && step != 0 {
                // The longest step gives the field a number that the crate does not know, so it is skipped.
                self.bytes[self.position - 1] = MAX_SHORT_COUNT << 4 | field_type;
            }
            // The type of a boolean field is also its value.
            if !matches!(field_type, TRUE | FALSE) {
                self.value(field_type, depth + 1)?;
            }
            self.path.pop();
        }
    }

    /// Follows the depth of the schema, whose elements are listed depth first.
    fn finish_schema_element(&mut self) -> Result<()> {
        if let Some(remaining) = self.open_groups.last_mut() {
            *remaining -= 1;
        }
        self.open_groups.push(std::mem::take(&mut self.num_children));
        while self.open_groups.last() == Some(&0) {
            self.open_groups.pop();
        }
        if self.open_groups.len() > MAX_SCHEMA_DEPTH {
            return Err("a column nests deeper than the limit of 32");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use parquet::file::metadata::ParquetMetaDataReader;

    use super::*;

    /// One row group with one column chunk, whose field 15 has this header and this one-byte value.
    fn footer_with_field_15(header: u8, value: u8) -> [u8; 13] {
        [0x49, 0x1C, 0x19, 0x1C, 0x3C, 0x96, 8, header, value, STOP, STOP, STOP, STOP]
    }

    #[test]
    fn a_list_in_place_of_the_bloom_filter_length_is_hidden() {
        let mut footer = footer_with_field_15(0x60 | LIST, STRUCT);
        prepare(&mut footer).unwrap();
        assert_eq!(footer, footer_with_field_15(0xF0 | LIST, STRUCT));
    }

    #[test]
    fn a_true_bloom_filter_length_is_kept() {
        let mut footer = footer_with_field_15(0x60 | I32, 2);
        prepare(&mut footer).unwrap();
        assert_eq!(footer, footer_with_field_15(0x60 | I32, 2));
    }

    #[test]
    fn a_schema_that_is_too_deep_is_refused() {
        let schema_of_depth = |depth: u8| {
            let list_header = [0x29, 0xFC, depth + 1];
            let group_with_one_child = [0x55, 2, STOP];
            [&list_header[..], &group_with_one_child.repeat(depth.into()), &[STOP, STOP]].concat()
        };
        assert!(prepare(&mut schema_of_depth(70)).is_ok());
        assert!(prepare(&mut schema_of_depth(120)).is_err());
    }

    #[test]
    fn the_parquet_crate_refuses_absurd_counts_itself() {
        let long_schema = [0x29, 0xFC, 0xFF, 0xFF, 0xFF, 0xFF, 0x07, STOP, STOP];
        let many_children = [0x29, 0x1C, 0x48, 1, b'a', 0x15, 0xFE, 0xFF, 0xFF, 0xFF, 0x0F, STOP, STOP];
        for footer in [&long_schema[..], &many_children] {
            let message = ParquetMetaDataReader::decode_metadata(footer).unwrap_err().to_string();
            assert!(message.contains("exceeds remaining"), "{message}");
        }
    }

    #[test]
    fn a_chunk_with_a_key_is_reported_as_encrypted() {
        // One row group of two chunks. The second has field 8, an empty struct.
        let mut footer = [0x49, 0x1C, 0x19, 0x2C, STOP, 0x8C, STOP, STOP, STOP, STOP];
        assert_eq!(prepare(&mut footer), Ok([1].into()));
    }
}
