//! Where fields and records end.
//!
//! This is RFC 4180 with what it leaves out and files have: padding around quotes, runs of spaces as
//! the delimiter, and any line end. A quote is special only at the start of a field.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr2_iter, memchr3};

use super::encoding;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Syntax {
    /// A space stands for any run of spaces and tabs. A line end means that there is one column.
    pub delimiter: u8,
    /// Whether a quote in a quoted field is `\"`, as Spark and R's `write.table` write it.
    pub backslash: bool,
}

/// One field as it lies in the text.
pub struct Field<'a> {
    /// What is between its quotes, if it has any.
    pub quoted: Option<&'a [u8]>,
    /// What follows them, or else all of it.
    pub bare: &'a [u8],
    /// Where its delimiter or line end is.
    pub end: usize,
}

/// A quoted field that does not end as one.
pub struct OpenQuote;

pub fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// The position after each line end in `text`.
pub fn line_ends(text: &[u8]) -> impl Iterator<Item = usize> {
    memchr2_iter(b'\n', b'\r', text).filter(|&at| !text[at..].starts_with(b"\r\n")).map(|at| at + 1)
}

impl Syntax {
    pub const ONE_COLUMN: u8 = b'\n';

    #[inline]
    pub fn delimits(self, byte: u8) -> bool {
        byte == self.delimiter || (self.delimiter == b' ' && byte == b'\t')
    }

    /// Whether the delimiter is nothing that a number can hold.
    #[inline]
    pub fn spares_numbers(self) -> bool {
        !matches!(self.delimiter, b'0'..=b'9' | b'.' | b'+' | b'-' | b'e' | b'E')
    }

    pub fn describe(self) -> String {
        match self.delimiter {
            b' ' => "a run of spaces".to_owned(),
            b'\t' => "a tab".to_owned(),
            other => format!("{:?}", char::from(other)),
        }
    }

    #[inline]
    fn pads(self, byte: u8) -> bool {
        byte == b' ' || (byte == b'\t' && self.delimiter != b'\t')
    }

    #[inline]
    pub fn skip_padding(self, text: &[u8], mut at: usize) -> usize {
        while text.get(at).is_some_and(|&byte| self.pads(byte)) {
            at += 1;
        }
        at
    }

    /// Whether a field can end at `at`.
    #[inline]
    pub fn ends_field(self, text: &[u8], at: usize) -> bool {
        text.get(at).is_none_or(|&byte| self.delimits(byte) || is_line_end(byte))
    }

    /// What follows the field that ends at `end`: where to go on, and whether the record has ended.
    #[inline]
    pub fn step(self, text: &[u8], end: usize) -> (usize, bool) {
        let at = if self.delimiter == b' ' { self.skip_padding(text, end) } else { end };
        match text.get(at) {
            None => (at, true),
            Some(b'\n') => (at + 1, true),
            Some(b'\r') => (at + 1 + usize::from(text.get(at + 1) == Some(&b'\n')), true),
            Some(_) => (end + 1, false),
        }
    }

    /// The position of the quote that closes the one at `open`.
    fn closing_quote(self, text: &[u8], open: usize) -> Option<usize> {
        let mut at = open + 1;
        loop {
            at += memchr2(b'"', if self.backslash { b'\\' } else { b'"' }, text.get(at..)?)?;
            if text[at] == b'"' && text.get(at + 1) != Some(&b'"') {
                return Some(at);
            }
            at += 2;
        }
    }

    /// The field that starts at `start`.
    pub fn field(self, text: &[u8], start: usize) -> Result<Field<'_>, OpenQuote> {
        let (mut from, mut quoted) = (self.skip_padding(text, start), None);
        if text.get(from) == Some(&b'"') {
            let close = self.closing_quote(text, from).ok_or(OpenQuote)?;
            (quoted, from) = (Some(&text[from + 1..close]), close + 1);
        }
        let rest = &text[from..];
        let len = match self.delimiter {
            b' ' => (0..rest.len()).find(|&at| self.ends_field(rest, at)),
            delimiter => memchr3(delimiter, b'\n', b'\r', rest),
        };
        let bare = &rest[..len.unwrap_or(rest.len())];
        // A stray quote would otherwise swallow the rows up to the next one.
        if !bare.trim_ascii().is_empty() && quoted.is_some_and(|inner| line_ends(inner).next().is_some()) {
            return Err(OpenQuote);
        }
        Ok(Field { quoted, bare, end: from + bare.len() })
    }

    /// The content of `field`, without its quotes and escapes.
    pub fn unquote<'a>(self, field: &Field<'a>) -> Cow<'a, [u8]> {
        let Some(inner) = field.quoted else { return field.bare.into() };
        let escapes = |byte: u8| byte == b'"' || (self.backslash && byte == b'\\');
        if field.bare.is_empty() && !inner.iter().any(|&byte| escapes(byte)) {
            return inner.into();
        }
        let (mut content, mut bytes) = (Vec::new(), inner.iter().copied().peekable());
        while let Some(byte) = bytes.next() {
            content.push(bytes.next_if(|&next| escapes(byte) && escapes(next)).unwrap_or(byte));
        }
        content.extend(field.bare);
        content.into()
    }

    /// The cells of the record that starts at `at`, and where the next one starts.
    pub fn record(self, text: &[u8], mut at: usize) -> Result<(Vec<String>, usize), OpenQuote> {
        let mut cells = Vec::new();
        loop {
            let field = self.field(text, at)?;
            let (next, last) = self.step(text, field.end);
            // The number of cells is only compared with the limit, so the excess need not be held.
            if cells.len() <= crate::source::table::MAX_COLUMNS {
                cells.push(encoding::trim(&encoding::decode(&self.unquote(&field))).to_owned());
            }
            if last {
                return Ok((cells, next));
            }
            at = next;
        }
    }

    /// The end of the record that holds the line ending at `line_end`. `text` starts with a record.
    pub fn record_end(self, text: &[u8], mut line_end: usize) -> Option<usize> {
        let mut at = 0;
        while let Some(found) = memchr(b'"', &text[at..line_end]) {
            let quote = at + found;
            let before = text[..quote].iter().rev().find(|&&byte| self.delimits(byte) || !self.pads(byte));
            let opens = before.is_none_or(|&byte| self.delimits(byte) || is_line_end(byte));
            at = 1 + if opens { self.closing_quote(text, quote)? } else { quote };
            if at > line_end {
                line_end = at + line_ends(&text[at..]).next()?;
            }
        }
        Some(line_end)
    }
}
