//! The `generate` command: the paper's synthetic data, streamed to a file or a folder of shards.

mod population;
mod writer;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use self::population::Population;
use self::writer::Writer;
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::machine;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Float;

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
    /// The width of the values
    #[arg(long = "type", value_name = "TYPE", value_enum, default_value_t = Float::F64)]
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

    fn of(path: &Path) -> Option<Self> {
        Self::from_str(path.extension()?.to_str()?, true).ok()
    }
}

impl Recipe {
    /// Checks the flags, and settles the format.
    fn validate(&self) -> Result<Format> {
        let within = |value: u64, most: u64, flag| {
            require((1..=most).contains(&value), flag, format!("must be from 1 to {most}"))
        };
        let most_columns = if self.kind == Kind::Correlated { population::CORRELATED_RANK } else { MAX_COLUMNS };
        within(self.rows, MAX_ROWS, "--rows")?;
        within(self.cols as u64, most_columns as u64, "--cols")?;
        within(self.shards.unwrap_or(1), MAX_SHARDS.min(self.rows), "--shards")?;
        within(self.row_group_rows as u64, i32::MAX as u64, "--row-group-rows")?;
        within(self.threads.unwrap_or(1) as u64, 1024, "--threads")?;
        require(self.sinh_arcsinh.is_none_or(|p| p > 0.0 && p.is_finite()), "--sinh-arcsinh", "must be above 0")?;
        require(!self.sorted || self.kind == Kind::Mixture, "--sorted", "needs --kind mixture")?;
        require(self.output.file_name().is_some(), "--output", "must end in a name")?;

        let named = Format::of(&self.output);
        let agree = self.format.zip(named).is_none_or(|(given, named)| given == named);
        require(agree, "--format", "differs from the extension of --output")?;
        let format = self.format.or(named).or(self.shards.map(|_| Format::Parquet));
        let format = format.ok_or_else(|| {
            Error::setting("--output", "must end in .parquet, .npy or .csv, unless --format is given")
        })?;
        require(
            format == Format::Parquet || self.compression == Compression::None,
            "--compression",
            "is for Parquet only",
        )?;
        Ok(format)
    }
}

/// Writes the data of `recipe`. Its values do not depend on the threads, the format or the shards.
pub fn generate(recipe: &Recipe, monitor: &Monitor) -> Result<()> {
    let format = recipe.validate()?;
    let output = &recipe.output;
    let full = |cause| Error::disk(output, crate::runtime::setting::OUTPUT, cause);
    let old_parts = match recipe.shards {
        Some(_) => old_parts(output)?,
        None => {
            require(!output.is_dir(), "--output", "is a folder; name a file, or give --shards").map(|()| Vec::new())?
        }
    };
    let parent = output.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    fs::create_dir_all(parent).map_err(full)?;
    // Readers of a folder skip the leading dot. The umask narrows the permissions as for any new folder.
    let staging = tempfile::Builder::new()
        .prefix(".generate-")
        .permissions(Permissions::from_mode(0o777))
        .tempdir_in(parent)
        .map_err(full)?;

    let threads = recipe.threads.unwrap_or_else(machine::available_threads);
    let writer = Writer { recipe, format, population: Population::new(recipe)?, threads, monitor };
    let shards = recipe.shards.unwrap_or(1);
    let part = |shard: u64| staging.path().join(format!("part-{shard:05}.{}", format.extension()));
    for shard in 0..shards {
        writer.write(&part(shard), shard * recipe.rows / shards..(shard + 1) * recipe.rows / shards)?;
    }
    old_parts.iter().try_for_each(fs::remove_file).map_err(full)?;
    let staged = if recipe.shards.is_some() { staging.path().to_owned() } else { part(0) };
    fs::rename(staged, output).map_err(full)
}

/// The parts that an earlier run left in `folder`. Anything else in it is not ours to replace.
fn old_parts(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    require(folder.is_dir(), "--output", "is a file, but --shards writes a folder")?;
    let paths =
        fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>());
    let paths = paths.map_err(|cause| Error::disk(folder, crate::runtime::setting::OUTPUT, cause))?;
    for path in &paths {
        let number = path.file_stem().and_then(|stem| stem.to_str()?.strip_prefix("part-"));
        let is_part = number.is_some_and(|number| number.len() == 5 && number.parse::<u32>().is_ok())
            && Format::of(path).is_some();
        require(
            is_part,
            "--output",
            format!("holds {}, which is no generated part; choose an empty folder", path.display()),
        )?;
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::source::tests::Loaded;

    #[derive(Parser)]
    struct Line {
        #[command(flatten)]
        recipe: Recipe,
    }

    fn run(output: &Path, flags: &str) -> Result<Vec<Vec<f64>>> {
        let words = ["generate", "--output", output.to_str().unwrap()].into_iter().chain(flags.split(' '));
        generate(&Line::parse_from(words).recipe, &Monitor::default())?;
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
                assert!(run(&folder.path().join(name), &format!("{data} {flags}")).unwrap() == first, "{name} {flags}");
            }
            assert!(run(&folder.path().join("a.npy"), &format!("{data} --seed 1")).unwrap() != first);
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
