//! Finds out whether this process shares its job with others, and joins them if the build can.

mod launcher;
#[cfg(feature = "mpi")]
mod ranks;

use std::path::PathBuf;

use self::launcher::{Launcher, SWITCH};
use crate::runtime::communicator::{Communicator, SingleProcess};
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Settings;

/// A job that several processes could share, as this process was given it.
#[cfg_attr(not(feature = "mpi"), expect(dead_code, reason = "only MPI can compare the jobs of two processes"))]
pub struct Job<'a> {
    pub inputs: &'a [PathBuf],
    pub settings: &'a Settings,
}

/// How the front end tells the user of a launch.
pub trait Messages: Sync {
    fn note(&self, text: &str);

    #[cfg(feature = "mpi")]
    fn warn(&self, text: &str);

    /// Shows `error`, and returns its exit code.
    #[cfg(feature = "mpi")]
    fn fail(&self, error: Error) -> u8;
}

/// Lets a command that never spans ranks run as a task of `srun`, but not as ranks that expect to share it.
pub fn require_no_ranks() -> Result<()> {
    let has_ranks = matches!(Launcher::of_this_process()?, Launcher::Mpirun { .. });
    let problem = format!(
        "only the main job and `ellipsoid` can run as several ranks; set {SWITCH}=alone to run each process on its own"
    );
    require(!has_ranks, "mpirun", problem)
}

/// Runs `work` with the processes that share `job`, which may be this one alone, and returns its exit code.
#[cfg_attr(not(feature = "mpi"), expect(unused_variables, reason = "only MPI can compare the jobs of two processes"))]
pub fn with_communicator(
    job: &Job<'_>,
    messages: &dyn Messages,
    work: impl FnOnce(&dyn Communicator) -> Result<u8>,
) -> Result<u8> {
    match Launcher::of_this_process()? {
        Launcher::Single => work(&SingleProcess),
        Launcher::Srun { tasks, offers_mpi: false } => {
            messages.note(&runs_alone(tasks, "srun offers no MPI"));
            work(&SingleProcess)
        }
        #[cfg(feature = "mpi")]
        Launcher::Srun { tasks, offers_mpi: true } => ranks::run_task(tasks, job, messages, work),
        #[cfg(feature = "mpi")]
        Launcher::Mpirun { ranks } => ranks::run_rank(ranks, job, messages, work),
        #[cfg(not(feature = "mpi"))]
        Launcher::Srun { tasks, offers_mpi: true } => {
            messages.note(&runs_alone(tasks, "this build lacks MPI"));
            work(&SingleProcess)
        }
        #[cfg(not(feature = "mpi"))]
        Launcher::Mpirun { ranks } => {
            let problem = format!(
                "this build lacks MPI, but was started as {ranks} ranks; build it with that feature, or start one process"
            );
            Err(Error::setting("--features mpi", problem))
        }
    }
}

fn runs_alone(processes: usize, reason: &str) -> String {
    format!("each of the {processes} processes runs its own job, since {reason}")
}
