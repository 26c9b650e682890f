//! A condition that is compiled for one input, and its evaluation a batch at a time.
//!
//! Every value is a double. True is 1, false is 0, and NaN is a missing value. As in SQL, a comparison
//! with a missing value is neither true nor false, and a row counts only if the whole condition is true.

use std::collections::HashSet;

use crate::expression::{Arithmetic, Comparison, Function};
use crate::model::formula::Variable;
use crate::source::batch::Batch;

#[derive(Default)]
pub struct Condition {
    pub inputs: Vec<Input>,
    /// The result is left in register 0.
    pub steps: Vec<Step>,
}

/// What is decoded for the condition: a column of numbers, or the answers to one test of a column of text.
pub struct Input {
    pub variable: Variable,
    pub test: Option<TextTest>,
}

pub enum TextTest {
    Compare(Comparison, String),
    In(HashSet<String>),
}

/// Changes one register. An action with two operands takes the second from the next register.
pub struct Step {
    pub register: usize,
    pub action: Action,
}

pub enum Action {
    Load {
        input: usize,
    },
    Constant(f64),
    Call(Function),
    Arithmetic(Arithmetic),
    Compare(Comparison),
    /// The list ascends.
    In(Vec<f64>),
    IsNull,
    Not,
    And,
    Or,
}

impl Input {
    pub fn value_of_label(&self, label: &str) -> f64 {
        match &self.test {
            Some(TextTest::Compare(comparison, text)) => f64::from(comparison.holds(label.cmp(text))),
            Some(TextTest::In(texts)) => f64::from(texts.contains(label)),
            // Only whether it is missing is asked.
            None => 0.0,
        }
    }
}

impl Condition {
    /// Whether it holds for each row of `batch`, whose slots from `first_slot` on are the inputs.
    pub fn evaluate(&self, batch: &Batch, first_slot: usize) -> Vec<bool> {
        let register_count = self.steps.iter().map(|step| step.register + 2).max().unwrap_or(1);
        let mut registers = vec![vec![0.0; batch.len()]; register_count];
        for Step { register, action } in &self.steps {
            let (up_to_own, later) = registers.split_at_mut(register + 1);
            let own = &mut up_to_own[*register];
            let next = &later[0];
            match action {
                Action::Load { input } => own.copy_from_slice(batch.column(first_slot + input)),
                Action::Constant(value) => own.fill(*value),
                Action::Call(function) => map(own, |x| function.apply(x)),
                Action::Arithmetic(arithmetic) => combine(own, next, |a, b| arithmetic.apply(a, b)),
                Action::Compare(comparison) => combine(own, next, |a, b| compare(*comparison, a, b)),
                Action::In(list) => map(own, |x| is_in(list, x)),
                Action::IsNull => map(own, |x| f64::from(x.is_nan())),
                Action::Not => map(own, not),
                Action::And => combine(own, next, and),
                Action::Or => combine(own, next, |a, b| not(and(not(a), not(b)))),
            }
        }
        registers[0].iter().map(|&value| value == 1.0).collect()
    }
}

fn map(values: &mut [f64], rule: impl Fn(f64) -> f64) {
    for value in values {
        *value = rule(*value);
    }
}

fn combine(values: &mut [f64], others: &[f64], rule: impl Fn(f64, f64) -> f64) {
    for (value, &other) in values.iter_mut().zip(others) {
        *value = rule(*value, other);
    }
}

fn compare(comparison: Comparison, a: f64, b: f64) -> f64 {
    a.partial_cmp(&b).map_or(f64::NAN, |order| f64::from(comparison.holds(order)))
}

fn is_in(list: &[f64], value: f64) -> f64 {
    if value.is_nan() {
        return value;
    }
    let position = list.partition_point(|&item| item < value);
    f64::from(list.get(position) == Some(&value))
}

fn not(truth: f64) -> f64 {
    1.0 - truth
}

/// False wins over a missing value.
fn and(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}
