//! A matrix that a host program holds, such as a numpy array. It is read where it lies.

use std::path::PathBuf;

use bytes::Bytes;

use super::{DenseTable, Shape, Storage, npy};
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Io;
use crate::source::file::{Meter, ShardFile};
use crate::source::table::{Opened, limit_columns};

#[derive(Clone, Debug)]
pub struct Array {
    pub backing: Backing,
    pub shape: Shape,
    /// The type of the cells as numpy spells it, such as `<f8`.
    pub type_string: String,
}

/// Where an array is, from its first cell on.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub enum Backing {
    Memory(Bytes),
    /// The host has mapped this file. We read the file itself, so that it can be cut short without ending the host.
    File {
        path: PathBuf,
        offset: u64,
    },
}

impl Array {
    /// What messages call it.
    pub const NAME: &str = "the array";

    pub fn open(&self, meter: &Meter) -> Result<Opened> {
        let Self { backing, shape, type_string } = self.clone();
        limit_columns(Self::NAME, shape.columns)?;
        let cell = type_string.parse().ok().and_then(|parsed| npy::cell_type(&parsed));
        let cell = cell.ok_or_else(|| Error::input(Self::NAME, "holds neither real numbers nor booleans"))?;
        let storage = match backing {
            Backing::Memory(cells) => Storage::Memory(cells),
            Backing::File { path, offset } => {
                let file = ShardFile::open(&path, Io::Read, meter)?;
                let needed = u128::from(offset) + shape.span() * cell.bytes as u128;
                if needed > u128::from(file.bytes()) {
                    return Err(file.damaged(format!("the array needs {needed} bytes and it has {}", file.bytes())));
                }
                Storage::File { file, offset }
            }
        };
        Ok(DenseTable { storage, shape, cell, length_cells: 0 }.open())
    }
}
