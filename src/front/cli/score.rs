//! The `score` command: writes each row's score to a file, and counts them.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{Array, Float64Array, Int64Array};
use arrow_schema::{DataType, Field, Schema};

use crate::io::Source;
use crate::job::output::design_files::{ParquetWriter, ROW_GROUP_BYTES};
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::output::staging::Staging;
use crate::job::pipeline::score::{Scorer, Scores};
use crate::runtime::context::Context;
use crate::runtime::error::{Cause, Result, require};
use crate::runtime::input::Input;
use crate::runtime::setting::OUTPUT;
use crate::runtime::words::{counted, grouped};

/// What the scores were.
#[derive(Default, serde::Serialize)]
pub struct Tally {
    rows: u64,
    outside: u64,
    missing: u64,
    filtered: u64,
}

impl Tally {
    fn add(&mut self, Scores { values, filtered }: &Scores) {
        self.rows += values.len() as u64;
        self.outside += values.iter().flatten().filter(|&score| score > 1.0).count() as u64;
        self.missing += values.null_count() as u64 - filtered;
        self.filtered += filtered;
    }

    pub fn summary(&self, output: &Path) -> String {
        let rows = counted(self.rows, "row");
        let outside = grouped(self.outside);
        let missing = grouped(self.missing);
        let output = output.display();
        let mut text =
            format!("Scored {rows} into {output}: {outside} outside the ellipsoid, {missing} with a missing value");
        if self.filtered > 0 {
            text += &format!(", {} filtered out", grouped(self.filtered));
        }
        text + "\n"
    }
}

/// Scores `input` against the ellipsoid in the folder `run`.
pub fn score(input: &Input, run: &Path, output: &Path, context: Context<'_>) -> Result<Tally> {
    let name = output.file_name().and_then(OsStr::to_str).unwrap_or_default();
    let extension = output.extension().and_then(OsStr::to_str);
    require(matches!(extension, Some("csv" | "parquet")), OUTPUT, "must end in .csv or .parquet")?;
    let ellipsoid = Ellipsoid::of_run(run)?;
    let scorer = Scorer::open(input, &ellipsoid, context)?;
    require(!is_a_shard(output, &scorer.data.source), OUTPUT, "is one of the inputs")?;

    let folder = output.parent().filter(|parent| !parent.as_os_str().is_empty());
    let mut staging = Staging::new(folder.unwrap_or(Path::new(".")));
    let out = staging.create(name)?;
    let fault = |cause: Cause| staging.fault(name, cause);
    let mut file =
        if extension == Some("csv") { ScoreFile::csv(out) } else { ScoreFile::parquet(out) }.map_err(fault)?;
    let mut tally = Tally::default();
    scorer.stream(3 * ROW_GROUP_BYTES as u64, |scores| {
        let first_row = tally.rows;
        tally.add(&scores);
        file.append(first_row, scores.values).map_err(fault)
    })?;
    staging.close(name, file.finish().map_err(fault)?)?;
    staging.publish()?;
    Ok(tally)
}

fn is_a_shard(path: &Path, source: &Source) -> bool {
    let Ok(path) = path.canonicalize() else { return false };
    source.shards.iter().any(|shard| Path::new(&shard.name).canonicalize().is_ok_and(|shard| shard == path))
}

enum ScoreFile {
    Csv(BufWriter<File>),
    Parquet(Box<ParquetWriter>),
}

impl ScoreFile {
    fn csv(mut out: BufWriter<File>) -> Result<Self, Cause> {
        writeln!(out, "dopt_row,dopt_score")?;
        Ok(Self::Csv(out))
    }

    fn parquet(out: BufWriter<File>) -> Result<Self, Cause> {
        let fields =
            vec![Field::new("dopt_row", DataType::Int64, false), Field::new("dopt_score", DataType::Float64, true)];
        Ok(Self::Parquet(Box::new(ParquetWriter::new(out, Arc::new(Schema::new(fields)))?)))
    }

    fn append(&mut self, first_row: u64, scores: Float64Array) -> Result<(), Cause> {
        match self {
            Self::Csv(out) => {
                for (row, score) in (first_row..).zip(&scores) {
                    match score {
                        Some(score) => writeln!(out, "{row},{score:?}")?,
                        None => writeln!(out, "{row},")?,
                    }
                }
            }
            Self::Parquet(writer) => {
                let rows = Int64Array::from_iter_values((first_row as i64..).take(scores.len()));
                writer.append(vec![Arc::new(rows), Arc::new(scores)])?;
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<BufWriter<File>, Cause> {
        match self {
            Self::Csv(out) => Ok(out),
            Self::Parquet(writer) => Ok(writer.finish()?),
        }
    }
}
