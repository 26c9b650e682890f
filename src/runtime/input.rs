//! A table as the caller names it: the input, or one beside it.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use arrow_array::{RecordBatch, RecordBatchReader};
use bytes::Bytes;

use super::error::{Error, Result};
use super::words::listed;

/// What messages call a table that has no file.
pub const IN_MEMORY: &str = "memory";
pub const STREAM: &str = "the table";
/// The record of a job holds no larger table or list of rows.
pub const MAX_RECORDED_CELLS: usize = 10_000;

/// The table whose rows are the candidates.
#[derive(Clone)]
pub struct Input {
    pub(crate) origin: Origin,
    /// What messages call it.
    pub(crate) name: String,
    /// Of a sample that is in memory, the file that lists the rows which it stands for.
    pub(crate) population_file: Option<Vec<u8>>,
    /// Each URL that has a query or a password as it was given, by its path. That has neither, so no record or message can.
    pub(crate) signed: BTreeMap<PathBuf, String>,
}

#[derive(Clone)]
pub enum Origin {
    Files(Vec<PathBuf>),
    Batches(Vec<RecordBatch>),
    Array(Array),
    /// The first job takes it.
    Reader(Arc<Mutex<Option<Box<dyn RecordBatchReader + Send>>>>),
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    Workers(Arc<dyn Workers>),
}

/// An engine such as Dask or Spark, whose workers hold the partitions of a table.
pub trait Workers: Send + Sync {
    /// The answer to `task` of each of the `partitions`, or of all, with its number. Empty ones may be left out.
    fn run(&self, task: &[u8], partitions: Option<&[usize]>) -> Result<Vec<(usize, Vec<u8>)>>;
}

/// A matrix that a host program holds, such as a numpy array.
#[derive(Clone)]
pub struct Array {
    pub backing: Backing,
    pub shape: Shape,
    /// The type of the cells as numpy spells it, such as `<f8`.
    pub type_string: String,
}

/// Where an array is, from its first cell on.
#[derive(Clone)]
pub enum Backing {
    Memory(Bytes),
    /// The host has mapped this file. We read the file itself, so that it can be cut short without ending the host.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    File {
        path: PathBuf,
        offset: u64,
    },
}

/// Where the cells of a matrix lie.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub rows: u64,
    pub columns: usize,
    /// The distance in cells from one row to the next. It is at least 1.
    pub row_step: usize,
    /// The distance in cells from one column to the next.
    pub column_step: u64,
}

impl Shape {
    /// A matrix without gaps.
    pub fn packed(rows: u64, columns: usize, column_major: bool) -> Self {
        let (row_step, column_step) = if column_major { (1, rows) } else { (columns, 1) };
        Self { rows, columns, row_step, column_step }
    }

    /// The number of cells from the first to the last, with any gaps.
    pub fn span(self) -> u128 {
        if self.rows == 0 || self.columns == 0 {
            return 0;
        }
        let last_row = u128::from(self.rows - 1) * self.row_step as u128;
        let last_column = (self.columns - 1) as u128 * u128::from(self.column_step);
        last_row + last_column + 1
    }

    /// Whether each row ends before the next begins.
    pub fn is_row_major(self) -> bool {
        Self { rows: 1, ..self }.span() <= self.row_step as u128
    }
}

// An input is never changed, but for its reader, which a job takes out whole.
impl UnwindSafe for Input {}
impl RefUnwindSafe for Input {}

impl Input {
    /// Files, folders, globs or URLs, whose rows follow one another in this order. `-` is standard input.
    ///
    /// The files must not change while a job reads them.
    pub fn files<P: Into<PathBuf>>(paths: impl IntoIterator<Item = P>) -> Self {
        let mut paths: Vec<PathBuf> = paths.into_iter().map(Into::into).collect();
        let mut signed = BTreeMap::new();
        for path in &mut paths {
            let whole = path.to_string_lossy().into_owned();
            if let Some(plain) = without_secrets(&whole).filter(|plain| *plain != whole) {
                *path = plain.into();
                signed.insert(path.clone(), whole);
            }
        }
        let names: Vec<String> = paths.iter().map(|path| name_of(path)).collect();
        Self { signed, ..Self::new(Origin::Files(paths), listed(&names)) }
    }

    /// Arrow record batches with one schema. They are not copied.
    pub fn batches(batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        Self::new(Origin::Batches(batches.into_iter().collect()), IN_MEMORY)
    }

    /// The record batches of any Arrow reader, which only one job can take.
    ///
    /// If they do not fit in a third of the memory cap, they go to the work folder.
    pub fn reader(reader: impl RecordBatchReader + Send + 'static) -> Self {
        Self::new(Origin::Reader(Arc::new(Mutex::new(Some(Box::new(reader))))), STREAM)
    }

    /// A copy of a row-major matrix, whose columns are named `x0`, `x1`, and so on.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if `values` is no whole number of rows.
    pub fn matrix(values: &[f64], columns: usize) -> Result<Self> {
        if columns == 0 || !values.len().is_multiple_of(columns) {
            let problem = format!("{} values are no whole number of rows of {columns} columns", values.len());
            return Err(Error::input(IN_MEMORY, problem));
        }
        let array = Array {
            backing: Backing::Memory(Bytes::copy_from_slice(bytemuck::cast_slice(values))),
            shape: Shape::packed((values.len() / columns) as u64, columns, false),
            type_string: "<f8".to_owned(),
        };
        Ok(Self::new(Origin::Array(array), IN_MEMORY))
    }

    pub(crate) fn new(origin: Origin, name: impl Into<String>) -> Self {
        Self { origin, name: name.into(), population_file: None, signed: BTreeMap::new() }
    }

    /// Whether it is anything but an empty list of files.
    pub(crate) fn is_given(&self) -> bool {
        !matches!(&self.origin, Origin::Files(paths) if paths.is_empty())
    }

    /// Empty for a table that is in memory.
    pub(crate) fn paths(&self) -> &[PathBuf] {
        if let Origin::Files(paths) = &self.origin { paths } else { &[] }
    }

    /// Each of its files as a table of its own, or itself if it is in memory.
    pub(crate) fn parts(&self) -> Vec<Self> {
        if self.paths().is_empty() {
            vec![self.clone()]
        } else {
            self.paths().iter().map(|path| Self { signed: self.signed.clone(), ..Self::files([path]) }).collect()
        }
    }

    pub(crate) fn uses_stdin(&self) -> bool {
        self.paths().iter().any(|path| is_stdin(path))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Input").field(&self.name).finish()
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The scheme of a URL, its bucket or host, and the rest.
pub fn url_parts(path: &Path) -> Option<(&str, &str, &str)> {
    let (scheme, rest) = path.to_str()?.split_once("://")?;
    let (host, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_scheme = !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_scheme.then(|| (scheme, host, key.trim_matches('/')))
}

pub fn is_url(path: &Path) -> bool {
    url_parts(path).is_some()
}

pub fn is_on_web(path: &Path) -> bool {
    url_parts(path).is_some_and(|(scheme, ..)| ["http", "https"].contains(&scheme.to_lowercase().as_str()))
}

/// In the URL of a bucket, `?` is a wildcard unless a signature follows, and Azure names the container before an `@`.
fn without_secrets(url: &str) -> Option<String> {
    let is_web = is_on_web(Path::new(url));
    let has_signature = |query: &str| ["sig=", "signature="].iter().any(|key| query.to_lowercase().contains(key));
    let query = url.split_once('?').filter(|(_, query)| is_web || has_signature(query));
    let (scheme, rest) =
        query.map_or(url, |(before, _)| before).split_once("://").filter(|_| is_url(Path::new(url)))?;
    // A secret key may have a slash in it, and the name of a bucket has no colon.
    let start = rest.split('/').next().unwrap_or_default();
    let user = rest.split_once('@').filter(|_| if is_web { start.contains('@') } else { start.contains(':') });
    Some(format!("{scheme}://{}", user.map_or(rest, |(_, after)| after)))
}

/// `path` as a record of a job has it, which must mean the same in any folder.
pub fn whole_path(path: &Path) -> String {
    let whole = std::path::absolute(path).ok().filter(|_| !is_stdin(path) && !is_url(path));
    whole.as_deref().unwrap_or(path).to_string_lossy().into_owned()
}

/// What messages call `path`.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_loses_its_query_and_its_password_and_nothing_else() {
        for (given, kept) in [
            ("https://me:pw@host:8/a@b.csv?X-Amz-Signature=1", "https://host:8/a@b.csv"),
            ("http://host:8/a@b.csv", "http://host:8/a@b.csv"),
            ("s3://key:se/cret@bucket/t=1:2/p?.parquet", "s3://bucket/t=1:2/p?.parquet"),
            ("s3://bucket/t=1:2/a@b", "s3://bucket/t=1:2/a@b"),
            ("abfss://box@account.dfs.core.windows.net/t?sv=1&sig=2", "abfss://box@account.dfs.core.windows.net/t"),
            ("a?b:c@d", "a?b:c@d"),
        ] {
            let input = Input::files([given]);
            assert_eq!((input.name.as_str(), whole_path(&input.paths()[0]).ends_with(kept)), (kept, true));
        }
    }

    #[test]
    fn a_matrix_has_whole_rows() {
        assert!(Input::matrix(&[1.0, 2.0, 3.0], 2).is_err());
        assert!(Input::matrix(&[], 0).is_err());
    }
}
