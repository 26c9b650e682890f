use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use dopt_stream::{Control, Input, Outcome, Settings};
use nalgebra::DMatrix;
use parquet::arrow::ArrowWriter;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_dopt-stream");
pub const LINE: &str = "x\n-1\n-0.5\n0\n0.5\n1\n";
pub const GRID: &str = "a,b\n-1,-1\n-1,0\n-1,1\n0,-1\n0,0\n0,1\n1,-1\n1,0\n1,1\n";

pub type Table = Vec<Vec<f64>>;

/// A fresh folder in which the program runs.
pub struct Sandbox(tempfile::TempDir);

pub struct Run {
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
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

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
        Self(tempfile::tempdir().unwrap())
    }

    /// With `text` in `in.csv`.
    pub fn with(text: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("in.csv", text);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn read_json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn parquet(&self, name: &str, batch: &RecordBatch) {
        self.write(name, "");
        let mut writer = ArrowWriter::try_new(File::create(self.path(name)).unwrap(), batch.schema(), None).unwrap();
        writer.write(batch).unwrap();
        writer.close().unwrap();
    }

    pub fn raw(&self, name: &str, table: &[Vec<f64>]) {
        self.write(name, table.iter().flatten().flat_map(|x| x.to_le_bytes()).collect::<Vec<u8>>());
    }

    pub fn generate(&self, flags: &str) {
        self.run(&format!("generate --kind mixture {flags}")).exits(0);
    }

    pub fn command(&self, flags: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command.args(flags.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, flags: &str) -> Run {
        self.command(flags).output().unwrap().into()
    }

    /// Runs a shell script in which `$0` is the program.
    pub fn shell(&self, script: &str) -> Run {
        Command::new("sh").args(["-c", script, PROGRAM]).current_dir(self.0.path()).output().unwrap().into()
    }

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
    (number(report, "/design/log_det") + terms(report).len() as f64 * number(report, "/design/size").ln()).exp()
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

pub fn matrix(table: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_row_slice(table.len(), table[0].len(), &table.concat())
}

pub fn doubles(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

pub fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

pub fn csv(table: &[Vec<f64>]) -> String {
    let header = (0..table[0].len()).map(|j| format!("x{j}")).collect::<Vec<_>>().join(",");
    table.iter().fold(header + "\n", |text, row| {
        text + &row.iter().map(|x| format!("{x:?}")).collect::<Vec<_>>().join(",") + "\n"
    })
}

/// A gzip file of level 0. All such files of one size have the same CRC-32.
pub fn stored_gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The library's main job on `table`.
#[track_caller]
pub fn solve(table: &[Vec<f64>], change: impl FnOnce(&mut Settings)) -> Outcome {
    let mut settings = Settings::default();
    change(&mut settings);
    dopt_stream::select(&Input::matrix(&table.concat(), table[0].len()).unwrap(), &settings, &Control::new()).unwrap()
}

pub fn log_det(outcome: &Outcome) -> f64 {
    outcome.report.relaxation.as_ref().unwrap().log_det
}

/// Checks a plain D relaxation and its ellipsoid against every row, without the program's help.
#[track_caller]
pub fn assert_proved(table: &[Vec<f64>], outcome: &Outcome) {
    let (report, n) = (&outcome.report, table[0].len());
    assert_eq!(report.status, dopt_stream::Status::Converged);
    let weighted: Table = outcome
        .weights
        .iter()
        .map(|&(row, weight)| table[row as usize].iter().map(|x| x * weight.sqrt()).collect())
        .collect();
    let upper = matrix(&weighted).qr().r();
    assert_near(2.0 * upper.diagonal().iter().map(|x| x.abs().ln()).sum::<f64>(), log_det(outcome), 1e-6);
    let largest =
        |map: DMatrix<f64>| (matrix(table) * map).row_iter().map(|row| row.norm_squared()).fold(0.0, f64::max);
    let violation = largest(upper.solve_upper_triangular(&DMatrix::identity(n, n)).unwrap()) - n as f64;
    let claimed = report.relaxation.as_ref().unwrap().max_violation;
    assert!(violation <= claimed + 1e-6 && claimed < 1e-5, "the violation is {violation}, and {claimed} is claimed");
    let radius = largest(matrix(&outcome.ellipsoid.as_ref().unwrap().factor).transpose());
    assert!(radius <= 1.0 && radius > 0.999, "{radius}");
}
