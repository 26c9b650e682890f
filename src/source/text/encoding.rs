//! From the bytes of a text file to UTF-8.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::runtime::error::Result;
use crate::runtime::options::Parsing;
use crate::runtime::setting::ENCODING;
use crate::source::format::utf16_of;
use crate::source::stream::Stream;

/// What exports leave around cells, besides white space: the zeros that pad fixed-width fields, DOS's
/// end of file, the zero-width space, and the byte order marks of files that were joined.
const INVISIBLE: [char; 4] = ['\0', '\x1A', '\u{200B}', '\u{FEFF}'];

/// Converts `stream` to UTF-8, and drops its byte order mark.
///
/// The mark decides the encoding. Without one the setting does, and without that the content.
pub fn transcode<'a>(mut stream: Stream<'a>, parsing: &Parsing) -> Result<Stream<'a>> {
    let encoding = if let Some((marked, mark_len)) = Encoding::for_bom(&stream.ahead) {
        stream.skip(mark_len as u64)?;
        marked
    } else {
        let given = parsing.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
        given.or_else(|| utf16_of(&stream.ahead)).unwrap_or(UTF_8)
    };
    if encoding == UTF_8 {
        return Ok(stream);
    }
    stream.through(|bytes| Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)))
}

/// `bytes` as text. Any that are not valid UTF-8 are read as Windows-1252.
///
/// The result is borrowed exactly if all of them are valid.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.into();
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text.into()
}

pub fn non_utf8_warning(line: u64) -> String {
    format!("line {line} is not UTF-8, so such bytes are read as Windows-1252; for another code page give {ENCODING}")
}

/// `text` without white space or other invisible characters at its ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || INVISIBLE.contains(&character))
}
