//! The log of a Delta table: which of its files give the latest version, and the actions in them.
//!
//! Each *commit* is a file of JSON lines. A *checkpoint* sums up all commits to its version, in one file, in numbered
//! parts, or in a file that points to *sidecars*. The format is that of PROTOCOL.md in the repository delta-io/delta.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use serde::Deserialize;

use super::{checkpoint, names_in};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::source::file::damaged;

pub const FOLDER: &str = "_delta_log";
const SIDECAR_FOLDER: &str = "_sidecars";
const VERSION_DIGITS: usize = 20;

/// One line of a commit, or one row of a checkpoint. Actions that do not change what is read are left out.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Action {
    pub add: Option<FileAction>,
    pub remove: Option<FileAction>,
    pub meta_data: Option<Metadata>,
    pub protocol: Option<Protocol>,
    sidecar: Option<FileAction>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FileAction {
    /// A URI, which is usually relative to the table.
    pub path: String,
    pub partition_values: Option<HashMap<String, Option<String>>>,
    pub deletion_vector: Option<DeletionVector>,
}

/// Marks some rows of a file as deleted. These fields tell it from the file's earlier ones.
#[derive(Clone, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "camelCase")]
pub struct DeletionVector {
    path_or_inline_dv: String,
    offset: Option<i64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    pub schema_string: String,
    pub partition_columns: Option<Vec<String>>,
    pub configuration: Option<HashMap<String, Option<String>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Protocol {
    pub min_reader_version: u32,
    pub reader_features: Option<Vec<String>>,
}

/// Hands `apply` the actions that make the latest version of the table at `root`, from the oldest on.
pub fn replay(root: &Path, context: &Context<'_>, apply: &mut dyn FnMut(Action)) -> Result<()> {
    let log = root.join(FOLDER);
    let Listing { commits, checkpoint } = Listing::of(names_in(&log)?);
    let mut sidecars = Vec::new();
    let mut apply_checkpoint = |mut action: Action| {
        sidecars.extend(action.sidecar.take());
        // These are kept only until their files are vacuumed, and say nothing of the files that are added.
        action.remove = None;
        apply(action);
    };
    for name in checkpoint.iter().flat_map(|checkpoint| &checkpoint.files) {
        read_actions(&log.join(name), context, &mut apply_checkpoint)?;
    }
    for sidecar in sidecars {
        let name = sidecar.path.rsplit('/').next().unwrap_or_default();
        read_actions(&log.join(SIDECAR_FOLDER).join(name), context, &mut |action| {
            apply(Action { remove: None, ..action })
        })?;
    }

    let first = checkpoint.map_or(0, |checkpoint| checkpoint.version.saturating_add(1));
    for (expected, &version) in (first..).zip(commits.range(first..)) {
        if version != expected {
            return Err(damaged(log.display(), format!("the commit of version {expected} is missing")));
        }
        read_actions(&log.join(format!("{version:0VERSION_DIGITS$}.json")), context, apply)?;
    }
    Ok(())
}

fn read_actions(path: &Path, context: &Context<'_>, apply: &mut dyn FnMut(Action)) -> Result<()> {
    if context.monitor.cancelled() {
        return Err(Error::Stopped);
    }
    if path.extension().is_some_and(|extension| extension == "parquet") {
        return checkpoint::read(path, context.budget, apply);
    }
    let file = File::open(path).map_err(|cause| Error::read(path.display(), cause))?;
    let mut count = 0;
    for action in serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter() {
        apply(action.map_err(|cause| damaged(path.display(), cause))?);
        count += 1;
    }
    if count == 0 { Err(damaged(path.display(), "it holds no action")) } else { Ok(()) }
}

struct Listing {
    commits: BTreeSet<u64>,
    /// The latest that is complete.
    checkpoint: Option<Checkpoint>,
}

#[derive(Debug, PartialEq)]
struct Checkpoint {
    version: u64,
    files: Vec<String>,
}

impl Listing {
    fn of(mut names: Vec<String>) -> Self {
        names.sort_unstable();
        let mut commits = BTreeSet::new();
        // The files of each checkpoint, by its version and the number of its parts.
        let mut checkpoints: BTreeMap<(u64, usize), Vec<String>> = BTreeMap::new();
        for name in &names {
            let pieces: Vec<&str> = name.split('.').collect();
            let Some(version) = pieces[0].parse().ok().filter(|_| pieces[0].len() == VERSION_DIGITS) else { continue };
            match pieces[1..] {
                ["json"] => {
                    commits.insert(version);
                }
                ["checkpoint", "parquet"] | ["checkpoint", _, "json" | "parquet"] => {
                    checkpoints.insert((version, 1), vec![name.clone()]);
                }
                ["checkpoint", _, parts, "parquet"] => {
                    checkpoints.entry((version, parts.parse().unwrap_or(0))).or_default().push(name.clone());
                }
                _ => {}
            }
        }
        let latest = checkpoints.into_iter().rfind(|((_, parts), files)| files.len() == *parts);
        Self { commits, checkpoint: latest.map(|((version, _), files)| Checkpoint { version, files }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkpoint_that_lacks_a_part_is_passed_over() {
        let name = |version: u64, rest: &str| format!("{version:020}.{rest}");
        let whole = [1, 2].map(|part| name(10, &format!("checkpoint.{part:010}.0000000002.parquet")));
        let others = [
            name(5, "checkpoint.parquet"),
            name(20, "checkpoint.0000000001.0000000003.parquet"),
            name(11, "json"),
            name(11, "crc"),
            name(11, &name(12, "compacted.json")),
            "_last_checkpoint".to_owned(),
        ];
        let listing = Listing::of([&whole[..], &others].concat());
        assert_eq!(listing.checkpoint, Some(Checkpoint { version: 10, files: whole.to_vec() }));
        assert_eq!(listing.commits, [11].into());
    }
}
