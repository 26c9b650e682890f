//! Inputs, timed runs of the release binary, and tables.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use tempfile::TempDir;

pub fn threads() -> usize {
    std::thread::available_parallelism().unwrap().get()
}

fn scratch() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

fn program(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dopt-stream"));
    command.args(flags.split_whitespace()).stderr(Stdio::null());
    command
}

pub struct Data {
    pub path: PathBuf,
    _folder: Option<TempDir>,
}

/// The time of one process, and what it printed as JSON.
#[derive(Clone)]
pub struct Timing {
    pub seconds: f64,
    pub report: Value,
}

impl Timing {
    pub fn number(&self, pointer: &str) -> f64 {
        self.report.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
    }

    pub fn reads(&self) -> f64 {
        self.number("/work/rows_read") / self.number("/input/rows")
    }
}

fn time(command: &mut Command) -> Timing {
    let start = Instant::now();
    let output = command.output().unwrap();
    let seconds = start.elapsed().as_secs_f64();
    assert!(output.status.success(), "{command:?} ended with {}", output.status);
    Timing { seconds, report: serde_json::from_slice(&output.stdout).unwrap_or_default() }
}

impl Data {
    /// Row groups are small enough that the floor's threads get equal shares.
    pub fn generate(extension: &str, flags: &str) -> Self {
        let folder = scratch();
        let path = folder.path().join(format!("data.{extension}"));
        let groups =
            if extension == "parquet" && !flags.contains("--row-group-rows") { "--row-group-rows 250000" } else { "" };
        time(program(&format!("generate {flags} {groups} --output")).arg(&path));
        // Writing back to the disk would slow the first runs.
        std::fs::File::open(&path).unwrap().sync_all().unwrap();
        Self { path, _folder: Some(folder) }
    }

    pub fn mixture(rows: u64, columns: usize, flags: &str) -> Self {
        Self::generate("parquet", &format!("--kind mixture --rows {rows} --cols {columns} {flags}"))
    }

    /// The files in the folder that `DOPT_REAL_DATA` names.
    pub fn real() -> Vec<(String, Self)> {
        let entries =
            std::env::var_os("DOPT_REAL_DATA").into_iter().flat_map(|folder| std::fs::read_dir(folder).unwrap());
        let is_table =
            |path: &PathBuf| path.extension().is_some_and(|extension| extension == "parquet" || extension == "npy");
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).filter(is_table).collect();
        paths.sort();
        let name = |path: &Path| path.file_name().unwrap().to_string_lossy().into_owned();
        paths.into_iter().map(|path| (name(&path), Self { path, _folder: None })).collect()
    }

    /// A whole job from nothing.
    pub fn job(&self, flags: &str) -> Timing {
        time(program(flags).arg("--json").arg("--input").arg(&self.path).arg("--output").arg(scratch().path()))
    }

    pub fn compare(&self, flags: &str) -> Timing {
        time(
            program(&format!("compare {flags} --json --input")).arg(&self.path).arg("--work-dir").arg(scratch().path()),
        )
    }

    pub fn floor(&self, how: &str, threads: usize) -> Timing {
        time(
            Command::new(std::env::current_exe().unwrap())
                .args(["floor", how])
                .arg(&self.path)
                .arg(threads.to_string()),
        )
    }

    /// Drops the file from the page cache.
    pub fn evict(&self) {
        #[cfg(target_os = "linux")]
        rustix::fs::fadvise(std::fs::File::open(&self.path).unwrap(), 0, None, rustix::fs::Advice::DontNeed).unwrap();
    }
}

/// The median of each of `runs`, which take turns so that a busy spell slows them all alike.
pub fn medians<const N: usize>(repeats: usize, runs: [&dyn Fn() -> Timing; N]) -> [Timing; N] {
    let rounds: Vec<[Timing; N]> = (0..repeats).map(|_| runs.map(|run| run())).collect();
    std::array::from_fn(|at| {
        let mut own: Vec<&Timing> = rounds.iter().map(|round| &round[at]).collect();
        own.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        own[repeats / 2].clone()
    })
}

pub fn heading(columns: &str) {
    println!("\n| {columns} |\n|{}", " --- |".repeat(columns.split('|').count()));
}
