//! Finds out whether this process is one of several ranks, and joins them if the build can.

#[cfg(feature = "mpi")]
mod ranks;

use crate::base::error::Result;
use crate::base::team::{Solo, Team};

/// The number of processes that a launcher has started on this same command.
fn launched() -> usize {
    // A batch script has SLURM_NTASKS too, but only a step of srun has SLURM_STEP_NUM_TASKS.
    let sizes = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];
    sizes.into_iter().find_map(|name| std::env::var(name).ok()?.parse().ok()).unwrap_or(1)
}

/// Runs `work` on each rank. An error goes to `fail`, whose exit code then ends all ranks.
pub fn with_team(work: impl FnOnce(&dyn Team) -> Result<u8>, fail: impl FnOnce(crate::Error) -> u8) -> u8 {
    match launched() {
        0 | 1 => work(&Solo).unwrap_or_else(fail),
        #[cfg(feature = "mpi")]
        size => ranks::run(size, work, fail),
        #[cfg(not(feature = "mpi"))]
        size => fail(crate::Error::setting(
            "--features mpi",
            format!(
                "this build lacks MPI, but was started as {size} ranks; build it with that feature, or start one process"
            ),
        )),
    }
}
