//! The input seen as rows of terms. They are made a batch at a time and never stored whole.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow_array::RecordBatch;

use super::census::Gaps;
use super::choose::{self, Binding, Ignored};
use super::formula::{Formula, MAX_TERMS, Term, Variable};
use super::levels::{self, Codes, UNSEEN};
use crate::geometry::linalg::wide;
use crate::geometry::rows::Rows;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::monitor::{Control, Monitor};
use crate::runtime::pool;
use crate::runtime::settings::{Missing, Settings};
use crate::source::batch::{Batch, STRIDE};
use crate::source::table::{Coder, Pick, Sink};
use crate::source::{Block, Shard, Source};
use crate::stored;

/// Wanted rows that are closer than this are read in one go.
const NEAR_ROWS: u64 = 4096;

/// A glimpse reads at most so many rows, from so many places, and at most a fiftieth of all.
const GLIMPSED_ROWS: u64 = 6000;
const GLIMPSED_BLOCKS: usize = 12;

pub struct Dataset {
    pub source: Source,
    pub formula: Formula,
    pub terms: Vec<Term>,
    pub names: Vec<String>,
    /// The relative error with which each term was stored.
    pub rounding: Vec<f64>,
    pub ignored: Ignored,
    /// The input rows decoded so far for solving.
    pub rows_read: AtomicU64,
    /// Whether the levels of the factors are known to have been found under the current settings.
    pub levels_are_certain: bool,
    inputs: Vec<Input>,
    /// For each shard, where each input is.
    bindings: Vec<Vec<Binding>>,
    missing: Missing,
    transform: Option<f64>,
}

/// Rows of terms that saved state holds, and the fingerprint that it was saved with.
pub struct HeldRows {
    pub rows: Rows,
    pub fingerprint: Fingerprint,
}

/// A variable or the weight, and the slot of a batch into which it is read.
struct Input {
    variable: Variable,
    slot: usize,
    codes: Codes,
}

impl Dataset {
    /// Chooses the terms that the settings ask for.
    pub fn new(source: Source, context: &Context<'_>) -> Result<Self> {
        let (mut formula, ignored) = choose::choose(&source, context.settings)?;
        limit_terms(&source, formula.terms().len())?;
        choose::require_even_lists(&source, &formula)?;
        bind_all(&source, &formula.inputs())?;
        let search = levels::find(&source, &mut formula, context)?;
        Ok(Self {
            ignored,
            rows_read: search.rows_read.into(),
            levels_are_certain: search.certain,
            ..Self::with_formula(source, formula, context.settings)?
        })
    }

    /// Makes the terms of a given formula.
    pub fn with_formula(source: Source, formula: Formula, settings: &Settings) -> Result<Self> {
        let terms = formula.terms();
        limit_terms(&source, terms.len())?;
        let bindings = bind_all(&source, &formula.inputs())?;
        let mut spare = terms.len()..;
        let input = |(at, variable): (usize, Variable)| {
            let own = terms.iter().position(|&term| term == Term::Value { variable: at });
            Input { slot: own.or_else(|| spare.next()).unwrap_or(0), codes: Codes::new(&variable), variable }
        };
        let inputs = formula.inputs().into_iter().enumerate().map(input).collect();
        let mut rounding: Vec<f64> = Vec::new();
        for &term in &terms {
            let stored = |binding: Option<&Binding>| {
                if let Some(&Binding::Numbers { rounding, .. }) = binding { rounding } else { 0.0 }
            };
            rounding.push(match term {
                Term::Intercept | Term::Level { .. } => 0.0,
                Term::Value { variable } => {
                    bindings.iter().map(|shard| stored(shard.get(variable))).fold(0.0, f64::max)
                }
                Term::Product(a, b) => rounding[a] + rounding[b],
            });
        }
        let (names, missing, transform) = (formula.names(), settings.missing, settings.sinh_arcsinh);
        Ok(Self {
            source,
            formula,
            terms,
            names,
            rounding,
            ignored: Ignored::new(),
            rows_read: 0.into(),
            levels_are_certain: true,
            inputs,
            bindings,
            missing,
            transform,
        })
    }

    /// All but the shards that decides the state of `scope`, which must hold rows of these terms.
    pub fn fingerprint(&self, scope: Scope, context: &Context<'_>) -> Fingerprint {
        Fingerprint::new(context.options, scope)
            .with("terms", stored::as_setting(&stored::Formula::from(&self.formula)))
            .with("ranks", context.communicator.size())
    }

    /// Whether a used column has a few cells whose values depend on the decimal mark that is asked for.
    pub fn has_rare_ambiguous_cells(&self) -> bool {
        self.source.shards.iter().zip(&self.bindings).any(|(shard, bindings)| {
            let mut columns = bindings.iter().filter_map(|binding| binding.column());
            columns.any(|column| shard.table.has_rare_ambiguous_cells(column))
        })
    }

    /// The same terms of the usable rows of `fetched`, which are numbered from 0.
    pub fn terms_of(&self, fetched: &RecordBatch, settings: &Settings) -> Result<Rows> {
        let source = Source::of_batches(std::slice::from_ref(fetched), &Monitor::new(&Control::new(), None))?;
        let data = Self::with_formula(source, self.formula.clone(), settings)?;
        let mut rows = Rows::new(self.width());
        data.read_range(0, 0..fetched.num_rows() as u64, &mut data.batch(), &mut |batch| {
            for (at, &id) in batch.ids.iter().enumerate() {
                rows.push(id, batch.row(at, self.width()));
            }
            Ok(())
        })?;
        Ok(rows)
    }

    /// The number of terms.
    pub fn width(&self) -> usize {
        self.terms.len()
    }

    fn slots(&self) -> usize {
        self.inputs.iter().map(|input| input.slot + 1).fold(self.width(), usize::max)
    }

    pub fn batch(&self) -> Batch {
        Batch::new(self.slots())
    }

    /// The memory that one thread needs to read.
    pub fn reader_bytes(&self) -> u64 {
        let bytes = |(shard, bindings): (&Shard, &Vec<Binding>)| {
            let mut columns: Vec<usize> = bindings.iter().filter_map(|binding| binding.column()).collect();
            columns.dedup();
            shard.table.reader_bytes(&columns)
        };
        let decoder = self.source.shards.iter().zip(&self.bindings).map(bytes).max().unwrap_or(0);
        decoder.saturating_add((self.slots() * STRIDE * 8) as u64)
    }

    /// Sends the usable rows of `block` through `batch`, with their terms in its first slots and
    /// their numbers in the whole input. A row with a level that the formula lacks is infinite.
    pub fn read(&self, block: &Block, batch: &mut Batch, sink: Sink<'_>) -> Result<Gaps> {
        self.rows_read.fetch_add(block.rows.end - block.rows.start, Ordering::Relaxed);
        self.read_range(block.shard, block.rows.clone(), batch, sink)
    }

    /// The terms of the usable ones among `ids`, which ascend.
    pub fn rows(&self, ids: &[u64], context: &Context<'_>) -> Result<Rows> {
        let near = |a: &u64, b: &u64| {
            b - a < NEAR_ROWS && a >> 16 == b >> 16 && self.source.locate(*a).0 == self.source.locate(*b).0
        };
        let work = |batch: &mut Batch, run: &[u64]| {
            let ((shard, first), mut rows) = (self.source.locate(run[0]), Rows::new(self.width()));
            self.read_range(shard, first..first + run[run.len() - 1] - run[0] + 1, batch, &mut |batch| {
                for (at, id) in batch.ids.iter().enumerate().filter(|(_, id)| run.binary_search(id).is_ok()) {
                    rows.push(*id, batch.row(at, self.width()));
                }
                Ok(())
            })?;
            Ok(rows)
        };
        let held = Rows::bytes(ids.len() as u64, self.width());
        let threads = context.budget.threads_for("the given rows", 2 * held, self.reader_bytes())?;
        self.gather(threads, ids.chunk_by(near), work)
    }

    /// The first rows of some blocks from all over the input: a cheap first look at a large one.
    pub fn glimpse(&self, threads: usize) -> Result<Rows> {
        let blocks = &self.source.blocks;
        let (count, len) = (blocks.len().div_ceil(GLIMPSED_BLOCKS).max(1), self.source.rows() / 50);
        let places = blocks.iter().skip(count / 2).step_by(count);
        let len = (len.min(GLIMPSED_ROWS) / places.len().max(1) as u64).max(1);
        let work = |batch: &mut Batch, block: &Block| {
            let (start, mut rows) = (block.rows.start, Rows::new(self.width()));
            self.read(
                &Block { shard: block.shard, rows: start..block.rows.end.min(start + len) },
                batch,
                &mut |batch| {
                    batch.ids.iter().enumerate().for_each(|(at, &id)| rows.push(id, batch.row(at, self.width())));
                    Ok(())
                },
            )?;
            Ok(rows)
        };
        self.gather(threads, places, work)
    }

    fn gather<T: Send>(
        &self,
        threads: usize,
        tasks: impl Iterator<Item = T>,
        work: impl Fn(&mut Batch, T) -> Result<Rows> + Sync,
    ) -> Result<Rows> {
        let mut all = Rows::new(self.width());
        let append = |rows: Rows| {
            all.append(&rows);
            Ok(())
        };
        pool::ordered(threads, tasks, || self.batch(), work, append)?;
        Ok(all)
    }

    fn read_range(&self, shard: usize, rows: Range<u64>, batch: &mut Batch, sink: Sink<'_>) -> Result<Gaps> {
        let (bindings, shard) = (&self.bindings[shard], &self.source.shards[shard]);
        let coders: Vec<_> = self.inputs.iter().map(|input| |label: &str| input.codes.of_label(label)).collect();
        let bound = || self.inputs.iter().zip(bindings);
        let pick =
            |((input, binding), coder): ((&Input, &Binding), _)| binding.pick(&input.variable, input.slot, Some(coder));
        let picks: Vec<Pick<'_>> =
            bound().zip(coders.iter().map(|coder| coder as Coder<'_>)).filter_map(pick).collect();
        let mut gaps = Gaps { rows: 0, by_input: vec![0; self.inputs.len()] };
        shard.read(rows, &picks, batch, &mut |batch| {
            for (input, binding) in bound() {
                let values = batch.column_mut(input.slot);
                match binding {
                    Binding::Blank => values.fill(f64::NAN),
                    Binding::Numbers { .. } if input.variable.levels.is_some() => {
                        values.iter_mut().for_each(|x| *x = input.codes.of_number(*x))
                    }
                    _ => {}
                }
            }
            if !all_finite(batch, self.inputs.iter().map(|input| input.slot)) {
                self.remove_gaps(shard, batch, &mut gaps)?;
            }
            self.expand(shard, batch)?;
            batch.ids.iter_mut().for_each(|id| *id += shard.first_row);
            sink(batch)
        })?;
        Ok(gaps)
    }

    fn remove_gaps(&self, shard: &Shard, batch: &mut Batch, gaps: &mut Gaps) -> Result<()> {
        let mut whole = vec![true; batch.len()];
        for (input, count) in self.inputs.iter().zip(&mut gaps.by_input) {
            for (at, value) in batch.column(input.slot).iter().enumerate().filter(|(_, value)| !value.is_finite()) {
                let place = || place(shard, batch.ids[at], &input.variable.name());
                if value.is_infinite() {
                    return Err(place().error("the value is infinite; mend it, or leave the column out with --exclude"));
                } else if self.missing == Missing::Error {
                    return Err(place().error("the value is missing; --missing skip would leave the row out"));
                }
                (whole[at], *count) = (false, *count + 1);
            }
        }
        let kept: Vec<usize> = (0..batch.len()).filter(|&at| whole[at]).collect();
        gaps.rows += (batch.len() - kept.len()) as u64;
        batch.retain(&kept, self.inputs.iter().map(|input| input.slot));
        Ok(())
    }

    fn expand(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        for (slot, &term) in self.terms.iter().enumerate() {
            match (term, self.transform) {
                (Term::Intercept, _) => batch.column_mut(slot).fill(1.0),
                (Term::Value { .. }, None) => {}
                (Term::Value { .. }, Some(p)) => {
                    batch.column_mut(slot).iter_mut().for_each(|x| *x = (x.asinh() / p).sinh())
                }
                (Term::Level { variable, level }, _) => {
                    batch.combine(slot, self.inputs[variable].slot, |_, code| f64::from(code == level as f64))
                }
                (Term::Product(a, b), _) => {
                    batch.combine(slot, a, |_, x| x);
                    batch.combine(slot, b, |x, y| x * y);
                }
            }
        }
        let weight = self.inputs.get(self.formula.variables.len());
        if let Some(Input { slot, variable, .. }) = weight {
            if let Some(at) = batch.column(*slot).iter().position(|&weight| weight < 0.0) {
                return Err(place(shard, batch.ids[at], &variable.column).error("a --row-weight must not be negative"));
            }
            batch.column_mut(*slot).iter_mut().for_each(|weight| *weight = weight.sqrt());
            (0..self.width()).for_each(|term| batch.combine(term, *slot, |x, root| x * root));
        }
        let computed = |&slot: &usize| {
            weight.is_some() || self.transform.is_some() || matches!(self.terms[slot], Term::Product(..))
        };
        if let Some(slot) = (0..self.width()).filter(computed).find(|&slot| !all_finite(batch, [slot].into_iter())) {
            let at = batch.column(slot).iter().position(|x| !x.is_finite()).unwrap_or(0);
            return Err(place(shard, batch.ids[at], &self.names[slot])
                .error("the term is too large for a double; rescale the column"));
        }
        for factor in self.inputs.iter().filter(|input| input.variable.levels.is_some() && self.width() > 0) {
            batch.combine(0, factor.slot, |x, code| if code == UNSEEN { f64::INFINITY } else { x });
        }
        Ok(())
    }
}

fn all_finite(batch: &Batch, slots: impl Iterator<Item = usize>) -> bool {
    wide(
        #[inline(always)]
        || {
            let mut largest = 0;
            for slot in slots {
                largest = batch.column(slot).iter().fold(largest, |most: u64, x| most.max(x.to_bits() << 1));
            }
            largest < f64::INFINITY.to_bits() << 1
        },
    )
}

fn place(shard: &Shard, row: u64, column: &str) -> Place {
    let place = Place::file(&shard.name).column(column);
    match shard.table.line_of(row) {
        Some(line) => place.line(line),
        None => place.row(row),
    }
}

fn bind_all(source: &Source, inputs: &[Variable]) -> Result<Vec<Vec<Binding>>> {
    let bind =
        |shard: &Shard| inputs.iter().filter(|_| shard.rows > 0).map(|input| choose::bind(shard, input)).collect();
    source.shards.iter().map(bind).collect()
}

fn limit_terms(source: &Source, count: usize) -> Result<()> {
    if count > MAX_TERMS {
        let problem = format!(
            "the model has {count} terms or more and the limit is {MAX_TERMS}; use fewer with --columns or --exclude"
        );
        return Err(Error::input(&source.name, problem));
    }
    Ok(())
}
