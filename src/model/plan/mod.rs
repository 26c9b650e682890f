//! A formula compiled to the steps that turn a batch of columns into a batch of terms.
//!
//! The first slots of a batch are the terms, in order. A variable that is itself a term is decoded straight into its
//! place, and a row's cost and group right after the terms. Every other input has a *spare slot*, which travels with its rows: a
//! column that principal components are made of, the code of a factor, or the row weight. The calculations of a written
//! formula have the slots after those.

mod weights;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::binding::{Binding, Bindings};
use super::codes::{Codes, UNSEEN};
use super::components::Components;
use super::formula::{FIT_COLUMNS, Formula, Term};
use super::glm::GlmWeights;
use super::indicators;
use super::row_values::RowValues;
use super::scan::Stage;
use super::stats::SkippedRows;
use super::variable::Variable;
use super::written::Workings;
use crate::design::indicators::Indicators;
use crate::design::linalg::simd_dispatch;
use crate::design::rows::scramble;
use crate::design::sides::SideColumns;
use crate::io::Shard;
use crate::io::batch::Batch;
use crate::io::table::Pick;
use crate::runtime::error::{ErrorKind, Place, Result};
use crate::runtime::options::Terms;
use crate::runtime::setting::{EXCLUDE, FRESH, MISSING, PROXY, WHERE};
use crate::runtime::settings::Missing;

/// A component is a long sum, so it has at least this relative error.
const COMPONENT_ROUNDING: f64 = 1e-13;

/// What becomes of a row with a level that the formula lacks.
#[derive(Clone, Copy, PartialEq)]
pub enum UnseenLevels {
    /// The levels were found in this very input, so such a row shows that it has changed.
    Refuse,
    /// The formula was made for another table. [`Plan::mark_unseen_levels`] finds such rows.
    Allow,
    /// This table is measured or a target. The row is refused, since no row of the input can predict it.
    Foreign,
}

pub struct Plan {
    pub terms: Vec<Term>,
    pub names: Vec<String>,
    /// The slots of the terms, of the `sides`, and of any [`FIT_COLUMNS`].
    pub width: usize,
    pub sides: SideColumns,
    /// The indicators of the factors, if it pays to leave them unwritten.
    pub indicators: Option<Arc<Indicators>>,
    /// Which of the inputs make the groups.
    group_inputs: Range<usize>,
    /// If several inputs make the groups, the group of each [`combination_key`].
    groups: FxHashMap<u64, usize>,
    /// The inputs of the formula, in its order.
    inputs: Vec<Input>,
    weight: Option<RowValues>,
    proxy: Option<RowValues>,
    is_for_fit: bool,
    /// The columns that the components are made of have the first spare slots.
    components: Option<Components>,
    pub(super) workings: Workings,
    glm: Option<GlmWeights>,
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
        let sides = SideColumns::after(terms.len(), formula.cost.is_some(), !formula.group.is_empty());
        let width = terms.len() + sides.count() + formula.for_fit.as_ref().map_or(0, |_| FIT_COLUMNS);
        let slots = slots_of_inputs(formula, &terms, &sides, width);
        let input = |(variable, &slot): (Variable, &usize)| Input { slot, codes: Codes::new(&variable), variable };
        let mut inputs: Vec<Input> = formula.inputs().into_iter().zip(&slots).map(input).collect();
        let mut workings = Workings::default();
        if let Some(written) = &formula.written {
            for (input, test) in inputs[formula.variables.len()..].iter_mut().zip(written.tests()) {
                input.codes = Codes::of_test(test);
            }
            let first_free_slot = slots.iter().map(|slot| slot + 1).fold(width, usize::max);
            workings = Workings::new(written, &formula.variables, &slots, first_free_slot);
        }
        let for_fit = formula.for_fit.clone().unwrap_or_default();
        let mut last_inputs =
            inputs.iter().rev().map(|own| RowValues::Column { name: own.variable.name(), slot: own.slot });
        let proxy = for_fit.proxy.and_then(|_| last_inputs.next());
        let weight = formula.weight_column.as_ref().and_then(|_| last_inputs.next());
        let keys = formula.combinations.iter().map(|levels| combination_key(levels.iter().copied()));
        let indicators = indicators::of(formula, &terms, &slots, width).filter(|_| options.sinh_arcsinh.is_none());
        Self {
            indicators: indicators.map(Arc::new),
            terms,
            names: formula.names(),
            width,
            sides,
            group_inputs: formula.group_inputs(),
            groups: keys.zip(0..).collect(),
            weight: weight.or(formula.row_weights.clone().map(RowValues::Given)),
            proxy: proxy.or(for_fit.proxy_values.map(RowValues::Given)),
            is_for_fit: formula.for_fit.is_some(),
            inputs,
            workings,
            glm: formula.glm.clone(),
            components: formula.components.clone(),
            missing: options.missing,
            unseen_levels,
            sinh_arcsinh: options.sinh_arcsinh,
        }
    }

    /// The slots that a batch needs.
    pub fn slots(&self) -> usize {
        self.input_slots().map(|slot| slot + 1).fold(self.width.max(self.workings.slots()), usize::max)
    }

    /// The terms that are columns as they stand.
    pub fn column_terms(&self) -> impl Iterator<Item = usize> {
        (0..self.terms.len()).filter(|&term| self.terms[term].is_column())
    }

    /// The slot that the formula's `variable`-th is read into.
    pub fn slot_of(&self, variable: usize) -> usize {
        self.inputs[variable].slot
    }

    /// The relative error with which each term was stored.
    pub fn rounding(&self, bindings: &Bindings) -> Vec<f64> {
        let numbers = (0..self.inputs.len()).filter(|&input| self.inputs[input].variable.is_number());
        let of_components = numbers.map(|input| bindings.rounding(input)).fold(COMPONENT_ROUNDING, f64::max);
        let of_piece = |piece| self.workings.rounding(piece, |variable| bindings.rounding(variable));
        let mut rounding: Vec<f64> = Vec::new();
        for term in &self.terms {
            rounding.push(match *term {
                Term::Intercept | Term::Level { .. } => 0.0,
                Term::Value { variable } => bindings.rounding(variable),
                Term::Component(_) => of_components,
                Term::Product(a, b) => rounding[a] + rounding[b],
                Term::Written { ref pieces, .. } => pieces.iter().map(of_piece).sum(),
            });
        }
        rounding
    }

    /// Runs `read` with what asks a shard's decoder for the inputs.
    pub fn with_picks<T>(&self, bindings: &[Binding], read: impl FnOnce(&[Pick<'_>]) -> T) -> T {
        let coders: Vec<_> = self.inputs.iter().map(|input| |label: &str| input.codes.of_label(label)).collect();
        let pick = |at: usize| bindings[at].pick(self.inputs[at].slot, &coders[at]);
        read(&(0..bindings.len()).filter_map(pick).collect::<Vec<_>>())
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
        for (Input { variable, slot, codes }, binding) in self.inputs.iter().zip(bindings) {
            binding.finish_decoding(variable, batch.column_mut(*slot), |number| codes.of_number(number));
        }
        if !all_finite(batch, self.input_slots()) {
            self.remove_incomplete_rows(shard, bindings, batch, skipped)?;
        }
        if self.unseen_levels != UnseenLevels::Allow {
            self.require_known_levels(shard, batch)?;
        }
        self.require_costs(shard, batch)?;
        self.combine_groups(shard, batch)?;
        batch.unwritten = self.indicators.clone().filter(|_| stage == Stage::Coded);
        if stage != Stage::Inputs {
            self.calculate_predictors(shard, batch)?;
            self.make_terms(batch);
            if self.is_for_fit {
                self.write_fit_columns(shard, batch)?;
            } else {
                self.apply_weights(shard, batch)?;
            }
            self.require_finite_terms(shard, batch)?;
        }
        Ok(())
    }

    /// The level of each factor of the groups, in the `at`-th row of `batch`.
    pub fn levels_of_group(&self, batch: &Batch, at: usize) -> impl Iterator<Item = usize> + Clone {
        self.inputs[self.group_inputs.clone()].iter().map(move |input| batch.column(input.slot)[at] as usize)
    }

    fn combine_groups(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        let Some(slot) = self.sides.group.filter(|_| !self.groups.is_empty()) else { return Ok(()) };
        for at in 0..batch.len() {
            let Some(&group) = self.groups.get(&combination_key(self.levels_of_group(batch, at))) else {
                let problem = "the row's group was not there when the groups were found";
                return Err(shard.place_of(batch.ids[at]).error(problem).with_kind(ErrorKind::Changed));
            };
            batch.column_mut(slot)[at] = group as f64;
        }
        Ok(())
    }

    fn require_costs(&self, shard: &Shard, batch: &Batch) -> Result<()> {
        let Some(costs) = self.sides.cost.map(|slot| batch.column(slot)) else { return Ok(()) };
        let Some(at) = costs.iter().position(|&cost| cost <= 0.0) else { return Ok(()) };
        let problem =
            format!("the cost is {}, and must be above 0; mend it, or leave such rows out with {WHERE}", costs[at]);
        Err(place(shard, batch.ids[at], &self.inputs[self.group_inputs.end].variable.name()).error(problem))
    }

    /// The term that holds the values of `column` unchanged, if there is one.
    pub fn term_of_column(&self, column: &str) -> Option<usize> {
        let is_the_column = |input: &&Input| input.variable.column == column && input.variable.element.is_none();
        let slot = self.inputs.iter().find(is_the_column)?.slot;
        (!self.changes_all_terms() && slot < self.terms.len()).then_some(slot)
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

    fn changes_all_terms(&self) -> bool {
        self.weight.is_some() || self.glm.is_some() || self.sinh_arcsinh.is_some()
    }

    fn input_slots(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().map(|input| input.slot)
    }

    fn factors(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().filter(|input| input.variable.is_factor())
    }

    fn remove_incomplete_rows(
        &self,
        shard: &Shard,
        bindings: &[Binding],
        batch: &mut Batch,
        skipped: &mut SkippedRows,
    ) -> Result<()> {
        skipped.missing_by_input.resize(self.inputs.len(), 0);
        let mut is_complete = vec![true; batch.len()];
        for ((input, binding), count) in self.inputs.iter().zip(bindings).zip(&mut skipped.missing_by_input) {
            for (at, value) in batch.column(input.slot).iter().enumerate().filter(|(_, value)| !value.is_finite()) {
                let fault = |problem: String| place(shard, batch.ids[at], &input.variable.name()).error(problem);
                if value.is_infinite() {
                    let infinite = || format!("the value is infinite; mend it, or leave the column out with {EXCLUDE}");
                    return Err(fault(binding.misfit().or_else(|| input.codes.misfit()).unwrap_or_else(infinite)));
                }
                if is_complete[at] && matches!(self.proxy, Some(RowValues::Column { slot, .. }) if slot == input.slot) {
                    return Err(fault(format!("the value is missing, and every row needs one for {PROXY}")));
                }
                if Some(input.slot) == self.sides.cost {
                    return Err(fault(format!("the cost is missing; fill it in, or leave such rows out with {WHERE}")));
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
                let place = place(shard, batch.ids[at], &factor.variable.name());
                if self.unseen_levels == UnseenLevels::Foreign {
                    return Err(place.error("no row of the input has this level, so no design can predict the row"));
                }
                let problem = format!("the level was not there when the levels were found; run again with {FRESH}");
                return Err(place.error(problem).with_kind(ErrorKind::Changed));
            }
        }
        Ok(())
    }

    fn calculate_predictors(&self, shard: &Shard, batch: &mut Batch) -> Result<()> {
        for (at, predictor) in self.workings.predictors.iter().enumerate() {
            self.workings.fill(at, batch);
            if let Some((row, value)) = self.workings.slots_of(at).find_map(|slot| first_not_finite(batch, slot)) {
                let what = if value.is_nan() { "no real number" } else { "infinite" };
                let problem = format!("the term is {what} here; change it, or leave such rows out with {WHERE}");
                return Err(place(shard, row, &predictor.name).error(problem));
            }
        }
        Ok(())
    }

    fn make_terms(&self, batch: &mut Batch) {
        for (slot, term) in self.terms.iter().enumerate() {
            if let (Term::Component(0), Some(components)) = (term, &self.components) {
                components.apply(batch, self.width, slot);
            }
            match *term {
                _ if batch.indicator(slot).is_some() => {}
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
                    batch.column_mut(slot).fill(1.0);
                    for factor in [a, b] {
                        match batch.indicator(factor) {
                            Some((codes, level)) => {
                                batch.combine(slot, codes, |product, code| product * f64::from(code == level))
                            }
                            None => batch.combine(slot, factor, |product, value| product * value),
                        }
                    }
                }
                Term::Written { ref pieces, .. } => self.workings.multiply(pieces, slot, batch),
            }
        }
    }

    /// The inputs are finite, but what is computed from them can overflow.
    fn require_finite_terms(&self, shard: &Shard, batch: &Batch) -> Result<()> {
        for (slot, term) in self.terms.iter().enumerate() {
            let is_as_read = matches!(term, Term::Intercept | Term::Value { .. } | Term::Level { .. });
            if (self.changes_all_terms() || !is_as_read)
                && let Some((row, _)) = first_not_finite(batch, slot)
            {
                let place = place(shard, row, &self.names[slot]);
                return Err(place.error("the term is too large for a double; rescale the column"));
            }
        }
        Ok(())
    }
}

/// The same for equal `levels`, and otherwise as good as random.
pub fn combination_key(levels: impl Iterator<Item = usize>) -> u64 {
    levels.fold(0, |key, level| scramble(key ^ level as u64))
}

/// The slot of each of the inputs of `formula`. The spare slots start at `width`.
fn slots_of_inputs(formula: &Formula, terms: &[Term], sides: &SideColumns, width: usize) -> Vec<usize> {
    let mut slots = vec![None; formula.inputs().len()];
    for (slot, term) in terms.iter().enumerate() {
        if let Term::Value { variable } = *term {
            slots[variable] = Some(slot);
        }
    }
    let groups = formula.group_inputs();
    if groups.len() == 1 {
        slots[groups.start] = sides.group;
    }
    if sides.cost.is_some() {
        slots[groups.end] = sides.cost;
    }
    // The numbers come first, so that those of the components lie side by side.
    let numbers = (0..formula.variables.len()).filter(|&at| formula.variables[at].is_number());
    let mut spare_slots = width..;
    for input in numbers.chain(0..slots.len()) {
        slots[input] = slots[input].or_else(|| spare_slots.next());
    }
    slots.into_iter().flatten().collect()
}

/// The first row whose value in `slot` is not finite, and that value.
fn first_not_finite(batch: &Batch, slot: usize) -> Option<(u64, f64)> {
    if all_finite(batch, std::iter::once(slot)) {
        return None;
    }
    batch.ids.iter().copied().zip(batch.column(slot).iter().copied()).find(|(_, value)| !value.is_finite())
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
