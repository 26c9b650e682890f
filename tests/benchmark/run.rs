//! Inputs, timed runs of the release binary, and tables.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use tempfile::TempDir;

use crate::floor::Floor;

pub fn threads() -> usize {
    std::thread::available_parallelism().unwrap().get()
}

pub fn scratch() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

pub fn program(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dopt-stream"));
    command.args(flags.split_whitespace()).stderr(Stdio::null());
    command
}

/// Runs a script of this folder with the Python that `DOPT_PYTHON` names, or else with `python3`.
pub fn python(script: &str, arguments: &str) -> Command {
    let mut command = Command::new(std::env::var_os("DOPT_PYTHON").unwrap_or_else(|| "python3".into()));
    command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/benchmark").join(script));
    command.args(arguments.split_whitespace()).stderr(Stdio::inherit());
    command
}

/// An input file.
pub struct Data {
    path: PathBuf,
    /// The folder of a generated file, which is removed when this is dropped.
    _folder: Option<TempDir>,
}

/// The time of one process, and what it printed as JSON.
pub struct Timing {
    pub seconds: f64,
    pub report: Value,
}

impl Timing {
    /// The number at a JSON pointer, or NaN if there is none.
    pub fn number(&self, pointer: &str) -> f64 {
        self.report.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
    }

    pub fn reads(&self) -> f64 {
        self.number("/work/rows_read") / self.number("/input/rows")
    }

    /// The percentage of the rows that went to the candidate file.
    pub fn percent_kept(&self) -> f64 {
        100.0 * self.number("/work/candidates") / self.number("/input/rows")
    }

    pub fn peak_megabytes(&self) -> f64 {
        self.number("/work/peak_rss_bytes") / 1e6
    }

    pub fn efficiency(&self) -> f64 {
        self.number("/design/efficiency")
    }
}

pub fn time(command: &mut Command) -> Timing {
    let start = Instant::now();
    let output = command.output().unwrap();
    let seconds = start.elapsed().as_secs_f64();
    assert!(output.status.success(), "{command:?} ended with {}", output.status);
    Timing { seconds, report: serde_json::from_slice(&output.stdout).unwrap_or_default() }
}

impl Data {
    pub fn generate(extension: &str, flags: &str) -> Self {
        let mut command = program(&format!("generate {flags}"));
        if extension == "parquet" {
            // A floor divides whole row groups among its threads, so they must be small for the shares to be equal.
            command.args(["--row-group-rows", "250000"]);
        }
        Self::written_by(command.arg("--output"), extension)
    }

    /// This table as one of the commands of `writers.py` writes it.
    pub fn rewritten(&self, how: &str) -> Self {
        Self::written_by(python("writers.py", how).arg(&self.path), "parquet")
    }

    /// One of the tables of `embeddings.py`.
    pub fn of_embeddings(which: &str) -> Self {
        Self::written_by(&mut python("embeddings.py", which), "npy")
    }

    /// This npy table as a Parquet column of lists.
    pub fn as_lists(&self) -> Self {
        Self::written_by(python("embeddings.py", "lists").arg(&self.path), "parquet")
    }

    /// All vectors of `n` entries ±1 that start with 1, as text.
    pub fn of_signs(n: usize) -> Self {
        let folder = scratch();
        let path = folder.path().join("signs.csv");
        let line = |number: usize| {
            let signs: Vec<&str> = (0..n).map(|bit| if (number << 1) >> bit & 1 == 0 { "1" } else { "-1" }).collect();
            signs.join(",") + "\n"
        };
        fs::write(&path, (0..1 << (n - 1)).map(line).collect::<String>()).unwrap();
        Self { path, _folder: Some(folder) }
    }

    /// The file that `command` writes to the path that it gets as its last argument.
    fn written_by(command: &mut Command, extension: &str) -> Self {
        let folder = scratch();
        let path = folder.path().join(format!("data.{extension}"));
        time(command.arg(&path));
        // The system would otherwise still be writing the file to disk during the first runs, and slow them.
        File::open(&path).unwrap().sync_all().unwrap();
        Self { path, _folder: Some(folder) }
    }

    pub fn mixture(rows: u64, columns: usize, flags: &str) -> Self {
        Self::generate("parquet", &format!("--kind mixture --rows {rows} --cols {columns} {flags}"))
    }

    /// The Parquet and npy files in the folder that `DOPT_REAL_DATA` names, in order of name.
    pub fn real() -> Vec<Self> {
        let Some(folder) = std::env::var_os("DOPT_REAL_DATA") else {
            return Vec::new();
        };
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).unwrap() {
            let data = Self { path: entry.unwrap().path(), _folder: None };
            if data.has_extension("parquet") || data.has_extension("npy") {
                files.push(data);
            }
        }
        files.sort_by_key(Self::file_name);
        files
    }

    pub fn file_name(&self) -> String {
        self.path.file_name().unwrap().to_string_lossy().into_owned()
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        self.path.extension().is_some_and(|own| own == extension)
    }

    /// Times a whole job that has no saved state. It is the paper's problem, unless the flags say otherwise.
    pub fn job(&self, flags: &str) -> Timing {
        let intercept =
            if flags.contains("--intercept") || flags.contains("--formula") { "" } else { "--no-intercept" };
        let repeats = if flags.contains("--distinct") || flags.starts_with("sample") { "" } else { "--repeats" };
        self.default_job(&format!("{flags} {intercept} {repeats}"))
    }

    /// The same with no flags but these.
    pub fn default_job(&self, flags: &str) -> Timing {
        self.job_into(scratch().path(), flags)
    }

    pub fn job_into(&self, output: &Path, flags: &str) -> Timing {
        time(program(flags).arg("--json").arg("--input").arg(&self.path).arg("--output").arg(output))
    }

    pub fn compare(&self, flags: &str) -> Timing {
        let work_dir = scratch();
        let mut command = program(&format!("compare {flags} --no-intercept --json"));
        time(command.arg("--input").arg(&self.path).arg("--work-dir").arg(work_dir.path()))
    }

    pub fn floor(&self, floor: Floor, threads: usize) -> Timing {
        let mut command = Command::new(std::env::current_exe().unwrap());
        time(command.args(["floor", floor.name()]).arg(&self.path).arg(threads.to_string()))
    }

    /// The time that polars takes to add up each column.
    pub fn scan_by_polars(&self) -> Timing {
        self.timed_by("writers.py", "scan")
    }

    /// The time of `dopt_stream.select` on this table as that `kind` of data.
    pub fn call_from_python(&self, kind: &str) -> Timing {
        self.timed_by("calls.py", kind)
    }

    /// The time that numpy takes to multiply this npy table by a square matrix.
    pub fn product(&self) -> Timing {
        self.timed_by("embeddings.py", "product")
    }

    /// The time that a script reports, which leaves out that of starting Python and of loading the table.
    fn timed_by(&self, script: &str, arguments: &str) -> Timing {
        let timing = time(python(script, arguments).arg(&self.path));
        Timing { seconds: timing.number("/seconds"), ..timing }
    }

    pub fn bytes(&self) -> f64 {
        self.path.metadata().unwrap().len() as f64
    }

    /// Drops the file from the page cache.
    pub fn evict(&self) {
        #[cfg(target_os = "linux")]
        rustix::fs::fadvise(File::open(&self.path).unwrap(), 0, None, rustix::fs::Advice::DontNeed).unwrap();
    }
}

/// The median timing of each of `runs`. They take turns, so that a busy spell of the machine slows them all alike.
pub fn medians<const N: usize>(repeats: usize, runs: [&dyn Fn() -> Timing; N]) -> [Timing; N] {
    let mut timings_by_run: [Vec<Timing>; N] = std::array::from_fn(|_| Vec::new());
    for _ in 0..repeats {
        for (run, timings) in runs.iter().zip(&mut timings_by_run) {
            timings.push(run());
        }
    }
    timings_by_run.map(|mut timings| {
        timings.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        timings.swap_remove(repeats / 2)
    })
}

/// Starts a Markdown table. `columns` has a `|` between its titles.
pub fn print_heading(columns: &str) {
    println!("\n| {columns} |\n|{}", " --- |".repeat(columns.split('|').count()));
}

pub fn print_row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}
