//! Byte buffers that one thread uses over and over.
//!
//! A fresh buffer of a page's size comes straight from the system, which must then fault in and zero
//! all its memory. That takes longer than decompressing the page into it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

/// The allocator itself reuses anything smaller.
const MIN_REUSED_WORDS: usize = 2048;
/// Sizes are rounded up to so many steps between powers of two, so that similar pages share buffers.
const SIZES_PER_DOUBLING: usize = 16;

/// It is made of words, so that Arrow can use the doubles in it without copying them.
type Buffer = Vec<u64>;

/// Lends buffers, and keeps those that come back. It holds at most an eighth more than was ever lent at once.
#[derive(Clone, Default)]
pub struct Buffers(Arc<Mutex<Stock>>);

#[derive(Default)]
struct Stock {
    /// In the order in which they came back.
    spare: Vec<Buffer>,
    lent_words: usize,
    most_lent_words: usize,
}

/// A buffer in use, which becomes spare again when it is dropped.
struct Lent {
    buffer: Buffer,
    len: usize,
    lender: Buffers,
}

impl Buffers {
    /// `len` bytes, all of which `write` must set. Their buffer is reused when the last slice of them is dropped.
    pub fn fill<E>(&self, len: usize, write: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<Bytes, E> {
        let buffer = self.stock().lend(len.div_ceil(size_of::<u64>()));
        let mut lent = Lent { buffer, len, lender: self.clone() };
        write(&mut bytemuck::cast_slice_mut(&mut lent.buffer)[..len])?;
        Ok(Bytes::from_owner(lent))
    }

    fn stock(&self) -> MutexGuard<'_, Stock> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Stock {
    fn lend(&mut self, words: usize) -> Buffer {
        if words < MIN_REUSED_WORDS {
            return vec![0; words];
        }
        let step = words.next_power_of_two() / (2 * SIZES_PER_DOUBLING);
        let size = words.next_multiple_of(step);
        self.lent_words += size;
        self.most_lent_words = self.most_lent_words.max(self.lent_words);
        // The buffer that came back last is the likeliest to be in the cache still.
        if let Some(found) = self.spare.iter().rposition(|buffer| buffer.len() == size) {
            return self.spare.remove(found);
        }
        let allowed = self.most_lent_words + self.most_lent_words / 8 - self.lent_words;
        let mut spare_words = self.spare_words();
        while spare_words > allowed {
            spare_words -= self.spare.remove(0).len();
        }
        vec![0; size]
    }

    fn take_back(&mut self, buffer: Buffer) {
        if buffer.len() >= MIN_REUSED_WORDS {
            self.lent_words -= buffer.len();
            self.spare.push(buffer);
        }
    }

    fn spare_words(&self) -> usize {
        self.spare.iter().map(Vec::len).sum()
    }
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.buffer)[..self.len]
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        self.lender.stock().take_back(std::mem::take(&mut self.buffer));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(buffers: &Buffers, len: usize, byte: u8) -> Bytes {
        let write = |buffer: &mut [u8]| {
            buffer.fill(byte);
            Ok::<(), ()>(())
        };
        buffers.fill(len, write).unwrap()
    }

    #[test]
    fn a_buffer_is_reused_only_after_its_last_slice_is_dropped() {
        let buffers = Buffers::default();
        let first = filled(&buffers, 100_000, 1);
        let address = first.as_ptr();
        let slice = first.slice(5..9);
        drop(first);
        let second = filled(&buffers, 100_000, 2);
        assert_eq!(slice, [1u8; 4][..]);
        drop(slice);
        let third = filled(&buffers, 99_990, 3);
        assert_eq!(third.as_ptr(), address);
        assert_eq!((second.len(), third.len()), (100_000, 99_990));
    }

    #[test]
    fn a_short_last_page_does_not_cost_the_buffer_of_a_full_one() {
        let buffers = Buffers::default();
        filled(&buffers, 1_000_000, 0);
        filled(&buffers, 20_000, 0);
        assert_eq!(buffers.stock().spare.len(), 2);
    }

    #[test]
    fn buffers_of_ever_new_sizes_do_not_pile_up() {
        let buffers = Buffers::default();
        for len in (20_000..1_000_000).step_by(20_000).rev() {
            filled(&buffers, len, 0);
            assert!(buffers.stock().spare_words() * size_of::<u64>() <= 1_150_000);
        }
    }
}
