//! The work folder: its lock, and versioned, checksummed files that are replaced atomically.
//!
//! docs/internals/formats.md describes the format.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::TempDir;

use super::error::{Cause, Error, ErrorKind, Result};
use super::framing::{HEADER_BYTES, MAGIC, decode, split_header, write_record};
use super::monitor::Monitor;
use super::setting::{FRESH, Setting, WORK_DIR};
use crate::stored::{Record, VERSION};

const LOCK: &str = ".state.lock";
/// The names of state files start with one of these and end in `.dopt`.
const STEMS: [&str; 9] = ["ledger", "master", "search", "proof", "survey", "large", "levels", "candidates-", "text-"];

/// It belongs to the open file, so the system releases it however the process ends.
pub struct Lock(File);

/// Closing the file is not enough. A child that another thread has started meanwhile may have it open too.
impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// Creates `folder` and holds it against other runs.
pub fn lock(folder: &Path, name: &str, setting: Setting, monitor: &Monitor) -> Result<Lock> {
    let open = || {
        fs::create_dir_all(folder)?;
        OpenOptions::new().create(true).append(true).open(folder.join(name))
    };
    let file = open().map_err(|cause| Error::disk(folder, setting, cause))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            let problem =
                format!("another run is using {}; wait for it, or choose another {setting}", folder.display());
            return Err(Error::resource(ErrorKind::Busy, problem));
        }
        Err(TryLockError::Error(cause)) => {
            monitor
                .warn(format!("{} cannot be locked ({cause}); make sure that no other run uses it", folder.display()));
        }
    }
    Ok(Lock(file))
}

pub struct WorkFolder {
    path: PathBuf,
    _lock: Lock,
    temporary: Option<TempDir>,
}

impl WorkFolder {
    /// Opens the folder at `path`, or a temporary one. `fresh` discards the state in it.
    pub fn open(path: Option<PathBuf>, fresh: bool, monitor: &Monitor) -> Result<Self> {
        let Some(path) = path else { return Self::temporary_in(&std::env::temp_dir(), "dopt-stream-", monitor) };
        let folder = Self { _lock: lock(&path, LOCK, WORK_DIR, monitor)?, path, temporary: None };
        if fresh {
            folder.remove_unless("", |_| false);
        }
        folder.refuse_newer()?;
        Ok(folder)
    }

    /// A folder in `parent` that is removed with this value. Its name starts with `prefix`.
    pub fn temporary_in(parent: &Path, prefix: &str, monitor: &Monitor) -> Result<Self> {
        let temporary =
            TempDir::with_prefix_in(prefix, parent).map_err(|cause| Error::disk(parent, WORK_DIR, cause))?;
        let path = temporary.path().to_owned();
        Ok(Self { _lock: lock(&path, LOCK, WORK_DIR, monitor)?, path, temporary: Some(temporary) })
    }

    /// A folder within this one, for the state of another table.
    pub fn part(&self, name: &str, fresh: bool, monitor: &Monitor) -> Result<Self> {
        if self.is_lasting() {
            Self::open(Some(self.path.join(name)), fresh, monitor)
        } else {
            Self::temporary_in(&self.path, name, monitor)
        }
    }

    /// Removes the folder if it holds nothing that a later run could use.
    pub fn remove_if_idle(self) {
        if self.state_files().iter().all(|file| file.stem.starts_with("candidates-")) {
            self.remove_unless("", |_| false);
            let _ = fs::remove_file(self.path.join(LOCK)).and_then(|()| fs::remove_dir(&self.path));
        }
    }

    pub fn root(&self) -> &Path {
        &self.path
    }

    /// Whether the folder outlives this run, so that saving to it is worth while.
    pub fn is_lasting(&self) -> bool {
        self.temporary.is_none()
    }

    pub fn path(&self, stem: &str) -> PathBuf {
        self.path.join(format!("{stem}.dopt"))
    }

    pub fn fault(&self, stem: &str, cause: impl Into<Cause>) -> Error {
        Error::disk(&self.path(stem), WORK_DIR, cause)
    }

    /// The value saved as `stem`. A damaged file is reported and counts as absent.
    pub fn load<T: Record>(&self, stem: &str, monitor: &Monitor) -> Option<T> {
        let bytes = match fs::read(self.path(stem)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return None,
            read => read.unwrap_or_default(),
        };
        let value = decode(&bytes);
        if value.is_none() {
            self.report_damage(stem, monitor);
        }
        value
    }

    pub fn report_damage(&self, stem: &str, monitor: &Monitor) {
        monitor.warn(format!("the saved state {} is damaged and is being rebuilt", self.path(stem).display()));
    }

    /// Replaces `stem` atomically. Unless `durable`, a power cut may damage it, which `load` sees.
    pub fn save(&self, stem: &str, record: &impl Record, durable: bool) -> Result<()> {
        if !self.is_lasting() {
            return Ok(());
        }
        let staged = self.path(&format!("{stem}-new"));
        let replace = || -> io::Result<()> {
            let mut file = File::create(&staged)?;
            crash_point();
            write_record(record, &mut file)?;
            if durable {
                file.sync_all()?;
            }
            crash_point();
            fs::rename(&staged, self.path(stem))?;
            crash_point();
            if durable { sync_folder(&self.path) } else { Ok(()) }
        };
        replace().map_err(|cause| {
            let _ = fs::remove_file(&staged);
            self.fault(stem, cause)
        })
    }

    /// Deletes the state saved as `stem`, which must not be loaded again.
    pub fn discard(&self, stem: &str) -> Result<()> {
        if self.state_files().iter().any(|file| file.stem == stem) {
            fs::remove_file(self.path(stem)).map_err(|cause| self.fault(stem, cause))?;
        }
        Ok(())
    }

    /// Deletes the state files whose stem starts with `prefix`, but for those to `keep`.
    pub fn remove_unless(&self, prefix: &str, keep: impl Fn(&str) -> bool) {
        for StateFile { stem, .. } in self.state_files() {
            if stem.starts_with(prefix) && !keep(&stem) {
                // A file that stays costs space only: nothing refers to it.
                let _ = fs::remove_file(self.path(&stem));
            }
        }
    }

    fn refuse_newer(&self) -> Result<()> {
        let Some(newer) = self.state_files().into_iter().find(|file| file.version > VERSION) else { return Ok(()) };
        let problem = format!(
            "{} has state format {}, newer than the {VERSION} that this dopt-stream reads, \
             and is left alone; upgrade, choose another {WORK_DIR}, or discard it with {FRESH}",
            self.path(&newer.stem).display(),
            newer.version
        );
        Err(Error::resource(ErrorKind::NewerFormat, problem))
    }

    fn state_files(&self) -> Vec<StateFile> {
        let Ok(entries) = fs::read_dir(&self.path) else { return Vec::new() };
        entries.flatten().filter_map(|entry| StateFile::recognise(&entry.path())).collect()
    }
}

/// A file that is ours by both its name and its first bytes.
struct StateFile {
    stem: String,
    /// 0 if a run was killed before it had written the whole header.
    version: u32,
}

impl StateFile {
    fn recognise(path: &Path) -> Option<Self> {
        let stem = path.file_name()?.to_str()?.strip_suffix(".dopt")?.to_owned();
        if !STEMS.iter().any(|known| stem.starts_with(known)) {
            return None;
        }
        let mut start = Vec::new();
        File::open(path).ok()?.take(HEADER_BYTES as u64).read_to_end(&mut start).ok()?;
        match split_header(&start) {
            Some((version, _)) => Some(Self { stem, version }),
            None if start.starts_with(MAGIC) || MAGIC.starts_with(&start) => Some(Self { stem, version: 0 }),
            None => None,
        }
    }
}

/// Makes the renames in `folder` durable, on file systems that can.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
        done => done,
    }
}

/// The step of saving at which the crash tests want this process killed.
static KILL_STEP: OnceLock<u64> = OnceLock::new();

/// Makes this process save after every block, and kill itself at the `step`-th [`crash_point`].
/// Only the command line may ask for that: a program that uses the library owns its process.
pub fn kill_at_step(step: u64) {
    KILL_STEP.get_or_init(|| step);
}

/// Marks a step in saving state or results, at which the crash tests may kill the process.
pub fn crash_point() {
    static STEPS: AtomicU64 = AtomicU64::new(0);
    if KILL_STEP.get().is_some_and(|&step| STEPS.fetch_add(1, Ordering::Relaxed) + 1 == step) {
        let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL);
    }
}

/// Says when a checkpoint is due, so that short jobs pay nothing and long ones lose little.
pub struct Pacer {
    started: f64,
    last: f64,
}

impl Pacer {
    const INTERVAL_SECONDS: f64 = 20.0;
    /// Work that took less is simply done again.
    const SHORT_SECONDS: f64 = 1.0;

    pub fn new(monitor: &Monitor) -> Self {
        Self { started: monitor.seconds(), last: monitor.seconds() }
    }

    /// Whether to save now. Saying yes starts the next interval.
    pub fn due(&mut self, monitor: &Monitor) -> bool {
        let due = monitor.seconds() - self.last >= Self::INTERVAL_SECONDS || KILL_STEP.get().is_some();
        if due {
            self.last = monitor.seconds();
        }
        due
    }

    /// Whether to save work that has ended, or was stopped.
    pub fn due_at_end(&self, monitor: &Monitor) -> bool {
        monitor.stopping() || monitor.seconds() - self.started >= Self::SHORT_SECONDS
    }

    /// Whether a save should wait for the disk: only once redoing the work would cost more.
    pub fn worth_syncing(monitor: &Monitor) -> bool {
        monitor.seconds() >= Self::INTERVAL_SECONDS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_ends_although_a_copy_of_its_file_is_still_open() {
        let (folder, monitor) = (tempfile::tempdir().unwrap(), Monitor::default());
        let take = || lock(folder.path(), LOCK, WORK_DIR, &monitor);
        let first = take().unwrap();
        let _as_a_child_has_it = first.0.try_clone().unwrap();
        assert!(take().is_err());
        drop(first);
        assert!(take().is_ok());
    }
}
