//! An expression that is compiled for one input, and its evaluation a batch at a time.
//!
//! Every value is a double. True is 1, false is 0, and NaN is a missing value. As in SQL, a comparison
//! with a missing value is neither true nor false.

pub mod bounds;
mod compile;
mod label_test;
mod time;

pub use self::compile::{Column, Content, Lookup, compile_condition, compile_number};
pub use self::label_test::{DATE_ADVICE, LabelTest, MISFIT, Scale};
pub use self::time::Time;
use super::variable::Variable;
use crate::expression::{Arithmetic, Comparison, Function};
use crate::io::batch::Batch;
use crate::stored;

#[derive(Clone, Default)]
pub struct Calculation {
    pub inputs: Vec<Input>,
    /// The result is left in register 0.
    pub steps: Vec<Step>,
    /// Whether the result is true or false, and no number.
    pub is_condition: bool,
}

/// What is decoded for a calculation: a column of numbers, or the answers to one test of a column of text.
#[derive(Clone)]
pub struct Input {
    pub variable: Variable,
    pub test: Option<LabelTest>,
    pub scale: Scale,
}

/// Changes one register. An action with two operands takes the second from the next register.
#[derive(Clone)]
pub struct Step {
    pub register: usize,
    pub action: Action,
}

#[derive(Clone)]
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
        // Without a test, only whether it is missing is asked.
        self.test.as_ref().map_or(0.0, |test| test.answer(label))
    }
}

impl Calculation {
    /// Whether it compares labels otherwise than by their bytes as they are stored.
    pub fn has_typed_tests(&self) -> bool {
        let is_typed = |input: &Input| match &input.test {
            Some(LabelTest::Bytes(_, text)) => !text.is_ascii(),
            Some(LabelTest::Lookup(answers, _)) => {
                input.scale != Scale::Bytes || answers.keys().any(|text| !text.is_ascii())
            }
            Some(LabelTest::Times(..)) => true,
            None => false,
        };
        self.inputs.iter().any(is_typed)
    }

    pub fn scales_as_setting(&self) -> String {
        stored::as_setting(&self.inputs.iter().map(|input| &input.scale).collect::<Vec<_>>())
    }

    /// Its value in each row of `batch`, which has each input in the `slot_of` it.
    pub fn evaluate(&self, batch: &Batch, slot_of: impl Fn(usize) -> usize) -> Vec<f64> {
        let register_count = self.steps.iter().map(|step| step.register + 2).max().unwrap_or(1);
        let mut registers = vec![vec![0.0; batch.len()]; register_count];
        for Step { register, action } in &self.steps {
            let (up_to_own, later) = registers.split_at_mut(register + 1);
            let own = &mut up_to_own[*register];
            let next = &later[0];
            match action {
                Action::Load { input } => own.copy_from_slice(batch.column(slot_of(*input))),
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
        registers.swap_remove(0)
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
