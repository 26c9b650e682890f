//! The communicator of MPI ranks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{self, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use mpi::Threading;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Root};

use super::{Job, Messages, SWITCH, runs_alone};
use crate::runtime::communicator::{Communicator, SingleProcess};
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::{Io, Kernel, Settings};

/// How long MPI may take to start before the user is told what it is waiting for.
const PATIENCE: Duration = Duration::from_secs(30);

/// Only the main thread calls the collectives.
struct Ranks {
    rank: usize,
    size: usize,
}

/// Runs `work` as one of the ranks that the user asked for.
pub fn run_rank(
    launched: usize,
    job: &Job<'_>,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    let universe = start(messages)?;
    let ranks = Ranks::of(&universe);
    if ranks.size != launched {
        let problem =
            format!("{launched} processes were started but MPI joins {}; try srun --mpi=pmix, or mpirun", ranks.size);
        return Err(Error::setting("--mpi", problem));
    }
    // Ranks may have their own paths to one input, and their own current folders. But only rank 0 writes
    // results, so ranks that name different outputs cannot be meant to share a job.
    if ranks.all_agree(format!("{:?}", job.settings.output)) {
        return Ok(ranks.share(messages, work));
    }
    drop(universe);
    messages.note(&runs_alone(launched, "their outputs differ"));
    work(&SingleProcess)
}

/// Runs `work` as a task of `srun`, which shares the job only if every task was given the same one.
pub fn run_task(
    tasks: usize,
    job: &Job<'_>,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    let universe = start(messages)?;
    let ranks = Ranks::of(&universe);
    let reason = if ranks.size != tasks {
        "MPI does not join them; srun --mpi=pmix may"
    } else if ranks.all_agree(describe(job)) {
        return Ok(ranks.share(messages, work));
    } else {
        "their inputs, outputs or flags differ"
    };
    // MPI ends first, so that no task waits for another, or is ended by another's error.
    drop(universe);
    messages.note(&runs_alone(tasks, reason));
    work(&SingleProcess)
}

/// Starts MPI, which waits for every launched process, even one that runs another program and will never come.
fn start(messages: &dyn Messages) -> Result<Universe> {
    let (starting, started) = mpsc::channel::<()>();
    let initialized = std::thread::scope(|scope| {
        scope.spawn(move || {
            if started.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                messages.warn(&format!(
                    "still waiting for the other processes to start MPI; if they do other work, set {SWITCH}=alone"
                ));
            }
        });
        let initialized = mpi::initialize_with_threading(Threading::Funneled);
        drop(starting);
        initialized
    });
    let (universe, _) = initialized
        .ok_or_else(|| Error::resource(crate::runtime::error::ErrorKind::System, "MPI cannot be started"))?;
    Ok(universe)
}

/// Text that is equal for two processes if they ask for the same results in the same place.
fn describe(job: &Job<'_>) -> String {
    let absolute = |path: &PathBuf| path::absolute(path).unwrap_or_else(|_| path.clone());
    let inputs: Vec<PathBuf> = job.inputs.iter().map(absolute).collect();
    let settings = Settings {
        output: job.settings.output.as_ref().map(absolute),
        // These may be fitted to each node.
        mem: None,
        threads: None,
        work_dir: None,
        io: Io::Auto,
        kernel: Kernel::Auto,
        time_limit: None,
        ..job.settings.clone()
    };
    format!("{inputs:?} {settings:?}")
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
        let leader_agrees = others.iter().all(|other| *other == own);
        self.broadcast(vec![u8::from(leader_agrees)]) == [1]
    }

    /// Runs this rank's part of `work`. An error on any rank ends all with its exit code.
    fn share(&self, messages: &dyn Messages, work: impl FnOnce(&dyn Communicator) -> Result<u8>) -> u8 {
        let world = SimpleCommunicator::world();
        // The other ranks may be waiting in a collective, and only an abort reaches them there.
        match catch_unwind(AssertUnwindSafe(|| work(self))) {
            Ok(Ok(code)) => {
                meet();
                code
            }
            Ok(Err(error)) => world.abort(messages.fail(error).into()),
            Err(_) => world.abort(101),
        }
    }
}

/// Waits for all ranks. A blocking collective would spin, and take a core from a rank that works.
fn meet() -> SimpleCommunicator {
    let world = SimpleCommunicator::world();
    let since = Instant::now();
    let mut barrier = world.immediate_barrier();
    while let Err(pending) = barrier.test() {
        barrier = pending;
        std::thread::sleep((since.elapsed() / 16).min(Duration::from_millis(5)));
    }
    world
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn broadcast(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let world = meet();
        let mut len = bytes.len() as u64;
        world.process_at_rank(0).broadcast_into(&mut len);
        bytes.resize(len as usize, 0);
        for part in bytes.chunks_mut(1 << 30) {
            world.process_at_rank(0).broadcast_into(part);
        }
        bytes
    }

    fn gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let world = meet();
        let mut lens = vec![0u64; self.size];
        world.all_gather_into(&(bytes.len() as u64), &mut lens[..]);
        let leader = world.process_at_rank(0);
        let mut gathered = vec![Vec::new(); self.size];
        // MPI counts in 32 bits, so long messages go in slices.
        let slice = (1 << 30) / self.size;
        for first in (0..lens.iter().copied().max().unwrap_or(0) as usize).step_by(slice) {
            let own = &bytes[first.min(bytes.len())..(first + slice).min(bytes.len())];
            if self.rank != 0 {
                leader.gather_varcount_into(own);
                continue;
            }
            let counts: Vec<i32> =
                lens.iter().map(|&len| (len as usize).saturating_sub(first).min(slice) as i32).collect();
            let starts: Vec<i32> = (0..self.size).map(|rank| counts[..rank].iter().sum()).collect();
            let mut all = vec![0u8; counts.iter().sum::<i32>() as usize];
            leader.gather_varcount_into_root(own, &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]));
            for ((whole, &start), &count) in gathered.iter_mut().zip(&starts).zip(&counts) {
                whole.extend(&all[start as usize..][..count as usize]);
            }
        }
        gathered.split_off(1)
    }
}
