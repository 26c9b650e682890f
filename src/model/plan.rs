//! A formula compiled to the steps that turn a batch of columns into a batch of terms.
//!
//! The first slots of a batch are the terms, in order. A variable that is itself a term is decoded
//! straight into its place. Every other input has a *side slot* after the terms, which travels with
//! its rows: a column that principal components are made of, the code of a factor, or the row weight.

use super::binding::{Binding, Bindings};
use super::codes::{Codes, UNSEEN};
use super::components::Components;
use super::formula::{Formula, Term, Variable};
use super::scan::Stage;
use super::stats::SkippedRows;
use crate::geometry::linalg::simd_dispatch;
use crate::runtime::error::{ErrorKind, Place, Result};
use crate::runtime::options::Terms;
use crate::runtime::setting::{EXCLUDE, FRESH, MISSING, ROW_WEIGHT};
use crate::runtime::settings::Missing;
use crate::source::Shard;
use crate::source::batch::Batch;
use crate::source::table::Pick;

/// A component is a long sum, so it has at least this relative error.
const COMPONENT_ROUNDING: f64 = 1e-13;

/// What becomes of a row with a level that the formula lacks.
#[derive(Clone, Copy, PartialEq)]
pub enum UnseenLevels {
    /// The levels were found in this very input, so such a row shows that it has changed.
    Refuse,
    /// The formula was made for another table. [`Plan::mark_unseen_levels`] finds such rows.
    Allow,
}

pub struct Plan {
    pub terms: Vec<Term>,
    pub names: Vec<String>,
    /// The formula's variables, then its weight.
    inputs: Vec<Input>,
    /// Which of the inputs is the row weight.
    weight: Option<usize>,
    /// Their columns have the first side slots.
    components: Option<Components>,
    missing: Missing,
    unseen_levels: UnseenLevels,
    /// The p of the transform sinh(asinh(x)/p) on each variable.
    sinh_arcsinh: Option<f64>,
}

/// Something that is read of each row, and the slot that it is read into.
struct Input {
    variable: Variable,
    slot: usize,
    codes: Codes,
}

impl Plan {
    pub fn compile(formula: &Formula, options: &Terms, unseen_levels: UnseenLevels) -> Self {
        let terms = formula.terms();
        let mut slots = vec![None; formula.inputs().len()];
        for (slot, term) in terms.iter().enumerate() {
            if let Term::Value { variable } = *term {
                slots[variable] = Some(slot);
            }
        }
        let mut side_slots = terms.len()..;
        for (slot, _) in slots.iter_mut().zip(&formula.variables).filter(|(_, variable)| variable.is_number()) {
            *slot = slot.or_else(|| side_slots.next());
        }
        let input = |(variable, slot): (Variable, Option<usize>)| {
            Some(Input { slot: slot.or_else(|| side_slots.next())?, codes: Codes::new(&variable), variable })
        };
        let inputs = formula.inputs().into_iter().zip(slots).filter_map(input).collect();
        Self {
            terms,
            names: formula.names(),
            inputs,
            weight: formula.weight_column.is_some().then_some(formula.variables.len()),
            components: formula.components.clone(),
            missing: options.missing,
            unseen_levels,
            sinh_arcsinh: options.sinh_arcsinh,
        }
    }

    /// The slots that a batch needs.
    pub fn slots(&self) -> usize {
        self.input_slots().map(|slot| slot + 1).fold(self.terms.len(), usize::max)
    }

    /// The slot that the formula's `variable`-th is read into.
    pub fn slot_of(&self, variable: usize) -> usize {
        self.inputs[variable].slot
    }

    /// The relative error with which each term was stored.
    pub fn rounding(&self, bindings: &Bindings) -> Vec<f64> {
        let numbers = (0..self.inputs.len()).filter(|&input| self.inputs[input].variable.is_number());
        let of_components = numbers.map(|input| bindings.rounding(input)).fold(COMPONENT_ROUNDING, f64::max);
        let mut rounding: Vec<f64> = Vec::new();
        for &term in &self.terms {
            rounding.push(match term {
                Term::Intercept | Term::Level { .. } => 0.0,
                Term::Value { variable } => bindings.rounding(variable),
                Term::Component(_) => of_components,
                Term::Product(a, b) => rounding[a] + rounding[b],
            });
        }
        rounding
    }

    /// Runs `read` with what asks a shard's decoder for the inputs.
    pub fn with_picks<T>(&self, bindings: &[Binding], read: impl FnOnce(&[Pick<'_>]) -> T) -> T {
        let coders: Vec<_> = self.inputs.iter().map(|input| |label: &str| input.codes.of_label(label)).collect();
        let mut picks: Vec<Pick<'_>> = Vec::new();
        for ((input, binding), coder) in self.inputs.iter().zip(bindings).zip(&coders) {
            picks.extend(binding.pick(input.slot, coder));
        }
        read(&picks)
    }

    /// Takes a decoded `batch` of `shard` as far as `stage`. Rows that lack a value are counted in `skipped`.
    pub fn run(
        &self,
        stage: Stage,
        shard: &Shard,
        bindings: &[Binding],
        batch: &mut Batch,
        skipped: &mut SkippedRows,
    ) -> Result<()> {
        self.finish_decoding(bindings, batch);
        if !all_finite(batch, self.input_slots()) {
            self.remove_incomplete_rows(shard, batch, skipped)?;
        }
        if self.unseen_levels == UnseenLevels::Refuse {
            self.require_known_levels(shard, batch)?;
        }
        if stage == Stage::Terms {
            self.make_terms(batch);
            self.apply_row_weight(shard, batch)?;
            self.require_finite_terms(shard, batch)?;
        }
        Ok(())
    }

    /// The term that holds the values of `column` unchanged, if there is one.
    pub fn term_of_column(&self, column: &str) -> Option<usize> {
        let is_unchanged = self.weight.is_none() && self.sinh_arcsinh.is_none();
        let is_the_column = |input: &&Input| input.variable.column == column && input.variable.element.is_none();
        let slot = self.inputs.iter().find(is_the_column)?.slot;
        (is_unchanged && slot < self.terms.len()).then_some(slot)
    }

    /// Sets `out` to infinity for each row that has a level which the formula lacks.
    pub fn mark_unseen_levels(&self, batch: &Batch, out: &mut [f64]) {
        for factor in self.factors() {
            for (value, &code) in out.iter_mut().zip(batch.column(factor.slot)) {
                if code == UNSEEN {
                    *value = f64::INFINITY;
                }
            }
        }
    }

    fn input_slots(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().map(|input| input.slot)
    }

    fn factors(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().filter(|input| input.variable.is_factor())
    }

    /// Does what the decoder was not asked to: it fills blank columns, and codes factors of numbers.
    fn finish_decoding(&self, bindings: &[Binding], batch: &mut Batch) {
        for (input, binding) in self.inputs.iter().zip(bindings) {
            let values = batch.column_mut(input.slot);
            match binding {
                Binding::Blank => values.fill(f64::NAN),
                Binding::Numbers { .. } if input.variable.is_factor() => {
                    for value in values {
                        *value = input.codes.of_number(*value);
                    }
                }
                Binding::Numbers { .. } | Binding::Labels { .. } => {}
            }
        }
    }

    fn remove_incomplete_rows(&self, shard: &Shard, batch: &mut Batch, skipped: &mut SkippedRows) -> Result<()> {
        skipped.missing_by_input.resize(self.inputs.len(), 0);
        let mut is_complete = vec![true; batch.len()];
        for (input, count) in self.inputs.iter().zip(&mut skipped.missing_by_input) {
            for (at, value) in batch.column(input.slot).iter().enumerate().filter(|(_, value)| !value.is_finite()) {
                let fault = |problem: String| place(shard, batch.ids[at], &input.variable.name()).error(problem);
                if value.is_infinite() {
                    return Err(fault(format!(
                        "the value is infinite; mend it, or leave the column out with {EXCLUDE}"
                    )));
                }
                if self.missing == Missing::Error {
                    let skip = MISSING.set_to(Missing::Skip);
                    return Err(fault(format!("the value is missing; {skip} would leave the row out")));
                }
                is_complete[at] = false;
                *count += 1;
            }
        }
        let complete: Vec<usize> = (0..batch.len()).filter(|&at| is_complete[at]).collect();
        skipped.missing += (batch.len() - complete.len()) as u64;
        batch.retain(&complete, self.input_slots());
        Ok(())
    }

    fn require_known_levels(&self, shard: &Shard, batch: &Batch) -> Result<()> {
        for factor in self.factors() {
            if let Some(at) = batch.column(factor.slot).iter().position(|&code| code == UNSEEN) {
                let problem = format!("the level was not there when the levels were found; run again with {FRESH}");
                let place = place(shard, batch.ids[at], &factor.variable.name());
                return Err(place.error(problem).with_kind(ErrorKind::Changed));
            }
        }
        Ok(())
    }

    fn make_terms(&self, batch: &mut Batch) {
        for (slot, &term) in self.terms.iter().enumerate() {
            if let (Term::Component(0), Some(components)) = (term, &self.components) {
                components.apply(batch, self.terms.len(), slot);
            }
            match term {
                Term::Intercept => batch.column_mut(slot).fill(1.0),
                Term::Value { .. } | Term::Component(_) => {
                    let Some(parameter) = self.sinh_arcsinh else { continue };
                    for value in batch.column_mut(slot) {
                        *value = (value.asinh() / parameter).sinh();
                    }
                }
                Term::Level { variable, level } => {
                    batch.combine(slot, self.inputs[variable].slot, |_, code| f64::from(code == level as f64));
                }
                Term::Product(a, b) => {
                    batch.combine(slot, a, |_, first| first);
                    batch.combine(slot, b, |first, second| first * second);
                }
            }
        }
    }

    /// Scales each row by the square root of its weight.
    fn apply_row_weight(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        let Some(weight) = self.weight.map(|at| &self.inputs[at]) else { return Ok(()) };
        if let Some(at) = batch.column(weight.slot).iter().position(|&value| value < 0.0) {
            let place = place(shard, batch.ids[at], &weight.variable.column);
            return Err(place.error(format!("a {ROW_WEIGHT} must not be negative")));
        }
        for value in batch.column_mut(weight.slot) {
            *value = value.sqrt();
        }
        for term in 0..self.terms.len() {
            batch.combine(term, weight.slot, |value, root| value * root);
        }
        Ok(())
    }

    /// The inputs are finite, but what is computed from them can overflow.
    fn require_finite_terms(&self, shard: &Shard, batch: &Batch) -> Result<()> {
        let all_are_computed = self.weight.is_some() || self.sinh_arcsinh.is_some();
        for (slot, term) in self.terms.iter().enumerate() {
            let is_computed = all_are_computed || matches!(term, Term::Product(..) | Term::Component(_));
            if is_computed && !all_finite(batch, std::iter::once(slot)) {
                let at = batch.column(slot).iter().position(|value| !value.is_finite()).unwrap_or(0);
                let place = place(shard, batch.ids[at], &self.names[slot]);
                return Err(place.error("the term is too large for a double; rescale the column"));
            }
        }
        Ok(())
    }
}

fn all_finite(batch: &Batch, slots: impl Iterator<Item = usize>) -> bool {
    // Without its sign, a finite number has lower bits than infinity and NaN. Integers compare in vectors.
    let magnitude = |value: f64| value.to_bits() << 1;
    simd_dispatch(
        #[inline(always)]
        || {
            let mut largest = 0;
            for slot in slots {
                largest = batch.column(slot).iter().fold(largest, |most: u64, &value| most.max(magnitude(value)));
            }
            largest < magnitude(f64::INFINITY)
        },
    )
}

fn place(shard: &Shard, row: u64, column: &str) -> Place {
    shard.place_of(row).column(column)
}
