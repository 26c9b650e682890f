//! The caller's tables, borrowed where they lie: paths, a numpy array, an Arrow C stream, or an earlier result.
#![allow(unsafe_code)]

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{RecordBatch, RecordBatchReader};
use bytes::Bytes;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyCapsule;

use super::workers::{Engine, FRAME};
use crate::front::binding::picked;
use crate::io::adapter::unreadable;
use crate::runtime::error::{Error, catching_panics};
use crate::runtime::input::{Array, Backing, Input, Origin, Shape};

/// What `dopt_stream._data` makes of a table.
#[derive(FromPyObject)]
pub enum Data<'py> {
    Stream(Bound<'py, PyCapsule>),
    Matrix(Matrix<'py>),
    Earlier(Earlier),
    Engine(Engine),
    Paths(Vec<PathBuf>),
}

impl Data<'_> {
    /// The table, which messages call `name` unless it is in files. A stream is taken whole.
    pub fn held(self, name: &str) -> PyResult<Input> {
        match self {
            Self::Paths(paths) => Ok(Input::files(paths)),
            Self::Matrix(matrix) => Ok(Input::new(Origin::Array(matrix.borrow()?), name)),
            Self::Earlier(Earlier { picked_rows, added_columns, population_file }) => {
                Ok(picked::as_input(name, &picked_rows, &added_columns, population_file)?)
            }
            Self::Stream(capsule) => Ok(Input::new(Origin::Batches(all_batches(&capsule, name)?), name)),
            Self::Engine(engine) => Ok(Input::new(Origin::Workers(Arc::new(engine)), FRAME)),
        }
    }
}

/// The fields of an earlier `Results` that a later round needs.
#[derive(FromPyObject)]
pub struct Earlier {
    picked_rows: PyBackedBytes,
    added_columns: Vec<String>,
    population_file: Option<Vec<u8>>,
}

#[derive(FromPyObject)]
pub struct Matrix<'py> {
    /// A numpy array of two dimensions, whose strides are positive multiples of the size of a cell.
    array: Bound<'py, PyAny>,
    /// The file that it is a map of, and where in that its first cell is.
    file: Option<(PathBuf, u64)>,
}

/// The memory of a numpy array, from its first cell to its last.
struct Cells {
    address: usize,
    len: usize,
    _array: Py<PyAny>,
}

impl AsRef<[u8]> for Cells {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: numpy vouches for the first and the last cell, and an array lies in one allocation. That is neither
        // freed nor moved while `_array` refers to it. The manual forbids writing to an array during a call; cells are
        // only ever read as plain numbers, so no address depends on them.
        unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(self.address), self.len) }
    }
}

impl Matrix<'_> {
    fn borrow(self) -> PyResult<Array> {
        let Self { array, file } = self;
        let interface = array.getattr("__array_interface__")?;
        let (address, _is_read_only): (usize, bool) = interface.get_item("data")?.extract()?;
        let (rows, columns): (u64, usize) = array.getattr("shape")?.extract()?;
        let (row_stride, column_stride): (usize, usize) = array.getattr("strides")?.extract()?;
        let cell_bytes: usize = array.getattr("itemsize")?.extract()?;
        let is_step = |stride: usize| stride > 0 && stride.is_multiple_of(cell_bytes);
        if rows == 0 || columns == 0 || !is_step(row_stride) || !is_step(column_stride) {
            return Err(PyValueError::new_err("the array is empty, or its strides are no whole numbers of cells"));
        }
        let (row_step, column_step) = (row_stride / cell_bytes, (column_stride / cell_bytes) as u64);
        let shape = Shape { rows, columns, row_step, column_step };
        let len = shape.span() as usize * cell_bytes;
        let backing = match file {
            Some((path, offset)) => Backing::File { path, offset },
            None => Backing::Memory(Bytes::from_owner(Cells { address, len, _array: array.unbind() })),
        };
        Ok(Array { backing, shape, type_string: interface.get_item("typestr")?.extract()? })
    }
}

/// The first has no rows, and is there for the columns.
pub fn all_batches(capsule: &Bound<'_, PyCapsule>, name: &str) -> PyResult<Vec<RecordBatch>> {
    let mut stream = take_stream(capsule, name)?;
    let mut batches = vec![RecordBatch::new_empty(stream.schema())];
    while let Some(batch) = capsule.py().detach(|| catching_panics(|| Ok(stream.next())))? {
        capsule.py().check_signals()?;
        batches.push(batch.map_err(|cause| unreadable(name, cause))?);
    }
    Ok(batches)
}

/// Takes the stream out of `capsule`, which is what an `__arrow_c_stream__` method gave.
pub fn take_stream(capsule: &Bound<'_, PyCapsule>, name: &str) -> PyResult<RecordBatchStreamReader> {
    let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by the Arrow PyCapsule interface, a capsule of this name holds an ArrowArrayStream. It is moved out,
    // and a released one is left in its place for the capsule's destructor.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
    let unsupported = |cause| Error::input(name, format!("is no table of Arrow types that we read: {cause}"));
    Ok(RecordBatchStreamReader::try_new(stream).map_err(unsupported)?)
}
