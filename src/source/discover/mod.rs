//! Turns the paths that were typed into the list of shards, in a fixed order.

mod listed;
mod order;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use self::listed::Tables;
use super::conformed::FileLayout;
use super::manifest::split_of;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result, require};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::{INPUT, OUTPUT, SPLIT};
use crate::runtime::words::listed;

/// The files that a run replaces in its output folder.
const RESULT_FILES: [&str; 6] =
    ["design.csv", "design.parquet", "weights.csv", "ellipsoid.json", "report.html", "report.json"];

/// A shard that has been found and not yet opened.
pub struct ShardPath {
    pub path: PathBuf,
    /// What the results call it. No two shards have the same label.
    pub label: String,
    /// Whether it can be read only once, from start to end. That includes devices and standard input.
    pub is_pipe: bool,
    /// How it makes the columns of its table, if a manifest says so.
    pub layout: Option<FileLayout>,
}

/// The shards that `paths` name. Folders and globs do not reach into the output and work folders.
pub fn discover(paths: &[PathBuf], context: Context<'_>) -> Result<Vec<ShardPath>> {
    require(!paths.is_empty(), INPUT, "names no file")?;
    let stdin_uses = paths.iter().filter(|path| is_stdin(path)).count();
    require(stdin_uses <= 1, INPUT, "standard input can be read only once")?;

    let mut finder = Finder::new(context);
    let mut shards = Vec::new();
    for path in paths {
        shards.extend(finder.expand(path)?);
    }
    let mut shards = finder.tables.without_unlisted(shards)?;
    keep_splits(&mut shards, &context.options.parsing.split, &paths[0])?;
    order::warn_of_unpadded_numbers(&shards, context.monitor);
    require_each_once(&shards)?;
    make_labels_unique(&mut shards);
    Ok(shards)
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call `path`.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Whether `path` is a pattern. A path that exists is taken literally, whatever characters it has.
pub fn is_glob(path: &Path) -> bool {
    has_wildcard(path) && fs::symlink_metadata(path).is_err()
}

/// The deepest folder of `pattern` that is meant literally. Matching starts there.
pub fn glob_base(pattern: &Path) -> PathBuf {
    let literal = pattern.ancestors().skip(1).find(|folder| !has_wildcard(folder) || folder.is_dir());
    literal.unwrap_or(Path::new("")).to_owned()
}

fn has_wildcard(path: &Path) -> bool {
    path.as_os_str().as_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// Whether a file or folder of this name is no part of a table. Writers start the names of their
/// markers and checksums with `.` or `_`, and our own results end in `.dopt`.
fn is_skipped(name: &OsStr) -> bool {
    matches!(name.as_bytes(), [b'.' | b'_', ..]) || name.as_bytes().ends_with(b".dopt")
}

/// Identifies a file or folder, by whichever path or link it is reached.
#[derive(Clone, Copy, PartialEq)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }

    fn at(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().as_ref().map(Self::of)
    }
}

fn metadata_of(path: &Path) -> Result<Metadata> {
    match fs::metadata(path) {
        Ok(metadata) => Ok(metadata),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            Err(Error::input(path.display(), "does not exist").with_kind(ErrorKind::Unreadable).with_source(cause))
        }
        Err(cause) => Err(Error::read(path.display(), cause)),
    }
}

/// Expands folders and globs, and keeps the job's own files out of its input.
struct Finder<'a> {
    /// The output and work folders.
    own_folders: Vec<FileId>,
    /// The results of an earlier run, which this run will replace.
    old_results: Vec<FileId>,
    tables: Tables<'a>,
    monitor: &'a Monitor,
}

impl<'a> Finder<'a> {
    fn new(context: Context<'a>) -> Self {
        let mut own_folders = Vec::new();
        let mut old_results = Vec::new();
        own_folders.extend(FileId::at(context.folder.root()));
        if let Some(output) = &context.options.results.output {
            own_folders.extend(FileId::at(output));
            for name in RESULT_FILES {
                old_results.extend(FileId::at(&output.join(name)));
            }
        }
        Self { own_folders, old_results, tables: Tables::new(context), monitor: context.monitor }
    }

    /// The shards of one typed path, in the byte order of their paths.
    fn expand(&mut self, typed: &Path) -> Result<Vec<ShardPath>> {
        if is_stdin(typed) {
            return Ok(vec![ShardPath {
                path: typed.to_owned(),
                label: "stdin".to_owned(),
                is_pipe: true,
                layout: None,
            }]);
        }
        let mut files = Vec::new();
        // Each shard is labelled by its path below this folder.
        let base;
        if is_glob(typed) {
            base = glob_base(typed);
            self.add_matches(typed, &base, &mut files)?;
        } else if metadata_of(typed)?.is_dir() {
            base = typed.to_owned();
            self.add_folder(typed, &mut Vec::new(), &mut files)?;
        } else {
            base = typed.parent().unwrap_or(Path::new("")).to_owned();
            files.push(typed.to_owned());
        }
        if files.is_empty() {
            let problem = if typed.is_dir() { "holds no file" } else { "matches no file" };
            let skipped =
                "names that start with . or _ are skipped, and so are files that a table's manifest does not list";
            return Err(Error::input(typed.display(), format!("{problem}; {skipped}")));
        }
        files.sort_unstable_by(|a, b| a.as_os_str().as_bytes().cmp(b.as_os_str().as_bytes()));
        // A recursive pattern matches both a folder and the files in it.
        files.dedup();
        files.into_iter().map(|path| self.shard_at(path, &base)).collect()
    }

    fn shard_at(&self, path: PathBuf, base: &Path) -> Result<ShardPath> {
        let metadata = metadata_of(&path)?;
        if self.old_results.contains(&FileId::of(&metadata)) {
            let problem = format!("is a result that this run would replace; choose another {OUTPUT}");
            return Err(Error::input(path.display(), problem));
        }
        let label = relative_to(&path, base).display().to_string();
        Ok(ShardPath { path, label, is_pipe: !metadata.is_file(), layout: None })
    }

    /// Adds the files that the glob `typed` matches, and those in the folders that it matches.
    fn add_matches(&mut self, typed: &Path, base: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
        let escaped_base = glob::Pattern::escape(&base.to_string_lossy());
        let pattern = Path::new(&escaped_base).join(relative_to(typed, base));
        let matches = glob::glob(&pattern.to_string_lossy()).map_err(|cause| {
            let problem = format!("does not exist, and is no valid glob: {}", cause.msg);
            Error::input(typed.display(), problem).with_source(cause)
        })?;
        for outcome in matches {
            self.monitor.check()?;
            let path = outcome.map_err(|cause| Error::read(cause.path().to_owned().display(), cause.into()))?;
            if self.is_excluded(&path, base) {
                continue;
            }
            if metadata_of(&path)?.is_dir() {
                self.add_folder(&path, &mut Vec::new(), files)?;
            } else if self.tables.admits_match(&path)? {
                files.push(path);
            }
        }
        Ok(())
    }

    /// Whether the way from `base` down to `path` has a skipped name or one of the job's own folders.
    fn is_excluded(&self, path: &Path, base: &Path) -> bool {
        let relative = relative_to(path, base);
        if relative.iter().any(is_skipped) {
            return true;
        }
        let steps = relative.ancestors().filter(|step| !step.as_os_str().is_empty());
        steps.filter_map(|step| FileId::at(&base.join(step))).any(|id| self.own_folders.contains(&id))
    }

    /// Adds the files in and below `folder`. A link back to one of its `ancestors` is not followed.
    fn add_folder(&mut self, folder: &Path, ancestors: &mut Vec<FileId>, files: &mut Vec<PathBuf>) -> Result<()> {
        self.monitor.check()?;
        if let Some(live_files) = self.tables.live_files_in(folder)? {
            files.extend(live_files);
            return Ok(());
        }
        let names = names_in(folder).map_err(|cause| Error::read(folder.display(), cause))?;
        ancestors.push(FileId::of(&metadata_of(folder)?));
        for name in names.iter().filter(|name| !is_skipped(name)) {
            let path = folder.join(name);
            let metadata = metadata_of(&path)?;
            let id = FileId::of(&metadata);
            if metadata.is_file() {
                if self.tables.admits_match(&path)? {
                    files.push(path);
                }
            } else if !metadata.is_dir() {
                return Err(Error::input(path.display(), format!("is no regular file; name a pipe itself in {INPUT}")));
            } else if !ancestors.contains(&id) && !self.own_folders.contains(&id) {
                self.add_folder(&path, ancestors, files)?;
            }
        }
        ancestors.pop();
        Ok(())
    }
}

/// Lists a whole folder and closes it, so that a deep tree does not hold a file descriptor for each level.
fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        names.push(entry?.file_name());
    }
    Ok(names)
}

/// The part of `path` below `base`. Either may start with `./` while the other does not.
fn relative_to<'a>(path: &'a Path, base: &Path) -> &'a Path {
    let path = path.strip_prefix(".").unwrap_or(path);
    let base = base.strip_prefix(".").unwrap_or(base);
    path.strip_prefix(base).unwrap_or(path)
}

/// Keeps the shards of the `wanted` splits. Rows that were set aside for testing must not be picked unasked.
fn keep_splits(shards: &mut Vec<ShardPath>, wanted: &[String], input: &Path) -> Result<()> {
    let of_shards: Vec<Option<String>> = shards.iter().map(|shard| split_of(&shard.path)).collect();
    let splits: Vec<&String> = of_shards.iter().flatten().collect::<BTreeSet<_>>().into_iter().collect();
    let refusal = |problem: String| Err(Error::input(name_of(input), problem));
    match wanted.iter().find(|split| !splits.contains(split)) {
        Some(_) if splits.is_empty() => refusal(format!("is no Hugging Face dataset with splits, as {SPLIT} needs")),
        Some(unknown) => refusal(format!("has no split {unknown:?}, only {}", listed(&splits))),
        None if wanted.is_empty() && splits.len() > 1 => {
            refusal(format!("has the splits {}; name the one to read in {SPLIT}", listed(&splits)))
        }
        None => {
            let mut own = of_shards.iter();
            shards.retain(|_| {
                own.next().is_some_and(|own| wanted.is_empty() || own.as_ref().is_some_and(|own| wanted.contains(own)))
            });
            Ok(())
        }
    }
}

/// Globs that overlap would make each of their rows count twice.
fn require_each_once(shards: &[ShardPath]) -> Result<()> {
    let mut seen = HashSet::new();
    match shards.iter().find(|shard| !seen.insert(std::path::absolute(&shard.path).unwrap_or_default())) {
        Some(again) => Err(Error::input(name_of(&again.path), "is in the input more than once")),
        None => Ok(()),
    }
}

/// Relabels shards that share a label by their whole paths.
fn make_labels_unique(shards: &mut [ShardPath]) {
    let mut uses: HashMap<String, usize> = HashMap::new();
    for shard in shards.iter() {
        *uses.entry(shard.label.clone()).or_default() += 1;
    }
    for shard in shards.iter_mut().filter(|shard| uses[&shard.label] > 1) {
        shard.label = shard.path.display().to_string();
    }
}
