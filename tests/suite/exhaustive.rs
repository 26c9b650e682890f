//! Seeded small problems against a search of every design.

use dopt_stream::{Criterion, Outcome, Search};
use nalgebra::{DMatrix, DVector};

use crate::common::*;

/// A design problem that is small enough to try every design.
struct Problem {
    seed: usize,
    table: Table,
    size: usize,
    distinct: bool,
    forced: Vec<usize>,
    criterion: Criterion,
    ridge: f64,
}

impl Problem {
    /// The seed decides the mode as well as the rows.
    fn new(seed: usize, criterion: Criterion) -> Self {
        let n = 2 + seed % 3;
        let mut table = gaussian(13, n, seed as u64);
        // Whole numbers give ties, repeated rows and singular designs.
        if seed >= 36 {
            for x in table.iter_mut().skip(4).flatten() {
                *x = x.round();
            }
        }
        let forced = if seed & 2 == 2 { vec![0, 3] } else { vec![] };
        Self { seed, table, size: n + seed / 4 % 3, distinct: seed & 1 == 1, forced, criterion, ridge: 0.0 }
    }

    /// The same with a ridge, and with up to two picks fewer.
    fn with_ridge(self, ridge: f64) -> Self {
        Self { ridge, size: self.size.saturating_sub(2).max(self.forced.len() + 1), ..self }
    }

    /// The criterion of the rows `picks`, with its sign such that more is better.
    fn objective(&self, picks: &[usize]) -> f64 {
        let all = matrix(&self.table);
        let picked = all.select_rows(picks);
        let prior = DMatrix::identity(all.ncols(), all.ncols()) * self.ridge;
        let information = (picked.tr_mul(&picked) + prior) / picks.len() as f64;
        let determinant = information.determinant();
        if determinant <= 1e-9 && self.ridge == 0.0 {
            return f64::NEG_INFINITY;
        }
        let inverse = information.try_inverse().unwrap();
        match self.criterion {
            Criterion::D => determinant.ln(),
            Criterion::A => -inverse.trace(),
            _ => -(inverse * all.tr_mul(&all)).trace() / self.table.len() as f64,
        }
    }

    fn optimum(&self) -> f64 {
        self.best_completion(&mut self.forced.clone(), 0)
    }

    /// The best objective of the designs that add to `picks` only rows from `first_row` on.
    fn best_completion(&self, picks: &mut Vec<usize>, first_row: usize) -> f64 {
        if picks.len() == self.size {
            return self.objective(picks);
        }
        let mut best = f64::NEG_INFINITY;
        for row in first_row..self.table.len() {
            if self.distinct && picks.contains(&row) {
                continue;
            }
            picks.push(row);
            best = best.max(self.best_completion(picks, row));
            picks.pop();
        }
        best
    }

    fn solve(&self, search: Search, prove: bool) -> Outcome {
        let sandbox = Sandbox::new();
        let forced_lines: String = self.forced.iter().map(|row| format!("{row}\n")).collect();
        sandbox.write("forced.txt", forced_lines);
        solve(&self.table, |settings| {
            settings.size = Some(self.size);
            settings.distinct = self.distinct;
            settings.criterion = self.criterion;
            settings.ridge = self.ridge;
            settings.search = search;
            settings.prove = prove;
            if !self.forced.is_empty() {
                settings.include = Some(sandbox.path("forced.txt"));
            }
        })
    }

    fn assert_solved(&self, optimum: f64, search: Search, prove: bool) {
        let case = format!("seed {}, {:?}, {search:?}, prove {prove}", self.seed, self.criterion);
        let design = self.solve(search, prove).report.design.unwrap();
        let sign = if self.criterion == Criterion::D { 1.0 } else { -1.0 };
        let value = sign * design.value;
        let bound = sign * design.bound.unwrap();
        let slack = 1e-8 * (1.0 + optimum.abs());

        let picks: Vec<usize> = design.rows.iter().map(|&row| row as usize).collect();
        assert_near(value, self.objective(&picks), 100.0 * slack);
        assert_eq!(picks.len(), self.size, "{case}");
        assert!(self.forced.iter().all(|row| picks.contains(row)), "{case}");
        assert!(bound >= optimum - slack, "{case}: the bound cuts off the optimum");
        if prove {
            assert!(design.proven_optimal, "{case}");
        }
        // Plain exchanges alone may stop at a local optimum.
        if prove || search != Search::First {
            assert!(value > optimum - 1e4 * slack, "{case}");
        }
    }
}

#[test]
fn bounds_hold_and_proofs_find_the_optimum() {
    for seed in 0..48 {
        for criterion in [Criterion::D, Criterion::A, Criterion::I] {
            let problem = Problem::new(seed, criterion);
            let optimum = problem.optimum();
            for (search, prove) in [(Search::Auto, false), (Search::First, false), (Search::First, true)] {
                problem.assert_solved(optimum, search, prove);
            }
        }
    }
}

#[test]
fn so_they_do_with_a_ridge_and_fewer_rows_than_terms() {
    for (seed, ridge) in (0..48).zip([1e-4, 0.01, 0.3, 2.0, 100.0].into_iter().cycle()) {
        for criterion in [Criterion::D, Criterion::A, Criterion::I] {
            let problem = Problem::new(seed, criterion).with_ridge(ridge);
            problem.assert_solved(problem.optimum(), Search::First, true);
        }
    }
}

#[test]
fn a_proof_from_a_poor_start_ends_at_the_design_of_the_search() {
    for (seed, size) in [(1, 8), (2, 8), (3, 11), (4, 12)] {
        let table = gaussian(60 * seed as usize, 8, seed);
        let proved = solve(&table, |settings| {
            settings.size = Some(size);
            settings.search = Search::First;
            settings.prove = true;
        });
        let searched = solve(&table, |settings| settings.size = Some(size));
        let proved = proved.report.design.unwrap();
        assert!(proved.proven_optimal);
        assert_near(proved.value, searched.report.design.unwrap().value, 1e-4);
    }
}

/// The guarantee is an efficiency of (N − n + 1)/N, and here n is 6.
#[test]
fn a_local_optimum_keeps_the_guarantee_of_the_paper() {
    for (seed, size) in (0..10).zip([6, 7, 9, 12, 30].into_iter().cycle()) {
        let outcome = solve(&gaussian(400, 6, seed), |settings| {
            settings.size = Some(size);
            settings.search = Search::Best;
        });
        let efficiency = outcome.report.design.unwrap().efficiency.unwrap();
        assert!(efficiency >= (size - 5) as f64 / size as f64);
    }
}

fn support(outcome: &Outcome) -> Vec<u64> {
    outcome.weights.iter().map(|&(row, _weight)| row).collect()
}

fn efficiency_of_some_rows(table: &Table) -> f64 {
    let sandbox = Sandbox::with(&csv(table));
    sandbox.write("rows.txt", "1\n2\n3\n5\n8\n13\n21\n");
    number(&sandbox.report("evaluate --input in.csv --design rows.txt"), "/design/efficiency")
}

#[test]
fn a_linear_change_of_columns_changes_neither_support_nor_efficiency() {
    let scales = DMatrix::from_diagonal(&DVector::from_column_slice(&[1e-6, 1.0, 1e3, 7.0, 1e9]));
    for seed in 0..8 {
        let table = gaussian(500, 5, seed);
        let change = matrix(&gaussian(5, 5, 100 + seed)) * &scales;
        let changed: Table = (matrix(&table) * &change).row_iter().map(|row| row.iter().copied().collect()).collect();

        let before = solve(&table, |settings| settings.search = Search::None);
        let after = solve(&changed, |settings| settings.search = Search::None);
        assert_eq!(support(&before), support(&after));
        assert_near(log_det(&after) - log_det(&before), 2.0 * change.determinant().abs().ln(), 1e-5);
        assert_near(efficiency_of_some_rows(&table), efficiency_of_some_rows(&changed), 1e-6);
    }
}
