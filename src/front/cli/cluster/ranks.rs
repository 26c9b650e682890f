//! The communicator of MPI ranks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use mpi::Threading;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Root};

use super::{Messages, RANKS_VARIABLE, run_alone};
use crate::job::Job;
use crate::runtime::communicator::Communicator;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::Setting;

/// How long MPI may take to start before the user is told what it is waiting for.
const SLOW_START: Duration = Duration::from_secs(30);
/// The longest sleep between two tests of a barrier.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// MPI counts bytes in an `i32`, so a longer message than this goes in several parts.
const MAX_MESSAGE_BYTES: usize = 1 << 30;
/// The code with which Rust ends a program that panics.
const PANIC_EXIT_CODE: i32 = 101;

/// This process's place among the ranks. MPI is started so that only the main thread may call it.
struct Ranks {
    rank: usize,
    size: usize,
}

/// Runs `work` as one of the ranks that the user asked for.
pub fn run_rank(
    launched: usize,
    job: &Job,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    let universe = start(messages)?;
    let ranks = Ranks::of(&universe);
    if ranks.size != launched {
        let problem =
            format!("{launched} processes were started but MPI joins {}; try srun --mpi=pmix, or mpirun", ranks.size);
        return Err(Error::setting(Setting(RANKS_VARIABLE), problem));
    }
    // Ranks may have their own paths to one input, and their own current folders. But only rank 0 writes
    // results, so ranks that name different outputs cannot be meant to share a job.
    if ranks.all_agree(format!("{:?}", job.settings.output)) {
        return Ok(ranks.share(messages, work));
    }
    drop(universe);
    run_alone(launched, "their outputs differ", messages, work)
}

/// Runs `work` as a task of `srun`, which shares the job only if every task was given the same one.
pub fn run_task(
    tasks: usize,
    job: &Job,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    let universe = start(messages)?;
    let ranks = Ranks::of(&universe);
    let has_all_tasks = ranks.size == tasks;
    if has_all_tasks && ranks.all_agree(describe(job)) {
        return Ok(ranks.share(messages, work));
    }
    // MPI ends first, so that no task waits for another, or is ended by another's error.
    drop(universe);
    let reason = if has_all_tasks {
        "their inputs, outputs or flags differ"
    } else {
        "MPI does not join them; srun --mpi=pmix may"
    };
    run_alone(tasks, reason, messages, work)
}

/// Starts MPI. That waits for every launched process, even one that runs another program and will never come, so a
/// second thread warns the user if it takes long.
fn start(messages: &dyn Messages) -> Result<Universe> {
    // Nothing is sent on this channel. Dropping the sender wakes the second thread.
    let (sender, receiver) = mpsc::channel::<()>();
    let initialized = std::thread::scope(|scope| {
        scope.spawn(move || {
            if receiver.recv_timeout(SLOW_START) == Err(RecvTimeoutError::Timeout) {
                messages.warn(&format!(
                    "still waiting for the other processes to start MPI; if they do other work, \
                     set {RANKS_VARIABLE}=alone"
                ));
            }
        });
        let initialized = mpi::initialize_with_threading(Threading::Funneled);
        drop(sender);
        initialized
    });
    match initialized {
        Some((universe, _threading)) => Ok(universe),
        None => Err(Error::resource(ErrorKind::System, "MPI cannot be started")),
    }
}

/// Text that is equal for two processes if they ask for the same results in the same place.
fn describe(job: &Job) -> String {
    let mut record = job.record();
    // The user may fit these to each node.
    record
        .retain(|keyword, _| !["mem", "threads", "work_dir", "io", "kernel", "time_limit"].contains(&keyword.as_str()));
    serde_json::Value::from(record).to_string()
}

impl Ranks {
    fn of(universe: &Universe) -> Self {
        let world = universe.world();
        Self { rank: world.rank() as usize, size: world.size() as usize }
    }

    /// Whether every rank has the same `text`. All ranks get the same answer.
    fn all_agree(&self, text: String) -> bool {
        let own = text.into_bytes();
        let others = self.gather(own.clone());
        // Only the leader has the others' texts, so its answer is the one that is broadcast.
        let all_equal = others.iter().all(|other| *other == own);
        self.broadcast(vec![u8::from(all_equal)]) == [1]
    }

    /// Runs this rank's part of `work`. An error on any rank ends all with its exit code.
    fn share(&self, messages: &dyn Messages, work: impl FnOnce(&dyn Communicator) -> Result<u8>) -> u8 {
        let world = SimpleCommunicator::world();
        // The other ranks may be waiting in a collective, and only an abort reaches them there.
        match catch_unwind(AssertUnwindSafe(|| work(self))) {
            Ok(Ok(code)) => {
                barrier(&world);
                code
            }
            Ok(Err(error)) => world.abort(messages.fail(error).into()),
            Err(_) => world.abort(PANIC_EXIT_CODE),
        }
    }
}

/// Waits for all ranks by polling. A blocking collective would spin, and take a core from a rank that is working.
fn barrier(world: &SimpleCommunicator) {
    let started = Instant::now();
    let mut request = world.immediate_barrier();
    while let Err(pending) = request.test() {
        request = pending;
        // The sleep grows with the wait, so that a short wait stays short and a long one costs little.
        std::thread::sleep((started.elapsed() / 16).min(MAX_POLL_INTERVAL));
    }
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn broadcast(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let world = SimpleCommunicator::world();
        barrier(&world);
        let leader = world.process_at_rank(0);
        let mut length = bytes.len() as u64;
        leader.broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        for part in bytes.chunks_mut(MAX_MESSAGE_BYTES) {
            leader.broadcast_into(part);
        }
        bytes
    }

    fn gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let world = SimpleCommunicator::world();
        barrier(&world);
        let mut lengths = vec![0u64; self.size];
        world.all_gather_into(&(bytes.len() as u64), &mut lengths[..]);
        let longest = lengths.iter().copied().max().unwrap_or(0) as usize;

        // The leader receives one part from every rank in a single message.
        let part_bytes = MAX_MESSAGE_BYTES / self.size;
        let mut gathered = vec![Vec::new(); self.size];
        for offset in (0..longest).step_by(part_bytes) {
            let part_of = |length: usize| offset.min(length)..(offset + part_bytes).min(length);
            let own_part = &bytes[part_of(bytes.len())];
            if self.rank == 0 {
                let counts: Vec<i32> = lengths.iter().map(|&length| part_of(length as usize).len() as i32).collect();
                receive_parts(&world, own_part, &counts, &mut gathered);
            } else {
                world.process_at_rank(0).gather_varcount_into(own_part);
            }
        }
        gathered.split_off(1)
    }
}

/// The leader's side of one step of a gather. It appends `counts[rank]` bytes from each rank to `gathered[rank]`.
fn receive_parts(world: &SimpleCommunicator, own_part: &[u8], counts: &[i32], gathered: &mut [Vec<u8>]) {
    let starts: Vec<i32> = (0..counts.len()).map(|rank| counts[..rank].iter().sum()).collect();
    let mut received = vec![0u8; counts.iter().sum::<i32>() as usize];
    let mut partition = PartitionMut::new(&mut received[..], counts, &starts[..]);
    world.process_at_rank(0).gather_varcount_into_root(own_part, &mut partition);
    for (rank, bytes) in gathered.iter_mut().enumerate() {
        let start = starts[rank] as usize;
        bytes.extend_from_slice(&received[start..start + counts[rank] as usize]);
    }
}
