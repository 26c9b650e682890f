//! The integers of varying length that start a Snappy stream, a run of levels and a field of Thrift.

/// Enough for 32 bits, and for the one more that a sign or a run's kind takes.
const MAX_BYTES: usize = 5;

/// The number at the start of `bytes`, and how many bytes it takes.
///
/// Each byte holds seven bits, from the lowest on. Its eighth bit says that another byte follows.
pub fn read(bytes: &[u8]) -> Option<(u64, usize)> {
    read_up_to(MAX_BYTES, bytes)
}

/// The same for a number of up to `max_bytes`.
#[inline]
pub fn read_up_to(max_bytes: usize, bytes: &[u8]) -> Option<(u64, usize)> {
    let len = bytes.iter().take(max_bytes).position(|byte| byte & 0x80 == 0)? + 1;
    let value = bytes[..len].iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7F));
    Some((value, len))
}

pub fn write(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
