//! IBOSS: for each term in turn, the lowest and the highest of the rows that are not yet picked.

use std::collections::BTreeSet;

use super::{Guess, survey};
use crate::geometry::basis::Basis;
use crate::geometry::rows::Rows;
use crate::master::Problem;
use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::search::design::Design;
use crate::source::batch::Batch;

/// The `count` lowest values offered, with their rows. Of equal values the earlier row is lower.
#[derive(Clone)]
struct Lowest {
    count: usize,
    found: Vec<(f64, u64)>,
    limit: f64,
}

impl Lowest {
    /// Rows must come in their order.
    fn offer(&mut self, value: f64, row: u64) {
        if value < self.limit {
            self.found.push((value + 0.0, row));
            if self.found.len() >= 2 * self.count {
                self.trim();
            }
        }
    }

    fn trim(&mut self) {
        self.found.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        self.found.truncate(self.count);
        self.limit = self.found.get(self.count - 1).map_or(f64::INFINITY, |last| last.0);
    }
}

pub fn pick(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Result<Guess> {
    // Fewer than N rows are picked before any term's turn, so N from each end are enough.
    let (width, count) = (data.width(), problem.size(data.width()));
    let (blank, bytes) =
        (|| vec![Lowest { count, found: Vec::new(), limit: f64::INFINITY }; 2 * width], (64 * width * count) as u64);
    context.budget.require("--method iboss", bytes)?;
    let fold = |ends: &mut Vec<Lowest>, batch: &Batch| {
        for (end, lowest) in ends.iter_mut().enumerate() {
            let sign = if end % 2 == 0 { 1.0 } else { -1.0 };
            for (values, rows) in batch.column(end / 2).chunks(32).zip(batch.ids.chunks(32)) {
                if values.iter().fold(false, |any, value| any | (sign * value < lowest.limit)) {
                    values.iter().zip(rows).for_each(|(value, &row)| lowest.offer(sign * value, row));
                }
            }
        }
    };
    let mut ends = blank();
    let merge = |more: Vec<Lowest>| {
        for (all, some) in ends.iter_mut().zip(more) {
            all.found.extend(some.found.into_iter().filter(|found| found.0 < all.limit));
            all.trim();
        }
    };
    let census = context.monitor.timed("pricing", || survey::scan(data, context, (blank, bytes), fold, merge))?;
    let breaking = |basis: &Basis| {
        let (mut rows, most) = (Rows::new(width), survey::WITNESSES / data.source.blocks.len() + 1);
        survey::collect(data, context, &mut rows, |row, found| found < most && basis.is_broken_by(row)).map(|_| rows)
    };
    let (basis, _) = survey::settle(data, problem, census.sample.clone(), breaking)?;

    let (size, n) = (problem.size(basis.rank()), basis.rank());
    let varying = basis.kept.iter().filter(|&&term| !problem.intercept || term > 0 || n == 1);
    let turns: Vec<&Lowest> = varying.flat_map(|&term| &ends[2 * term..][..2]).collect();
    if size < turns.len() || size as u64 > census.usable {
        let (least, most) = (turns.len(), census.usable);
        return Err(problem.error(format!(
            "--method iboss needs a --size from {least}, two for each column, to {most}, the number of rows"
        )));
    }
    let mut picked = BTreeSet::new();
    for (turn, lowest) in turns.iter().enumerate() {
        let share = size / turns.len() + usize::from(turn < size % turns.len());
        picked.extend(
            lowest
                .found
                .iter()
                .map(|found| found.1)
                .filter(|row| !picked.contains(row))
                .take(share)
                .collect::<Vec<u64>>(),
        );
    }
    let rows = data.rows(&picked.into_iter().collect::<Vec<u64>>(), context)?;
    let design = Design::new(&[(&rows, &[])], &basis.kept, problem, None);
    let design = design
        .ok_or_else(|| problem.error("the rows that IBOSS picks are singular; raise --size, or use --method auto"))?;
    Ok(Guess { basis, census, design })
}
