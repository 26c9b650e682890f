//! Whether a condition can hold for any row, given only the ranges of its inputs.

use super::{Action, Calculation};
use crate::expression::Comparison;

/// The least and the largest of some values, leaving out those that are missing. For a truth, that is of 0 and 1.
pub type Bounds = [f64; 2];
pub const ANY: Bounds = [f64::NEG_INFINITY, f64::INFINITY];

fn truths(may_be_false: bool, may_be_true: bool) -> Bounds {
    [f64::from(!may_be_false), f64::from(may_be_true)]
}

impl Calculation {
    pub fn may_hold(&self, inputs: &[Bounds]) -> bool {
        let mut registers = vec![ANY; self.steps.iter().map(|step| step.register + 2).max().unwrap_or(1)];
        // Arithmetic is followed only on single values, as in `year * 100 + month`.
        let single = |[least, most]: Bounds| (least == most).then_some(least);
        let only = |value: Option<f64>| value.filter(|value| !value.is_nan()).map_or(ANY, |value| [value; 2]);
        for step in &self.steps {
            let (own @ [least, most], next) = (registers[step.register], registers[step.register + 1]);
            registers[step.register] = match &step.action {
                Action::Load { input } => inputs[*input],
                Action::Constant(value) => only(Some(*value)),
                Action::Call(function) => only(single(own).map(|x| function.apply(x))),
                Action::Arithmetic(arithmetic) => {
                    only(single(own).zip(single(next)).map(|(a, b)| arithmetic.apply(a, b)))
                }
                Action::Compare(comparison) => compare(*comparison, own, next),
                Action::In(list) => {
                    let may_be_in = list.iter().any(|item| (least..=most).contains(item));
                    truths(least != most || !may_be_in, may_be_in)
                }
                Action::IsNull => truths(true, true),
                Action::Not => truths(most > 0.0, least < 1.0),
                Action::And => truths(least < 1.0 || next[0] < 1.0, most > 0.0 && next[1] > 0.0),
                Action::Or => truths(least < 1.0 && next[0] < 1.0, most > 0.0 || next[1] > 0.0),
            };
        }
        registers[0][1] > 0.0
    }
}

/// The bounds of a comparison between any value of `a` and any of `b`.
pub fn compare(comparison: Comparison, a: Bounds, b: Bounds) -> Bounds {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let orders = [(Less, a[0] < b[1]), (Equal, a[0] <= b[1] && b[0] <= a[1]), (Greater, a[1] > b[0])];
    let may_be = |truth: bool| orders.iter().any(|&(order, may)| may && comparison.holds(order) == truth);
    truths(may_be(false), may_be(true))
}

#[cfg(test)]
mod tests {
    use super::super::{Column, Content, compile_condition};
    use super::*;
    use crate::expression::Expression;
    use crate::io::batch::Batch;
    use crate::model::variable::Variable;

    #[test]
    fn a_condition_is_ruled_out_only_if_no_row_meets_it() {
        let values = [0.0, 1.0, 2.0, f64::NAN];
        let conditions = [
            "a > 1",
            "a != 1",
            "not a <= b",
            "a in (0, 2) and b = 1",
            "not (a < 1 or b > 0)",
            "a * 2 + b = 5",
            "a not in (1)",
            "a is null or b < 0",
        ];
        for text in conditions {
            let lookup = |name: &str| Ok(Column::new(Variable::number(name), Content::Doubles));
            let condition = compile_condition(&Expression::parse(text).unwrap().nodes, &lookup).unwrap();
            let mut ruled_out = 0;
            for case in 0..81 {
                let ends = |at: u32| f64::from(case / 3u32.pow(at) % 3);
                let bounds = [[ends(0), ends(0).max(ends(1))], [ends(2), ends(2).max(ends(3))]];
                let is_within = |value: &f64, [least, most]: Bounds| value.is_nan() || (least..=most).contains(value);
                let pairs = values.iter().flat_map(|&a| values.map(|b| [a, b]));
                let pairs: Vec<[f64; 2]> =
                    pairs.filter(|[a, b]| is_within(a, bounds[0]) && is_within(b, bounds[1])).collect();
                let mut batch = Batch::new(2, 16);
                batch.begin(0, pairs.len());
                (0..2).for_each(|slot| {
                    batch.column_mut(slot).iter_mut().zip(&pairs).for_each(|(own, pair)| *own = pair[slot])
                });
                let slot_of = |input: usize| usize::from(condition.inputs[input].variable.column == "b");
                let inputs: Vec<Bounds> = (0..condition.inputs.len()).map(|input| bounds[slot_of(input)]).collect();
                let holds = condition.evaluate(&batch, slot_of).contains(&1.0);
                assert!(condition.may_hold(&inputs) || !holds, "{text} on {bounds:?}");
                ruled_out += usize::from(!condition.may_hold(&inputs));
            }
            assert!(ruled_out > 0 || text.contains("null"), "{text}");
        }
    }
}
