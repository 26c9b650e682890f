//! The folders of Hugging Face's `datasets`. Beside the data, they keep a `cache-….arrow` for each map or filter.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::io::file::damaged;
use crate::io::store::{EntryKind, Store};
use crate::runtime::error::{Error, Result};

const INFO: &str = "dataset_info.json";
const STATE: &str = "state.json";
const SPLITS: &str = "dataset_dict.json";
const USUAL_SPLITS: [&str; 7] = ["train", "test", "validation", "valid", "val", "dev", "unsupervised"];

#[derive(Deserialize)]
struct State {
    #[serde(rename = "_data_files")]
    data_files: Vec<DataFile>,
    /// Early versions kept the rows that a filter had let pass apart from the data.
    #[serde(rename = "_indices_data_files", default)]
    index_files: Option<Vec<DataFile>>,
}

#[derive(Deserialize)]
struct DataFile {
    filename: PathBuf,
}

#[derive(Deserialize)]
struct Splits {
    splits: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct Info {
    splits: Option<BTreeMap<String, IgnoredAny>>,
}

/// The split that the data file at `path` belongs to, if its place or its name tells.
pub fn split_of(path: &Path, store: &dyn Store) -> Option<String> {
    let stem = path.file_stem()?.to_str()?;
    if path.extension()? == "parquet" {
        // The hub calls its files as in train-00000-of-00002.parquet.
        let (split, numbers) = stem.split_once('-')?;
        return (USUAL_SPLITS.contains(&split) && numbers.contains("-of-")).then(|| split.to_owned());
    }
    let folder = store.resolve(path.parent().filter(|_| path.extension() == Some("arrow".as_ref()))?).ok()?;
    if store.is_a(EntryKind::File, &folder.parent()?.join(SPLITS)) {
        return Some(folder.file_name()?.to_str()?.to_owned());
    }
    // The cache of a download calls them as in csv-train.arrow, or csv-train-00000-of-00002.arrow.
    let Info { splits } = read_json(&folder.join(INFO), store).ok()?;
    let parts: Vec<&str> = stem.split('-').collect();
    parts.into_iter().rfind(|part| splits.as_ref().is_some_and(|splits| splits.contains_key(*part))).map(str::to_owned)
}

/// The data files of `root`, by their paths from it, if it is a dataset or a dictionary of datasets.
pub fn data_files(root: &Path, store: &dyn Store) -> Result<Option<Vec<PathBuf>>> {
    if store.is_a(EntryKind::File, &root.join(SPLITS)) {
        let Splits { splits } = read_json(&root.join(SPLITS), store)?;
        let mut files = Vec::new();
        for split in &splits {
            files.extend(saved_files(&root.join(split), store)?.into_iter().map(|file| split.join(file)));
        }
        return Ok(Some(files));
    }
    if !store.is_a(EntryKind::File, &root.join(INFO)) {
        return Ok(None);
    }
    if store.is_a(EntryKind::File, &root.join(STATE)) {
        return saved_files(root, store).map(Some);
    }
    // This is the library's own cache of a download, which has no list.
    let is_data = |name: &&str| name.ends_with(".arrow") && !name.starts_with("cache-");
    let names = store.list(root).map_err(|cause| Error::read(root.display(), cause))?;
    let files: Vec<PathBuf> =
        names.iter().filter_map(|name| name.to_str()).filter(is_data).map(PathBuf::from).collect();
    Ok((!files.is_empty()).then_some(files))
}

/// The files that `save_to_disk` has listed in `folder`.
fn saved_files(folder: &Path, store: &dyn Store) -> Result<Vec<PathBuf>> {
    let State { data_files, index_files } = read_json(&folder.join(STATE), store)?;
    if index_files.is_some_and(|files| !files.is_empty()) {
        let problem = "is a Hugging Face dataset that keeps a selection of its rows apart; load it and save it again";
        return Err(Error::input(folder.display(), problem));
    }
    Ok(data_files.into_iter().map(|file| file.filename).collect())
}

fn read_json<T: DeserializeOwned>(path: &Path, store: &dyn Store) -> Result<T> {
    let bytes = store.read(path).map_err(|cause| Error::read(path.display(), cause))?;
    serde_json::from_slice(&bytes).map_err(|cause| damaged(path.display(), cause))
}
