//! Decompresses the pages of the two usual codecs, Snappy and zstd, into buffers that are reused.
//!
//! Most doubles do not compress. Snappy then stores them as they are, in *literals* of 64 KiB with a tag
//! before each, and they are read from there without being decompressed at all.

use bytes::{Buf, Bytes};
use parquet::basic::Compression;
use parquet::errors::Result;

use super::content::Content;
use super::{malformed, varint};
use crate::source::buffers::Buffers;

/// The two lowest bits of a tag are zero for a literal. The other six give its length.
const TAG_KIND_BITS: u8 = 0b11;
/// From this on, the six bits say in how many further bytes the length is stored.
const FIRST_LONG_LENGTH: usize = 60;
/// Copying literals that are shorter than this on average costs less than listing them.
const MIN_MEAN_LITERAL_BYTES: usize = 1024;

#[derive(Clone, Copy)]
pub enum Codec {
    Snappy,
    Zstd,
}

impl Codec {
    /// `None` if the parquet crate is to decompress the pages, or if they are not compressed.
    pub fn of(compression: Compression) -> Option<Self> {
        match compression {
            Compression::SNAPPY => Some(Self::Snappy),
            Compression::ZSTD(_) => Some(Self::Zstd),
            _ => None,
        }
    }

    /// Appends to `content` the `len` bytes that `stored` holds.
    pub fn expand(self, stored: &Bytes, len: usize, buffers: &Buffers, content: &mut Content) -> Result<()> {
        // What writers store for a page of nothing but nulls is not always a sound stream.
        if len == 0 {
            return Ok(());
        }
        if let Self::Snappy = self
            && let Some(literals) = snappy_literals(stored, len)
        {
            literals.into_iter().for_each(|literal| content.push(literal));
            return Ok(());
        }
        content.push(buffers.fill(len, |expanded| self.decompress(stored, expanded))?);
        Ok(())
    }

    fn decompress(self, stored: &[u8], expanded: &mut [u8]) -> Result<()> {
        let written = match self {
            Self::Snappy => snap::raw::Decoder::new().decompress(stored, expanded)?,
            Self::Zstd => zstd::bulk::decompress_to_buffer(stored, expanded)?,
        };
        if written != expanded.len() {
            return Err(malformed("a page is shorter than its header says"));
        }
        Ok(())
    }
}

/// The literals of a Snappy stream, if it is nothing but a few of them and they add up to `len` bytes.
fn snappy_literals(stream: &Bytes, len: usize) -> Option<Vec<Bytes>> {
    // A stream that is shorter than its content must repeat something.
    if stream.len() < len {
        return None;
    }
    let (stated_len, preamble_bytes) = varint::read(stream)?;
    let mut rest = stream.slice(preamble_bytes..);
    let mut literals = Vec::new();
    while let Ok(tag) = rest.try_get_u8() {
        if tag & TAG_KIND_BITS != 0 || literals.len() > len / MIN_MEAN_LITERAL_BYTES {
            return None;
        }
        // The stored number is one less than the length.
        let last = match usize::from(tag >> 2) {
            short @ ..FIRST_LONG_LENGTH => short,
            long => rest.try_get_uint_le(long - FIRST_LONG_LENGTH + 1).ok()? as usize,
        };
        if last >= rest.len() {
            return None;
        }
        literals.push(rest.split_to(last + 1));
    }
    let is_complete = stated_len == len as u64 && literals.iter().map(Bytes::len).sum::<usize>() == len;
    is_complete.then_some(literals)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    fn noise(len: usize) -> Vec<u8> {
        let mut rng = Pcg64::seed_from_u64(1);
        (0..len).map(|_| rng.random()).collect()
    }

    fn snappy(bytes: &[u8]) -> Bytes {
        snap::raw::Encoder::new().compress_vec(bytes).unwrap().into()
    }

    fn expand(codec: Codec, stored: &Bytes, len: usize) -> Result<Bytes> {
        let buffers = Buffers::default();
        let mut content = Content::default();
        codec.expand(stored, len, &buffers, &mut content)?;
        content.into_bytes(&buffers)
    }

    #[test]
    fn noise_is_read_where_it_lies() {
        for len in [1, 60, 61, 256, 257, 65_536, 65_537, 200_000] {
            let stream = snappy(&noise(len));
            let literals = snappy_literals(&stream, len).unwrap();
            assert_eq!(literals.concat(), noise(len));
            assert!(literals.iter().all(|literal| stream.as_ptr_range().contains(&literal.as_ptr())));
        }
    }

    #[test]
    fn both_codecs_give_the_page_and_refuse_another_size() {
        let with_a_repeat = [noise(70_000), vec![7; 300], noise(50)].concat();
        for page in [noise(100_000), with_a_repeat, vec![3; 40_000]] {
            let zstd_frame = zstd::bulk::compress(&page, 1).unwrap().into();
            for (codec, stored) in [(Codec::Snappy, snappy(&page)), (Codec::Zstd, zstd_frame)] {
                assert_eq!(expand(codec, &stored, page.len()).unwrap(), page);
                assert!(expand(codec, &stored, page.len() - 1).is_err());
                assert!(expand(codec, &stored, page.len() + 1).is_err());
                assert!(expand(codec, &stored.slice(..stored.len() - 1), page.len()).is_err());
            }
        }
    }
}
