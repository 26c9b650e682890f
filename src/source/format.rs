//! Tells a file's format from its first bytes.

use std::path::Path;

use super::ipc;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Settings;

/// How much of a file is looked at.
pub const HEAD_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Binary(Binary),
    Gzip,
    Zstd,
    Text,
}

/// The formats that are read in place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Parquet,
    Npy,
    Ipc,
    Raw { columns: usize },
}

/// Files that are taken for tables, and what to do with each.
const FOREIGN: [(&[u8], &str); 13] = [
    (b"PK\x03\x04", "a zip archive, such as .xlsx or .npz; unpack it, or save the sheet as CSV"),
    (b"\xD0\xCF\x11\xE0", "an old Excel workbook; save the sheet as CSV"),
    (b"FEA1\0", "Feather version 1; save it again as version 2"),
    (b"\x89HDF", "HDF5; save the table as Parquet or npy"),
    (b"\xFD7zXZ\0", "compressed with xz; pipe it through xzcat to --input -"),
    (b"BZh91AY", "compressed with bzip2; pipe it through bzcat to --input -"),
    (b"\x04\x22\x4D\x18", "compressed with lz4; pipe it through lz4cat to --input -"),
    (b"7z\xBC\xAF", "a 7z archive; unpack it"),
    (b"SQLite format 3\0", "an SQLite database; export the table as CSV"),
    (b"Obj\x01", "Avro; save the table as Parquet"),
    (b"\xFF\xFE\0\0", "UTF-32 text; save it as UTF-8"),
    (b"%PDF-", "a PDF document"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the file itself with git lfs pull"),
];

/// The format of the file `name`, which starts with `head`.
pub fn recognise(name: &str, head: &[u8], settings: &Settings) -> Result<Format> {
    if let Some(format) = by_magic(head) {
        return Ok(format);
    }
    let foreign = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, what)| *what);
    let extension = Path::new(name).extension().unwrap_or_default().to_ascii_lowercase();
    let promised = match extension.to_str() {
        Some("parquet" | "pq") => Some("Parquet"),
        Some("npy") => Some("npy"),
        Some("arrow" | "arrows" | "feather" | "ipc") => Some("Arrow IPC"),
        _ => None,
    };
    let problem = match (promised, settings.raw_columns, foreign) {
        (None, Some(columns), _) => return Ok(Format::Binary(Binary::Raw { columns })),
        (_, _, Some(what)) => format!("is {what}"),
        (Some(format), ..) if head.is_empty() => format!("is empty, and so no {format} file"),
        (Some(format), ..) => format!("is not {format}, though its name says so"),
        _ if is_json(head) => "is JSON; save the table as CSV or Parquet".to_owned(),
        _ if settings.encoding.is_some() || is_text(head) => return Ok(Format::Text),
        _ => "is not Parquet, npy, Arrow IPC or text; for bare numbers give --raw-columns and --raw-type".to_owned(),
    };
    Err(Error::input(name, problem))
}

fn by_magic(head: &[u8]) -> Option<Format> {
    match head {
        // A header line may start with the same letters.
        [b'P', b'A', b'R', b'1' | b'E', ..] if !is_text(&head[..head.len().min(32)]) => {
            Some(Format::Binary(Binary::Parquet))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Format::Binary(Binary::Npy)),
        _ if head.strip_prefix(ipc::FILE_MAGIC).is_some_and(|rest| rest.starts_with(&[0, 0])) => {
            Some(Format::Binary(Binary::Ipc))
        }
        // The length of the schema follows the marker, which alone could be a raw NaN.
        [0xFF, 0xFF, 0xFF, 0xFF, low, middle, high, 0, ..] if low | middle | high != 0 => {
            Some(Format::Binary(Binary::Ipc))
        }
        [0x1F, 0x8B, 8, 0..0x20, ..] => Some(Format::Gzip),
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50, 0x2A, 0x4D, 0x18, ..] => Some(Format::Zstd),
        _ => None,
    }
}

fn is_json(head: &[u8]) -> bool {
    let start: Vec<u8> = head.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(2).collect();
    matches!(start[..], [b'{', b'"'] | [b'[', b'{' | b'['])
}

/// Text has a stray control character at most. One in ten of arbitrary bytes is one.
fn is_text(head: &[u8]) -> bool {
    let controls = head.iter().filter(|&&byte| byte < b' ' && !b"\t\n\r\x0C\x1A\x1B".contains(&byte)).count();
    controls < 2 || controls * 32 < head.len() || utf16_of(head).is_some()
}

/// The byte order of UTF-16 text, by its mark or by the zeros beside its ASCII characters.
pub fn utf16_of(head: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let units = head.as_chunks::<2>().0;
    let mostly_ascii = |value: fn([u8; 2]) -> u16| {
        let ascii = units.iter().filter(|&&unit| matches!(value(unit), 9 | 10 | 13 | 32..127)).count();
        ascii * 4 > units.len() * 3
    };
    if head.starts_with(b"\xFF\xFE") || mostly_ascii(u16::from_le_bytes) {
        Some(encoding_rs::UTF_16LE)
    } else {
        (head.starts_with(b"\xFE\xFF") || mostly_ascii(u16::from_be_bytes)).then_some(encoding_rs::UTF_16BE)
    }
}
