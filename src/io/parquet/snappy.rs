//! Looks into a Snappy stream, to spare the decoder some or all of its work.
//!
//! A stream is its expanded size and then a series of *elements*. Each starts with a tag, and is either a *literal*,
//! whose bytes follow as they are, or a copy of earlier bytes. Most doubles do not compress, and are then stored
//! in literals of 64 KiB.

use bytes::{Buf, Bytes};

use super::varint;

/// From this on, the six high bits of a literal's tag say in how many further bytes its length is stored.
const FIRST_LONG_LENGTH: usize = 60;
/// Copying literals that are shorter than this on average costs less than listing them.
const MIN_MEAN_LITERAL_BYTES: usize = 1024;

enum Element {
    Literal { len: usize },
    Copy { len: usize },
}

/// Consumes the next element of `rest`, but not the bytes of a literal, which are sure to be there.
fn next_element(rest: &mut impl Buf) -> Option<Element> {
    let tag = rest.try_get_u8().ok()?;
    let high_bits = usize::from(tag >> 2);
    let (len, offset_bytes) = match tag & 0b11 {
        0 => {
            // The stored number is one less than the length.
            let last = match high_bits {
                short @ ..FIRST_LONG_LENGTH => short,
                long => rest.try_get_uint_le(long - FIRST_LONG_LENGTH + 1).ok()? as usize,
            };
            return (last < rest.remaining()).then_some(Element::Literal { len: last + 1 });
        }
        1 => (4 + high_bits % 8, 1),
        2 => (1 + high_bits, 2),
        _ => (1 + high_bits, 4),
    };
    rest.try_get_uint_le(offset_bytes).ok()?;
    Some(Element::Copy { len })
}

/// The literals of `stream`, if it is nothing but a few of them and they add up to `len` bytes.
pub fn literals(stream: &Bytes, len: usize) -> Option<Vec<Bytes>> {
    // A stream that is shorter than its content must repeat something.
    if stream.len() < len {
        return None;
    }
    let (stated_len, preamble_bytes) = varint::read(stream)?;
    let mut rest = stream.slice(preamble_bytes..);
    let mut literals = Vec::new();
    while !rest.is_empty() && literals.len() <= len / MIN_MEAN_LITERAL_BYTES {
        let Element::Literal { len } = next_element(&mut rest)? else { return None };
        literals.push(rest.split_to(len));
    }
    let found_len: usize = literals.iter().map(Bytes::len).sum();
    (rest.is_empty() && stated_len == len as u64 && found_len == len).then_some(literals)
}

/// A stream of the first `wanted` bytes of `stream` or a few more, and their number.
pub fn start(stream: &[u8], wanted: usize) -> Option<(Vec<u8>, usize)> {
    let elements = &stream[varint::read(stream)?.1..];
    let mut rest = elements;
    let mut expanded = 0;
    while expanded < wanted {
        match next_element(&mut rest)? {
            Element::Literal { len } => {
                rest.advance(len);
                expanded += len;
            }
            Element::Copy { len } => expanded += len,
        }
    }
    let mut start = Vec::new();
    varint::write(expanded as u64, &mut start);
    start.extend_from_slice(&elements[..elements.len() - rest.len()]);
    Some((start, expanded))
}
