//! From the bytes of a text file to UTF-8.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::syntax::line_ends;
use crate::io::stream::Stream;
use crate::runtime::error::{Place, Result};
use crate::runtime::options::Parsing;
use crate::runtime::setting::ENCODING;

/// How much of a file may tell its encoding.
const GUESSED_FROM_BYTES: usize = 1 << 20;

/// A text as UTF-8, without its byte-order mark.
pub struct Transcoded<'a> {
    pub stream: Stream<'a>,
    pub encoding: &'static Encoding,
    /// Whether neither a mark nor the settings gave an encoding, and the text is not UTF-8.
    pub is_guessed: bool,
}

pub fn transcode<'a>(mut stream: Stream<'a>, parsing: &Parsing) -> Result<Transcoded<'a>> {
    let given = parsing.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
    let marked = Encoding::for_bom(&stream.ahead);
    stream.skip(marked.map_or(0, |(_, mark_len)| mark_len as u64))?;
    stream.fill(GUESSED_FROM_BYTES)?;
    let known = marked.map(|(encoding, _)| encoding).or(given);
    let encoding = known.unwrap_or_else(|| guess(&stream.ahead));
    if encoding != UTF_8 {
        stream = stream.through(|bytes| Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)))?;
    }
    Ok(Transcoded { stream, encoding, is_guessed: known.is_none() && encoding != UTF_8 })
}

/// A text whose first line beyond ASCII is UTF-8 is UTF-8, so that a stray byte further down is an error.
fn guess(start: &[u8]) -> &'static Encoding {
    let first_telling_line = start.split(|byte| b"\r\n".contains(byte)).find(|line| !line.is_ascii());
    // The last line may end within a character.
    if first_telling_line.is_none_or(|line| str::from_utf8(line).err().is_none_or(|fault| fault.error_len().is_none()))
    {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(start, false);
    detector.guess(None, Utf8Detection::Deny)
}

/// Refuses the `bytes` of a transcoded stream, which start on `first_line` of `file`, if they were no text.
pub fn require_text(bytes: &[u8], encoding: &'static Encoding, file: &str, first_line: u64) -> Result<()> {
    let fault = match str::from_utf8(bytes) {
        // The decoder has put this character for what it could not read.
        Ok(text) if encoding != UTF_8 => text.find(char::REPLACEMENT_CHARACTER),
        Ok(_) => None,
        Err(fault) => fault.error_len().map(|_| fault.valid_up_to()),
    };
    let Some(offset) = fault else { return Ok(()) };
    let line = first_line + line_ends(&bytes[..offset]).count() as u64;
    let example = ENCODING.set_to(if encoding == WINDOWS_1252 { "utf-8" } else { "windows-1252" });
    let problem =
        format!("has bytes that are not {}; mend them, or name the encoding, as in {example}", encoding.name());
    Err(Place::file(file).line(line).error(problem))
}
