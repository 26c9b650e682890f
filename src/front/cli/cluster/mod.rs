//! Finds out whether this process shares its job with others, and joins them if the build can.

mod launcher;
#[cfg(feature = "mpi")]
mod ranks;

use self::launcher::{Launcher, RANKS_VARIABLE};
use crate::job::Job;
use crate::runtime::communicator::{Communicator, SingleProcess};
use crate::runtime::error::{Error, Result, require};
use crate::runtime::setting::Setting;

/// How the front end tells the user of a launch.
pub trait Messages: Sync {
    /// Shows a remark, unless the user asked for quiet.
    fn note(&self, text: &str);

    /// Shows a warning.
    #[cfg(feature = "mpi")]
    fn warn(&self, text: &str);

    /// Shows `error`, and returns its exit code.
    #[cfg(feature = "mpi")]
    fn fail(&self, error: Error) -> u8;
}

/// Refuses a launch as several ranks, for a command that cannot be shared among them. A task of `srun` is allowed,
/// because it need not be meant to share anything.
pub fn require_no_ranks() -> Result<()> {
    let has_ranks = matches!(Launcher::of_this_process()?, Launcher::Mpirun { .. });
    let problem = "only the main job, `sample` and `ellipsoid` can run as several ranks; set it to alone to run each process \
         on its own";
    require(!has_ranks, Setting(RANKS_VARIABLE), problem)
}

/// Runs `work` with the processes that share `job`, which may be this one alone, and returns its exit code.
#[cfg_attr(not(feature = "mpi"), expect(unused_variables, reason = "only MPI can compare the jobs of two processes"))]
pub fn with_communicator(
    job: &Job,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    match Launcher::of_this_process()? {
        Launcher::Single => work(&SingleProcess),
        Launcher::Srun { tasks, offers_mpi: false } => run_alone(tasks, "srun offers no MPI", messages, work),
        #[cfg(feature = "mpi")]
        Launcher::Srun { tasks, offers_mpi: true } => ranks::run_task(tasks, job, messages, work),
        #[cfg(feature = "mpi")]
        Launcher::Mpirun { ranks } => ranks::run_rank(ranks, job, messages, work),
        #[cfg(not(feature = "mpi"))]
        Launcher::Srun { tasks, offers_mpi: true } => run_alone(tasks, "this build lacks MPI", messages, work),
        #[cfg(not(feature = "mpi"))]
        Launcher::Mpirun { ranks } => {
            let problem = format!(
                "this build lacks MPI, but was started as {ranks} ranks; build it with --features mpi, or start \
                 one process"
            );
            Err(Error::setting(Setting(RANKS_VARIABLE), problem))
        }
    }
}

/// Runs `work` in this process alone, and tells the user why the launched `processes` do not share it.
fn run_alone(
    processes: usize,
    reason: &str,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    messages.note(&format!("each of the {processes} processes runs its own job, since {reason}"));
    work(&SingleProcess)
}
