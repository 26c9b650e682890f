//! From the bytes of a text file to UTF-8.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::runtime::error::Result;
use crate::runtime::settings::Settings;
use crate::source::format::utf16_of;
use crate::source::stream::Stream;

/// Transcodes `stream` if its mark, the settings or its zeros call for that, and drops the mark.
pub fn transcode<'a>(mut stream: Stream<'a>, settings: &Settings) -> Result<Stream<'a>> {
    let (marked, mark_len) = Encoding::for_bom(&stream.ahead).unzip();
    stream.skip(mark_len.unwrap_or(0) as u64)?;
    let given = settings.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
    match marked.or(given).or_else(|| utf16_of(&stream.ahead)) {
        Some(encoding) if encoding != UTF_8 => {
            stream.through(|bytes| Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)))
        }
        _ => Ok(stream),
    }
}

/// `bytes` as UTF-8, with those that are not taken as Windows-1252. It is borrowed if all are.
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

/// `text` without spaces of any width, stray marks, or the zeros that fixed-width exports leave.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\x1A' | '\u{200B}' | '\u{FEFF}'))
}
