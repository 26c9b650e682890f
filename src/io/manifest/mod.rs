//! Folders that say which of their files make the table. The others are dead, or are no part of it.

#[cfg(feature = "lake")]
mod delta;
mod hugging_face;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

pub use self::hugging_face::split_of;
use super::conformed::FileLayout;
use super::store::{EntryKind, Store};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;

/// How to get at a table that cannot be read here.
const EXPORT_IT: &str = "export it to Parquet with a tool that reads it, or from Python pass its record batches";

/// The files that make a table, by their paths from its folder.
type LiveFiles = BTreeMap<PathBuf, Option<FileLayout>>;

#[cfg(not(feature = "lake"))]
mod delta {
    use super::*;

    pub fn live_files(root: &Path, _store: &dyn Store, _monitor: &Monitor) -> Result<LiveFiles> {
        Err(Error::input(root.display(), "is a Delta table, and this build lacks the feature `lake` that reads those"))
    }
}

/// What a folder says about its files.
pub struct Manifest {
    /// The folder, with all links resolved.
    pub root: PathBuf,
    /// What messages call it, as in "Delta table".
    pub kind: &'static str,
    /// The extensions that its data files may have.
    pub extensions: &'static [&'static str],
    pub files: Files,
}

pub enum Files {
    /// `others_are_dead` if the files that are not listed hold deleted rows.
    Listed { live: LiveFiles, others_are_dead: bool },
    /// Some of the files may be dead, and its metadata cannot be read here. The text says how to list the live ones.
    Unknown { advice: &'static str },
}

impl Manifest {
    /// The manifest of the folder `root`, if it has one.
    pub fn read(root: &Path, store: &dyn Store, monitor: &Monitor) -> Result<Option<Self>> {
        let manifest = |kind, extensions, files| Some(Self { root: root.to_owned(), kind, extensions, files });
        let is_metadata = |name: &OsString| name.to_string_lossy().contains(".metadata.json");
        // A table may offer Iceberg's metadata beside its Delta log, so the log comes first.
        Ok(if store.is_a(EntryKind::Folder, &root.join("_delta_log")) {
            let live = delta::live_files(root, store, monitor)?;
            manifest("Delta table", &["parquet", ""][..], Files::Listed { live, others_are_dead: true })
        } else if store.list(&root.join("metadata")).is_ok_and(|names| names.iter().any(is_metadata)) {
            let advice = "pyiceberg's table.scan().plan_files() lists them";
            manifest("Iceberg table", &["parquet"], Files::Unknown { advice })
        } else if store.is_a(EntryKind::Folder, &root.join(".hoodie")) {
            manifest("Hudi table", &["parquet"], Files::Unknown { advice: "a snapshot query lists them" })
        } else if let Some(files) = hugging_face::data_files(root, store)? {
            let live = files.into_iter().map(|path| (path, None)).collect();
            manifest("Hugging Face dataset", &["arrow"], Files::Listed { live, others_are_dead: false })
        } else {
            None
        })
    }

    /// The error for `path`, which is the table or lies within it, if the live files are unknown.
    pub fn refusal(&self, path: &Path, advice: &str) -> Error {
        let Self { root, kind, .. } = self;
        let problem = format!(
            "belongs to the {kind} {}, whose metadata cannot be read here, and whose files may hold deleted rows; \
             {EXPORT_IT}. Or name its live files one by one: {advice}",
            root.display()
        );
        Error::input(path.display(), problem)
    }
}
