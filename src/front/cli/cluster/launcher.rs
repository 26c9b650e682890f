//! Works out from environment variables how this process was started.

use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Setting;

/// The variable with which the user overrules what the launcher's variables suggest.
pub const RANKS_VARIABLE: &str = "DOPT_STREAM_RANKS";

/// How this process was started, and with how many processes in all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Launcher {
    /// There is no other process to consider.
    Single,
    /// The user asked for ranks, by `mpirun` or its like, or by [`RANKS_VARIABLE`].
    Mpirun { ranks: usize },
    /// One step of `srun`. Many sites offer MPI to every step, so the offer does not show that the tasks share a job.
    Srun { tasks: usize, offers_mpi: bool },
}

impl Launcher {
    pub fn of_this_process() -> Result<Self> {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let count = |name: &str| variable(name)?.parse::<usize>().ok();
        // A batch script has SLURM_NTASKS too, but only a step of srun has SLURM_STEP_NUM_TASKS.
        let tasks = count("SLURM_STEP_NUM_TASKS");
        let pmi_size = count("PMI_SIZE");
        // Within a Slurm job, mpirun starts its daemons by srun, so its own variables must come first.
        let mut ranks = count("OMPI_COMM_WORLD_SIZE").or(count("MV2_COMM_WORLD_SIZE"));
        // Both `srun --mpi=pmi2` and MPICH's mpiexec set PMI_SIZE, but only the latter sets MPI_LOCALNRANKS.
        if pmi_size != tasks || variable("MPI_LOCALNRANKS").is_some() {
            ranks = ranks.or(pmi_size);
        }

        match variable(RANKS_VARIABLE).as_deref() {
            None | Some("" | "auto") => {}
            Some("alone") => return Ok(Self::Single),
            Some("join") => ranks = ranks.or(tasks),
            Some(other) => {
                return Err(Error::setting(
                    Setting(RANKS_VARIABLE),
                    format!("must be auto, join or alone, not {other}"),
                ));
            }
        }
        let offers_mpi = ["PMIX_RANK", "PMI_RANK", "PMI_SIZE"].into_iter().any(|name| variable(name).is_some());
        Ok(match (ranks, tasks) {
            (Some(ranks @ 2..), _) => Self::Mpirun { ranks },
            (None, Some(tasks @ 2..)) => Self::Srun { tasks, offers_mpi },
            _ => Self::Single,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launcher(environment: &str) -> Launcher {
        let variable = |name: &str| {
            let mut settings = environment.split_whitespace().filter_map(|setting| setting.split_once('='));
            settings.find(|(key, _)| *key == name).map(|(_, value)| value.to_owned())
        };
        Launcher::from_variables(variable).unwrap()
    }

    #[test]
    fn a_batch_script_and_a_launch_of_one_are_single() {
        assert_eq!(launcher(""), Launcher::Single);
        assert_eq!(launcher("SLURM_NTASKS=4"), Launcher::Single);
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0"), Launcher::Single);
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=4 OMPI_COMM_WORLD_SIZE=1"), Launcher::Single);
    }

    #[test]
    fn srun_offers_mpi_only_with_pmi_or_pmix() {
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=4"), Launcher::Srun { tasks: 4, offers_mpi: false });
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=4 PMIX_RANK=1"), Launcher::Srun { tasks: 4, offers_mpi: true });
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=4"), Launcher::Srun { tasks: 4, offers_mpi: true });
    }

    #[test]
    fn mpirun_is_recognised_within_a_slurm_job() {
        let expected = Launcher::Mpirun { ranks: 4 };
        assert_eq!(launcher("PMI_SIZE=4"), expected);
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=3 OMPI_COMM_WORLD_SIZE=4 PMIX_RANK=1"), expected);
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=2 PMI_SIZE=4"), expected);
        assert_eq!(launcher("SLURM_STEP_NUM_TASKS=4 PMI_SIZE=4 MPI_LOCALNRANKS=1"), expected);
    }

    #[test]
    fn the_users_variable_overrules_the_launcher() {
        assert_eq!(launcher("DOPT_STREAM_RANKS=alone OMPI_COMM_WORLD_SIZE=4"), Launcher::Single);
        assert_eq!(launcher("DOPT_STREAM_RANKS=join SLURM_STEP_NUM_TASKS=4"), Launcher::Mpirun { ranks: 4 });
        assert_eq!(launcher("DOPT_STREAM_RANKS=join"), Launcher::Single);
    }
}
