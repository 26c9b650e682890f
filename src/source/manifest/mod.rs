//! Folders that say which of their files make the table. The others are dead, or are no part of it.

mod checkpoint;
mod delta;
mod delta_log;
mod hugging_face;

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

pub use self::hugging_face::split_of;
use super::conformed::FileLayout;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};

/// How to get at a table that cannot be read here.
const EXPORT_IT: &str = "export it to Parquet with a tool that reads it, or from Python pass its record batches";

/// What a folder says about its files.
pub struct Manifest {
    /// The folder, with all links resolved.
    pub root: PathBuf,
    /// What messages call it, as in "Delta table".
    pub kind: &'static str,
    /// The extension of its data files.
    pub extension: &'static str,
    pub files: Files,
}

pub enum Files {
    /// The files that make the table, by their paths from `root`. `others_are_dead` if the rest hold deleted rows.
    Listed { live: BTreeMap<PathBuf, Option<FileLayout>>, others_are_dead: bool },
    /// Some of the files may be dead, and its metadata cannot be read here. The text says how to list the live ones.
    Unknown { advice: &'static str },
}

impl Manifest {
    /// The manifest of the folder `root`, if it has one.
    fn read(root: &Path, context: &Context<'_>) -> Result<Option<Self>> {
        let manifest = |kind, extension, files| Some(Self { root: root.to_owned(), kind, extension, files });
        // A table may offer Iceberg's metadata beside its Delta log, so that comes first.
        Ok(if root.join(delta_log::FOLDER).is_dir() {
            manifest(
                "Delta table",
                "parquet",
                Files::Listed { live: delta::live_files(root, context)?, others_are_dead: true },
            )
        } else if is_iceberg(root) {
            let advice = "pyiceberg's table.scan().plan_files() lists them";
            manifest("Iceberg table", "parquet", Files::Unknown { advice })
        } else if root.join(".hoodie").is_dir() {
            manifest("Hudi table", "parquet", Files::Unknown { advice: "a snapshot query lists them" })
        } else if let Some(files) = hugging_face::data_files(root)? {
            let live = files.into_iter().map(|path| (path, None)).collect();
            manifest("Hugging Face dataset", "arrow", Files::Listed { live, others_are_dead: false })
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

fn is_iceberg(root: &Path) -> bool {
    let is_metadata = |name: &OsStr| name.to_string_lossy().contains(".metadata.json");
    fs::read_dir(root.join("metadata"))
        .is_ok_and(|entries| entries.flatten().any(|entry| is_metadata(&entry.file_name())))
}

/// Finds the table that a folder lies in. Each folder is looked at once.
pub struct Manifests<'a> {
    by_folder: HashMap<PathBuf, Option<Rc<Manifest>>>,
    context: Context<'a>,
}

impl<'a> Manifests<'a> {
    pub fn new(context: Context<'a>) -> Self {
        Self { by_folder: HashMap::new(), context }
    }

    /// The manifest of `folder` or of the nearest folder above it. All links in `folder` must be resolved.
    pub fn around(&mut self, folder: &Path) -> Result<Option<Rc<Manifest>>> {
        if let Some(known) = self.by_folder.get(folder) {
            return Ok(known.clone());
        }
        let found = match (Manifest::read(folder, &self.context)?, folder.parent()) {
            (Some(own), _) => Some(Rc::new(own)),
            (None, Some(parent)) => self.around(parent)?,
            (None, None) => None,
        };
        self.by_folder.insert(folder.to_owned(), found.clone());
        Ok(found)
    }
}

/// The names in `folder` that are text. It is closed again at once.
fn names_in(folder: &Path) -> Result<Vec<String>> {
    let list = || -> io::Result<Vec<String>> {
        let entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
        Ok(entries.iter().filter_map(|entry| entry.file_name().into_string().ok()).collect())
    };
    list().map_err(|cause| Error::read(folder.display(), cause))
}
