//! Holds what is found against the manifests of the folders that it lies in, so that no dead file is read.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::ShardPath;
use crate::io::conformed::FileLayout;
use crate::io::manifest::{Files, Manifest};
use crate::io::store::{EntryKind, Store};
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::input::{is_on_web, is_url};
use crate::runtime::monitor::Monitor;
use crate::runtime::words::listed;

pub struct Tables<'a> {
    store: &'a dyn Store,
    /// The table that each folder lies in, so that each is looked at once.
    manifests: HashMap<PathBuf, Option<Rc<Manifest>>>,
    /// The files that a table has listed as its own. Those of a clone lie in another table, which has no say in them.
    claimed: HashMap<PathBuf, Option<FileLayout>>,
    monitor: &'a Monitor,
}

/// What a manifest says of one file.
enum Standing {
    /// No manifest speaks of it.
    Free,
    Live(Option<FileLayout>),
    /// It is a data file, and not on the list.
    Unlisted(Rc<Manifest>),
    /// It is a data file, and the list is not known. The text says how to get it.
    Unknown(Rc<Manifest>, &'static str),
    /// It lies beside the manifest and is no data file, as the manifest itself is not.
    Metadata,
}

impl<'a> Tables<'a> {
    pub fn new(store: &'a dyn Store, monitor: &'a Monitor) -> Self {
        Self { store, manifests: HashMap::new(), claimed: HashMap::new(), monitor }
    }

    /// The live files in and below `folder`, if it is a table or holds some of one's files.
    pub fn live_files_in(&mut self, folder: &Path) -> Result<Option<Vec<PathBuf>>> {
        let resolved = self.resolve(folder)?;
        let Some(manifest) = self.manifest_around(&resolved)? else { return Ok(None) };
        let within = resolved.strip_prefix(&manifest.root).unwrap_or(&resolved);
        let is_root = within.as_os_str().is_empty();
        let live = match &manifest.files {
            Files::Listed { live, .. } => live,
            Files::Unknown { advice } if is_root => return Err(manifest.refusal(folder, advice)),
            Files::Unknown { .. } => return Ok(None),
        };
        let mut files = Vec::new();
        for (path, layout) in live {
            if let Ok(below) = path.strip_prefix(within) {
                files.push(folder.join(below));
                self.claimed.insert(folder.join(below), layout.clone());
            }
        }
        if let Some(lost) = files.iter().find(|path| !self.store.is_a(EntryKind::File, path)) {
            let problem =
                format!("is listed by its {}, but does not exist; was the table copied in part?", manifest.kind);
            return Err(Error::input(lost.display(), problem).with_kind(ErrorKind::Unreadable));
        }
        if is_root && files.is_empty() {
            return Err(Error::input(folder.display(), format!("is a {} without rows", manifest.kind)));
        }
        Ok((!files.is_empty()).then_some(files))
    }

    /// Whether a file that a glob or a walk has come upon is to be read.
    pub fn admits_match(&mut self, path: &Path) -> Result<bool> {
        match self.standing_of(path)? {
            Standing::Free | Standing::Live(_) => Ok(true),
            Standing::Unlisted(_) | Standing::Metadata => Ok(false),
            Standing::Unknown(manifest, advice) => Err(manifest.refusal(path, advice)),
        }
    }

    /// `shards` with their layouts. Those that no manifest lists were named one by one, mostly by a shell's own glob.
    pub fn without_unlisted(&mut self, shards: Vec<ShardPath>) -> Result<Vec<ShardPath>> {
        let mut standings = Vec::new();
        for shard in &shards {
            standings.push(if shard.is_pipe { Standing::Free } else { self.standing_of(&shard.path)? });
        }
        let has_live = standings.iter().any(|standing| matches!(standing, Standing::Live(_)));
        let mut kept = Vec::new();
        let mut left_out = Vec::new();
        for (mut shard, standing) in shards.into_iter().zip(standings) {
            match standing {
                Standing::Live(layout) => shard.layout = layout,
                Standing::Unlisted(_) | Standing::Metadata if has_live => {
                    left_out.push(shard.path.display().to_string());
                    continue;
                }
                Standing::Unlisted(manifest)
                    if matches!(manifest.files, Files::Listed { others_are_dead: true, .. }) =>
                {
                    let table = format!("the {} {}", manifest.kind, manifest.root.display());
                    let problem = format!("is no live file of {table}; name the table, or copy the file out of it");
                    return Err(Error::input(shard.path.display(), problem));
                }
                Standing::Unknown(manifest, _) => self.monitor.warn(format!(
                    "files of the {} {} are read as they are named, whether or not their rows have been deleted",
                    manifest.kind,
                    manifest.root.display()
                )),
                Standing::Free | Standing::Unlisted(_) | Standing::Metadata => {}
            }
            kept.push(shard);
        }
        if !left_out.is_empty() {
            self.monitor
                .warn(format!("files that their table's manifest does not list are left out: {}", listed(&left_out)));
        }
        Ok(kept)
    }

    fn standing_of(&mut self, path: &Path) -> Result<Standing> {
        if let Some(layout) = self.claimed.get(path) {
            return Ok(Standing::Live(layout.clone()));
        }
        let Some((folder, name)) = path.parent().zip(path.file_name()) else { return Ok(Standing::Free) };
        let extension = path.extension().and_then(OsStr::to_str).unwrap_or_default();
        // Hive gives its data files no extension.
        if !["", "parquet", "arrow", "json", "lock"].contains(&extension) || is_on_web(path) {
            return Ok(Standing::Free);
        }
        let folder = self.resolve(folder)?;
        let Some(manifest) = self.manifest_around(&folder)? else { return Ok(Standing::Free) };
        let within = folder.strip_prefix(&manifest.root).unwrap_or(&folder).join(name);
        // Results that were written into a table's folder are no dead files of it.
        if within.iter().any(super::is_skipped)
            && !matches!(&manifest.files, Files::Listed { live, .. } if live.contains_key(&within))
        {
            return Ok(Standing::Free);
        }
        Ok(match &manifest.files {
            Files::Listed { live, .. } if live.contains_key(&within) => Standing::Live(live[&within].clone()),
            _ if ["json", "lock"].contains(&extension) => Standing::Metadata,
            _ if !manifest.extensions.contains(&extension) => Standing::Free,
            Files::Listed { .. } => Standing::Unlisted(manifest.clone()),
            Files::Unknown { advice } => Standing::Unknown(manifest.clone(), advice),
        })
    }

    /// The manifest of `folder` or of the nearest folder above it. All links in `folder` must be resolved.
    fn manifest_around(&mut self, folder: &Path) -> Result<Option<Rc<Manifest>>> {
        if let Some(known) = self.manifests.get(folder) {
            return Ok(known.clone());
        }
        // There is nothing above a bucket, and a web server is not asked for what the user has not named.
        let above = folder.parent().filter(|parent| is_url(parent) == is_url(folder) && !is_on_web(folder));
        let found = match (Manifest::read(folder, self.store, self.monitor)?, above) {
            (Some(own), _) => Some(Rc::new(own)),
            (None, Some(parent)) => self.manifest_around(parent)?,
            (None, None) => None,
        };
        self.manifests.insert(folder.to_owned(), found.clone());
        Ok(found)
    }

    fn resolve(&self, folder: &Path) -> Result<PathBuf> {
        self.store.resolve(folder).map_err(|cause| Error::read(folder.display(), cause))
    }
}
