//! IBOSS: for each term in turn, the lowest and the highest of the rows that are not yet picked.

use std::collections::BTreeSet;

use super::HeuristicDesign;
use super::loading::{NEW_WITNESSES, basis_of_all_rows};
use crate::design::basis::Basis;
use crate::design::objective::Objective;
use crate::design::rows::Rows;
use crate::io::batch::Batch;
use crate::model::scan::{Fold, Stage};
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::setting::{METHOD, SIZE};
use crate::runtime::settings::Method;
use crate::scan::problem::Setup;
use crate::scan::search::design::{Design, Picks};

pub fn pick(setup: Setup<'_>) -> Result<HeuristicDesign> {
    let Setup { data, problem, context } = setup;
    let method = METHOD.set_to(Method::Iboss);
    // Fewer than N rows are picked before any term's turn, so N from each end are enough.
    let count = problem.size(data.width());
    let blank = || Extreme::both_ends_of_each(data.width(), count);
    let bytes = (2 * data.width() * 2 * count * size_of::<Entry>()) as u64;
    context.memory.require(&method, bytes)?;

    let mut extremes = blank();
    let add = |extremes: &mut Vec<Extreme>, batch: &Batch| {
        for extreme in extremes {
            extreme.add(batch);
        }
    };
    let merge = |of_block: Vec<Extreme>| {
        for (extreme, other) in extremes.iter_mut().zip(of_block) {
            extreme.merge(other);
        }
    };
    let stats = context.monitor.timed("pricing", || {
        data.scan(Fold { stage: Stage::Terms, blank: &blank, add: &add, bytes }, merge, &context)
    })?;
    let basis = basis_of_all_rows(setup, &mut stats.sample.clone(), |basis| rows_breaking(setup, basis))?;

    let size = problem.size(basis.rank());
    let is_constant = |term: usize| problem.intercept && term == 0 && basis.rank() > 1;
    extremes.retain(|extreme| basis.kept.contains(&extreme.term) && !is_constant(extreme.term));
    if size < extremes.len() || size as u64 > stats.usable {
        let range = format!("from {}, two for each column, to {}, the number of rows", extremes.len(), stats.usable);
        return Err(problem.error(format!("{method} needs a {SIZE} {range}")));
    }
    let rows = data.rows(&take_turns(&extremes, size), &context)?;
    let Some(design) = Design::new(Picks::of(&rows), &basis.kept, problem, &Objective::LogDet) else {
        let advice = format!("raise {SIZE}, or use {}", METHOD.set_to(Method::Auto));
        return Err(problem
            .error(format!("the rows that IBOSS picks are singular; {advice}"))
            .with_kind(ErrorKind::Singular));
    };
    Ok(HeuristicDesign { basis, stats, design })
}

fn rows_breaking(setup: Setup<'_>, basis: &Basis) -> Result<Rows> {
    let most_per_block = NEW_WITNESSES / setup.data.source.blocks.len() + 1;
    let mut rows = Rows::new(setup.data.width());
    setup.data.scan_for_rows(|row| basis.is_broken_by(row), most_per_block, &mut rows, &setup.context)?;
    Ok(rows)
}

/// `size` rows, ascending, of which each extreme picks an equal share.
fn take_turns(extremes: &[Extreme], size: usize) -> Vec<u64> {
    let mut picked = BTreeSet::new();
    for (turn, extreme) in extremes.iter().enumerate() {
        let share = size / extremes.len() + usize::from(turn < size % extremes.len());
        let goal = picked.len() + share;
        for entry in &extreme.entries {
            if picked.len() < goal {
                picked.insert(entry.row);
            }
        }
    }
    picked.into_iter().collect()
}

/// The rows at one end of one term. Of rows with equal values, the earlier is the more extreme.
struct Extreme {
    term: usize,
    /// 1 for the low end and −1 for the high one, so that the lowest keys are wanted.
    sign: f64,
    count: usize,
    entries: Vec<Entry>,
    /// A later row is wanted only if its key is below this.
    limit: f64,
}

struct Entry {
    key: f64,
    row: u64,
}

impl Extreme {
    fn both_ends_of_each(terms: usize, count: usize) -> Vec<Self> {
        let end = |term: usize, sign: f64| Self { term, sign, count, entries: Vec::new(), limit: f64::INFINITY };
        (0..terms).flat_map(|term| [end(term, 1.0), end(term, -1.0)]).collect()
    }

    /// Batches must come in the order of their rows.
    fn add(&mut self, batch: &Batch) {
        /// Most runs of so many rows hold none that is wanted, which one vector comparison shows.
        const RUN: usize = 32;
        for (values, rows) in batch.column(self.term).chunks(RUN).zip(batch.ids.chunks(RUN)) {
            if !values.iter().fold(false, |any, value| any | (self.sign * value < self.limit)) {
                continue;
            }
            for (value, &row) in values.iter().zip(rows) {
                // Adding zero turns −0 into 0, which would sort apart from it.
                let key = self.sign * value + 0.0;
                if key < self.limit {
                    self.entries.push(Entry { key, row });
                }
                if self.entries.len() >= 2 * self.count {
                    self.trim();
                }
            }
        }
    }

    /// Takes in the same extreme of later rows.
    fn merge(&mut self, later: Self) {
        self.entries.extend(later.entries.into_iter().filter(|entry| entry.key < self.limit));
        self.trim();
    }

    fn trim(&mut self) {
        self.entries.sort_unstable_by(|a, b| a.key.total_cmp(&b.key).then(a.row.cmp(&b.row)));
        self.entries.truncate(self.count);
        self.limit = self.entries.get(self.count - 1).map_or(f64::INFINITY, |last| last.key);
    }
}
