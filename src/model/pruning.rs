//! Finds the parts of a shard that a condition rules out, from their partition keys and from their least and largest values.

use std::cell::RefCell;
use std::ops::Range;

use super::binding::Binding;
use super::calculation::bounds::{ANY, Bounds};
use super::calculation::{Calculation, Input};
use crate::io::Shard;
use crate::io::table::{Extremes, Kind, Pick, Role};
use crate::runtime::error::Result;
use crate::runtime::words::composed;

/// The bounds of an input in each part of a shard.
struct Parts {
    starts: Vec<u64>,
    bounds: Vec<Bounds>,
}

/// The rows of `shard` for which `condition` may hold, ascending. The `bindings` are those of its inputs.
pub fn possible_rows(condition: &Calculation, bindings: &[Binding], shard: &Shard) -> Result<Vec<Range<u64>>> {
    let is_key = |binding: Binding| {
        binding.column().is_some_and(|column| matches!(shard.columns[column].kind, Kind::OnRequest(Role::Partition, _)))
    };
    let mut known: Vec<Option<Parts>> = bindings.iter().map(|_| None).collect();
    let mut possible = Vec::new();
    // The keys come first, since they may spare a look at the file.
    for of_keys in [true, false] {
        for (at, &binding) in bindings.iter().enumerate().filter(|&(_, &binding)| is_key(binding) == of_keys) {
            known[at] = parts_of(&condition.inputs[at], binding, shard)?;
        }
        let starts = known.iter().flatten().flat_map(|parts| &parts.starts).map(|&start| start.min(shard.rows));
        let mut cuts: Vec<u64> = starts.chain([0, shard.rows]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        possible.clear();
        for pair in cuts.windows(2) {
            let bounds_of = |parts: &Parts| parts.bounds[parts.starts.partition_point(|&start| start <= pair[0]) - 1];
            if condition.may_hold(&known.iter().map(|own| own.as_ref().map_or(ANY, bounds_of)).collect::<Vec<_>>()) {
                let start =
                    possible.pop_if(|last: &mut Range<u64>| last.end == pair[0]).map_or(pair[0], |last| last.start);
                possible.push(start..pair[1]);
            }
        }
        if possible.is_empty() {
            break;
        }
    }
    Ok(possible)
}

fn parts_of(input: &Input, binding: Binding, shard: &Shard) -> Result<Option<Parts>> {
    let labels = RefCell::new(Vec::new());
    let number_label = |label: &str| {
        labels.borrow_mut().push(label.to_owned());
        (labels.borrow().len() - 1) as f64
    };
    let Some(pick) = binding.pick(0, &number_label).filter(|pick| pick.element.is_none()) else { return Ok(None) };
    let Some(Extremes { starts, ends }) = shard.table.extremes(pick.column)? else { return Ok(None) };
    let own_pick = Pick { coder: pick.coder.and(Some(&number_label)), ..pick };
    let (Ok(least), Ok(most)) = (shard.decode(&ends[0], own_pick), shard.decode(&ends[1], own_pick)) else {
        return Ok(None);
    };

    let labels = labels.take();
    let has_times = *shard.columns[pick.column].kind.content() == Kind::DATES;
    let value_of = |label: &str| match (binding, pick.coder) {
        (Binding::Parsed { .. }, Some(parse)) => parse(label),
        _ => input.value_of_label(&composed(label)),
    };
    let bounds_of = |ends: [f64; 2]| {
        if ends.iter().any(|end| end.is_nan()) {
            return None;
        }
        if pick.coder.is_none() {
            // Numbers that stand in for the text of other shards are not in its order.
            return (!input.variable.is_factor()).then_some(ends);
        }
        let [first, last] = ends.map(|end| labels[end as usize].as_str());
        match &input.test {
            _ if first == last => Some([value_of(first); 2]),
            Some(test) if has_times => test.between_times([first, last]),
            // Text that is read as numbers or as times is not in their order either.
            _ => None,
        }
    };
    // A value that would be refused is left for the read to report.
    let is_sound = |[least, most]: &Bounds| least.is_finite() && most.is_finite();
    let bounds =
        least.into_iter().zip(most).map(|ends| bounds_of(ends.into()).filter(is_sound).unwrap_or(ANY)).collect();
    Ok(Some(Parts { starts, bounds }))
}
