//! The batch script of the manual, against a mock `scontrol`, and the program as a task of `srun`.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/nightly.sbatch");
/// This proof outlasts any test.
const LONG_PROOF: &str = "in.csv results --search best --prove";
/// This method adds few rows in a round, so a signal after the first one comes long before the relaxation is solved.
const LONG_RELAXATION: &str = "wide.npy results --search none --method pure-colgen";

/// A folder in which the batch script runs, with the real program and an `scontrol` that only logs its arguments.
struct Slurm {
    sandbox: Sandbox,
    /// How often Slurm says that the job has been requeued.
    restarts: usize,
}

impl Slurm {
    fn new() -> Self {
        let sandbox = Sandbox::with(&csv(&gaussian(3000, 30, 3)));
        sandbox.generate("--rows 3000 --cols 80 --output wide.npy");
        sandbox.write("scontrol.log", "");
        sandbox.write("bin/scontrol", "#!/bin/sh\necho \"$@\" >> scontrol.log\n");
        fs::set_permissions(sandbox.path("bin/scontrol"), Permissions::from_mode(0o755)).unwrap();
        Self { sandbox, restarts: 0 }
    }

    fn command(&self, arguments: &str) -> Command {
        let mocks = self.sandbox.path("bin");
        let programs = Path::new(PROGRAM).parent().unwrap();
        let path = format!("{}:{}:{}", mocks.display(), programs.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command.arg(SCRIPT).args(arguments.split_whitespace()).current_dir(self.sandbox.path(""));
        command.env("PATH", path).env("SCRATCH", self.sandbox.path("scratch"));
        command.env("SLURM_JOB_ID", "77").env("SLURM_RESTART_COUNT", self.restarts.to_string());
        command
    }

    fn run(&self, arguments: &str) -> Run {
        self.command(arguments).output().unwrap().into()
    }

    /// Runs the script, and sends `signals` to its shell alone once a line of the log starts with `cue`.
    fn signal(&self, arguments: &str, cue: &str, signals: &[Signal]) -> Run {
        let mut shell = self.command(arguments).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(shell.stderr.take().unwrap());
        let saw_cue = log.by_ref().lines().any(|line| line.unwrap().starts_with(cue));
        for &signal in signals {
            kill_process(Pid::from_child(&shell), signal).unwrap();
        }
        let mut stderr = String::new();
        log.read_to_string(&mut stderr).unwrap();
        let code = shell.wait().unwrap().code();
        assert!(saw_cue, "the script ended with {code:?} before any line started with {cue:?}");
        Run { code, stdout: String::new(), stderr }
    }

    fn scontrol_calls(&self) -> String {
        self.sandbox.read("scontrol.log")
    }

    fn report(&self) -> serde_json::Value {
        self.sandbox.read_json("results/report.json")
    }
}

#[test]
fn the_script_asks_for_a_warning_that_differs_from_scancel() {
    assert!(fs::read_to_string(SCRIPT).unwrap().contains("\n#SBATCH --signal=B:USR1@"));
}

#[test]
fn a_proof_that_outlasts_the_job_is_requeued_and_in_the_end_leaves_its_results() {
    let mut slurm = Slurm::new();
    slurm.signal(LONG_PROOF, "proof", &[Signal::USR1]).exits(5);
    assert_eq!(slurm.scontrol_calls(), "requeue 77\n");

    slurm.restarts = 10;
    slurm.signal(LONG_PROOF, "proof", &[Signal::USR1]).exits(0).says(&["Not requeued"]);
    assert_eq!(slurm.scontrol_calls(), "requeue 77\n");
    assert_eq!(slurm.report()["design"]["bound_kind"], "branch_and_bound");
}

#[test]
fn a_run_that_gets_no_further_is_not_requeued() {
    // The relaxation of this many distinct rows counts as solved while its violation is still above --tol.
    let job = "in.csv results --distinct --size 1000 --tol 1e-9";
    let slurm = Slurm::new();
    slurm.run(&format!("{job} --search best")).exits(0);
    assert!(number(&slurm.report(), "/relaxation/max_violation") > 1e-9);
    slurm.signal(&format!("{job} --effort 100000"), "round", &[Signal::USR1]).exits(5).says(&["no further"]);
    assert_eq!(slurm.scontrol_calls(), "");
}

#[test]
fn an_unfinished_relaxation_is_requeued_but_not_for_ever() {
    let mut slurm = Slurm::new();
    slurm.signal(LONG_RELAXATION, "round", &[Signal::USR1]).exits(5);
    assert_eq!(slurm.scontrol_calls(), "requeue 77\n");

    slurm.restarts = 10;
    let other_job = LONG_RELAXATION.replace("results", "other-results");
    slurm.signal(&other_job, "round", &[Signal::USR1]).exits(5).says(&["after 10 restarts"]);
    assert_eq!(slurm.scontrol_calls(), "requeue 77\n");
}

#[test]
fn scancel_an_own_time_limit_and_an_error_do_not_requeue() {
    let slurm = Slurm::new();
    slurm.signal(LONG_RELAXATION, "round", &[Signal::TERM]).exits(5);
    slurm.signal(LONG_RELAXATION, "round", &[Signal::TERM, Signal::USR1]).exits(5);
    slurm.run("in.csv results --time-limit 0s").exits(5);
    slurm.run("absent.csv results").exits(3);
    assert_eq!(slurm.scontrol_calls(), "");
}

#[test]
fn the_script_passes_on_the_flags_for_memory_and_state() {
    let slurm = Slurm::new();
    slurm.run("in.csv results --mem 1MB").exits(4).says(&["--mem"]);
    slurm.run("in.csv results --search best --mem 500MB --work-dir mine").exits(0);
    assert!(slurm.sandbox.path("mine/ledger.dopt").exists());
}

#[test]
fn data_sets_of_one_name_keep_their_own_state() {
    let slurm = Slurm::new();
    slurm.sandbox.write("a/data/part.csv", LINE);
    slurm.sandbox.write("b/data/part.csv", GRID);
    for is_rerun in [false, true] {
        for data in ["a/data", "b/data"] {
            slurm.run(&format!("{data} results")).exits(0);
            assert_eq!(slurm.report()["work"]["rows_read"] == 0, is_rerun);
        }
    }
    assert_eq!(fs::read_dir(slurm.sandbox.path("scratch/dopt-state")).unwrap().count(), 2);
}

#[test]
fn a_requeued_job_does_not_start_afresh_again() {
    let mut slurm = Slurm::new();
    let job = "in.csv results --search best --fresh";
    for _ in 0..2 {
        slurm.run(job).exits(0);
        assert!(number(&slurm.report(), "/work/rows_read") >= 3000.0);
    }
    slurm.restarts = 1;
    slurm.run(job).exits(0);
    assert_eq!(slurm.report()["work"]["rows_read"], 0);
}

/// Runs the program with the `variables` that a launcher would set.
fn launch(sandbox: &Sandbox, variables: &str, flags: &str) -> Run {
    sandbox.shell(&format!("{variables} \"$0\" {flags}"))
}

/// The steps of `srun` in which a task runs on its own without asking MPI.
const STEPS_WITHOUT_MPI: &[&str] = &[
    "SLURM_STEP_NUM_TASKS=2",
    #[cfg(not(feature = "mpi"))]
    "SLURM_STEP_NUM_TASKS=2 PMIX_RANK=1",
    #[cfg(not(feature = "mpi"))]
    "SLURM_STEP_NUM_TASKS=2 PMI_SIZE=2 PMI_RANK=1",
];

#[test]
fn a_task_of_srun_runs_its_own_job_and_says_so() {
    let sandbox = Sandbox::with(LINE);
    for step in STEPS_WITHOUT_MPI {
        let task = launch(&sandbox, step, "--input in.csv --intercept --fresh --json");
        task.says(&["each of the 2 processes runs its own job"]);
        assert_eq!(rows(&task.json()), [0, 4]);
        assert_eq!(task.json()["work"]["ranks"], 1);

        let quiet_task = launch(&sandbox, step, "ellipsoid --input in.csv --quiet");
        quiet_task.exits(0);
        assert_eq!(quiet_task.stderr, "");
    }
}

#[test]
fn a_second_copy_of_one_task_exits_4() {
    let sandbox = Sandbox::with(LINE);
    sandbox.run("--input in.csv").exits(0);
    let first_copy = File::open(sandbox.path("in.dopt/.lock")).unwrap();
    first_copy.lock().unwrap();
    for step in STEPS_WITHOUT_MPI {
        launch(&sandbox, step, "--input in.csv").exits(4).says(&["its own job", "another run"]);
    }
}

#[test]
fn commands_that_never_span_ranks_run_under_srun_but_not_under_mpirun() {
    let sandbox = Sandbox::with(GRID);
    sandbox.run("--input in.csv").exits(0);
    let step = "SLURM_STEP_NUM_TASKS=2 PMIX_RANK=1";
    for flags in [
        "generate --kind mixture --rows 10 --cols 2 --output made.csv",
        "evaluate --input in.csv --design in.dopt/design.csv",
        "score --input in.csv --run in.dopt --output scores.csv",
        "compare --input in.csv --methods auto",
    ] {
        launch(&sandbox, "OMPI_COMM_WORLD_SIZE=2", flags).exits(2).says(&["several ranks", "DOPT_STREAM_RANKS"]);
        launch(&sandbox, step, flags).exits(0);
    }
    launch(&sandbox, step, "completions bash").exits(0).says(&["--criterion"]);
}

#[test]
fn the_ranks_variable_lets_a_rank_run_alone_and_is_checked() {
    let sandbox = Sandbox::with(LINE);
    let rank = launch(&sandbox, "DOPT_STREAM_RANKS=alone OMPI_COMM_WORLD_SIZE=2", "--input in.csv --json");
    assert_eq!(rank.json()["work"]["ranks"], 1);
    launch(&sandbox, "DOPT_STREAM_RANKS=yes", "--input in.csv").exits(2).says(&["DOPT_STREAM_RANKS", "alone"]);
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_to_join_tasks() {
    let sandbox = Sandbox::with(LINE);
    launch(&sandbox, "DOPT_STREAM_RANKS=join SLURM_STEP_NUM_TASKS=2", "--input in.csv").exits(2).says(&["lacks MPI"]);
}
