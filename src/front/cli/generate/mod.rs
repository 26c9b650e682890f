//! The `generate` command: the paper's synthetic data, streamed to a file or a folder of shards.

mod population;
mod writer;

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use tempfile::TempDir;

use self::population::Population;
use self::writer::Writer;
use crate::job::values::choice;
use crate::runtime::error::{Error, Result, require, require_count};
use crate::runtime::machine;
use crate::runtime::monitor::Monitor;
use crate::runtime::options::MAX_THREADS;
use crate::runtime::setting::{OUTPUT, SINH_ARCSINH, Setting, THREADS};
use crate::runtime::settings::Float;

// The flags that only this command has.
const COLS: Setting = Setting("cols");
const COMPRESSION: Setting = Setting("compression");
const FORMAT: Setting = Setting("format");
const KIND: Setting = Setting("kind");
const ROWS: Setting = Setting("rows");
const ROW_GROUP_ROWS: Setting = Setting("row_group_rows");
const SEED: Setting = Setting("seed");
const SHARDS: Setting = Setting("shards");
const SORTED: Setting = Setting("sorted");

const MAX_ROWS: u64 = 1_000_000_000_000;
const MAX_COLUMNS: usize = 1000;
/// Parts are numbered with five digits, so that their names sort in the order of their rows.
const MAX_SHARDS: u64 = 100_000;

/// The distribution of the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    /// Five Gaussians with random means and covariances.
    Mixture,
    /// One Gaussian with a random mean and strongly correlated columns.
    Correlated,
}

/// The format of the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Parquet,
    Npy,
    Csv,
}

/// The codec of Parquet pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Compression {
    None,
    Snappy,
    Zstd,
}

/// What to generate, and where.
#[derive(Clone, Debug, clap::Args)]
pub struct Recipe {
    /// The distribution of the rows
    #[arg(long, value_enum)]
    pub kind: Kind,
    /// The number of rows, over all shards
    #[arg(long, value_name = "M")]
    pub rows: u64,
    /// The number of columns, which are named x0, x1, ...
    #[arg(long, value_name = "K")]
    pub cols: usize,
    /// Replace each value x by sinh(asinh(x)/P); a larger P gives lighter tails
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    pub sinh_arcsinh: Option<f64>,
    /// Write a folder of S files, which hold the same rows as one file would
    #[arg(long, value_name = "S")]
    pub shards: Option<u64>,
    /// Seeds the distribution and the rows
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// A .parquet, .npy or .csv file, or with --shards a folder
    #[arg(long, value_name = "PATH")]
    pub output: PathBuf,
    /// The format [default: the extension of the output; for a folder, parquet]
    #[arg(long, value_enum)]
    pub format: Option<Format>,
    /// The width of the values: f32 or f64
    #[arg(long = "type", value_name = "TYPE", value_parser = |name: &str| choice::<Float>(&name.into()), default_value_t = Float::F64)]
    pub float: Float,
    /// The codec of Parquet pages
    #[arg(long, value_enum, default_value_t = Compression::None)]
    pub compression: Compression,
    /// Rows in a Parquet row group. One row group is held in memory while it is written
    #[arg(long, value_name = "R", default_value_t = 1 << 20)]
    pub row_group_rows: usize,
    /// Order the rows of a mixture by their Gaussian
    #[arg(long)]
    pub sorted: bool,
    /// Threads to use [default: what the job may use]
    #[arg(long, value_name = "T")]
    pub threads: Option<usize>,
}

impl Format {
    fn extension(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Npy => "npy",
            Self::Csv => "csv",
        }
    }

    fn from_extension(path: &Path) -> Option<Self> {
        Self::from_str(path.extension()?.to_str()?, true).ok()
    }
}

impl Recipe {
    /// Refuses values out of range, and flags that do not go together.
    fn validate(&self) -> Result<()> {
        let max_columns = match self.kind {
            Kind::Mixture => MAX_COLUMNS,
            Kind::Correlated => population::CORRELATED_RANK,
        };
        require_count(Some(self.rows), MAX_ROWS, ROWS)?;
        require_count(Some(self.cols), max_columns, COLS)?;
        require_count(self.shards, MAX_SHARDS.min(self.rows), SHARDS)?;
        require_count(Some(self.row_group_rows), i32::MAX as usize, ROW_GROUP_ROWS)?;
        require_count(self.threads, MAX_THREADS, THREADS)?;
        if let Some(parameter) = self.sinh_arcsinh {
            require(parameter > 0.0 && parameter.is_finite(), SINH_ARCSINH, "must be above 0")?;
        }
        require(!self.sorted || self.kind == Kind::Mixture, SORTED, format!("needs {}", KIND.set_to("mixture")))?;
        require(self.output.file_name().is_some(), OUTPUT, "must end in a name")?;
        if self.output_format()? != Format::Parquet {
            require(self.compression == Compression::None, COMPRESSION, "is for Parquet only")?;
        }
        Ok(())
    }

    /// The format that `--format` or the output's extension names. A folder of shards defaults to Parquet.
    fn output_format(&self) -> Result<Format> {
        match (self.format, Format::from_extension(&self.output)) {
            (Some(given), Some(named)) if given != named => {
                Err(Error::setting(FORMAT, format!("differs from the extension of {OUTPUT}")))
            }
            (Some(format), _) | (None, Some(format)) => Ok(format),
            (None, None) if self.shards.is_some() => Ok(Format::Parquet),
            (None, None) => {
                Err(Error::setting(OUTPUT, format!("must end in .parquet, .npy or .csv, unless {FORMAT} is given")))
            }
        }
    }
}

/// Writes the data of `recipe`. Its values do not depend on the threads, the format or the shards.
///
/// The files are written in a temporary folder and then renamed, so a failure leaves no partial output.
pub fn generate(recipe: &Recipe, monitor: &Monitor) -> Result<()> {
    recipe.validate()?;
    let format = recipe.output_format()?;
    let output = &recipe.output;
    let write_error = |cause| Error::disk(output, OUTPUT, cause);
    let parts_to_replace = if recipe.shards.is_some() {
        earlier_parts(output)?
    } else {
        require(!output.is_dir(), OUTPUT, format!("is a folder; name a file, or give {SHARDS}"))?;
        Vec::new()
    };
    let staging = staging_folder_beside(output).map_err(write_error)?;

    let threads = recipe.threads.unwrap_or_else(machine::available_threads);
    let writer = Writer { recipe, format, population: Population::new(recipe)?, threads, monitor };
    let shards = recipe.shards.unwrap_or(1);
    let part_path = |shard: u64| staging.path().join(format!("part-{shard:05}.{}", format.extension()));
    let first_row = |shard: u64| shard * recipe.rows / shards;
    for shard in 0..shards {
        writer.write(&part_path(shard), first_row(shard)..first_row(shard + 1))?;
    }

    for part in parts_to_replace {
        fs::remove_file(part).map_err(write_error)?;
    }
    let staged = if recipe.shards.is_some() { staging.path().to_owned() } else { part_path(0) };
    fs::rename(staged, output).map_err(write_error)
}

fn staging_folder_beside(output: &Path) -> io::Result<TempDir> {
    let parent = match output.parent() {
        Some(parent) if parent != Path::new("") => parent,
        _ => Path::new("."),
    };
    fs::create_dir_all(parent)?;
    // A job that reads the parent skips names with a leading dot. This folder may become the output, so it gets
    // the permissions of any new folder, which the umask narrows, and not the private ones of a temporary folder.
    tempfile::Builder::new().prefix(".generate-").permissions(Permissions::from_mode(0o777)).tempdir_in(parent)
}

/// The parts that an earlier run left in `folder`. Anything else in it is the user's, and so an error.
fn earlier_parts(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    require(folder.is_dir(), OUTPUT, format!("is a file, but {SHARDS} writes a folder"))?;
    let folder_error = |cause| Error::disk(folder, OUTPUT, cause);
    let mut parts = Vec::new();
    for entry in fs::read_dir(folder).map_err(folder_error)? {
        let path = entry.map_err(folder_error)?.path();
        if !is_part(&path) {
            let problem = format!("holds {}, which is no generated part; choose an empty folder", path.display());
            return Err(Error::setting(OUTPUT, problem));
        }
        parts.push(path);
    }
    Ok(parts)
}

/// Whether `path` has a name like `part-00012.parquet`.
fn is_part(path: &Path) -> bool {
    let Some(number) = path.file_stem().and_then(|stem| stem.to_str()?.strip_prefix("part-")) else {
        return false;
    };
    number.len() == 5 && number.parse::<u32>().is_ok() && Format::from_extension(path).is_some()
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::io::tests::Loaded;

    #[derive(Parser)]
    struct CommandLine {
        #[command(flatten)]
        recipe: Recipe,
    }

    /// Generates `output`, and reads its values back.
    fn run(output: &Path, flags: &str) -> Result<Vec<Vec<f64>>> {
        let words = ["generate", "--output", output.to_str().unwrap()].into_iter().chain(flags.split(' '));
        generate(&CommandLine::parse_from(words).recipe, &Monitor::default())?;
        Loaded::path(output)?.numbers()
    }

    #[test]
    fn values_do_not_depend_on_format_shards_or_threads() {
        let folder = tempfile::tempdir().unwrap();
        for data in [
            "--kind mixture --sorted --rows 30000 --cols 7",
            "--kind correlated --type f32 --sinh-arcsinh 2 --rows 999 --cols 3",
        ] {
            let first = run(&folder.path().join("a.npy"), &format!("{data} --threads 1")).unwrap();
            let others = [
                ("a.csv", "--threads 3"),
                ("a.parquet", "--compression zstd --row-group-rows 700"),
                ("parts", "--shards 7"),
                ("parts", "--shards 3 --format npy"),
            ];
            for (name, flags) in others {
                let other = run(&folder.path().join(name), &format!("{data} {flags}")).unwrap();
                assert!(other == first, "{name} {flags}");
            }
            let reseeded = run(&folder.path().join("a.npy"), &format!("{data} --seed 1")).unwrap();
            assert!(reseeded != first);
        }
    }

    #[test]
    fn wrong_flags_are_named_and_nothing_is_written() {
        let folder = tempfile::tempdir().unwrap();
        let cases = [
            ("a.npy", "--rows 0 --cols 2", "--rows"),
            ("a.npy", "--rows 9 --cols 2000", "--cols"),
            ("a.txt", "--rows 9 --cols 2", "--output"),
            ("a", "--rows 9 --cols 2 --shards 10", "--shards"),
            ("a.csv", "--rows 9 --cols 2 --compression zstd", "--compression"),
            ("a.csv", "--rows 9 --cols 2 --sinh-arcsinh 1e-9", "--sinh-arcsinh"),
        ];
        for (name, flags, flag) in cases {
            let error = run(&folder.path().join(name), &format!("--kind mixture {flags}")).unwrap_err();
            assert!(error.to_string().starts_with(flag), "{error}");
        }
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
