//! A walk over a footer's Thrift bytes, for the faults that the parquet crate does not survive.

/// Above the deepest nesting of Thrift structs in the format.
const MAX_STRUCT_DEPTH: usize = 32;
/// The crate builds the schema by recursion. A list or a map takes two levels.
const MAX_SCHEMA_DEPTH: usize = 80;

/// The field numbers that lead to an element of the schema, and to its number of children.
const SCHEMA_ELEMENT: &[u64] = &[2];
const CHILDREN: &[u64] = &[2, 5];
/// Those that lead to a chunk's Bloom filter length, where Dremio had a list of its own before.
const FILTER_LENGTH: &[u64] = &[4, 1, 3, 15];

const I32: u8 = 5;
const STRUCT: u8 = 12;

type Walked<T> = Result<T, &'static str>;

/// Checks the sizes and depths in `footer`, and hides a field that would be misread.
pub fn screen(footer: &mut [u8]) -> Walked<()> {
    Walk { bytes: footer, at: 0, path: Vec::new(), children: 0, unfinished: Vec::new() }.value(STRUCT)
}

struct Walk<'a> {
    bytes: &'a mut [u8],
    at: usize,
    path: Vec<u64>,
    /// The children of the schema element in hand.
    children: u64,
    /// For each group above it, the children still to come.
    unfinished: Vec<u64>,
}

impl Walk<'_> {
    /// `count`, if that many bytes are left.
    fn within(&self, count: u64) -> Walked<u64> {
        (count <= (self.bytes.len() - self.at) as u64).then_some(count).ok_or("its footer claims an absurd size")
    }

    fn skip(&mut self, count: u64) -> Walked<()> {
        self.at += self.within(count)? as usize;
        Ok(())
    }

    fn byte(&mut self) -> Walked<u8> {
        self.skip(1).map(|()| self.bytes[self.at - 1])
    }

    fn varint(&mut self) -> Walked<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err("its footer has a number without end")
    }

    fn value(&mut self, kind: u8) -> Walked<()> {
        match kind {
            1..=3 => self.skip(1),
            I32 if self.path == CHILDREN => {
                self.varint().and_then(|zigzag| self.within(zigzag >> 1)).map(|count| self.children = count)
            }
            4..=6 => self.varint().map(drop),
            7 => self.skip(8),
            8 => self.varint().and_then(|len| self.skip(len)),
            9 | 10 => self.list(),
            STRUCT => self.fields(),
            _ => Err("its footer has a field of no known type"),
        }
    }

    fn list(&mut self) -> Walked<()> {
        let header = self.byte()?;
        let len = if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) };
        if len > 0 && matches!(header & 15, 9 | 10) {
            return Err("its footer has a list of lists");
        }
        for _ in 0..self.within(len)? {
            self.value(header & 15)?;
            if self.path == SCHEMA_ELEMENT {
                self.end_element()?;
            }
        }
        Ok(())
    }

    fn fields(&mut self) -> Walked<()> {
        if self.path.len() > MAX_STRUCT_DEPTH {
            return Err("its footer nests too deeply");
        }
        let mut number = 0u64;
        loop {
            let header = self.byte()?;
            let (step, kind) = (header >> 4, header & 15);
            if kind == 0 {
                return Ok(());
            }
            number = if step == 0 { self.varint()? >> 1 } else { number.saturating_add(step.into()) };
            self.path.push(number);
            if self.path == FILTER_LENGTH && kind != I32 && step != 0 {
                // The longest step gives it a number that the crate does not know, and skips.
                self.bytes[self.at - 1] |= 0xF0;
            }
            // A boolean field has its value in its header.
            if kind > 2 {
                self.value(kind)?;
            }
            self.path.pop();
        }
    }

    fn end_element(&mut self) -> Walked<()> {
        if let Some(left) = self.unfinished.last_mut() {
            *left -= 1;
        }
        self.unfinished.push(std::mem::take(&mut self.children));
        while self.unfinished.pop_if(|left| *left == 0).is_some() {}
        if self.unfinished.len() > MAX_SCHEMA_DEPTH {
            Err("a column nests deeper than the limit of 32")
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_in_place_of_the_filter_length_is_hidden() {
        let footer = |field: u8, value: u8| [0x49, 0x1C, 0x19, 0x1C, 0x3C, 0x96, 8, field, value, 0, 0, 0, 0];
        for (mut given, screened) in [(footer(0x69, 0x0C), footer(0xF9, 0x0C)), (footer(0x65, 2), footer(0x65, 2))] {
            screen(&mut given).unwrap();
            assert_eq!(given, screened);
        }
    }

    #[test]
    fn absurd_lists_and_depths_are_refused() {
        assert!(screen(&mut [0x49, 0xFC, 0xFF, 0xFF, 0xFF, 0x7F, 0, 0]).is_err());
        let chain = |depth: u8| [&[0x29, 0xFC, depth + 1][..], &[0x55, 2, 0].repeat(depth.into()), &[0, 0]].concat();
        assert!(screen(&mut chain(70)).is_ok() && screen(&mut chain(120)).is_err());
    }
}
