//! Where fields and records end.
//!
//! This is RFC 4180, with what real files add to it: padding around quotes, runs of spaces as the
//! delimiter, and any kind of line end. A quote is special only at the start of a field.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr2_iter, memchr3};

/// What exports leave around cells, besides white space: the zeros that pad fixed-width fields, DOS's
/// end of file, the zero-width space, and the byte order marks of files that were joined.
const INVISIBLE: [char; 4] = ['\0', '\x1A', '\u{200B}', '\u{FEFF}'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Syntax {
    /// A space stands for any run of spaces and tabs. See also [`Syntax::ONE_COLUMN`].
    pub delimiter: u8,
    /// Whether a quote in a quoted field is `\"`, as Spark and R's `write.table` write it.
    pub backslash_escapes: bool,
}

/// One field as it lies in the text.
pub struct Field<'a> {
    /// What is between its quotes, if it has any.
    pub quoted: Option<&'a [u8]>,
    /// What follows the closing quote, or the whole field if it has no quotes.
    pub unquoted: &'a [u8],
    /// The offset of its delimiter or line end.
    pub end: usize,
}

/// What follows a field.
pub struct Boundary {
    /// The offset of the next field.
    pub next: usize,
    pub ends_record: bool,
}

/// The error for a quote that opens a field, and is not closed at the end of one.
pub struct UnclosedQuote;

/// `text` without white space or other invisible characters at its ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || INVISIBLE.contains(&character))
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// The offset after each line end in `text`.
pub fn line_ends(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr2_iter(b'\n', b'\r', text).filter(|&offset| !text[offset..].starts_with(b"\r\n")).map(|offset| offset + 1)
}

impl Syntax {
    /// The delimiter of a file that has a single column.
    pub const ONE_COLUMN: u8 = b'\n';

    #[inline]
    pub fn is_space_delimited(self) -> bool {
        self.delimiter == b' '
    }

    #[inline]
    fn is_delimiter(self, byte: u8) -> bool {
        byte == self.delimiter || (self.is_space_delimited() && byte == b'\t')
    }

    #[inline]
    pub fn delimiter_occurs_in_numbers(self) -> bool {
        matches!(self.delimiter, b'0'..=b'9' | b'.' | b'+' | b'-' | b'e' | b'E')
    }

    /// What messages call the delimiter.
    pub fn describe_delimiter(self) -> String {
        match self.delimiter {
            b' ' => "a run of spaces".to_owned(),
            b'\t' => "a tab".to_owned(),
            other => format!("{:?}", char::from(other)),
        }
    }

    #[inline]
    fn is_padding(self, byte: u8) -> bool {
        byte == b' ' || (byte == b'\t' && self.delimiter != b'\t')
    }

    #[inline]
    pub fn skip_padding(self, text: &[u8], mut offset: usize) -> usize {
        while text.get(offset).is_some_and(|&byte| self.is_padding(byte)) {
            offset += 1;
        }
        offset
    }

    /// Whether a field can end at `offset`.
    #[inline]
    pub fn ends_field(self, text: &[u8], offset: usize) -> bool {
        text.get(offset).is_none_or(|&byte| self.is_delimiter(byte) || is_line_end(byte))
    }

    /// What follows the field that ends at `end`.
    #[inline]
    pub fn boundary(self, text: &[u8], end: usize) -> Boundary {
        // Spaces at the end of a line do not start another field.
        let offset = if self.is_space_delimited() { self.skip_padding(text, end) } else { end };
        match text.get(offset) {
            None => Boundary { next: offset, ends_record: true },
            Some(b'\n') => Boundary { next: offset + 1, ends_record: true },
            Some(b'\r') => {
                let has_line_feed = text.get(offset + 1) == Some(&b'\n');
                Boundary { next: offset + 1 + usize::from(has_line_feed), ends_record: true }
            }
            Some(_) => Boundary { next: end + 1, ends_record: false },
        }
    }

    /// The offset of the quote that closes the one at `opening`.
    fn closing_quote(self, text: &[u8], opening: usize) -> Option<usize> {
        let escape = if self.backslash_escapes { b'\\' } else { b'"' };
        let mut offset = opening + 1;
        loop {
            offset += memchr2(b'"', escape, text.get(offset..)?)?;
            if text[offset] == b'"' && text.get(offset + 1) != Some(&b'"') {
                return Some(offset);
            }
            // This is a doubled quote, or a backslash and the byte that it escapes.
            offset += 2;
        }
    }

    /// The field that starts at `start`.
    pub fn field(self, text: &[u8], start: usize) -> Result<Field<'_>, UnclosedQuote> {
        let mut offset = self.skip_padding(text, start);
        let mut quoted = None;
        if text.get(offset) == Some(&b'"') {
            let closing = self.closing_quote(text, offset).ok_or(UnclosedQuote)?;
            quoted = Some(&text[offset + 1..closing]);
            offset = closing + 1;
        }
        let rest = &text[offset..];
        let len = if self.is_space_delimited() {
            (0..rest.len()).find(|&len| self.ends_field(rest, len))
        } else {
            memchr3(self.delimiter, b'\n', b'\r', rest)
        };
        let unquoted = &rest[..len.unwrap_or(rest.len())];
        // If the closing quote is on a later line and in the middle of a field, the opening one was a
        // stray. Accepting the pair would swallow all the rows between them.
        if !unquoted.trim_ascii().is_empty() && quoted.is_some_and(|inner| line_ends(inner).next().is_some()) {
            return Err(UnclosedQuote);
        }
        Ok(Field { quoted, unquoted, end: offset + unquoted.len() })
    }

    /// The content of `field`, without its quotes and escapes.
    pub fn content<'a>(self, field: &Field<'a>) -> Cow<'a, [u8]> {
        let Some(inner) = field.quoted else { return field.unquoted.into() };
        let is_special = |byte: u8| byte == b'"' || (self.backslash_escapes && byte == b'\\');
        if field.unquoted.is_empty() && !inner.iter().any(|&byte| is_special(byte)) {
            return inner.into();
        }
        let mut content = Vec::new();
        let mut bytes = inner.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            // Of two special bytes in a row, the first escapes the second.
            let escaped = bytes.next_if(|&next| is_special(byte) && is_special(next));
            content.push(escaped.unwrap_or(byte));
        }
        content.extend(field.unquoted);
        content.into()
    }

    /// The end of the record that holds the line which ends at `line_end`. `text` must start with a record.
    ///
    /// This jumps from quote to quote, which is much faster than splitting the fields.
    pub fn record_end(self, text: &[u8], mut line_end: usize) -> Option<usize> {
        let mut offset = 0;
        while let Some(distance) = memchr(b'"', &text[offset..line_end]) {
            let quote = offset + distance;
            offset = if self.starts_field(text, quote) { self.closing_quote(text, quote)? + 1 } else { quote + 1 };
            if offset > line_end {
                line_end = offset + line_ends(&text[offset..]).next()?;
            }
        }
        Some(line_end)
    }

    /// Whether nothing but padding lies between the start of a field and `offset`.
    fn starts_field(self, text: &[u8], offset: usize) -> bool {
        let previous = text[..offset].iter().rev().find(|&&byte| self.is_delimiter(byte) || !self.is_padding(byte));
        previous.is_none_or(|&byte| self.is_delimiter(byte) || is_line_end(byte))
    }
}
