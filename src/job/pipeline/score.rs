//! Streams rows against an earlier result: the ellipsoid of a run, or a fit.

use arrow_array::Float64Array;

use crate::design::basis::Relation;
use crate::design::fitting::regression::Noise;
use crate::design::linalg::{self, Matrix};
use crate::io::batch::Batch;
use crate::io::{Block, Source};
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::output::fit::Fit;
use crate::model::Dataset;
use crate::model::formula::{FIT_COLUMNS, Formula};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;
use crate::runtime::memory_cap::MB;
use crate::runtime::pool;
use crate::runtime::settings::Glm;
use crate::scan::pricing::screen::mark_broken;

/// The memory of one row's score while it is made, waits for its turn and is written.
const BYTES_PER_SCORE: u64 = 32;

/// The scores of some rows.
pub struct Scores {
    /// Null for a row that lacks a value or does not count, and infinite for one that the terms cannot express.
    pub values: Float64Array,
    /// How many do not count.
    pub filtered: u64,
}

/// An input that is open with the terms of an earlier result.
pub struct Scorer<'a> {
    pub data: Dataset,
    context: Context<'a>,
    measure: Measure<'a>,
}

enum Measure<'a> {
    Distance { ellipsoid: &'a Ellipsoid, factor: Matrix, relations: Vec<Relation> },
    Mean(&'a Fit),
}

impl<'a> Scorer<'a> {
    pub fn open(input: &Input, ellipsoid: &'a Ellipsoid, context: Context<'a>) -> Result<Self> {
        let formula = ellipsoid.formula("the ellipsoid")?;
        let data = Dataset::with_formula(Source::open(input, &context)?, formula, &context)?;
        let relations = ellipsoid.model.dropped.iter().cloned().map(Into::into).collect();
        Ok(Self {
            data,
            context,
            measure: Measure::Distance { ellipsoid, factor: ellipsoid.factor_matrix(), relations },
        })
    }

    /// Its scores are the predictions of `fit`. A row with a new level has none.
    pub fn of_fit(input: &Input, fit: &'a Fit, context: Context<'a>) -> Result<Self> {
        let is_whole = |formula: &Formula| fit.model.used.iter().all(|&term| term < formula.terms().len());
        let formula = fit.model.to_formula().filter(is_whole);
        let formula = formula.ok_or_else(|| Error::input("the fit", "its parts do not fit together"))?;
        let data = Dataset::with_formula(Source::open(input, &context)?, formula.without_proxy(), &context)?;
        Ok(Self { data, context, measure: Measure::Mean(fit) })
    }

    /// Hands `sink` the scores of one block after another. It may use `sink_bytes` of memory.
    pub fn stream(&self, sink_bytes: u64, mut sink: impl FnMut(Scores) -> Result<()>) -> Result<()> {
        let Context { memory, monitor, .. } = self.context;
        let source = &self.data.source;
        let scores_bytes = BYTES_PER_SCORE * pool::DEPTH as u64 * source.largest_block();
        let threads = memory.threads_for("scoring", sink_bytes, self.data.reader_bytes() + 4 * MB + scores_bytes)?;
        let score_block = |batch: &mut Batch, block: &Block| {
            monitor.check()?;
            self.scores_of_block(block, batch)
        };
        let mut rows_done = 0;
        let deliver = |scores: Scores| {
            rows_done += scores.values.len() as u64;
            sink(scores)?;
            monitor.progress("scoring", rows_done, source.rows());
            Ok(())
        };
        self.data.will_read(source.blocks.iter());
        pool::ordered(threads, source.blocks.iter(), || self.data.batch(), score_block, deliver)?;
        source.verify()
    }

    /// The scores of all rows, in memory.
    pub fn collect(&self) -> Result<Float64Array> {
        let rows = self.data.source.rows();
        let bytes = rows.saturating_mul(size_of::<f64>() as u64 + 1);
        self.context.memory.require("the scores", bytes)?;
        let mut all = Float64Array::builder(rows as usize);
        self.stream(bytes, |scores| {
            all.append_array(&scores.values);
            Ok(())
        })?;
        Ok(all.finish())
    }

    fn scores_of_block(&self, block: &Block, batch: &mut Batch) -> Result<Scores> {
        let first_row = self.data.source.rows_of(block).start;
        let mut scores = vec![None; (block.rows.end - block.rows.start) as usize];
        let skipped = self.data.read(block, batch, &mut |batch| {
            for (id, score) in batch.ids.iter().zip(self.scores_of_batch(batch)) {
                scores[(id - first_row) as usize] = match self.measure {
                    // NaN comes only from an overflow.
                    Measure::Distance { .. } => Some(if score.is_nan() { f64::INFINITY } else { score }),
                    Measure::Mean(_) => score.is_finite().then_some(score),
                };
            }
            Ok(())
        })?;
        Ok(Scores { values: scores.into(), filtered: skipped.filtered })
    }

    fn scores_of_batch(&self, batch: &Batch) -> Vec<f64> {
        let mut scores = match &self.measure {
            Measure::Distance { ellipsoid, factor, relations } => distances(batch, ellipsoid, factor, relations),
            Measure::Mean(fit) => means(batch, fit, self.data.width() - FIT_COLUMNS),
        };
        self.data.plan.mark_unseen_levels(batch, &mut scores);
        scores
    }
}

fn distances(batch: &Batch, ellipsoid: &Ellipsoid, factor: &Matrix, relations: &[Relation]) -> Vec<f64> {
    let Ellipsoid { model, center, .. } = ellipsoid;
    let centred_column = |(&term, &center): (&usize, &f64)| batch.column(term).iter().map(move |x| x - center);
    let by_column = model.used.iter().zip(center).flat_map(centred_column);
    let centred = Matrix::from_iterator(batch.len(), center.len(), by_column);
    let mut scores = linalg::row_squares(&linalg::map_rows(&centred, factor));
    mark_broken(relations, batch, &mut scores);
    scores
}

fn means(batch: &Batch, fit: &Fit, offset_slot: usize) -> Vec<f64> {
    let mut predictors = batch.column(offset_slot).to_vec();
    for (&term, own) in fit.model.used.iter().zip(&fit.coefficients) {
        linalg::add_scaled(&mut predictors, own.coefficient, batch.column(term));
    }
    let noise = fit.glm.map_or(Noise::Normal, Glm::noise);
    predictors.into_iter().map(|predictor| noise.mean(predictor)).collect()
}
