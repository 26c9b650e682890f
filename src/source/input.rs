//! The table as the caller names it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};

use super::batch_stream::BatchStream;
use super::dense::array::Array;
use super::table::{default_name, limit_columns};
use super::{discover, memory};
use crate::runtime::error::{Error, Result};
use crate::runtime::words::listed;

const COMPRESSED_EXTENSIONS: [&str; 3] = ["gz", "zst", "zstd"];

/// The table whose rows are the candidates.
#[derive(Clone, Debug)]
pub struct Input {
    pub(super) origin: Origin,
}

#[derive(Clone, Debug)]
pub(super) enum Origin {
    Files(Vec<PathBuf>),
    Batches(Vec<RecordBatch>),
    Array(Array),
    Stream(Arc<BatchStream>),
}

impl Input {
    /// Files, folders or globs, whose rows follow one another in this order. `-` is standard input.
    ///
    /// The files must not change while a job reads them.
    pub fn files<P: Into<PathBuf>>(paths: impl IntoIterator<Item = P>) -> Self {
        Self { origin: Origin::Files(paths.into_iter().map(Into::into).collect()) }
    }

    /// Arrow record batches with one schema. They are not copied.
    pub fn batches(batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        Self { origin: Origin::Batches(batches.into_iter().collect()) }
    }

    /// A copy of a row-major matrix, whose columns are named `x0`, `x1`, and so on.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if `values` is no whole number of rows.
    pub fn matrix(values: &[f64], columns: usize) -> Result<Self> {
        if columns == 0 || !values.len().is_multiple_of(columns) {
            let problem = format!("{} values are no whole number of rows of {columns} columns", values.len());
            return Err(Error::input(memory::NAME, problem));
        }
        limit_columns(memory::NAME, columns)?;
        let mut arrays = Vec::new();
        for column in 0..columns {
            let array = Float64Array::from_iter_values(values.chunks_exact(columns).map(|row| row[column]));
            arrays.push((default_name(column), Arc::new(array) as ArrayRef));
        }
        let batch = RecordBatch::try_from_iter(arrays).map_err(|cause| memory::refused(memory::NAME, cause))?;
        Ok(Self::batches([batch]))
    }

    /// The input as it was typed, for messages.
    pub(super) fn name(&self) -> String {
        match &self.origin {
            Origin::Files(paths) => {
                let names: Vec<String> = paths.iter().map(|path| discover::name_of(path)).collect();
                listed(&names)
            }
            Origin::Batches(_) => memory::NAME.to_owned(),
            Origin::Array(_) => Array::NAME.to_owned(),
            Origin::Stream(_) => BatchStream::NAME.to_owned(),
        }
    }

    /// The name that the default output folder is called after.
    pub(crate) fn stem(&self) -> String {
        let Origin::Files(paths) = &self.origin else { return memory::NAME.to_owned() };
        match paths.first() {
            Some(path) if discover::is_stdin(path) => "stdin".to_owned(),
            first => first.and_then(|path| stem_of(path)).unwrap_or_else(|| "input".to_owned()),
        }
    }

    pub(crate) fn uses_stdin(&self) -> bool {
        matches!(&self.origin, Origin::Files(paths) if paths.iter().any(|path| discover::is_stdin(path)))
    }
}

#[cfg_attr(not(feature = "python"), allow(dead_code))]
impl Input {
    pub(crate) fn array(array: Array) -> Self {
        Self { origin: Origin::Array(array) }
    }

    /// Only one job can read it.
    pub(crate) fn stream(stream: BatchStream) -> Self {
        Self { origin: Origin::Stream(Arc::new(stream)) }
    }
}

/// The name of a file or folder without its extensions. For a glob it is the name of the base folder.
fn stem_of(typed: &Path) -> Option<String> {
    let mut path = if discover::is_glob(typed) { discover::glob_base(typed) } else { typed.to_owned() };
    // A path such as `.` or `..` has a name only once it is resolved.
    if path.file_name().is_none() {
        path = Path::new(".").join(path).canonicalize().ok()?;
    }
    Some(without_compression(&path).file_stem()?.to_string_lossy().into_owned())
}

/// `path` without an extension such as `.gz`.
pub(super) fn without_compression(path: &Path) -> PathBuf {
    let is_compressed =
        |extension: &OsStr| COMPRESSED_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    if path.extension().is_some_and(is_compressed) { path.with_extension("") } else { path.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stem_is_that_of_the_first_input_as_typed() {
        for (typed, stem) in
            [("a/t.parquet", "t"), ("T.csv.gz", "T"), ("a/parts/", "parts"), ("a/b/*/p?.csv", "b"), ("-", "stdin")]
        {
            assert_eq!(Input::files([typed, "other.csv"]).stem(), stem);
        }
    }

    #[test]
    fn a_matrix_has_whole_rows() {
        assert!(Input::matrix(&[1.0, 2.0, 3.0], 2).is_err());
        assert!(Input::matrix(&[], 0).is_err());
    }
}
