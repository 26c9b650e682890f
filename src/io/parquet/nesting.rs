//! The limit on how deep a schema may nest. The parquet crate builds one by recursion, which could overflow the stack.

use std::thread;

use parquet::errors::Result;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::Type;

use super::{malformed, varint};
use crate::io::file::quietly;

/// The most levels of a schema. A list or a map takes two, so this leaves the exact check of a
/// column's nesting to `arrays::columns_of`, which can name the column.
const MAX_DEPTH: usize = 80;
/// Far above what the most columns take, with all their members.
const MAX_ELEMENTS: usize = 200_000;
/// The fewest bytes of a group in a footer, and the most that it takes of the stack.
const LEAST_ELEMENT_BYTES: usize = 5;
const STACK_PER_ELEMENT: usize = 2 << 10;
const LEAST_STACK_BYTES: usize = 1 << 20;

/// Refuses a `footer` whose schema is too deep. A long schema is first built on a stack that holds any depth.
pub fn check(footer: &[u8]) -> Result<()> {
    // Writers start with the version, and then the length of the list of the schema's elements.
    let elements = match footer {
        [0x15, ..0x80, 0x19, 0xFC, length @ ..] => varint::read(length).map_or(0, |(count, _)| count as usize),
        [0x15, ..0x80, 0x19, ..0xF0, ..] => 0,
        _ => footer.len() / LEAST_ELEMENT_BYTES,
    };
    if elements <= MAX_DEPTH {
        return Ok(());
    }
    if elements > MAX_ELEMENTS {
        return Err(malformed("its schema claims an absurd size"));
    }
    let is_too_deep = || Ok(is_deeper(ParquetMetaDataReader::decode_schema(footer)?.root_schema(), MAX_DEPTH));
    let verdict: Option<Result<bool>> = thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(LEAST_STACK_BYTES + elements * STACK_PER_ELEMENT);
        builder.spawn_scoped(scope, || quietly(is_too_deep)).map(|checker| checker.join().ok().flatten())
    })?;
    if verdict.ok_or_else(|| malformed("its schema cannot be decoded"))?? {
        return Err(malformed("a column nests deeper than the limit of 32"));
    }
    Ok(())
}

fn is_deeper(element: &Type, levels: usize) -> bool {
    element.is_group() && (levels == 0 || element.get_fields().iter().any(|child| is_deeper(child, levels - 1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A footer as far as its schema, which is so many groups within one another around a column of doubles.
    fn footer_of_depth(depth: usize) -> Vec<u8> {
        let mut footer = vec![0x15, 2, 0x19, 0xFC];
        varint::write(depth as u64 + 1, &mut footer);
        footer.extend([0x35, 0, 0x18, 1, b'g', 0x15, 2, 0].repeat(depth));
        footer.extend([0x15, 10, 0x25, 0, 0x18, 1, b'x', 0, 0]);
        footer
    }

    #[test]
    fn a_schema_that_is_too_deep_is_refused_without_overflowing_the_stack() {
        assert!(check(&footer_of_depth(MAX_DEPTH)).is_ok());
        for depth in [MAX_DEPTH + 1, MAX_ELEMENTS - 1] {
            assert!(check(&footer_of_depth(depth)).unwrap_err().to_string().contains("nests deeper"), "{depth}");
        }
    }
}
