//! Turns the paths that were typed into the list of shards, in a fixed order.

mod keys;
mod listed;
mod order;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use self::listed::Tables;
use super::compression::without_compression;
use super::conformed::{FileLayout, Key};
use super::manifest::split_of;
use super::store::{Entry, EntryKind, Local, Store};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result, require};
use crate::runtime::input::{is_stdin, name_of};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::{INPUT, OUTPUT, SPLIT};
use crate::runtime::words::listed;

/// The files that a run replaces in its output folder.
const RESULT_FILES: [&str; 6] =
    ["design.csv", "design.parquet", "weights.csv", "ellipsoid.json", "report.html", "report.json"];

/// A shard that has been found and not yet opened.
#[derive(Default)]
pub struct ShardPath {
    pub path: PathBuf,
    /// What the results call it. No two shards have the same label.
    pub label: String,
    /// Whether it can be read only once, from start to end. That includes devices and standard input.
    pub is_pipe: bool,
    /// How it makes the columns of its table, if a manifest says so.
    pub layout: Option<FileLayout>,
    /// The keys of the `key=value` folders that it lies in. They count only if there is no `layout`.
    pub keys: Vec<Key>,
}

/// The shards that `paths` name. Folders and globs do not reach into the output and work folders.
pub fn discover(paths: &[PathBuf], store: &dyn Store, context: Context<'_>) -> Result<Vec<ShardPath>> {
    require(!paths.is_empty(), INPUT, "names no file")?;
    let stdin_uses = paths.iter().filter(|path| is_stdin(path)).count();
    require(stdin_uses <= 1, INPUT, "standard input can be read only once")?;

    let mut finder = Finder::new(store, context);
    let mut shards = Vec::new();
    for path in paths {
        shards.extend(finder.expand(path)?);
    }
    let mut shards = finder.tables.without_unlisted(shards)?;
    keep_splits(&mut shards, &context.options.parsing.split, &paths[0], store)?;
    order::warn_of_unpadded_numbers(&shards, context.monitor);
    require_each_once(&shards)?;
    make_labels_unique(&mut shards);
    keys::unify(shards.iter_mut().filter(|shard| shard.layout.is_none()).map(|shard| &mut shard.keys).collect());
    Ok(shards)
}

/// The name that the results of the `typed` path are called after: that of a file or folder without its extensions,
/// or that of the base folder of a glob.
pub fn stem_of(typed: &Path) -> Option<String> {
    if is_stdin(typed) {
        return Some("stdin".to_owned());
    }
    let store = &Local;
    let mut path = if is_glob(typed, store) { glob_base(typed, store) } else { typed.to_owned() };
    // A path such as `.` or `..` has a name only once it is resolved.
    if path.file_name().is_none() {
        path = store.resolve(&path).ok()?;
    }
    Some(without_compression(&path).file_stem()?.to_string_lossy().into_owned())
}

/// Whether `path` is a pattern. A path that exists is taken literally, whatever characters it has.
fn is_glob(path: &Path, store: &dyn Store) -> bool {
    has_wildcard(path) && store.entry(path).is_err()
}

/// The deepest folder of `pattern` that is meant literally. Matching starts there.
fn glob_base(pattern: &Path, store: &dyn Store) -> PathBuf {
    let literal = pattern.ancestors().skip(1).find(|folder| !is_glob(folder, store));
    literal.unwrap_or(Path::new("")).to_owned()
}

fn has_wildcard(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// Whether a file or folder of this name is no part of a table. Writers start the names of their
/// markers and checksums with `.` or `_`, and our own results end in `.dopt`.
fn is_skipped(name: &OsStr) -> bool {
    matches!(name.as_encoded_bytes(), [b'.' | b'_', ..]) || name.as_encoded_bytes().ends_with(b".dopt")
}

/// Expands folders and globs, and keeps the job's own files out of its input.
struct Finder<'a> {
    /// The output and work folders.
    own_folders: Vec<u128>,
    /// The results of an earlier run, which this run will replace.
    old_results: Vec<u128>,
    store: &'a dyn Store,
    tables: Tables<'a>,
    monitor: &'a Monitor,
}

impl<'a> Finder<'a> {
    fn new(store: &'a dyn Store, context: Context<'a>) -> Self {
        let id_of = |path: PathBuf| store.entry(&path).ok().map(|entry| entry.id);
        let output = context.options.results.output.iter();
        let own_folders = output.clone().cloned().chain([context.folder.root().to_owned()]);
        let old_results = output.flat_map(|output| RESULT_FILES.map(|name| output.join(name)));
        Self {
            own_folders: own_folders.filter_map(id_of).collect(),
            old_results: old_results.filter_map(id_of).collect(),
            store,
            tables: Tables::new(store, context.monitor),
            monitor: context.monitor,
        }
    }

    fn entry(&self, path: &Path) -> Result<Entry> {
        self.store.entry(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => {
                Error::input(path.display(), "does not exist").with_kind(ErrorKind::Unreadable).with_source(cause)
            }
            _ => Error::read(path.display(), cause),
        })
    }

    /// The shards of one typed path, in the byte order of their paths.
    fn expand(&mut self, typed: &Path) -> Result<Vec<ShardPath>> {
        if is_stdin(typed) {
            let label = "stdin".to_owned();
            return Ok(vec![ShardPath { path: typed.to_owned(), label, is_pipe: true, ..ShardPath::default() }]);
        }
        let mut files = Vec::new();
        // Each shard is labelled by its path below this folder.
        let base;
        if is_glob(typed, self.store) {
            base = glob_base(typed, self.store);
            self.add_matches(typed, &base, &mut files)?;
        } else if self.entry(typed)?.kind == EntryKind::Folder {
            base = typed.to_owned();
            self.add_folder(typed, &mut Vec::new(), &mut files)?;
        } else {
            base = typed.parent().unwrap_or(Path::new("")).to_owned();
            files.push(typed.to_owned());
        }
        if files.is_empty() {
            let problem = if base == typed { "holds no file" } else { "matches no file" };
            let skipped =
                "names that start with . or _ are skipped, and so are files that a table's manifest does not list";
            return Err(Error::input(typed.display(), format!("{problem}; {skipped}")));
        }
        files.sort_unstable_by(|a, b| a.as_os_str().as_encoded_bytes().cmp(b.as_os_str().as_encoded_bytes()));
        // A recursive pattern matches both a folder and the files in it.
        files.dedup();
        files.into_iter().map(|path| self.shard_at(path, &base)).collect()
    }

    fn shard_at(&self, path: PathBuf, base: &Path) -> Result<ShardPath> {
        let entry = self.entry(&path)?;
        if self.old_results.contains(&entry.id) {
            let problem = format!("is a result that this run would replace; choose another {OUTPUT}");
            return Err(Error::input(path.display(), problem));
        }
        let label = relative_to(&path, base).display().to_string();
        let keys = keys::of(&path, relative_to(&path, base));
        Ok(ShardPath { path, label, is_pipe: entry.kind == EntryKind::Pipe, layout: None, keys })
    }

    /// Adds the files that the glob `typed` matches, and those in the folders that it matches.
    fn add_matches(&mut self, typed: &Path, base: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
        let escaped_base = glob::Pattern::escape(&base.to_string_lossy());
        let pattern = Path::new(&escaped_base).join(relative_to(typed, base));
        let pattern = glob::Pattern::new(&pattern.to_string_lossy()).map_err(|cause| {
            let problem = format!("does not exist, and is no valid glob: {}", cause.msg);
            Error::input(typed.display(), problem).with_source(cause)
        })?;
        for path in self.store.matches(&pattern).map_err(|cause| Error::read(typed.display(), cause))? {
            self.monitor.check()?;
            if self.is_excluded(&path, base) {
                continue;
            }
            if self.entry(&path)?.kind == EntryKind::Folder {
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
        steps.filter_map(|step| self.entry(&base.join(step)).ok()).any(|entry| self.own_folders.contains(&entry.id))
    }

    /// Adds the files in and below `folder`. A link back to one of its `ancestors` is not followed.
    fn add_folder(&mut self, folder: &Path, ancestors: &mut Vec<u128>, files: &mut Vec<PathBuf>) -> Result<()> {
        self.monitor.check()?;
        if let Some(live_files) = self.tables.live_files_in(folder)? {
            files.extend(live_files);
            return Ok(());
        }
        let names = self.store.list(folder).map_err(|cause| Error::read(folder.display(), cause))?;
        ancestors.push(self.entry(folder)?.id);
        for name in names.iter().filter(|name| !is_skipped(name)) {
            let path = folder.join(name);
            let Entry { kind, id, .. } = self.entry(&path)?;
            if kind == EntryKind::File {
                if self.tables.admits_match(&path)? {
                    files.push(path);
                }
            } else if kind == EntryKind::Pipe {
                return Err(Error::input(path.display(), format!("is no regular file; name a pipe itself in {INPUT}")));
            } else if !ancestors.contains(&id) && !self.own_folders.contains(&id) {
                self.add_folder(&path, ancestors, files)?;
            }
        }
        ancestors.pop();
        Ok(())
    }
}

/// The part of `path` below `base`. Either may start with `./` while the other does not.
fn relative_to<'a>(path: &'a Path, base: &Path) -> &'a Path {
    let path = path.strip_prefix(".").unwrap_or(path);
    let base = base.strip_prefix(".").unwrap_or(base);
    path.strip_prefix(base).unwrap_or(path)
}

/// Keeps the shards of the `wanted` splits. Rows that were set aside for testing must not be picked unasked.
fn keep_splits(shards: &mut Vec<ShardPath>, wanted: &[String], input: &Path, store: &dyn Store) -> Result<()> {
    let of_shards: Vec<Option<String>> = shards.iter().map(|shard| split_of(&shard.path, store)).collect();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stem_is_that_of_the_path_as_typed() {
        for (typed, stem) in
            [("a/t.parquet", "t"), ("T.csv.gz", "T"), ("a/parts/", "parts"), ("a/b/*/p?.csv", "b"), ("-", "stdin")]
        {
            assert_eq!(stem_of(Path::new(typed)).unwrap(), stem);
        }
    }
}
