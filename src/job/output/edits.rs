//! Tells the result files that we wrote from those that a user has edited, which must not be lost.

use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::time::{Duration, SystemTime};

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use twox_hash::XxHash64;

use super::csv_text;
use crate::io::file::quietly;
use crate::model::row_list;
use crate::runtime::framing;
use crate::stored::{FileSum, Manifest};

/// The file in the output folder that lists the results as they were written.
pub const MANIFEST: &str = ".results.dopt";
/// Every file of results, and what is near its start when it is ours.
pub const RESULTS: [(&str, &str); 8] = [
    ("report.json", "\"version\""),
    ("report.html", "<!doctype html>"),
    ("design.csv", "dopt_row"),
    ("design.parquet", "PAR1"),
    ("new.csv", "dopt_row"),
    ("dropped.csv", "dopt_row"),
    ("weights.csv", "dopt_row"),
    ("ellipsoid.json", "\"format_version\""),
];
/// The results of one run, or the files of a copied folder, are written within this time.
const ONE_WRITING: Duration = Duration::from_secs(30);

/// Whose a file with the name of a result is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// It is as a run wrote it.
    Ours,
    /// A run wrote it, and it has changed since.
    Edited,
    /// Nothing shows that a run ever wrote it.
    Foreign,
}

/// A file with the name of a result, as it is in the output folder now.
pub struct Present {
    pub sum: FileSum,
    pub origin: Origin,
}

pub fn manifest_of(folder: &Path) -> Option<Manifest> {
    framing::decode(&fs::read(folder.join(MANIFEST)).ok()?)
}

pub fn is_as_written(folder: &Path, name: &str) -> bool {
    let Some((manifest, hash)) = manifest_of(folder).zip(hash_of(&folder.join(name)).ok()) else { return false };
    manifest.files.contains(&FileSum { name: name.to_owned(), hash })
}

/// The files in `folder` that have the names of results.
pub fn survey(folder: &Path) -> io::Result<Vec<Present>> {
    let manifest = manifest_of(folder);
    let mut present = Vec::new();
    for (name, mark) in RESULTS {
        let path = folder.join(name);
        if !path.is_file() {
            continue;
        }
        let sum = FileSum { name: name.to_owned(), hash: hash_of(&path)? };
        let origin = match &manifest {
            Some(manifest) if manifest.files.contains(&sum) => Origin::Ours,
            Some(manifest) if manifest.files.iter().any(|file| file.name == name) => Origin::Edited,
            // Version 1 wrote no such file, and no manifest.
            None if [csv_text::NEW_CSV, csv_text::DROPPED_CSV].contains(&name) => Origin::Foreign,
            None if starts_with_mark(&path, mark)? => origin_without_manifest(folder, name),
            _ => Origin::Foreign,
        };
        present.push(Present { sum, origin });
    }
    Ok(present)
}

/// The names under which the file `name` is kept for this `reason`.
fn spare_names(name: &str, reason: &str) -> impl Iterator<Item = String> {
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    (1u64..).map(move |number| format!("{stem}.{reason}-{number}.{extension}"))
}

/// The first spare name that is not taken in `folder`.
pub fn spare_name(folder: &Path, name: &str, reason: &str) -> String {
    spare_names(name, reason).find(|spare| folder.join(spare).symlink_metadata().is_err()).unwrap_or_default()
}

/// Whether `file` is the last that was kept under a spare name.
pub fn has_spare_copy(folder: &Path, file: &FileSum) -> bool {
    ["edited", "earlier"].into_iter().any(|reason| {
        let last =
            spare_names(&file.name, reason).map(|spare| folder.join(spare)).take_while(|path| path.exists()).last();
        last.is_some_and(|path| hash_of(&path).is_ok_and(|hash| hash == file.hash))
    })
}

pub fn hash_of(path: &Path) -> io::Result<u64> {
    let mut reader = BufReader::with_capacity(1 << 16, File::open(path)?);
    let mut hasher = XxHash64::with_seed(0);
    loop {
        let piece = reader.fill_buf()?;
        if piece.is_empty() {
            return Ok(hasher.finish());
        }
        hasher.write(piece);
        let len = piece.len();
        reader.consume(len);
    }
}

fn starts_with_mark(path: &Path, mark: &str) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?.take(64).read_to_end(&mut start)?;
    Ok(String::from_utf8_lossy(&start).contains(mark))
}

/// Version 1 wrote no manifest. Its two design files vouch for each other, and any other result
/// counts as edited if it is newer than the rest. In doubt a file is kept.
fn origin_without_manifest(folder: &Path, name: &str) -> Origin {
    let unedited = match name {
        "design.csv" => quietly(|| csv_is_as_parquet(folder)).flatten() == Some(true),
        "design.parquet" => quietly(|| our_parquet(folder).is_some()) == Some(true),
        _ => is_as_old_as_the_rest(folder, name),
    };
    if unedited { Origin::Ours } else { Origin::Edited }
}

/// A reader of design.parquet, if the library that we write with wrote it.
fn our_parquet(folder: &Path) -> Option<ParquetRecordBatchReaderBuilder<File>> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(folder.join("design.parquet")).ok()?).ok()?;
    let is_ours = reader.metadata().file_metadata().created_by()?.starts_with("parquet-rs")
        && reader.schema().fields().first()?.name() == row_list::ROW;
    is_ours.then_some(reader)
}

/// Whether design.csv is, byte for byte, what we would write for the rows of design.parquet.
fn csv_is_as_parquet(folder: &Path) -> Option<bool> {
    let parquet = our_parquet(folder)?;
    let mut actual = BufReader::new(File::open(folder.join("design.csv")).ok()?);
    let mut continues_with = |expected: Vec<u8>| {
        let mut found = vec![0; expected.len()];
        actual.read_exact(&mut found).is_ok() && found == expected
    };
    if !continues_with(csv_text::csv_header(parquet.schema()).ok()?) {
        return Some(false);
    }
    for batch in parquet.build().ok()? {
        let batch = batch.ok()?;
        if !continues_with(csv_text::csv_lines(&csv_text::csv_cells(&batch, &[]), 0..batch.num_rows()).ok()?) {
            return Some(false);
        }
    }
    Some(actual.fill_buf().ok()?.is_empty())
}

fn is_as_old_as_the_rest(folder: &Path, name: &str) -> bool {
    let modified = |name: &str| -> Option<SystemTime> { fs::metadata(folder.join(name)).ok()?.modified().ok() };
    let oldest = RESULTS.iter().filter_map(|(name, _)| modified(name)).min();
    modified(name).zip(oldest).is_some_and(|(own, oldest)| own <= oldest + ONE_WRITING)
}
