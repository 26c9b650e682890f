//! The team as MPI ranks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use mpi::Threading;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};

use crate::base::error::{Error, Result};
use crate::base::team::Team;

/// Only the main thread calls the collectives.
struct Ranks {
    rank: usize,
    size: usize,
}

pub fn run(launched: usize, work: impl FnOnce(&dyn Team) -> Result<u8>, fail: impl FnOnce(Error) -> u8) -> u8 {
    let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
        return fail(Error::resource("MPI cannot be started"));
    };
    let world = universe.world();
    let ranks = Ranks { rank: world.rank() as usize, size: world.size() as usize };
    if ranks.size != launched {
        let problem =
            format!("{launched} processes were started but MPI joins {}; try srun --mpi=pmix, or mpirun", ranks.size);
        return fail(Error::setting("--mpi", problem));
    }
    // The other ranks may be waiting in a collective, and only an abort reaches them there.
    match catch_unwind(AssertUnwindSafe(|| work(&ranks))) {
        Ok(Ok(code)) => {
            meet();
            code
        }
        Ok(Err(error)) => world.abort(fail(error).into()),
        Err(_) => world.abort(101),
    }
}

/// Waits for all ranks. A blocking collective would spin, and take a core from a rank that works.
fn meet() -> SimpleCommunicator {
    let (world, since) = (SimpleCommunicator::world(), Instant::now());
    let mut barrier = world.immediate_barrier();
    while let Err(pending) = barrier.test() {
        barrier = pending;
        std::thread::sleep((since.elapsed() / 16).min(Duration::from_millis(5)));
    }
    world
}

impl Team for Ranks {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn broadcast(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let (world, mut len) = (meet(), bytes.len() as u64);
        world.process_at_rank(0).broadcast_into(&mut len);
        bytes.resize(len as usize, 0);
        bytes.chunks_mut(1 << 30).for_each(|part| world.process_at_rank(0).broadcast_into(part));
        bytes
    }

    fn gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let (world, mut lens) = (meet(), vec![0u64; self.size]);
        world.all_gather_into(&(bytes.len() as u64), &mut lens[..]);
        let (leader, mut gathered) = (world.process_at_rank(0), vec![Vec::new(); self.size]);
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
