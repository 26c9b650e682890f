//! All different rows of the input in memory, in single precision and on one scale, so that each has neighbours.

use std::collections::hash_map::Entry;

use nalgebra::DMatrix;
use rustc_hash::FxHashMap;

use super::tree::Tree;
use crate::design::copies::CountedRows;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix};
use crate::design::rows::{hash_values, scramble};
use crate::design::search::walk::{Field, Proposal, Proposer};
use crate::design::sides::Side;
use crate::design::tuning::neighbours::neighbours;
use crate::io::batch::Batch;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;
use crate::scan::search::design::Choice;
use crate::scan::search::pool::Pool;

pub struct AllRows<'a> {
    /// The pool's design, as the row in each slot.
    pub start: Vec<usize>,
    /// A hash of the field, under which its walks are saved.
    pub hash: u64,
    pool: &'a Pool<'a>,
    tree: Tree,
    /// The lowest number of each row, and for those that have them, the numbers of other useful copies.
    numbers: Vec<u64>,
    later_numbers: FxHashMap<usize, Vec<u64>>,
    /// One for each row, if there are limits.
    sides: Vec<Side>,
    /// From a point of the tree to the pool's coordinates.
    to_whitened: Matrix,
}

/// A linear map of the kept terms, after which each lies within ±1 on the rows of the pool.
struct Scale {
    kept: Vec<usize>,
    /// The multiple of the intercept that is taken off each term, and what the rest is divided by.
    centres: Vec<f64>,
    spans: Vec<f64>,
}

impl Scale {
    fn of(pool: &Pool<'_>) -> Self {
        let kept = pool.whitening.kept.clone();
        let has_intercept = pool.setup.problem.intercept && kept[0] == 0;
        let centre = |&term: &usize| {
            let values = pool.rows.iter().filter(|row| row[0] != 0.0).map(|row| row[term] / row[0]);
            let middle = values.clone().fold(f64::MAX, f64::min).midpoint(values.fold(f64::MIN, f64::max));
            if has_intercept && term > 0 { middle } else { 0.0 }
        };
        let centres: Vec<f64> = kept.iter().map(centre).collect();
        let span = |(&term, centre): (&usize, &f64)| {
            let largest = linalg::largest(pool.rows.iter().map(|row| row[term] - centre * row[0]));
            if largest > 0.0 { largest } else { 1.0 }
        };
        Self { spans: kept.iter().zip(&centres).map(span).collect(), kept, centres }
    }

    fn apply(&self, row: &[f64]) -> impl Iterator<Item = f32> {
        (0..self.kept.len()).map(|j| ((row[self.kept[j]] - self.centres[j] * row[0]) / self.spans[j]) as f32)
    }

    /// The row of `width` terms that is mapped to the `axis`-th unit vector.
    fn unit_row(&self, axis: usize, width: usize) -> Vec<f64> {
        let mut row = vec![0.0; width];
        row[self.kept[axis]] = self.spans[axis];
        for (&term, centre) in self.kept.iter().zip(&self.centres) {
            row[term] += centre * row[0];
        }
        row
    }
}

impl<'a> AllRows<'a> {
    /// The memory that it takes to make one.
    pub fn bytes(pool: &Pool<'_>) -> u64 {
        /// For a row's number and its side, and for its place in a table of hashes.
        const BYTES_PER_ROW: u64 = 64;
        let rows = pool.relaxation.stats.usable;
        Tree::bytes(rows, pool.rank()) + rows * BYTES_PER_ROW + pool.setup.data.reader_bytes()
    }

    /// Reads the whole input. `None` if the job is stopping.
    pub fn read(pool: &'a Pool<'a>) -> Result<Option<Self>> {
        let Setup { data, problem, context } = pool.setup;
        let scale = Scale::of(pool);
        let used_up = problem.constraint.used_up(&problem.forced);
        let useful_copies = problem.useful_copies(pool.rank());
        let mut positions: FxHashMap<u64, usize> = FxHashMap::default();
        let mut values = Vec::with_capacity(pool.relaxation.stats.usable as usize * pool.rank());
        let mut numbers = Vec::new();
        let mut later_numbers: FxHashMap<usize, Vec<u64>> = FxHashMap::default();
        let mut hash = pool.hash();
        let mut sides = Vec::new();
        let mut row = Vec::new();
        let mut take = |batch: &mut Batch| {
            for (at, &id) in batch.ids.iter().enumerate().filter(|(_, id)| used_up.binary_search(id).is_err()) {
                row.clear();
                row.extend(batch.row(at, data.width()));
                let of_row = hash_values(row.iter().copied());
                hash = scramble(hash ^ of_row);
                match positions.entry(of_row) {
                    Entry::Vacant(entry) => {
                        entry.insert(numbers.len());
                        numbers.push(id);
                        sides.extend(pool.feasible.has_limits().then(|| problem.sides.of(&row)));
                        values.extend(scale.apply(&row));
                    }
                    Entry::Occupied(entry) if useful_copies > 1 => {
                        let later = later_numbers.entry(*entry.get()).or_default();
                        later.extend((later.len() + 1 < useful_copies).then_some(id));
                    }
                    Entry::Occupied(_) => {}
                }
            }
            Ok(())
        };
        let mut batch = data.batch();
        for block in &data.source.blocks {
            if context.monitor.stopping() {
                return Ok(None);
            }
            data.read(block, &mut batch, &mut take)?;
        }

        let mut start = Vec::new();
        let idle = pool.idle();
        for i in pool.picked().into_iter().filter(|&i| Some(i) != idle) {
            // Only an input that has changed lacks the row, and the job ends with that error.
            let Some(&position) = positions.get(&hash_values(pool.rows.row(i).iter().copied())) else {
                return Ok(None);
            };
            start.extend(std::iter::repeat_n(position, pool.counts[i] as usize));
        }
        drop(positions);
        let unit_rows: Vec<Vec<f64>> = (0..pool.rank()).map(|axis| scale.unit_row(axis, data.width())).collect();
        let to_whitened = pool.whitening.apply(&unit_rows.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let tree = Tree::new(values, pool.rank());
        Ok(Some(Self { start, hash, pool, tree, numbers, later_numbers, sides, to_whitened }))
    }

    /// The design in `slots`, with the exact values of its rows.
    pub fn choice(&self, slots: &[usize]) -> Result<Choice> {
        let mut slots = slots.to_vec();
        linalg::sort_indices(&mut slots);
        let same_rows: Vec<&[usize]> = slots.chunk_by(|a, b| a == b).collect();
        let numbers: Vec<u64> = same_rows.iter().map(|same| self.numbers[same[0]]).collect();
        let mut rows = CountedRows::from(self.pool.setup.data.rows(&numbers, &self.pool.setup.context)?);
        let mut counts = Vec::new();
        for (i, same) in same_rows.iter().enumerate().take(rows.len()) {
            rows.add_numbers(i, self.later_numbers.get(&same[0]).into_iter().flatten().copied(), same.len());
            counts.push(same.len() as f64);
        }
        Ok(Choice::among(&rows, &counts))
    }
}

impl Field for AllRows<'_> {
    fn proposer(&self, _: Proposal) -> Proposer<'_> {
        /// A walk remembers the neighbours of so many rows that it has picked lately.
        const REMEMBERED: usize = 4096;
        let mut known: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
        Box::new(move |slots, _| {
            if known.len() > REMEMBERED {
                known.retain(|row, _| slots.contains(row));
            }
            let wanted = neighbours(self.pool.rank(), slots.len());
            let mut rows = Vec::new();
            for &pick in slots {
                rows.extend(&*known.entry(pick).or_insert_with(|| self.tree.neighbours(self.tree.point(pick), wanted)));
            }
            Some(rows)
        })
    }

    fn problem_on(&self, rows: &[usize]) -> DesignProblem {
        let Self { tree, to_whitened, pool, .. } = self;
        let values = rows.iter().flat_map(|&row| tree.point(row)).map(|&value| f64::from(value));
        let points = DMatrix::from_iterator(pool.rank(), rows.len(), values);
        DesignProblem {
            rows: linalg::product(linalg::view(&points).transpose(), linalg::view(to_whitened)),
            fixed_information: pool.whitened.fixed_information.clone(),
            objective: pool.whitened.objective.clone(),
        }
    }

    fn feasible_on(&self, rows: &[usize]) -> FeasibleSet {
        let copies = |row: &usize| 1 + self.later_numbers.get(row).map_or(0, Vec::len);
        let most_picks = rows.iter().map(|row| self.pool.setup.problem.constraint.most_picks(copies(row) as f64));
        self.pool.feasible.with_rows(most_picks.collect(), || linalg::select(&self.sides, rows))
    }
}
