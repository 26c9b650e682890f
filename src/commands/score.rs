//! Streams rows against the ellipsoid of a saved run.

use std::error::Error as StdError;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{Float64Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;

use crate::geometry::basis::Relation;
use crate::geometry::linalg::{self, Matrix};
use crate::model::Dataset;
use crate::model::formula::Formula;
use crate::output::ellipsoid::{Ellipsoid, FORMAT_VERSION};
use crate::output::staging::Staging;
use crate::pricing::screen::mark_broken;
use crate::runtime::budget::MB;
use crate::runtime::context::Context;
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::pool;
use crate::source::batch::Batch;
use crate::source::{Block, Input, Source};

const ROW_GROUP_BYTES: usize = 8 << 20;

/// What the scores were.
#[derive(Default, serde::Serialize)]
pub struct Tally {
    pub rows: u64,
    pub outside: u64,
    pub missing: u64,
}

pub fn score(input: &Input, run: &Path, output: &Path, context: &Context<'_>) -> Result<Tally> {
    let Context { settings, budget, monitor, .. } = *context;
    let (name, extension) =
        (output.file_name().and_then(OsStr::to_str).unwrap_or_default(), output.extension().and_then(OsStr::to_str));
    require(matches!(extension, Some("csv" | "parquet")), "--output", "must end in .csv or .parquet")?;
    let ellipsoid = load(&run.join("ellipsoid.json"))?;
    let data = Dataset::with_formula(Source::open(input, context)?, ellipsoid.model.formula.clone().into(), settings)?;
    let is_output = |name: &String| {
        Path::new(name).canonicalize().is_ok_and(|path| output.canonicalize().is_ok_and(|output| output == path))
    };
    require(!data.source.shards.iter().any(|shard| is_output(&shard.name)), "--output", "is one of the inputs")?;
    let largest = data.source.largest_block();
    let threads = budget.threads_for(
        "scoring",
        3 * ROW_GROUP_BYTES as u64,
        data.reader_bytes() + 4 * MB + 32 * pool::DEPTH as u64 * largest,
    )?;

    let mut staging =
        Staging::new(output.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")));
    let out = staging.create(name)?;
    let fault = |cause: Box<dyn StdError + Send + Sync>| staging.fault(name, cause);
    let (mut writer, mut tally, factor) =
        (Writer::new(out, extension == Some("csv")).map_err(fault)?, Tally::default(), ellipsoid.factor_matrix());
    let work = |batch: &mut Batch, block: &Block| {
        monitor.check().and_then(|()| scores(&data, &ellipsoid, &factor, block, batch))
    };
    pool::ordered(
        threads,
        data.source.blocks.iter(),
        || data.batch(),
        work,
        |scores| {
            writer.append(tally.rows, &scores).map_err(fault)?;
            tally.rows += scores.len() as u64;
            tally.outside += scores.iter().flatten().filter(|&&score| score > 1.0).count() as u64;
            tally.missing += scores.iter().filter(|score| score.is_none()).count() as u64;
            monitor.progress("scoring", tally.rows, data.source.rows());
            Ok(())
        },
    )?;
    staging.close(name, writer.finish().map_err(fault)?)?;
    data.source.verify()?;
    staging.publish().map(|()| tally)
}

fn load(path: &Path) -> Result<Ellipsoid> {
    let bytes = std::fs::read(path).map_err(|cause| Error::read(path.display(), cause))?;
    let damaged = |cause: &dyn std::fmt::Display| {
        Error::input(path.display(), format!("is no ellipsoid of a dopt-stream run: {cause}"))
    };
    let value: serde_json::Value = serde_json::from_slice(&bytes).map_err(|cause| damaged(&cause))?;
    if let Some(version) = value["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION.into()) {
        return Err(Error::input(
            path.display(),
            format!("has format {version}, newer than this dopt-stream reads; upgrade"),
        ));
    }
    let ellipsoid: Ellipsoid = serde_json::from_value(value).map_err(|cause| damaged(&cause))?;
    let (model, n) = (&ellipsoid.model, ellipsoid.model.used.len());
    let mut terms = model
        .used
        .iter()
        .copied()
        .chain(model.dropped.iter().flat_map(|relation| &relation.parts).map(|part| part.term));
    let square = n > 0 && ellipsoid.center.len() == n && ellipsoid.factor.iter().all(|row| row.len() == n);
    if !square
        || Formula::from(model.formula.clone()).names() != model.all_terms
        || terms.any(|term| term >= model.all_terms.len())
    {
        return Err(damaged(&"its parts do not fit together"));
    }
    Ok(ellipsoid)
}

/// The score of each row of `block`, or `None` where a value is missing.
fn scores(
    data: &Dataset,
    ellipsoid: &Ellipsoid,
    factor: &Matrix,
    block: &Block,
    batch: &mut Batch,
) -> Result<Vec<Option<f64>>> {
    let first = data.source.shards[block.shard].first_row + block.rows.start;
    let mut all = vec![None; (block.rows.end - block.rows.start) as usize];
    let relations: Vec<Relation> = ellipsoid.model.dropped.iter().cloned().map(Into::into).collect();
    data.read(block, batch, &mut |batch| {
        let centred = ellipsoid
            .model
            .used
            .iter()
            .zip(&ellipsoid.center)
            .flat_map(|(&term, center)| batch.column(term).iter().map(move |x| x - center));
        let mut scores =
            linalg::row_squares(&linalg::mapped(&Matrix::from_iterator(batch.len(), factor.ncols(), centred), factor));
        mark_broken(&relations, batch, &mut scores);
        for ((id, score), mark) in batch.ids.iter().zip(scores).zip(batch.column(0)) {
            all[(id - first) as usize] = Some(if mark.is_finite() && !score.is_nan() { score } else { f64::INFINITY });
        }
        Ok(())
    })?;
    Ok(all)
}

enum Writer {
    Csv(BufWriter<File>),
    Parquet(Box<ArrowWriter<BufWriter<File>>>, SchemaRef),
}

impl Writer {
    fn new(mut out: BufWriter<File>, csv: bool) -> Result<Self, Box<dyn StdError + Send + Sync>> {
        if csv {
            writeln!(out, "dopt_row,dopt_score")?;
            return Ok(Self::Csv(out));
        }
        let schema = Arc::new(Schema::new(vec![
            Field::new("dopt_row", DataType::Int64, false),
            Field::new("dopt_score", DataType::Float64, true),
        ]));
        let properties = WriterProperties::builder().set_dictionary_enabled(false).build();
        Ok(Self::Parquet(Box::new(ArrowWriter::try_new(out, schema.clone(), Some(properties))?), schema))
    }

    fn append(&mut self, first: u64, scores: &[Option<f64>]) -> Result<(), Box<dyn StdError + Send + Sync>> {
        match self {
            Self::Csv(out) => {
                for (row, score) in (first..).zip(scores) {
                    match score {
                        Some(score) => writeln!(out, "{row},{score:?}")?,
                        None => writeln!(out, "{row},")?,
                    }
                }
            }
            Self::Parquet(writer, schema) => {
                let rows = Int64Array::from_iter_values((first as i64..).take(scores.len()));
                writer.write(&RecordBatch::try_new(
                    schema.clone(),
                    vec![Arc::new(rows), Arc::new(Float64Array::from_iter(scores))],
                )?)?;
                if writer.memory_size() > ROW_GROUP_BYTES {
                    writer.flush()?;
                }
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<BufWriter<File>, Box<dyn StdError + Send + Sync>> {
        Ok(match self {
            Self::Csv(out) => out,
            Self::Parquet(writer, _) => writer.into_inner()?,
        })
    }
}
