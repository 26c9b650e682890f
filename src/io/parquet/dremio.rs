//! Older versions of Dremio wrote a list in the field of a footer that now holds the length of a Bloom filter. The parquet
//! crate takes it for a number, and loses its place. Its Thrift reader is private, so the field is found here.

use super::varint;

/// The numbers of the fields that lead to `ColumnMetaData.bloom_filter_length`.
const PATH: [u8; 4] = [4, 1, 3, 15];
/// Far deeper than a sound footer.
const MAX_DEPTH: usize = 32;

// The types of Thrift's compact protocol. A header has one in its lower half, and a step or a length in its upper half.
const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;
const LONGEST: u8 = 15;

/// `footer` with each such list under a number that the crate does not know, and so skips.
pub fn without_lists(footer: &[u8]) -> Option<Vec<u8>> {
    let mut walk = Walk { bytes: footer.to_vec(), position: 0, path: Vec::new() };
    walk.pass(STRUCT, 0)?;
    Some(walk.bytes)
}

struct Walk {
    bytes: Vec<u8>,
    position: usize,
    path: Vec<u8>,
}

impl Walk {
    fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.position)?;
        self.position += 1;
        Some(byte)
    }

    fn varint(&mut self) -> Option<u64> {
        let (value, len) = varint::read_up_to(u64::BITS.div_ceil(7) as usize, &self.bytes[self.position..])?;
        self.position += len;
        Some(value)
    }

    /// Goes past one value of this `kind`.
    fn pass(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH => None,
            TRUE | FALSE | BYTE => self.byte().map(drop),
            I16..=I64 => self.varint().map(drop),
            DOUBLE => (0..size_of::<f64>()).try_for_each(|_| self.byte().map(drop)),
            BINARY => (0..self.varint()?).try_for_each(|_| self.byte().map(drop)),
            LIST => {
                let header = self.byte()?;
                let len = if header >> 4 == LONGEST { self.varint()? } else { u64::from(header >> 4) };
                (0..len).try_for_each(|_| self.pass(header & 0x0F, depth + 1))
            }
            STRUCT => self.pass_fields(depth),
            _ => None,
        }
    }

    fn pass_fields(&mut self, depth: usize) -> Option<()> {
        let mut number: u8 = 0;
        loop {
            let header = self.byte()?;
            let (step, kind) = (header >> 4, header & 0x0F);
            if kind == STOP {
                return Some(());
            }
            number = if step == 0 { u8::try_from(self.varint()? >> 1).ok()? } else { number.checked_add(step)? };
            self.path.push(number);
            if self.path == PATH && kind == LIST && step > 0 {
                self.bytes[self.position - 1] = LONGEST << 4 | LIST;
            }
            // The type of a boolean field is also its value.
            if !matches!(kind, TRUE | FALSE) {
                self.pass(kind, depth + 1)?;
            }
            self.path.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One row group with one column chunk, whose field 15 has this header and this value of one byte.
    fn footer_with(header: u8, value: u8) -> Vec<u8> {
        vec![0x49, 0x1C, 0x19, 0x1C, 0x3C, 0x96, 8, header, value, STOP, STOP, STOP, STOP]
    }

    #[test]
    fn a_list_is_renumbered_and_a_true_length_stays() {
        assert_eq!(without_lists(&footer_with(0x69, STRUCT)), Some(footer_with(0xF9, STRUCT)));
        assert_eq!(without_lists(&footer_with(0x65, 2)), Some(footer_with(0x65, 2)));
        assert_eq!(without_lists(&footer_with(0x69, STRUCT)[..9]), None);
    }
}
