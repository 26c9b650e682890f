//! What the tests share: a folder to run the program in, small inputs, and checks of reports.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, RecordBatch};
use dopt_stream::{Control, Input, Outcome, Settings};
use nalgebra::DMatrix;
use parquet::arrow::ArrowWriter;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_dopt-stream");
/// Five evenly spaced points from −1 to 1.
pub const LINE: &str = "x\n-1\n-0.5\n0\n0.5\n1\n";
/// The full factorial of two factors at three levels.
pub const GRID: &str = "a,b\n-1,-1\n-1,0\n-1,1\n0,-1\n0,0\n0,1\n1,-1\n1,0\n1,1\n";

/// Numbers, row by row.
pub type Table = Vec<Vec<f64>>;

/// A fresh folder in which the program runs.
pub struct Sandbox {
    folder: tempfile::TempDir,
    is_for_the_paper: bool,
}

/// How a process ended, and what it printed.
pub struct Run {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Run {
    /// Asserts success, and parses the standard output.
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Asserts that each of `words` was printed, on either stream.
    #[track_caller]
    pub fn says(&self, words: &[&str]) -> &Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert!(words.iter().all(|word| all.contains(word)), "{words:?} are not all in: {all}");
        self
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), is_for_the_paper: false }
    }

    /// Its runs have `--no-intercept --repeats`, unless their own flags say otherwise.
    pub fn for_the_paper(self) -> Self {
        Self { is_for_the_paper: true, ..self }
    }

    /// A sandbox with `text` in `in.csv`.
    pub fn with(text: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("in.csv", text);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The cells of each line, the header first.
    pub fn read_csv(&self, name: &str) -> Vec<Vec<String>> {
        let reader = ::csv::ReaderBuilder::new().has_headers(false).from_path(self.path(name)).unwrap();
        reader.into_records().map(|line| line.unwrap().iter().map(str::to_owned).collect()).collect()
    }

    pub fn read_json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The first file in `folder` whose name starts with `prefix`.
    pub fn find(&self, folder: &str, prefix: &str) -> PathBuf {
        let mut entries = fs::read_dir(self.path(folder)).unwrap().map(Result::unwrap);
        entries.find(|entry| entry.file_name().to_str().unwrap().starts_with(prefix)).unwrap().path()
    }

    pub fn parquet(&self, name: &str, batch: &RecordBatch) {
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(batch).unwrap();
        self.write(name, writer.into_inner().unwrap());
    }

    /// Writes `table` as headerless doubles, for `--raw-columns`.
    pub fn raw(&self, name: &str, table: &[Vec<f64>]) {
        self.write(name, table.iter().flatten().flat_map(|x| x.to_le_bytes()).collect::<Vec<u8>>());
    }

    pub fn generate(&self, flags: &str) {
        self.run(&format!("generate --kind mixture {flags}")).exits(0);
    }

    pub fn command(&self, flags: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(flags.split_whitespace()).current_dir(self.folder.path());
        let has = |words: &[&str]| flags.split_whitespace().any(|flag| words.contains(&flag));
        if self.is_for_the_paper && !has(&["generate", "ellipsoid", "score", "completions"]) {
            command.args((!has(&["--intercept", "--no-intercept", "--formula"])).then_some("--no-intercept"));
            command.args((!has(&["sample", "--distinct", "--repeats"])).then_some("--repeats"));
        }
        command
    }

    pub fn run(&self, flags: &str) -> Run {
        self.command(flags).output().unwrap().into()
    }

    /// Runs the program so that it kills itself at this step of saving, if it has that many.
    pub fn run_killed_at(&self, step: usize, flags: &str) -> Run {
        self.command(flags).env("DOPT_STREAM_KILL_AT", step.to_string()).output().unwrap().into()
    }

    /// Runs a shell script in which `$0` is the program.
    pub fn shell(&self, script: &str) -> Run {
        Command::new("sh").args(["-c", script, PROGRAM]).current_dir(self.folder.path()).output().unwrap().into()
    }

    /// The JSON of a run that must succeed.
    #[track_caller]
    pub fn report(&self, flags: &str) -> Value {
        self.run(&format!("{flags} --json")).json()
    }

    /// Copies the files of a folder of `fixtures`, and of its folders.
    pub fn copy_fixture(&self, name: &str) {
        let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            let inner = format!("{name}/{}", entry.file_name().to_str().unwrap());
            if entry.path().is_dir() {
                self.copy_fixture(&inner)
            } else {
                self.write(&inner, fs::read(entry.path()).unwrap())
            }
        }
    }
}

/// The number at a JSON pointer, such as `/design/value`.
#[track_caller]
pub fn number(report: &Value, pointer: &str) -> f64 {
    report.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer} in {report}"))
}

pub fn rows(report: &Value) -> Vec<u64> {
    serde_json::from_value(report["design"]["rows"].clone()).unwrap()
}

pub fn terms(report: &Value) -> Vec<String> {
    serde_json::from_value(report["input"]["terms"].clone()).unwrap()
}

/// det G of a report's design.
pub fn determinant(report: &Value) -> f64 {
    let n = terms(report).len() as f64;
    let size = number(report, "/design/size");
    (number(report, "/design/log_det") + n * size.ln()).exp()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

#[track_caller]
pub fn assert_same_optimum(a: &Value, b: &Value) {
    assert_near(number(a, "/relaxation/log_det"), number(b, "/relaxation/log_det"), 1e-5);
}

pub fn gaussian(rows: usize, columns: usize, seed: u64) -> Table {
    let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
    (0..rows).map(|_| (0..columns).map(|_| random.sample(rand_distr::StandardNormal)).collect()).collect()
}

pub fn squared_norm(row: &[f64]) -> f64 {
    row.iter().map(|x| x * x).sum()
}

pub fn matrix(table: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_row_slice(table.len(), table[0].len(), &table.concat())
}

pub fn doubles(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

pub fn singles(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float32Array::from_iter_values(values.into_iter().map(|x| x as f32)))
}

pub fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

/// `table` as text, with columns named x0, x1, and so on.
pub fn csv(table: &[Vec<f64>]) -> String {
    let names: Vec<String> = (0..table[0].len()).map(|j| format!("x{j}")).collect();
    let mut text = names.join(",") + "\n";
    for row in table {
        let cells: Vec<String> = row.iter().map(|x| format!("{x:?}")).collect();
        text += &cells.join(",");
        text.push('\n');
    }
    text
}

/// A gzip file that stores `text` without compression. All such files of one size have the same CRC-32.
pub fn stored_gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// No intercept, and repeats allowed.
pub fn papers_settings() -> Settings {
    let mut settings = Settings::default();
    settings.intercept = false;
    settings.distinct = false;
    settings
}

/// The library's main job on `table`, with the paper's settings as `change` leaves them.
#[track_caller]
pub fn solve(table: &[Vec<f64>], change: impl FnOnce(&mut Settings)) -> Outcome {
    let mut settings = papers_settings();
    change(&mut settings);
    let input = Input::matrix(&table.concat(), table[0].len()).unwrap();
    dopt_stream::select(&input, &settings, &Control::new()).unwrap()
}

/// ln det M of the relaxation.
pub fn log_det(outcome: &Outcome) -> f64 {
    outcome.report.relaxation.as_ref().unwrap().log_det
}

/// Checks a plain D relaxation and its ellipsoid against every row, without the program's help.
#[track_caller]
pub fn assert_proved(table: &[Vec<f64>], outcome: &Outcome) {
    assert_eq!(outcome.report.status, dopt_stream::Status::Converged);
    let n = table[0].len();

    // With the weighted rows factored as QR, the information matrix is RᵀR, and the price of x is ‖xᵀR⁻¹‖².
    let mut weighted = Table::new();
    for &(row, weight) in &outcome.weights {
        weighted.push(table[row as usize].iter().map(|x| x * weight.sqrt()).collect());
    }
    let upper = matrix(&weighted).qr().r();
    let recomputed_log_det = 2.0 * upper.diagonal().iter().map(|x| x.abs().ln()).sum::<f64>();
    assert_near(recomputed_log_det, log_det(outcome), 1e-6);

    let whitening = upper.solve_upper_triangular(&DMatrix::identity(n, n)).unwrap();
    let violation = largest_squared_norm(table, &whitening) - n as f64;
    let claimed = outcome.report.relaxation.as_ref().unwrap().max_violation;
    assert!(violation <= claimed + 1e-6, "the violation is {violation}, and {claimed} is claimed");
    let tolerance = if n > 200 { 1e-3 * n as f64 } else { 1e-5 };
    assert!(claimed < tolerance, "a violation of {claimed} is claimed");

    let ellipsoid = outcome.ellipsoid.as_ref().unwrap();
    let highest_score = largest_squared_norm(table, &matrix(&ellipsoid.factor).transpose());
    assert!(highest_score <= 1.0 && highest_score > 0.999, "{highest_score}");
}

/// The largest ‖xᵀT‖² over the rows x of `table`, where T is `transform`.
fn largest_squared_norm(table: &[Vec<f64>], transform: &DMatrix<f64>) -> f64 {
    let transformed = matrix(table) * transform;
    transformed.row_iter().map(|row| row.norm_squared()).fold(0.0, f64::max)
}
