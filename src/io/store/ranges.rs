//! The bytes of remote objects. Each is fetched at most once in a run, into one nameless file in the work folder.
//!
//! So a second read costs no request, and fetching far ahead costs no memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::Hasher;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use futures::TryStreamExt;
use object_store::{GetOptions, ObjectMeta, ObjectStore};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;
use twox_hash::XxHash64;

use super::clients::refusal;
use super::{Contents, REQUESTS, changed};
use crate::io::identity::Identity;
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::WORK_DIR;

/// A longer range is split, so that its parts come side by side.
const REQUEST_BYTES: u64 = 8 << 20;
/// No request is shorter. Ranges that are closer than this are fetched as one.
const LEAST_BYTES: u64 = 4 << 10;
/// The read-ahead for sequential reads, at first and at most.
const AHEAD_BYTES: [u64; 2] = [64 << 10, 8 * REQUEST_BYTES];
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const NETWORK_THREADS: usize = 2;

/// Runs the requests of one input.
pub struct Network {
    /// It is taken only when this is dropped.
    runtime: Option<Runtime>,
    cache: Arc<Cache>,
    monitor: Monitor,
}

struct Cache {
    file: File,
    folder: PathBuf,
    /// The bytes of `file` that have been promised.
    len: AtomicU64,
    /// Limits the requests under way: first for those that can wait, and then for the urgent ones.
    permits: [Semaphore; 2],
}

pub struct Object {
    name: String,
    client: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
    /// Whether the server answers requests for ranges. Otherwise it gives only the whole object.
    has_ranges: bool,
    /// What has been asked for, by its start. No two overlap.
    pieces: Mutex<BTreeMap<u64, Piece>>,
    fault: OnceLock<Error>,
}

#[derive(Clone)]
struct Piece {
    range: Range<u64>,
    /// Where the cache has it.
    cached_at: u64,
    /// Set once the bytes are in the cache. After that, or after a fault, `ended` is closed.
    is_there: Arc<OnceLock<()>>,
    ended: Receiver<()>,
}

/// An object that is open.
pub struct Reader {
    object: Arc<Object>,
    network: Arc<Network>,
    /// Where the last read ended, and its read-ahead in bytes.
    last: Mutex<(u64, u64)>,
}

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Network {
    pub fn new(folder: &Path, monitor: &Monitor) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|cause| Error::disk(folder, WORK_DIR, cause))?;
        let permits = [Semaphore::new(REQUESTS), Semaphore::new(REQUESTS)];
        let runtime = Builder::new_multi_thread().worker_threads(NETWORK_THREADS).enable_all().build();
        Ok(Self {
            runtime: Some(runtime.map_err(Error::no_thread)?),
            cache: Arc::new(Cache { file, folder: folder.to_owned(), len: 0.into(), permits }),
            monitor: monitor.silent(),
        })
    }

    /// Waits for `request`, unless the job is cancelled.
    pub fn run<T: Send + 'static>(&self, request: impl Future<Output = T> + Send + 'static) -> Result<T> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        self.spawn(async move { drop(sender.send(request.await)) });
        self.wait(&answer)?.ok_or_else(|| Error::internal("a request ended without an answer"))
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.as_ref().map(|runtime| runtime.spawn(task));
    }

    /// `None` if the channel is closed.
    fn wait<T>(&self, channel: &Receiver<T>) -> Result<Option<T>> {
        loop {
            match channel.recv_timeout(POLL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) if self.monitor.cancelled() => return Err(Error::Stopped),
                Err(RecvTimeoutError::Timeout) => {}
                received => return Ok(received.ok()),
            }
        }
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        // This does not block, so it also works in a caller's own runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// What changes with an object's content. It is empty if the server does not tell.
pub fn version_of(meta: &ObjectMeta) -> String {
    let modified = (meta.last_modified.timestamp() != 0).then(|| meta.last_modified.timestamp().to_string());
    let tag = meta.e_tag.as_ref().map(|tag| tag.trim_matches('"').to_owned());
    tag.or_else(|| meta.version.clone()).or(modified).unwrap_or_default()
}

impl Object {
    pub fn new(name: String, client: Arc<dyn ObjectStore>, meta: ObjectMeta, has_ranges: bool) -> Self {
        Self { name, client, meta, has_ranges, pieces: Mutex::default(), fault: OnceLock::new() }
    }

    async fn fetch(&self, piece: &Piece, cache: &Cache) -> Result<()> {
        let refused = |cause| match cause {
            object_store::Error::NotFound { .. } => changed(&self.name),
            cause => refusal(&self.name, &cause),
        };
        let options =
            GetOptions { range: self.has_ranges.then(|| piece.range.clone().into()), ..GetOptions::default() };
        let reply = self.client.get_opts(&self.meta.location, options).await.map_err(refused)?;
        if (reply.meta.size, version_of(&reply.meta)) != (self.meta.size, version_of(&self.meta)) {
            return Err(changed(&self.name));
        }
        let end = piece.cached_at + (piece.range.end - piece.range.start);
        let (mut body, mut position) = (reply.into_stream(), piece.cached_at);
        while let Some(bytes) = body.try_next().await.map_err(refused)? {
            let fitting = &bytes[..bytes.len().min(end.saturating_sub(position) as usize)];
            cache.file.write_all_at(fitting, position).map_err(|cause| Error::disk(&cache.folder, WORK_DIR, cause))?;
            position += bytes.len() as u64;
        }
        if position == end { Ok(()) } else { Err(changed(&self.name)) }
    }
}

impl Reader {
    pub fn new(object: Arc<Object>, network: Arc<Network>) -> Self {
        Self { object, network, last: Mutex::new((u64::MAX, 0)) }
    }

    /// Asks for all of `wanted` that has not been asked for.
    fn request(&self, wanted: Range<u64>, is_urgent: bool) {
        let Object { meta, has_ranges, pieces, .. } = &*self.object;
        let wanted = if *has_ranges { wanted.start..wanted.end.min(meta.size) } else { 0..meta.size };
        let longest = if *has_ranges { REQUEST_BYTES } else { meta.size };
        let mut pieces = locked(pieces);
        let mut start = wanted.start;
        while start < wanted.end {
            if let Some((_, known)) = pieces.range(..=start).next_back().filter(|(_, known)| known.range.end > start) {
                start = known.range.end;
                continue;
            }
            let next_known = pieces.range(start..).next().map_or(u64::MAX, |(&next, _)| next);
            let end = wanted.end.min(next_known).min(start + longest);
            pieces.insert(start, self.begin(start..end, is_urgent));
        }
    }

    fn begin(&self, range: Range<u64>, is_urgent: bool) -> Piece {
        let (object, cache) = (self.object.clone(), self.network.cache.clone());
        let (ending, ended) = crossbeam_channel::bounded::<()>(0);
        let cached_at = cache.len.fetch_add(range.end - range.start, Ordering::Relaxed);
        let piece = Piece { range, cached_at, is_there: Arc::default(), ended };
        let own = piece.clone();
        self.network.spawn(async move {
            let _permit = cache.permits[usize::from(is_urgent)].acquire().await;
            match object.fetch(&own, &cache).await {
                Ok(()) => _ = own.is_there.set(()),
                Err(fault) => _ = object.fault.set(fault),
            }
            drop(ending);
        });
        piece
    }

    fn copy(&self, out: &mut [u8], wanted: Range<u64>) -> Result<()> {
        let mut start = wanted.start;
        while start < wanted.end {
            let piece = locked(&self.object.pieces).range(..=start).next_back().map(|(_, piece)| piece.clone());
            let piece = piece.filter(|piece| piece.range.end > start);
            let piece = piece.ok_or_else(|| Error::input(&self.object.name, "refers to bytes past its end"))?;
            self.network.wait(&piece.ended)?;
            if piece.is_there.get().is_none() {
                return Err(self.fault().unwrap_or_else(|| Error::internal("a request ended without an answer")));
            }
            let end = wanted.end.min(piece.range.end);
            let part = &mut out[(start - wanted.start) as usize..(end - wanted.start) as usize];
            let Cache { file, folder, .. } = &*self.network.cache;
            let read = file.read_exact_at(part, piece.cached_at + (start - piece.range.start));
            read.map_err(|cause| Error::disk(folder, WORK_DIR, cause))?;
            start = end;
        }
        Ok(())
    }
}

impl Contents for Reader {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<()> {
        let end = offset + out.len() as u64;
        let ahead = {
            let mut last = locked(&self.last);
            let [least, most] = AHEAD_BYTES;
            *last = (end, if last.0 == offset { (2 * last.1).clamp(least, most) } else { 0 });
            last.1
        };
        // A read of the very end is that of a footer's length, and the footer lies before it.
        let start = offset.min(self.object.meta.size.saturating_sub(LEAST_BYTES));
        self.request(start..end.max(start + LEAST_BYTES), true);
        if ahead > 0 {
            // Whole steps keep the requests large.
            self.request(end..(end + ahead / 2).next_multiple_of(ahead / 2), true);
        }
        self.copy(out, offset..end).map_err(|fault| io::Error::other(self.object.fault.get_or_init(|| fault).clone()))
    }

    fn identity(&self) -> io::Result<Identity> {
        let version = version_of(&self.object.meta);
        let mut hasher = XxHash64::with_seed(0);
        hasher.write(version.as_bytes());
        let known = Identity::Content { bytes: self.object.meta.size, crc32: 0, hash: Some(hasher.finish()) };
        Ok(if version.is_empty() { Identity::Passing } else { known })
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn will_need(&self, ranges: &[Range<u64>], is_urgent: bool) {
        for near in ranges.chunk_by(|a, b| b.start <= a.end + LEAST_BYTES) {
            self.request(near[0].start..near[near.len() - 1].end, is_urgent);
        }
    }

    fn fault(&self) -> Option<Error> {
        self.object.fault.get().cloned()
    }
}
