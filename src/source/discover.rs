//! From the paths that were typed to the list of shards, in a fixed order.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;

/// The files that a run replaces in its output folder.
const RESULTS: [&str; 6] =
    ["design.csv", "design.parquet", "weights.csv", "ellipsoid.json", "report.html", "report.json"];

pub struct Found {
    pub path: PathBuf,
    /// Unique among the shards.
    pub label: String,
    /// Whether it can be read only once, from start to end.
    pub streamed: bool,
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call `path`.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

fn has_wildcard(text: &OsStr) -> bool {
    text.as_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// A path that exists is no pattern, whatever characters it has.
pub fn is_glob(path: &Path) -> bool {
    has_wildcard(path.as_os_str()) && fs::symlink_metadata(path).is_err()
}

/// The folder in which a pattern starts to match.
pub fn fixed_parent(pattern: &Path) -> PathBuf {
    let fixed = |folder: &&Path| !has_wildcard(folder.as_os_str()) || folder.is_dir();
    pattern.ancestors().skip(1).find(fixed).unwrap_or(Path::new("")).to_owned()
}

/// Names that writers give to what is no part of the table: markers, checksums, and our results.
fn is_skipped(name: &OsStr) -> bool {
    matches!(name.as_bytes(), [b'.' | b'_', ..]) || name.as_bytes().ends_with(b".dopt")
}

/// What is the same for every path to one file or folder.
type Node = (u64, u64);

fn node(data: &Metadata) -> Node {
    (data.dev(), data.ino())
}

fn node_at(path: &Path) -> Option<Node> {
    fs::metadata(path).ok().as_ref().map(node)
}

fn metadata(path: &Path) -> Result<Metadata> {
    fs::metadata(path).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => Error::input(path.display(), "does not exist"),
        _ => Error::read(path.display(), cause),
    })
}

struct Search<'a> {
    /// The output and work folders.
    own_folders: Vec<Node>,
    results: Vec<Node>,
    monitor: &'a Monitor,
}

/// The shards that `paths` name, but for those in the `output` and `work` folders.
pub fn discover(paths: &[PathBuf], output: Option<&Path>, work: &Path, monitor: &Monitor) -> Result<Vec<Found>> {
    if paths.is_empty() {
        return Err(Error::setting("--input", "names no file"));
    }
    if paths.iter().filter(|path| is_stdin(path)).count() > 1 {
        return Err(Error::setting("--input", "standard input can be read only once"));
    }
    let search = Search {
        own_folders: output.into_iter().chain([work]).filter_map(node_at).collect(),
        results: output.iter().flat_map(|folder| RESULTS.map(|name| node_at(&folder.join(name)))).flatten().collect(),
        monitor,
    };
    let mut found = Vec::new();
    for path in paths {
        found.extend(search.expand(path)?);
    }
    separate_labels(&mut found, monitor);
    Ok(found)
}

impl Search<'_> {
    fn expand(&self, typed: &Path) -> Result<Vec<Found>> {
        if is_stdin(typed) {
            return Ok(vec![Found { path: typed.to_owned(), label: "stdin".to_owned(), streamed: true }]);
        }
        let mut files = Vec::new();
        let base = if is_glob(typed) {
            self.match_glob(typed, &mut files)?
        } else if metadata(typed)?.is_dir() {
            self.walk(typed, &mut Vec::new(), &mut files)?;
            typed.to_owned()
        } else {
            files.push(typed.to_owned());
            typed.parent().unwrap_or(Path::new("")).to_owned()
        };
        if files.is_empty() {
            let problem = if typed.is_dir() { "holds no file" } else { "matches no file" };
            return Err(Error::input(typed.display(), format!("{problem}; names that start with . or _ are skipped")));
        }
        files.sort_unstable_by(|a, b| a.as_os_str().as_bytes().cmp(b.as_os_str().as_bytes()));
        // A recursive pattern matches both a folder and the files in it.
        files.dedup();
        files.into_iter().map(|path| self.describe(path, &base)).collect()
    }

    fn describe(&self, path: PathBuf, base: &Path) -> Result<Found> {
        let data = metadata(&path)?;
        if self.results.contains(&node(&data)) {
            return Err(Error::input(
                path.display(),
                "is a result that this run would replace; choose another --output",
            ));
        }
        Ok(Found { label: below(&path, base).display().to_string(), streamed: !data.is_file(), path })
    }

    /// Adds the files that `typed` matches, and returns its fixed parent.
    fn match_glob(&self, typed: &Path, files: &mut Vec<PathBuf>) -> Result<PathBuf> {
        let base = fixed_parent(typed);
        let fixed = glob::Pattern::escape(&base.to_string_lossy());
        let pattern = Path::new(&fixed).join(below(typed, &base));
        let matches = glob::glob(&pattern.to_string_lossy()).map_err(|cause| {
            Error::input(typed.display(), format!("does not exist, and is no valid glob: {}", cause.msg))
        })?;
        for path in matches {
            self.monitor.check()?;
            let path = path.map_err(|cause| Error::read(cause.path().to_owned().display(), cause.into()))?;
            let inner = below(&path, &base);
            let is_own = |part: &Path| node_at(&base.join(part)).is_some_and(|found| self.own_folders.contains(&found));
            if inner.iter().any(is_skipped) || inner.ancestors().any(|part| part != Path::new("") && is_own(part)) {
                continue;
            }
            if metadata(&path)?.is_dir() { self.walk(&path, &mut Vec::new(), files)? } else { files.push(path) }
        }
        Ok(base)
    }

    /// Adds the files in and below `folder`. `trail` holds the folders above, since links can loop.
    fn walk(&self, folder: &Path, trail: &mut Vec<Node>, files: &mut Vec<PathBuf>) -> Result<()> {
        self.monitor.check()?;
        let unreadable = |cause: std::io::Error| Error::read(folder.display(), cause);
        // The listing is closed before going down, so that depth costs no descriptors.
        let listing = fs::read_dir(folder).map_err(unreadable)?.map(|entry| Ok(entry?.file_name()));
        let names = listing.collect::<Result<Vec<_>, _>>().map_err(unreadable)?;
        trail.push(node(&metadata(folder)?));
        for path in names.iter().filter(|name| !is_skipped(name)).map(|name| folder.join(name)) {
            let data = metadata(&path)?;
            if data.is_file() {
                files.push(path);
            } else if !data.is_dir() {
                return Err(Error::input(path.display(), "is no regular file; name a pipe itself in --input"));
            } else if !trail.contains(&node(&data)) && !self.own_folders.contains(&node(&data)) {
                self.walk(&path, trail, files)?;
            }
        }
        trail.pop();
        Ok(())
    }
}

/// The part of `path` below `base`. Either may start with `./` while the other does not.
fn below<'a>(path: &'a Path, base: &Path) -> &'a Path {
    let path = path.strip_prefix(".").unwrap_or(path);
    path.strip_prefix(base.strip_prefix(".").unwrap_or(base)).unwrap_or(path)
}

/// Labels clashing shards by their whole path, and numbers those that were named more than once.
fn separate_labels(found: &mut [Found], monitor: &Monitor) {
    let mut uses: HashMap<String, usize> = HashMap::new();
    found.iter().for_each(|shard| *uses.entry(shard.label.clone()).or_default() += 1);
    let mut seen: HashMap<String, usize> = HashMap::new();
    for shard in found {
        if uses[&shard.label] > 1 {
            shard.label = shard.path.display().to_string();
        }
        let count = seen.entry(shard.label.clone()).or_default();
        *count += 1;
        if *count > 1 {
            monitor.warn(format!("{} is in the input more than once, and so are its rows", name_of(&shard.path)));
            shard.label = format!("{} ({count})", shard.label);
        }
    }
}
