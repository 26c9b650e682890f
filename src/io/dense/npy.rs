//! The header of an .npy file. npyz parses it, once it has passed two checks and is spelled as numpy writes it today.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use super::cell::{CellType, NumberKind};
use crate::io::file::damaged;
use crate::runtime::error::{Error, Result};

/// How much of a file [`Header::parse`] needs. The header of a plain array takes 128 bytes, and numpy reads up to 10,000.
pub const MAX_HEADER_BYTES: usize = 10_240;
/// The header of a plain array opens two brackets. Many more can only describe records, and deep
/// nesting must be kept from npyz's recursive parser.
const MAX_HEADER_BRACKETS: usize = 8;
pub const MAGIC: &[u8] = b"\x93NUMPY";
/// The three names that numpy has for each type.
const TYPE_NAMES: [(&str, &str, &str); 12] = [
    ("f8", "d", "float64"),
    ("f4", "f", "float32"),
    ("f2", "e", "float16"),
    ("i8", "q", "int64"),
    ("i4", "i", "int32"),
    ("i2", "h", "int16"),
    ("i1", "b", "int8"),
    ("u8", "Q", "uint64"),
    ("u4", "I", "uint32"),
    ("u2", "H", "uint16"),
    ("u1", "B", "uint8"),
    ("b1", "?", "bool"),
];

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
        let holds_records = || Error::input(file, "holds records; save a plain array of numbers");
        let (len, rest) = split_length(head).ok_or_else(|| damaged(file, "its header has no known version"))?;
        let dictionary = &rest[..len.min(rest.len())];
        // This comes first, because a header that lists many fields may be longer than `head`.
        if dictionary.iter().filter(|byte| b"([{".contains(byte)).count() > MAX_HEADER_BRACKETS {
            return Err(holds_records());
        }
        // npyz would allocate that much without a check.
        if len > rest.len() {
            return Err(damaged(file, "its header claims an absurd length"));
        }

        let dictionary = with_full_type_string(&without_long_suffixes(&String::from_utf8_lossy(dictionary)));
        let bytes = [MAGIC, &[3, 0], &(dictionary.len() as u32).to_le_bytes(), dictionary.as_bytes()].concat();
        let header = NpyHeader::from_reader(&bytes[..]).map_err(|cause| damaged(file, cause))?;
        let DType::Plain(type_string) = header.dtype() else {
            return Err(holds_records());
        };
        let cell =
            cell_type(&type_string).ok_or_else(|| Error::input(file, "holds neither real numbers nor booleans"))?;
        let column_major = header.order() == Order::Fortran;
        Ok(Self { cell, column_major, shape: header.shape().to_vec(), end: (head.len() - rest.len() + len) as u64 })
    }
}

/// The length of the dictionary, and all that follows that length.
fn split_length(head: &[u8]) -> Option<(usize, &[u8])> {
    match head.get(MAGIC.len()..)? {
        [1, 0, rest @ ..] => rest.split_first_chunk().map(|(len, rest)| (u16::from_le_bytes(*len).into(), rest)),
        [2 | 3, 0, rest @ ..] => rest.split_first_chunk().map(|(len, rest)| (u32::from_le_bytes(*len) as usize, rest)),
        _ => None,
    }
}

/// Python 2 wrote an L after a long integer, which npyz does not accept.
fn without_long_suffixes(dictionary: &str) -> String {
    let mut text = String::new();
    for character in dictionary.chars() {
        if character != 'L' || !text.ends_with(|last: char| last.is_ascii_digit()) {
            text.push(character);
        }
    }
    text
}

/// numpy reads any name of a type, and other writers leave out the byte order. npyz takes only the form `<f8`.
fn with_full_type_string(dictionary: &str) -> String {
    let in_full = |quoted: &str| {
        let order = if quoted.starts_with('>') { '>' } else { '<' };
        let name = quoted.trim_start_matches(['<', '>', '=', '|']);
        let (code, ..) = TYPE_NAMES.iter().find(|(code, letter, word)| [code, letter, word].contains(&&name))?;
        Some(if code.ends_with('1') { format!("|{code}") } else { format!("{order}{code}") })
    };
    let pieces = dictionary.split(['\'', '"']).map(|piece| in_full(piece).unwrap_or_else(|| piece.to_owned()));
    pieces.collect::<Vec<String>>().join("'")
}

/// Returns `None` for a type that is not supported, such as a complex number.
pub fn cell_type(type_string: &TypeStr) -> Option<CellType> {
    let bytes = type_string.size_field() as usize;
    let kind = match (type_string.type_char(), bytes) {
        (TypeChar::Float, 2 | 4 | 8) => NumberKind::Float,
        (TypeChar::Int, 1 | 2 | 4 | 8) => NumberKind::Signed,
        (TypeChar::Uint, 1 | 2 | 4 | 8) => NumberKind::Unsigned,
        (TypeChar::Bool, 1) => NumberKind::Boolean,
        _ => return None,
    };
    Some(CellType { kind, bytes, big_endian: type_string.endianness() == Endianness::Big })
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
        for descr in ["'=f8'", "'f8'", "'|f8'", "'d'", "'<d'", "'float64'", "'?'", "'uint8'"] {
            assert_eq!(error_kind(descr, "(3,)"), None, "{descr}");
        }
        for descr in ["'<c16'", "'<f16'", "'|O'", "'<U5'", "'<M8[ns]'", "[('a', '<f8')]"] {
            assert_eq!(error_kind(descr, "(3,)"), Some(ErrorKind::Unsuitable), "{descr}");
        }
        for shape in ["(-3,)", "(3,,2)", "(3", "3", "(99999999999999999999,)"] {
            assert_eq!(error_kind("'<f8'", shape), Some(ErrorKind::Damaged), "{shape}");
        }
    }

    #[test]
    fn deep_nesting_and_absurd_lengths_do_not_reach_the_parser() {
        let nested = format!("{{'a': '}}', 'descr': {}", "(".repeat(3000));
        assert_eq!(parse(&nested).err().map(|error| error.kind()), Some(ErrorKind::Unsuitable));
        let error = Header::parse("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}").err().unwrap();
        assert!(error.to_string().contains("absurd length"));
    }
}
