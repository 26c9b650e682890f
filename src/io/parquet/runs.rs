//! Parquet's encoding of small integers, in which levels and the indices into a dictionary are stored.
//!
//! It is a series of *runs*. Each repeats one integer, or packs several at a fixed number of bits, from
//! the lowest bit on. The format's `Encodings.md` calls it the RLE/bit-packing hybrid.

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};

use super::{malformed, varint};

const MAX_BITS: usize = u32::BITS as usize;
/// The header of a packed run counts groups of so many integers.
const GROUP: usize = 8;
/// A word that is loaded from the byte of any bit holds at least so many bits from that one on.
const WHOLE_BITS: usize = 56;

#[derive(Clone)]
pub struct Runs {
    bytes: Bytes,
    /// The width of one integer.
    bits: usize,
    /// Where in `bytes` the header of the next run is.
    next_header: usize,
    run: Run,
    /// How many integers of `run` are unread.
    unread: usize,
}

#[derive(Clone, Copy)]
enum Run {
    Repeated(u32),
    /// The next integer starts at this bit of all the bytes.
    Packed(usize),
}

fn ends_early() -> ParquetError {
    malformed("a page has fewer levels or indices than values")
}

impl Runs {
    pub fn new(bytes: Bytes, bits: usize) -> Result<Self> {
        if bits > MAX_BITS {
            return Err(malformed("a page has indices of more than 32 bits"));
        }
        Ok(Self { bytes, bits, next_header: 0, run: Run::Repeated(0), unread: 0 })
    }

    /// The `count` integers of one packed run that has no header.
    pub fn packed(bytes: Bytes, bits: usize, count: usize) -> Self {
        Self { next_header: bytes.len(), bytes, bits, run: Run::Packed(0), unread: count }
    }

    /// Consumes up to `wanted` integers of one run. Returns that run from the first of them on, and their number.
    fn next(&mut self, wanted: usize) -> Result<(Run, usize)> {
        while self.unread == 0 {
            self.start_run()?;
        }
        let run = self.run;
        let count = wanted.min(self.unread);
        self.unread -= count;
        if let Run::Packed(bit) = &mut self.run {
            *bit += count * self.bits;
        }
        Ok((run, count))
    }

    fn start_run(&mut self) -> Result<()> {
        let (header, header_bytes) = varint::read(&self.bytes[self.next_header..]).ok_or_else(ends_early)?;
        let start = self.next_header + header_bytes;
        let rest = &self.bytes[start..];
        let count = (header >> 1) as usize;
        let is_packed = header & 1 == 1;
        if is_packed {
            // Some writers leave out the padding of the last group.
            let len = (count * self.bits).min(rest.len());
            self.unread = (len * GROUP).checked_div(self.bits).unwrap_or(count * GROUP);
            self.run = Run::Packed(start * 8);
            self.next_header = start + len;
        } else {
            let stored = rest.get(..self.bits.div_ceil(8)).ok_or_else(ends_early)?;
            self.unread = count;
            self.run = Run::Repeated(word_at(stored, 0) as u32);
            self.next_header = start + stored.len();
        }
        Ok(())
    }

    pub fn skip(&mut self, mut count: usize) -> Result<()> {
        while count > 0 {
            count -= self.next(count)?.1;
        }
        Ok(())
    }

    /// Consumes `count` integers, and returns how many of them are `target`.
    pub fn count_equal(&mut self, mut count: usize, target: u32) -> Result<usize> {
        let mut equal = 0;
        while count > 0 {
            let (run, taken) = self.next(count)?;
            equal += match run {
                Run::Repeated(integer) => taken * usize::from(integer == target),
                Run::Packed(first) => self.unpack(first).take(taken).filter(|&integer| integer == target).count(),
            };
            count -= taken;
        }
        Ok(equal)
    }

    /// Consumes from one to `most` equal integers, and returns their value and their number.
    pub fn next_equal(&mut self, most: usize) -> Result<(u32, usize)> {
        while self.unread == 0 {
            self.start_run()?;
        }
        let available = most.min(self.unread);
        let (integer, count) = match self.run {
            Run::Repeated(integer) => (integer, available),
            Run::Packed(first) => {
                let integer = self.unpack(first).next().unwrap_or(0);
                (integer, self.unpack(first).take(available).take_while(|&other| other == integer).count())
            }
        };
        self.next(count)?;
        Ok((integer, count))
    }

    /// Whether the zeros among the next `count` integers are at `first`, at every `step` after it, and nowhere else.
    ///
    /// The integers must be one bit wide. They are consumed if the answer is yes.
    pub fn has_zeros_only_at(&mut self, first: usize, step: usize, count: usize) -> Result<bool> {
        let mut expected = first;
        let mut position = 0;
        while position < count {
            let (run, taken) = self.next((count - position).min(WHOLE_BITS))?;
            let mut zeros = match run {
                Run::Repeated(0) => u64::MAX,
                Run::Repeated(_) => 0,
                Run::Packed(bit) => !(word_at(&self.bytes, bit / 8) >> (bit % 8)),
            } & ((1 << taken) - 1);
            while zeros != 0 {
                if position + zeros.trailing_zeros() as usize != expected {
                    return Ok(false);
                }
                expected += step;
                // This clears the lowest bit that is set.
                zeros &= zeros - 1;
            }
            position += taken;
        }
        Ok(expected >= count)
    }

    /// Consumes one integer for each value of `out`, and sets that value to `look_up` of it.
    pub fn read<T: Copy>(&mut self, mut out: &mut [T], look_up: impl Fn(u32) -> Option<T> + Copy) -> Result<()> {
        while !out.is_empty() {
            let (run, count) = self.next(out.len())?;
            let (from_this_run, rest) = out.split_at_mut(count);
            let found = match run {
                Run::Repeated(integer) => look_up(integer).map(|value| from_this_run.fill(value)),
                Run::Packed(first) => self.read_packed(first, from_this_run, look_up),
            };
            found.ok_or_else(|| malformed("a page refers to a value that its dictionary lacks"))?;
            out = rest;
        }
        Ok(())
    }

    /// Sets `out` from the packed integers that start at bit `first`.
    fn read_packed<T>(&self, first: usize, out: &mut [T], look_up: impl Fn(u32) -> Option<T>) -> Option<()> {
        match WHOLE_BITS / self.bits.max(1) {
            4.. => self.read_words::<4, T>(first, out, look_up),
            3 => self.read_words::<3, T>(first, out, look_up),
            _ => self.read_words::<1, T>(first, out, look_up),
        }
    }

    /// The same with `PER_WORD` integers from each word that is loaded. Few instructions for each integer let the
    /// processor wait for many values of a dictionary at once.
    fn read_words<const PER_WORD: usize, T>(
        &self,
        mut bit: usize,
        out: &mut [T],
        look_up: impl Fn(u32) -> Option<T>,
    ) -> Option<()> {
        let bytes: &[u8] = &self.bytes;
        let bits = self.bits;
        let mask = (1u64 << bits) - 1;
        let (groups, tail) = out.as_chunks_mut::<PER_WORD>();
        for values in groups {
            let mut word = word_at(bytes, bit / 8) >> (bit % 8);
            for value in values {
                *value = look_up((word & mask) as u32)?;
                word >>= bits;
            }
            bit += PER_WORD * bits;
        }
        for (value, integer) in tail.iter_mut().zip(self.unpack(bit)) {
            *value = look_up(integer)?;
        }
        Some(())
    }

    /// The packed integers from bit `first` on, without end.
    fn unpack(&self, first: usize) -> impl Iterator<Item = u32> {
        let bytes: &[u8] = &self.bytes;
        let bits = self.bits;
        let mask = (1u64 << bits) - 1;
        let mut next = first;
        std::iter::repeat_with(move || {
            let integer = (word_at(bytes, next / 8) >> (next % 8)) & mask;
            next += bits;
            integer as u32
        })
    }
}

/// Writes integers of eight bits as repeated runs.
#[derive(Default)]
pub struct RunsWriter(Vec<u8>);

impl RunsWriter {
    pub fn push(&mut self, integer: u8, count: usize) {
        // A header has 32 bits, of which the lowest says that the run is not packed.
        const LONGEST_RUN: usize = 1 << 30;
        for done in (0..count).step_by(LONGEST_RUN) {
            varint::write((LONGEST_RUN.min(count - done) as u64) << 1, &mut self.0);
            self.0.push(integer);
        }
    }

    pub fn finish(self) -> Runs {
        Runs { bytes: self.0.into(), bits: u8::BITS as usize, next_header: 0, run: Run::Repeated(0), unread: 0 }
    }
}

/// The eight bytes from `start` on, with zeros for those past the end.
#[inline]
fn word_at(bytes: &[u8], start: usize) -> u64 {
    match bytes.get(start..start + 8) {
        Some(word) => u64::from_le_bytes(word.try_into().expect("the range is eight bytes long")),
        None => last_word(bytes, start),
    }
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    bytes.iter().skip(start).rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(bytes: &[u8], bits: usize) -> Runs {
        Runs::new(Bytes::copy_from_slice(bytes), bits).unwrap()
    }

    fn read(runs: &mut Runs, count: usize) -> Result<Vec<u32>> {
        let mut integers = vec![0; count];
        runs.read(&mut integers, Some).map(|()| integers)
    }

    /// One packed run, written a bit at a time.
    fn packed(integers: &[u32], bits: usize) -> Vec<u8> {
        let mut bytes = vec![0u8; integers.len() * bits / 8];
        for bit in 0..integers.len() * bits {
            bytes[bit / 8] |= ((integers[bit / bits] >> (bit % bits)) as u8 & 1) << (bit % 8);
        }
        [&[((integers.len() / GROUP) << 1 | 1) as u8], &bytes[..]].concat()
    }

    #[test]
    fn the_example_of_the_specification_follows_a_repeated_run() {
        let mut runs = runs(&[3 << 1, 5, 1 << 1 | 1, 0b1000_1000, 0b1100_0110, 0b1111_1010], 3);
        assert_eq!(runs.clone().count_equal(11, 5).unwrap(), 4);
        assert_eq!(read(&mut runs, 11).unwrap(), [5, 5, 5, 0, 1, 2, 3, 4, 5, 6, 7]);
        assert!(read(&mut runs, 1).is_err());
    }

    #[test]
    fn every_width_is_read_from_every_place() {
        for bits in 0..=MAX_BITS {
            let scramble = |i: u64| (i.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32 >> (MAX_BITS - bits)) as u32;
            let integers: Vec<u32> = (0..400).map(scramble).collect();
            let bytes = [packed(&integers[..360], bits), packed(&integers[360..], bits)].concat();
            for skipped in (0..20).chain(350..400) {
                let mut runs = runs(&bytes, bits);
                runs.skip(skipped).unwrap();
                assert_eq!(read(&mut runs, 400 - skipped).unwrap(), integers[skipped..]);
            }
        }
    }

    #[test]
    fn a_run_that_is_cut_short_gives_only_what_it_holds() {
        let mut cut = runs(&packed(&[1, 2, 3, 4, 5, 6, 7, 8], 12)[..5], 12);
        assert_eq!(read(&mut cut, 2).unwrap(), [1, 2]);
        assert!(read(&mut cut, 1).is_err());
        assert!(read(&mut runs(&[2 << 1, 1], 12), 1).is_err());
    }

    #[test]
    fn evenly_spaced_zeros_are_told_from_others() {
        let levels: Vec<u32> = (0..160).map(|position| u32::from(position % 7 != 3)).collect();
        let is_even = |levels: &[u32], first| runs(&packed(levels, 1), 1).has_zeros_only_at(first, 7, 160).unwrap();
        assert!(is_even(&levels, 3));
        assert!(!is_even(&levels, 2));
        for position in 0..levels.len() {
            let mut flipped = levels.clone();
            flipped[position] ^= 1;
            assert!(!is_even(&flipped, 3));
        }
        let mut one_long_list = runs(&[1 << 1, 0, 60 << 1, 1], 1);
        assert!(one_long_list.clone().has_zeros_only_at(0, 61, 61).unwrap());
        assert!(!one_long_list.has_zeros_only_at(0, 60, 61).unwrap());
    }

    #[test]
    fn written_runs_read_back_and_packed_ones_are_parted_where_they_change() {
        let mut writer = RunsWriter::default();
        writer.push(3, 1000);
        writer.push(0, 2);
        let mut written = writer.finish();
        assert_eq!([5000, 1].map(|most| written.next_equal(most).unwrap()), [(3, 1000), (0, 1)]);
        let mut runs = runs(&packed(&[2, 2, 2, 0, 1, 1, 1, 1], 2), 2);
        assert_eq!([9, 9, 3].map(|most| runs.next_equal(most).unwrap()), [(2, 3), (0, 1), (1, 3)]);
    }

    #[test]
    fn an_index_past_the_dictionary_is_an_error() {
        let look_up = |index: u32| [0.5, 1.5].get(index as usize).copied();
        assert!(runs(&[1 << 1, 2], 2).read(&mut [0.0], look_up).is_err());
        assert!(runs(&packed(&[0, 1, 2, 0, 0, 0, 0, 0], 2), 2).read(&mut [0.0; 3], look_up).is_err());
    }
}
