//! Recognises a file's format by its first bytes.

use std::path::Path;

use encoding_rs::Encoding;
use serde::de::IgnoredAny;

use super::dense::vecs::Vecs;
use super::{compression, ipc};
use crate::runtime::error::{Error, Result};
use crate::runtime::options::Parsing;
use crate::runtime::setting::{ENCODING, INPUT, RAW_COLUMNS, RAW_TYPE};

const ARROW: &str = "Arrow IPC";
/// How much of a file is looked at.
pub const HEAD_BYTES: usize = 4096;
/// A Parquet file has several control characters within this many bytes of its start.
const PARQUET_PROBE_BYTES: usize = 32;
/// The control characters that text files use: tab, line ends, form feed, DOS's end of file, and escape.
const TEXT_CONTROLS: &[u8] = b"\t\n\r\x0C\x1A\x1B";
/// Text has less than one other control character in this many bytes. Random bytes have one in ten.
const BYTES_PER_STRAY_CONTROL: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Binary(Binary),
    Gzip,
    Zstd,
    Text,
    JsonLines,
    /// Excel's xlsx.
    Workbook,
}

/// The formats that are read in place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Parquet,
    Npy,
    Ipc,
    /// Rows that each start with their length.
    Vecs(Vecs),
    /// Rows of floats without any header.
    Raw {
        columns: usize,
    },
}

/// The format of the file `name`, which starts with `head`.
pub fn recognise(name: &str, head: &[u8], parsing: &Parsing) -> Result<Format> {
    if let Some(format) = by_magic(head) {
        return Ok(format);
    }
    if let Some(vecs) = Vecs::by_name(name).or_else(|| Vecs::by_content(head)) {
        return Ok(Format::Binary(Binary::Vecs(vecs)));
    }
    let named_format = by_extension(name);
    if ipc::is_legacy_stream(head, named_format == Some(ARROW)) {
        return Ok(Format::Binary(Binary::Ipc));
    }
    // Raw numbers can start with any bytes, so they come before the formats that are only refused.
    if named_format.is_none()
        && let Some(columns) = parsing.raw_columns
    {
        return Ok(Format::Binary(Binary::Raw { columns }));
    }
    if is_workbook(name, head) {
        return Ok(Format::Workbook);
    }
    if is_json_lines(name, head) {
        return Ok(Format::JsonLines);
    }
    let problem = if let Some(description) = describe_unsupported(head) {
        format!("is {description}")
    } else if let Some(format) = named_format {
        if head.is_empty() {
            format!("is empty, and so no {format} file")
        } else {
            format!("is not {format}, though its name says so")
        }
    } else if let Some(format) = foreign_table(name, head) {
        format!("is {format}, which dopt-stream does not read; save the table as Parquet or CSV")
    } else if parsing.encoding.is_some() || is_text(head) {
        return Ok(Format::Text);
    } else {
        format!(
            "is not Parquet, npy, Arrow IPC or text; for bare numbers give {RAW_COLUMNS} and {RAW_TYPE}, and for \
             UTF-16 without a byte-order mark {}",
            ENCODING.set_to("utf-16le")
        )
    };
    Err(Error::input(name, problem))
}

fn has_extension(name: &str, extensions: &[&str]) -> bool {
    let path = compression::without_compression(Path::new(name));
    path.extension().is_some_and(|own| extensions.iter().any(|other| own.eq_ignore_ascii_case(other)))
}

fn is_workbook(name: &str, head: &[u8]) -> bool {
    let has_part = || memchr::memmem::find(head, b"xl/").is_some() && !has_extension(name, &["xlsb"]);
    head.starts_with(b"PK\x03\x04") && (has_extension(name, &["xlsx", "xlsm"]) || has_part())
}

/// Spark calls such files .json. In other JSON, no line but the first starts with a brace.
fn is_json_lines(name: &str, head: &[u8]) -> bool {
    let text = head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head).trim_ascii_start();
    let has_second_object = || text.starts_with(b"{\"") && memchr::memmem::find(text, b"\n{").is_some();
    let is_one_object = || name.contains("part-") && text.starts_with(b"{\"");
    !head.is_empty() && (has_extension(name, &["jsonl", "ndjson"]) || has_second_object() || is_one_object())
}

/// The format whose magic number `head` starts with.
fn by_magic(head: &[u8]) -> Option<Format> {
    match head {
        // The header line of a text file may start with the same letters. PARE marks encryption.
        [b'P', b'A', b'R', b'1' | b'E', ..] if !is_text(&head[..head.len().min(PARQUET_PROBE_BYTES)]) => {
            Some(Format::Binary(Binary::Parquet))
        }
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Format::Binary(Binary::Npy)),
        // An Arrow file pads its magic number with zeros.
        _ if head.strip_prefix(ipc::FILE_MAGIC).is_some_and(|rest| rest.starts_with(&[0, 0])) => {
            Some(Format::Binary(Binary::Ipc))
        }
        // An Arrow stream starts with four bytes of ones, and so may a NaN in a raw file. In a stream
        // the length of the schema follows, which is neither zero nor huge.
        [0xFF, 0xFF, 0xFF, 0xFF, low, middle, high, 0, ..] if low | middle | high != 0 => {
            Some(Format::Binary(Binary::Ipc))
        }
        // After gzip's magic number come its only method, 8, and five bits of flags.
        [0x1F, 0x8B, 8, 0..0x20, ..] => Some(Format::Gzip),
        // A zstd stream starts with a frame of data, or with a skippable frame.
        [0x28, 0xB5, 0x2F, 0xFD, ..] => Some(Format::Zstd),
        _ if compression::is_skippable_frame(head) => Some(Format::Zstd),
        _ => None,
    }
}

/// The binary format that the extension of `name` stands for, as messages call it.
fn by_extension(name: &str) -> Option<&'static str> {
    let extension = Path::new(name).extension()?.to_ascii_lowercase();
    match extension.to_str()? {
        "parquet" | "pq" => Some("Parquet"),
        "npy" => Some("npy"),
        "arrow" | "arrows" | "feather" | "ipc" => Some(ARROW),
        _ => None,
    }
}

/// For a format that users mistake for one of ours: what it is, and what to do with it.
fn describe_unsupported(head: &[u8]) -> Option<String> {
    let pipe_it = |codec: &str, program: &str| {
        format!("compressed with {codec}; pipe it through {program} to {}", INPUT.set_to("-"))
    };
    let description = match head {
        _ if head.starts_with(b"\xFD7zXZ\0") => &pipe_it("xz", "xzcat"),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => &pipe_it("bzip2", "bzcat"),
        _ if head.starts_with(b"\x04\x22\x4D\x18") => &pipe_it("lz4", "lz4cat"),
        _ if head.starts_with(b"PK\x03\x04") => {
            "a zip archive, such as .npz or .ods; unpack it, or save the sheet as xlsx or CSV"
        }
        _ if head.starts_with(b"\xD0\xCF\x11\xE0") => "an old or an encrypted Excel workbook; save it as plain xlsx",
        _ if head.starts_with(b"FEA1\0") => "Feather version 1; save it again as version 2",
        _ if head.starts_with(b"\x89HDF") => "HDF5; save the table as Parquet or npy",
        _ if head.starts_with(b"7z\xBC\xAF") => "a 7z archive; unpack it",
        _ if head.starts_with(b"SQLite format 3\0") => "an SQLite database; export the table as CSV",
        _ if head.starts_with(b"Obj\x01") => "Avro; save the table as Parquet",
        _ if head.starts_with(b"\xFF\xFE\0\0") => "UTF-32 text; save it as UTF-8",
        _ if head.starts_with(b"%PDF-") => "a PDF document",
        _ if head.starts_with(b"version https://git-lfs") => {
            "a Git LFS pointer; fetch the file itself with git lfs pull"
        }
        _ => return None,
    };
    Some(description.to_owned())
}

/// The name of another program's format for tables, if the file has its first bytes or its extension.
fn foreign_table(name: &str, head: &[u8]) -> Option<&'static str> {
    type Format = (&'static str, &'static [&'static [u8]], &'static [&'static str]);
    const FORMATS: [Format; 11] = [
        ("a Stata file", &[b"<stata_dta>"], &["dta"]),
        ("an SPSS file", &[b"$FL2@", b"$FL3@"], &["sav", "zsav", "por"]),
        ("a SAS file", &[b"HEADER RECORD*******"], &["sas7bdat", "xpt"]),
        ("an R data file", &[b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"], &["rds", "rda", "rdata"]),
        ("a MATLAB file", &[b"MATLAB 5.0", b"MATLAB 7.3"], &[]),
        ("a pickle", &[], &["pkl", "pickle"]),
        ("ORC", &[], &["orc"]),
        ("netCDF", &[b"CDF\x01", b"CDF\x02"], &["nc"]),
        ("ARFF", &[b"@relation", b"@RELATION"], &["arff"]),
        ("Matrix Market", &[b"%%MatrixMarket"], &["mtx"]),
        ("XML or HTML", &[b"<?xml", b"<!DOCTYPE", b"<!doctype", b"<html"], &["xml", "html"]),
    ];
    let head = head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head);
    let known = FORMATS.iter().find(|(_, magics, extensions)| {
        magics.iter().any(|magic| head.starts_with(magic)) || has_extension(name, extensions)
    });
    let text = String::from_utf8_lossy(head);
    let by_content = [(is_json(&text), "JSON that is not one object a line"), (is_libsvm(&text), "in libsvm format")];
    known.map(|(format, ..)| *format).or_else(|| by_content.into_iter().find(|(is_so, _)| *is_so).map(|(_, name)| name))
}

/// Whether `text` starts a JSON object, or an array that is not the first of several names such as `[1],[2]`.
fn is_json(text: &str) -> bool {
    let start: Vec<char> = text.chars().filter(|character| !character.is_whitespace()).take(2).collect();
    let first_line = serde_json::from_str::<Vec<IgnoredAny>>(text.lines().next().unwrap_or_default());
    matches!(start[..], ['{', '"'] | ['[', '{' | '['])
        || (start.first() == Some(&'[') && first_line.err().is_none_or(|cause| cause.is_eof()))
}

/// Whether the first rows are each a label and then pairs such as `3:0.5`, whose indexes rise.
fn is_libsvm(text: &str) -> bool {
    // The last line may be cut short.
    let whole_lines = text.rsplit_once('\n').or_else(|| text.rsplit_once(' ')).map_or(text, |(whole, _)| whole);
    let mut pairs = 0;
    for line in whole_lines.lines() {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let has_label = words.next().is_none_or(|label| label.split(',').all(|one| one.parse::<f64>().is_ok()));
        let index_of = |pair: &str| {
            let (index, value) = pair.split_once(':')?;
            value.parse::<f64>().ok().and(index.parse::<u64>().ok())
        };
        let indexes: Option<Vec<u64>> = words.filter(|word| !word.starts_with("qid:")).map(index_of).collect();
        let Some(indexes) = indexes.filter(|indexes| has_label && indexes.is_sorted()) else { return false };
        pairs = pairs.max(indexes.len());
    }
    // One pair in each line may be a time of day.
    pairs > 1
}

/// Whether `head` has a byte-order mark, or has so few control characters that it can be text.
fn is_text(head: &[u8]) -> bool {
    let controls = head.iter().filter(|&&byte| byte < b' ' && !TEXT_CONTROLS.contains(&byte)).count();
    controls <= 1 || controls * BYTES_PER_STRAY_CONTROL < head.len() || Encoding::for_bom(head).is_some()
}
