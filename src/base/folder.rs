//! The work folder: its lock, and versioned, checksummed files that are replaced atomically.
//!
//! docs/formats.md describes the format.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::TempDir;

use super::error::{Error, Result};
use super::monitor::Monitor;
use crate::stored::{Record, VERSION};

const MAGIC: &[u8; 8] = b"DOPTSTAT";
const LOCK: &str = ".state.lock";
/// The length of the magic and the version, with which every state file starts.
pub const HEADER_BYTES: usize = 12;
/// The names of state files start with one of these and end in `.dopt`.
const STEMS: [&str; 5] = ["ledger", "master", "levels", "candidates-", "text-"];

pub fn header() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes()].concat()
}

/// The version in the header that `bytes` start with, and the bytes after it.
pub fn split_header(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (version, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    Some((u32::from_le_bytes(*version), rest))
}

/// A whole file: the header, `record`, and a CRC-32 of both.
pub fn encode(record: &impl Record) -> io::Result<Vec<u8>> {
    let mut bytes = postcard::to_extend(record, header()).map_err(io::Error::other)?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

/// The record in a whole file of any version up to ours, unless the file is damaged.
pub fn decode<T: Record>(file: &[u8]) -> Option<T> {
    let (content, checksum) = file.split_last_chunk()?;
    if crc32fast::hash(content) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let (version, body) = split_header(content)?;
    T::decode(version, body)
}

/// Creates `folder` and holds it against other runs until the returned file is closed.
///
/// The lock belongs to the open file, so the system releases it however the process ends.
pub fn lock(folder: &Path, name: &str, flag: &str, monitor: &Monitor) -> Result<File> {
    let open = || {
        fs::create_dir_all(folder)?;
        OpenOptions::new().create(true).append(true).open(folder.join(name))
    };
    let file = open().map_err(|cause| Error::disk(folder, flag, cause))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            return Err(Error::resource(format!(
                "another run is using {}; wait for it, or choose another {flag}",
                folder.display()
            )));
        }
        Err(TryLockError::Error(cause)) => monitor
            .warn(format!("{} cannot be locked ({cause}); make sure that no other run uses it", folder.display())),
    }
    Ok(file)
}

pub struct WorkFolder {
    path: PathBuf,
    _lock: File,
    temporary: Option<TempDir>,
}

impl WorkFolder {
    /// Opens the folder at `path`, or a temporary one. `fresh` discards the state in it.
    pub fn open(path: Option<PathBuf>, fresh: bool, monitor: &Monitor) -> Result<Self> {
        let (path, temporary) = match path {
            Some(path) => (path, None),
            None => {
                let made = TempDir::with_prefix("dopt-stream-")
                    .map_err(|cause| Error::disk(&std::env::temp_dir(), "--work-dir", cause))?;
                (made.path().to_owned(), Some(made))
            }
        };
        let folder = Self { _lock: lock(&path, LOCK, "--work-dir", monitor)?, path, temporary };
        if fresh {
            folder.remove_unless("", |_| false);
        }
        folder.refuse_newer()?;
        Ok(folder)
    }

    /// A temporary folder on the same disk as `parent`.
    pub fn temporary_in(parent: &Path, monitor: &Monitor) -> Result<Self> {
        let made =
            TempDir::with_prefix_in(".run-", parent).map_err(|cause| Error::disk(parent, "--work-dir", cause))?;
        Ok(Self {
            _lock: lock(made.path(), LOCK, "--work-dir", monitor)?,
            path: made.path().to_owned(),
            temporary: Some(made),
        })
    }

    /// Removes the folder if it holds nothing that a later run could use.
    pub fn remove_if_idle(self) {
        if self.state_files().iter().all(|(stem, _)| stem.starts_with("candidates-")) {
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

    pub fn fault(&self, stem: &str, cause: impl std::fmt::Display) -> Error {
        Error::disk(&self.path(stem), "--work-dir", cause)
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
        let bytes = encode(record).map_err(|cause| self.fault(stem, cause))?;
        let staged = self.path(&format!("{stem}-new"));
        let replace = || -> io::Result<()> {
            let mut file = File::create(&staged)?;
            crash_point();
            file.write_all(&bytes)?;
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
        if self.state_files().iter().any(|(found, _)| found == stem) {
            fs::remove_file(self.path(stem)).map_err(|cause| self.fault(stem, cause))?;
        }
        Ok(())
    }

    /// Deletes the state files whose stem starts with `prefix`, but for those to `keep`.
    pub fn remove_unless(&self, prefix: &str, keep: impl Fn(&str) -> bool) {
        for (stem, _) in self.state_files() {
            if stem.starts_with(prefix) && !keep(&stem) {
                // A file that stays costs space only: nothing refers to it.
                let _ = fs::remove_file(self.path(&stem));
            }
        }
    }

    fn refuse_newer(&self) -> Result<()> {
        match self.state_files().into_iter().find(|&(_, version)| version > VERSION) {
            None => Ok(()),
            Some((stem, version)) => Err(Error::resource(format!(
                "{} has state format {version}, newer than the {VERSION} that this dopt-stream reads, \
                 and is left alone; upgrade, choose another --work-dir, or discard it with --fresh",
                self.path(&stem).display()
            ))),
        }
    }

    /// The stem and version of each file that is ours by both its name and its first bytes.
    fn state_files(&self) -> Vec<(String, u32)> {
        let describe = |entry: fs::DirEntry| -> Option<(String, u32)> {
            let stem = entry.file_name().to_str()?.strip_suffix(".dopt")?.to_owned();
            STEMS.iter().find(|known| stem.starts_with(*known))?;
            let mut start = Vec::new();
            File::open(entry.path()).ok()?.take(HEADER_BYTES as u64).read_to_end(&mut start).ok()?;
            match start.strip_prefix(MAGIC) {
                Some(version) => Some((stem, version.try_into().map_or(0, u32::from_le_bytes))),
                // A run was killed before it had written the header.
                None => MAGIC.starts_with(&start).then_some((stem, 0)),
            }
        };
        fs::read_dir(&self.path).into_iter().flatten().flatten().filter_map(describe).collect()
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
    last: f64,
}

impl Pacer {
    const INTERVAL_SECONDS: f64 = 20.0;

    pub fn new(monitor: &Monitor) -> Self {
        Self { last: monitor.seconds() }
    }

    /// Whether to save now. Saying yes starts the next interval.
    pub fn due(&mut self, monitor: &Monitor) -> bool {
        let due = monitor.seconds() - self.last >= Self::INTERVAL_SECONDS || KILL_STEP.get().is_some();
        if due {
            self.last = monitor.seconds();
        }
        due
    }

    /// Whether a save should wait for the disk: only once redoing the work would cost more.
    pub fn worth_syncing(monitor: &Monitor) -> bool {
        monitor.seconds() >= Self::INTERVAL_SECONDS
    }
}
