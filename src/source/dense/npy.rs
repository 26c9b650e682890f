//! The header of an .npy file, as NumPy's `numpy.lib.format` describes it.
//!
//! After the magic number come the version, a length, and that many bytes of a Python dictionary such
//! as `{'descr': '<f8', 'fortran_order': False, 'shape': (500, 10), }`. Only plain arrays are read, so
//! the three values are looked up without parsing Python in general.

use super::cell::{CellType, NumberKind};
use crate::runtime::error::{Error, Result};
use crate::source::file::damaged;

/// How much of a file [`Header::parse`] needs. The header of a plain array takes 128 bytes.
pub const MAX_HEADER_BYTES: usize = 4096;
const MAGIC_BYTES: usize = b"\x93NUMPY".len();
const QUOTES: [char; 2] = ['\'', '"'];

pub struct Header {
    pub cell: CellType,
    pub column_major: bool,
    pub shape: Vec<u64>,
    /// Where in the file the first cell is.
    pub end: u64,
}

impl Header {
    /// Parses the header in `head`, the first bytes of `file`.
    pub fn parse(file: &str, head: &[u8]) -> Result<Self> {
        let (len, rest) = split_length(head).ok_or_else(|| damaged(file, "its header has no known version"))?;
        let dictionary = String::from_utf8_lossy(&rest[..len.min(rest.len())]);
        let descr = value_of(&dictionary, "descr");
        // This comes first, because a header that lists many fields may be longer than `head`.
        if descr.is_some_and(|descr| descr.starts_with('[')) {
            return Err(Error::input(file, "holds records; save a plain array of numbers"));
        }
        if len > rest.len() {
            return Err(damaged(file, "its header claims an absurd length"));
        }

        let invalid = |key: &str| damaged(file, format!("its header has no valid {key}"));
        let type_string = descr.and_then(parse_string).ok_or_else(|| invalid("descr"))?;
        let column_major =
            value_of(&dictionary, "fortran_order").and_then(parse_boolean).ok_or_else(|| invalid("fortran_order"))?;
        let shape = value_of(&dictionary, "shape").and_then(parse_shape).ok_or_else(|| invalid("shape"))?;
        let cell =
            parse_type(type_string).ok_or_else(|| Error::input(file, "holds neither real numbers nor booleans"))?;
        Ok(Self { cell, column_major, shape, end: (head.len() - rest.len() + len) as u64 })
    }
}

/// The length of the dictionary, and all that follows that length.
fn split_length(head: &[u8]) -> Option<(usize, &[u8])> {
    match head.get(MAGIC_BYTES..)? {
        [1, 0, rest @ ..] => rest.split_first_chunk().map(|(len, rest)| (u16::from_le_bytes(*len).into(), rest)),
        [2 | 3, 0, rest @ ..] => rest.split_first_chunk().map(|(len, rest)| (u32::from_le_bytes(*len) as usize, rest)),
        _ => None,
    }
}

/// The rest of `dictionary`, from the value of `key` on.
fn value_of<'a>(dictionary: &'a str, key: &str) -> Option<&'a str> {
    let (_, after_key) = dictionary.split_once(key)?;
    let after_quote = after_key.strip_prefix(QUOTES)?;
    Some(after_quote.trim_start().strip_prefix(':')?.trim_start())
}

fn parse_string(text: &str) -> Option<&str> {
    let (string, _) = text.strip_prefix(QUOTES)?.split_once(QUOTES)?;
    Some(string)
}

fn parse_boolean(text: &str) -> Option<bool> {
    if text.starts_with("True") {
        Some(true)
    } else if text.starts_with("False") {
        Some(false)
    } else {
        None
    }
}

/// Parses a tuple of sizes. Some writers other than NumPy give a list.
fn parse_shape(text: &str) -> Option<Vec<u64>> {
    let (items, _) = text.strip_prefix(['(', '['])?.split_once([')', ']'])?;
    // Python 2 wrote an L after a long integer.
    items.trim().split_terminator(',').map(|size| size.trim().trim_end_matches('L').parse().ok()).collect()
}

/// Parses a byte order, a kind and a size, as in `<f8`. Returns `None` for a type that is not supported.
fn parse_type(type_string: &str) -> Option<CellType> {
    let (kind, size) = type_string.strip_prefix(['<', '>', '|'])?.split_at_checked(1)?;
    let bytes = size.parse().ok()?;
    let kind = match (kind, bytes) {
        ("f", 2 | 4 | 8) => NumberKind::Float,
        ("i", 1 | 2 | 4 | 8) => NumberKind::Signed,
        ("u", 1 | 2 | 4 | 8) => NumberKind::Unsigned,
        ("b", 1) => NumberKind::Boolean,
        _ => return None,
    };
    Some(CellType { kind, bytes, big_endian: type_string.starts_with('>') })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::error::ErrorKind;

    fn parse(dictionary: &str) -> Result<Header> {
        let len = dictionary.len() as u32;
        Header::parse("a.npy", &[b"\x93NUMPY\x02\x00", &len.to_le_bytes()[..], dictionary.as_bytes(), b"data"].concat())
    }

    #[test]
    fn the_dictionary_is_read_in_any_order_and_spelling() {
        for dictionary in [
            "{'descr': '>i2', 'fortran_order': True, 'shape': (500, 10), }    \n",
            "{'descr': '>i2', 'fortran_order': True, 'shape': (500L, 10L), }\n",
            "{\"shape\":[500,10, ],\"fortran_order\" :True,\"descr\":\">i2\"}",
        ] {
            let header = parse(dictionary).unwrap();
            assert_eq!(header.cell, CellType { kind: NumberKind::Signed, bytes: 2, big_endian: true });
            assert!(header.column_major);
            assert_eq!(header.shape, [500, 10]);
            assert_eq!(header.end as usize, 12 + dictionary.len());
        }
    }

    #[test]
    fn other_types_are_unsuitable_and_other_text_is_damage() {
        let error_kind = |descr: &str, shape: &str| {
            let dictionary = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}}}");
            parse(&dictionary).err().map(|error| error.kind())
        };
        assert_eq!(error_kind("'<f8'", "(3,)"), None);
        for descr in ["'<c16'", "'<f16'", "'|O'", "'<U5'", "'<M8[ns]'", "[('a', '<f8')]"] {
            assert_eq!(error_kind(descr, "(3,)"), Some(ErrorKind::Unsuitable), "{descr}");
        }
        for shape in ["(-3,)", "(3,,2)", "(3", "3", "(99999999999999999999,)"] {
            assert_eq!(error_kind("'<f8'", shape), Some(ErrorKind::Damaged), "{shape}");
        }
    }
}
