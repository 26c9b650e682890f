//! Works out the terms of a written formula in a batch.

use std::ops::Range;

use super::{Calculated, Origin, Piece, Shape, Written};
use crate::design::linalg::ROUNDOFF;
use crate::io::batch::Batch;
use crate::model::calculation::Input;
use crate::model::variable::Variable;

/// The relative error of a calculation, for each of its steps and columns.
const STEP_ROUNDING: f64 = 4.0 * ROUNDOFF;

/// The calculated predictors, and where a batch has what they are made of.
#[derive(Default)]
pub struct Workings {
    pub predictors: Vec<Calculated>,
    /// For each predictor, where the inputs of its calculation are among those of the formula.
    operands: Vec<Vec<usize>>,
    /// The slot of each input of the formula.
    input_slots: Vec<usize>,
    /// The first slot of each predictor, and the one after the last.
    first_slots: Vec<usize>,
    pub offset_slots: Range<usize>,
}

impl Workings {
    /// `input_slots` start with those of the `variables` and of the tests. The slots from `first_free` on are used.
    pub fn new(written: &Written, variables: &[Variable], input_slots: &[usize], first_free: usize) -> Self {
        let mut first_slots = vec![first_free];
        for (at, predictor) in written.calculated.iter().enumerate() {
            first_slots.push(first_slots[at] + predictor.columns());
        }
        let mut tests = variables.len()..;
        let mut position_of = |Input { variable, .. }: &Input| {
            if variable.is_factor() { tests.next() } else { variables.iter().position(|own| own == variable) }
        };
        let operands_of = |own: &Calculated| own.calculation.inputs.iter().filter_map(&mut position_of).collect();
        Self {
            predictors: written.calculated.clone(),
            operands: written.calculated.iter().map(operands_of).collect(),
            input_slots: input_slots.to_vec(),
            offset_slots: first_slots[written.first_offset]..first_slots[written.calculated.len()],
            first_slots,
        }
    }

    /// The slots that a batch needs for them.
    pub fn slots(&self) -> usize {
        self.first_slots.last().copied().unwrap_or(0)
    }

    pub fn slots_of(&self, predictor: usize) -> Range<usize> {
        self.first_slots[predictor]..self.first_slots[predictor + 1]
    }

    /// The result of the calculation of a `predictor`, before it is given its shape.
    pub fn calculate(&self, predictor: usize, batch: &Batch) -> Vec<f64> {
        self.predictors[predictor]
            .calculation
            .evaluate(batch, |input| self.input_slots[self.operands[predictor][input]])
    }

    /// Fills the slots of a `predictor`.
    pub fn fill(&self, predictor: usize, batch: &mut Batch) {
        let values = self.calculate(predictor, batch);
        let first = self.first_slots[predictor];
        match &self.predictors[predictor].shape {
            Shape::Orthogonal(recurrence) => {
                recurrence.evaluate(&values, |k, column| batch.column_mut(first + k).copy_from_slice(column));
            }
            Shape::Spline(spline) => {
                let columns = spline.evaluate(&values);
                for (slot, column) in self.slots_of(predictor).zip(columns.column_iter()) {
                    batch.column_mut(slot).copy_from_slice(column.as_slice());
                }
            }
            Shape::Scaled { center, spread } => {
                for (scaled, value) in batch.column_mut(first).iter_mut().zip(values) {
                    *scaled = (value - center.unwrap_or(0.0)) / spread.unwrap_or(1.0);
                }
            }
            Shape::Itself | Shape::Powers { .. } => {
                for slot in self.slots_of(predictor) {
                    batch.column_mut(slot).copy_from_slice(&values);
                    if slot > first {
                        batch.combine(slot, slot - 1, |value, lower_power| value * lower_power);
                    }
                }
            }
        }
    }

    /// Sets `slot` to the product of `pieces`, whose predictors must have been filled in.
    pub fn multiply(&self, pieces: &[Piece], slot: usize, batch: &mut Batch) {
        batch.column_mut(slot).fill(1.0);
        for piece in pieces {
            let origin = match piece.origin {
                Origin::Variable(variable) => self.input_slots[variable],
                Origin::Calculated { predictor, column } => self.first_slots[predictor] + column,
            };
            match piece.level {
                Some(level) => batch.combine(slot, origin, |product, code| product * f64::from(code == level as f64)),
                None => batch.combine(slot, origin, |product, value| product * value),
            }
        }
    }

    /// The relative error of `piece`, given that with which each variable was stored.
    pub fn rounding(&self, piece: &Piece, of_variable: impl Fn(usize) -> f64) -> f64 {
        match (piece.origin, piece.level) {
            (_, Some(_)) => 0.0,
            (Origin::Variable(variable), None) => of_variable(variable),
            (Origin::Calculated { predictor, column }, None) => {
                let calculation = &self.predictors[predictor].calculation;
                let operands = self.operands[predictor].iter().zip(&calculation.inputs);
                let numbers = operands.filter(|(_, input)| !input.variable.is_factor());
                let inherited: f64 = numbers.map(|(&variable, _)| of_variable(variable)).sum();
                inherited + STEP_ROUNDING * (calculation.steps.len() + column) as f64
            }
        }
    }
}
