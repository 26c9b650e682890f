//! Each option of a model or a constraint, and each pair of them, against a search of every design.

use dopt_stream::{Control, Criterion, ErrorKind, Glm, Input, Search, Settings};
use nalgebra::{DMatrix, DVector};

use crate::common::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Choice {
    Formula,
    PerGroup,
    Quota,
    Measured,
    Target,
    Logistic,
    Poisson,
    Distinct,
    Include,
    Ridge,
}

use Choice::*;

const CHOICES: [Choice; 10] = [Formula, PerGroup, Quota, Measured, Target, Logistic, Poisson, Distinct, Include, Ridge];
const CASES_OF_EACH_PAIR: usize = 7;
const GROUPS: usize = 3;
const COEFFICIENTS: [f64; 3] = [0.3, 0.8, -0.1];
const RIDGE: f64 = 0.2;
const FORCED: [usize; 1] = [4];
const QUOTAS: [[(usize, usize); GROUPS]; 4] =
    [[(0, 1), (1, 3), (0, 9)], [(2, 2), (0, 9), (0, 0)], [(1, 9), (1, 1), (1, 9)], [(0, 2), (0, 2), (0, 2)]];

/// Twelve rows of x0, x1 and a group x2, and a model of three terms.
struct Case {
    choices: [Choice; 2],
    criterion: Criterion,
    seed: usize,
    table: Table,
    measured: Table,
    target: Table,
}

impl Case {
    fn new(choices: [Choice; 2], criterion: Criterion, seed: usize) -> Self {
        let mut table = gaussian(12, 2, seed as u64);
        for (at, row) in table.iter_mut().enumerate() {
            let group = (at % GROUPS) as f64;
            // The groups differ in their spread. Whole numbers give ties, repeated rows and singular designs.
            for x in row.iter_mut() {
                *x = if seed % 3 == 2 { (*x * (1.0 + group)).round() } else { *x * (0.3 + group) };
            }
            row.push(group);
        }
        let measured = gaussian([1, 2, 7][seed % 3], 2, 100 + seed as u64);
        let target = gaussian([5, 1, 2][seed / 3 % 3], 2, 200 + seed as u64);
        Self { choices, criterion, seed, table, measured, target }
    }

    fn has(&self, choice: Choice) -> bool {
        self.choices.contains(&choice)
    }

    fn quotas(&self) -> [(usize, usize); GROUPS] {
        match (self.has(PerGroup), self.has(Quota)) {
            (true, _) => [(1 + self.seed % 2, 1 + self.seed % 2); GROUPS],
            (_, true) => QUOTAS[self.seed % QUOTAS.len()],
            _ => [(0, usize::MAX); GROUPS],
        }
    }

    fn size(&self) -> usize {
        if self.has(PerGroup) {
            return GROUPS * self.quotas()[0].0;
        }
        let fewer = usize::from(self.has(Measured) && !self.has(Quota));
        3 + self.seed / 2 % 2 - fewer
    }

    fn terms(&self, row: &[f64]) -> DVector<f64> {
        let [x0, x1] = [row[0], row[1]];
        let terms = if self.has(Formula) { [1.0, x0.abs().ln_1p(), x0 * x1] } else { [1.0, x0, x1] };
        let mean = terms.iter().zip(COEFFICIENTS).map(|(x, coefficient)| x * coefficient).sum::<f64>().exp();
        let variance = match (self.has(Logistic), self.has(Poisson)) {
            (true, _) => mean / (1.0 + mean).powi(2),
            (_, true) => mean,
            _ => 1.0,
        };
        DVector::from_column_slice(&terms) * variance.sqrt()
    }

    fn information<'a>(&self, rows: impl IntoIterator<Item = &'a Vec<f64>>) -> DMatrix<f64> {
        rows.into_iter().map(|row| self.terms(row)).fold(DMatrix::zeros(3, 3), |sum, x| sum + &x * x.transpose())
    }

    /// The criterion of the rows `picks`, with its sign such that more is better.
    fn objective(&self, picks: &[usize]) -> f64 {
        let measured = if self.has(Measured) { &self.measured[..] } else { &[] };
        let mut information = self.information(picks.iter().map(|&row| &self.table[row]).chain(measured));
        if self.has(Ridge) {
            information += DMatrix::from_diagonal(&DVector::from_column_slice(&[0.0, RIDGE, RIDGE]));
        }
        information /= picks.len() as f64;
        let determinant = information.determinant();
        if determinant <= 1e-13 * information.diagonal().product() {
            return f64::NEG_INFINITY;
        }
        let inverse = information.try_inverse().unwrap();
        let predicted = if self.has(Target) { &self.target } else { &self.table };
        match self.criterion {
            Criterion::D => determinant.ln(),
            Criterion::A => -inverse.trace(),
            _ => -(inverse * self.information(predicted)).trace() / predicted.len() as f64,
        }
    }

    fn allows(&self, picks: &[usize]) -> bool {
        let count = |group: usize| picks.iter().filter(|&row| row % GROUPS == group).count();
        let meets_quotas =
            (0..GROUPS).zip(self.quotas()).all(|(group, (min, max))| (min..=max).contains(&count(group)));
        let has_forced = !self.has(Include) || FORCED.iter().all(|row| picks.contains(row));
        let is_distinct = !self.has(Distinct) || picks.windows(2).all(|pair| pair[0] < pair[1]);
        picks.len() == self.size() && meets_quotas && has_forced && is_distinct
    }

    /// The best objective of the designs that start with `picks`, which ascend.
    fn best_completion(&self, picks: &mut Vec<usize>) -> f64 {
        if picks.len() == self.size() {
            return if self.allows(picks) { self.objective(picks) } else { f64::NEG_INFINITY };
        }
        let mut best = f64::NEG_INFINITY;
        for row in picks.last().copied().unwrap_or(0)..self.table.len() {
            picks.push(row);
            best = best.max(self.best_completion(picks));
            picks.pop();
        }
        best
    }

    fn settings(&self, sandbox: &Sandbox) -> Settings {
        let file = |name: &str, text: String| {
            sandbox.write(name, text);
            sandbox.path(name)
        };
        let mut settings = papers_settings();
        settings.criterion = self.criterion;
        settings.size = (!self.has(PerGroup)).then(|| self.size());
        settings.intercept = true;
        settings.exclude = vec!["x2".to_owned()];
        let names =
            if self.has(Formula) { ["(intercept)", "log1p(abs(x0))", "x0*x1"] } else { ["(intercept)", "x0", "x1"] };
        for choice in self.choices {
            match choice {
                Formula => settings.formula = Some("~ log1p(abs(x0)) + x0:x1".to_owned()),
                PerGroup => settings.per_group = Some(self.quotas()[0].0),
                Quota => {
                    let lines =
                        (0..GROUPS).zip(self.quotas()).map(|(level, (min, max))| format!("{level},{min},{max}\n"));
                    settings.quota = Some(file("quota.csv", format!("level,min,max\n{}", lines.collect::<String>())));
                }
                Measured => settings.measured = vec![file("measured.csv", csv(&self.measured))],
                Target => settings.target = vec![file("target.csv", csv(&self.target))],
                Logistic | Poisson => {
                    let lines = names.iter().zip(COEFFICIENTS).map(|(name, value)| format!("{name},{value}\n"));
                    settings.coefficients =
                        Some(file("fit.csv", format!("term,coefficient\n{}", lines.collect::<String>())));
                    settings.glm = Some(if choice == Logistic { Glm::Logistic } else { Glm::Poisson });
                }
                Distinct => settings.distinct = true,
                Include => settings.include_rows = FORCED.map(|row| row as u64).to_vec(),
                Ridge => settings.ridge = RIDGE,
            }
        }
        settings.group = (self.has(PerGroup) || self.has(Quota)).then(|| "x2".to_owned());
        settings
    }

    fn assert_solved(&self) {
        let optimum = self.best_completion(&mut Vec::new());
        let sandbox = Sandbox::new();
        let input = Input::matrix(&self.table.concat(), 3).unwrap();
        for (search, prove) in [(Search::Auto, false), (Search::First, true)] {
            let case = format!("{:?}, {:?}, seed {}, {search:?}", self.choices, self.criterion, self.seed);
            let mut settings = self.settings(&sandbox);
            (settings.search, settings.prove) = (search, prove);
            let design = match dopt_stream::select(&input, &settings, &Control::new()) {
                Ok(outcome) => outcome.report.design.unwrap(),
                Err(error) if error.kind() == ErrorKind::Singular && optimum == f64::NEG_INFINITY => continue,
                Err(error) => panic!("{case}: {error}"),
            };
            let sign = if self.criterion == Criterion::D { 1.0 } else { -1.0 };
            let slack = 1e-7 * (1.0 + optimum.abs());
            let picks: Vec<usize> = design.rows.iter().map(|&row| row as usize).collect();
            assert!(self.allows(&picks), "{case}: {picks:?} is not allowed");
            assert!((sign * design.value - self.objective(&picks)).abs() < 10.0 * slack, "{case}: the value is wrong");
            assert!(sign * design.bound.unwrap() >= optimum - slack, "{case}: {:?} cuts off {optimum}", design.bound);
            assert!(sign * design.value > optimum - 1e3 * slack, "{case}: {} is not {optimum}", design.value);
            assert!(design.proven_optimal || !prove, "{case}: nothing is proved");
        }
    }
}

fn assert_all_pairs_solved(criterion: Criterion) {
    let mut seeds = 0..;
    for (at, first) in CHOICES.into_iter().enumerate() {
        for &second in &CHOICES[at..] {
            let choices = [first, second];
            let are_rivals = choices == [PerGroup, Quota] || choices == [Logistic, Poisson];
            if are_rivals || (choices.contains(&Target) && criterion != Criterion::I) {
                continue;
            }
            for seed in seeds.by_ref().take(CASES_OF_EACH_PAIR) {
                Case::new(choices, criterion, seed).assert_solved();
            }
        }
    }
}

#[test]
fn every_pair_of_options_gives_the_best_d_design() {
    assert_all_pairs_solved(Criterion::D);
}

#[test]
fn every_pair_of_options_gives_the_best_a_design() {
    assert_all_pairs_solved(Criterion::A);
}

#[test]
fn every_pair_of_options_gives_the_best_i_design() {
    assert_all_pairs_solved(Criterion::I);
}
