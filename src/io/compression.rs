//! gzip and zstd as their own programs read them: a series of members or frames, each with its own header.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::GzDecoder;
use zstd::stream::raw::{DParameter, Decoder, InBuffer, Operation, OutBuffer};
use zstd::zstd_safe::{FrameHeaderStatus, get_frame_header};

use crate::runtime::error::Result;

const COMPRESSED_EXTENSIONS: [&str; 3] = ["gz", "zst", "zstd"];
const BUFFER_BYTES: usize = 128 << 10;
/// No zstd level up to 19 has a larger window, and [`super::text::THREAD_BYTES`] allows for that.
const USUAL_WINDOW_BYTES: u64 = 1 << 23;
/// The zstd library decodes no window above 2^31 bytes.
const MAX_WINDOW_LOG: u32 = 31;
const MAX_FRAME_HEADER_BYTES: usize = 18;

/// `path` without an extension such as `.gz`.
pub fn without_compression(path: &Path) -> PathBuf {
    let is_compressed =
        |extension: &OsStr| COMPRESSED_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    if path.extension().is_some_and(is_compressed) { path.with_extension("") } else { path.to_owned() }
}

/// Reads one gzip member after another. Zeros may follow each, as tapes and some writers pad with them.
pub struct GzipMembers<R> {
    /// `None` after the last.
    member: Option<GzDecoder<BufReader<R>>>,
}

impl<R: Read> GzipMembers<R> {
    pub fn new(compressed: R) -> Self {
        Self { member: Some(GzDecoder::new(BufReader::with_capacity(BUFFER_BYTES, compressed))) }
    }
}

impl<R: Read> Read for GzipMembers<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let len = member.read(out)?;
            if len > 0 || out.is_empty() {
                return Ok(len);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let finished = self.member.take();
            if has_more {
                self.member = finished.map(|finished| GzDecoder::new(finished.into_inner()));
            }
        }
        Ok(0)
    }
}

/// Returns whether anything follows the zeros.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let ahead = input.fill_buf()?;
        let zeros = ahead.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(!ahead.is_empty());
        }
        input.consume(zeros);
    }
}

/// Whether `head` starts a zstd frame that holds no data, such as those in which pzstd notes sizes.
pub fn is_skippable_frame(head: &[u8]) -> bool {
    matches!(head, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

/// The window of the first frame of data, as far as `head` shows it.
pub fn first_window_bytes(mut head: &[u8]) -> u64 {
    while is_skippable_frame(head)
        && let Some((len, content)) = head[4..].split_first_chunk()
    {
        head = content.get(u32::from_le_bytes(*len) as usize..).unwrap_or_default();
    }
    window_bytes(head)
}

/// What a window of `bytes` adds to the memory that is allowed for any stream.
pub fn unusual_bytes(bytes: u64) -> u64 {
    if bytes > USUAL_WINDOW_BYTES { bytes } else { 0 }
}

/// The window of the frame that `head` starts, and at least the usual one.
fn window_bytes(head: &[u8]) -> u64 {
    match get_frame_header(head) {
        Ok(FrameHeaderStatus::Complete(header)) if !is_skippable_frame(head) => {
            header.windowSize.clamp(USUAL_WINDOW_BYTES, 1 << MAX_WINDOW_LOG).next_power_of_two()
        }
        // If the header is damaged, the decoder will say so.
        _ => USUAL_WINDOW_BYTES,
    }
}

/// Reads one zstd frame after another, and asks for the memory of any window that is larger than those before it.
pub struct ZstdFrames<R, A> {
    compressed: R,
    /// Compressed bytes, of which the first `consumed` have been decoded.
    buffer: Vec<u8>,
    consumed: usize,
    decoder: Decoder<'static>,
    is_between_frames: bool,
    allowed_window: u64,
    allow: A,
}

impl<R: Read, A: Fn(u64) -> Result<()>> ZstdFrames<R, A> {
    pub fn new(compressed: R, allowed_window: u64, allow: A) -> io::Result<Self> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(MAX_WINDOW_LOG))?;
        Ok(Self {
            compressed,
            buffer: Vec::new(),
            consumed: 0,
            decoder,
            is_between_frames: true,
            allowed_window,
            allow,
        })
    }

    /// Has a whole frame header ahead, unless the input ends before.
    fn refill(&mut self) -> io::Result<()> {
        if self.buffer.len() - self.consumed < MAX_FRAME_HEADER_BYTES {
            self.buffer.drain(..std::mem::take(&mut self.consumed));
            self.compressed.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer)?;
        }
        Ok(())
    }

    fn admit_frame(&mut self) -> io::Result<()> {
        let window = window_bytes(&self.buffer[self.consumed..]);
        if window > self.allowed_window {
            (self.allow)(window).map_err(io::Error::other)?;
            self.allowed_window = window;
        }
        Ok(())
    }
}

impl<R: Read, A: Fn(u64) -> Result<()>> Read for ZstdFrames<R, A> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !out.is_empty() {
            self.refill()?;
            let has_ended = self.consumed == self.buffer.len();
            if self.is_between_frames {
                if has_ended {
                    break;
                }
                self.admit_frame()?;
            }
            let mut input = InBuffer::around(&self.buffer[self.consumed..]);
            let mut output = OutBuffer::around(&mut *out);
            self.is_between_frames = self.decoder.run(&mut input, &mut output)? == 0;
            self.consumed += input.pos();
            if output.pos() > 0 {
                return Ok(output.pos());
            }
            if has_ended && !self.is_between_frames {
                return Err(io::Error::other("it ends within a zstd frame"));
            }
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_zstd_window_is_rounded_up_to_a_power_of_two() {
        let frame = |header: &[u8]| [&[0x28, 0xB5, 0x2F, 0xFD], header].concat();
        // The second byte is the window: five bits of exponent above 2^10, and three of mantissa.
        assert_eq!(window_bytes(&frame(&[0, 0])), USUAL_WINDOW_BYTES);
        assert_eq!(window_bytes(&frame(&[0, 17 << 3])), 1 << 27);
        assert_eq!(window_bytes(&frame(&[0, 17 << 3 | 1])), 1 << 28);
        // A frame of a single segment needs a window as large as its content, here 3 * 2^24 bytes.
        assert_eq!(window_bytes(&frame(&[0xA0, 0, 0, 0, 3])), 1 << 26);
        assert_eq!(window_bytes(&frame(&[])), USUAL_WINDOW_BYTES);
        let after_skippable = [&[0x5E, 0x2A, 0x4D, 0x18, 1, 0, 0, 0, 9], &frame(&[0, 17 << 3])[..]].concat();
        assert_eq!(first_window_bytes(&after_skippable), 1 << 27);
    }
}
