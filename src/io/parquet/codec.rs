//! Decompresses the pages of the two usual codecs, Snappy and zstd, into buffers that are reused.

use std::io::Read;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::errors::Result;

use super::content::Content;
use super::{malformed, snappy};
use crate::io::buffers::Buffers;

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
            && let Some(literals) = snappy::literals(stored, len)
        {
            literals.into_iter().for_each(|literal| content.push(literal));
            return Ok(());
        }
        content.push(buffers.fill(len, |expanded| self.decompress(stored, expanded))?);
        Ok(())
    }

    /// At least the first `wanted` bytes that `stored` holds. `None` leaves it to [`Codec::expand`] to say what is wrong.
    pub fn expand_start(self, stored: &[u8], wanted: usize, buffers: &Buffers) -> Option<Bytes> {
        match self {
            Self::Snappy => {
                let (start, len) = snappy::start(stored, wanted)?;
                buffers.fill(len, |expanded| self.decompress(&start, expanded)).ok()
            }
            Self::Zstd => buffers.fill(wanted, |start| zstd::Decoder::with_buffer(stored)?.read_exact(start)).ok(),
        }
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
            let literals = snappy::literals(&stream, len).unwrap();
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
                for wanted in [1, 5000, 39_999] {
                    let start = codec.expand_start(&stored, wanted, &Buffers::default()).unwrap();
                    assert!(start.len() >= wanted && page.starts_with(&start));
                }
                assert!(expand(codec, &stored, page.len() - 1).is_err());
                assert!(expand(codec, &stored, page.len() + 1).is_err());
                assert!(expand(codec, &stored.slice(..stored.len() - 1), page.len()).is_err());
            }
        }
    }
}
