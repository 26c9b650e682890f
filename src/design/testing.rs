//! Seeded problems for the unit tests of the mathematics.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::basis::Basis;
use super::design_problem::DesignProblem;
use super::indicators::{Factor, Indicators};
use super::linalg::Matrix;
use super::objective::Objective;
use super::rows::Rows;
use super::sensitivity::SensitivityFunction;
use super::whitening::Whitening;

/// Values from −1 to 1. The seed also decides how heavy their tails are.
pub fn random_matrix(rows: usize, columns: usize, seed: u64) -> Matrix {
    let mut random = Pcg64::seed_from_u64(seed);
    let power = 1 + 2 * (seed % 3) as i32;
    Matrix::from_fn(rows, columns, |_, _| random.random_range(-1.0..1.0f64).powi(power))
}

/// Positive weights that sum to 1.
pub fn random_weights(count: usize, seed: u64) -> Vec<f64> {
    let mut random = Pcg64::seed_from_u64(seed);
    let weights: Vec<f64> = (0..count).map(|_| random.random_range(0.1..1.0)).collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

pub fn d_problem(rows: usize, rank: usize, seed: u64) -> DesignProblem {
    DesignProblem {
        rows: random_matrix(rows, rank, seed),
        fixed_information: Matrix::zeros(rank, rank),
        objective: Objective::LogDet,
    }
}

/// The same rows under each family of criteria, with and without fixed information.
pub fn problems(rows: usize, rank: usize, seed: u64) -> Vec<DesignProblem> {
    let fixed = random_matrix(2, rank, seed + 100);
    let loss = random_matrix(rank, rank, 3 * seed + 300) + Matrix::identity(rank, rank);
    let mut problems = Vec::new();
    for objective in [Objective::LogDet, Objective::Trace(loss)] {
        let plain = DesignProblem { objective, ..d_problem(rows, rank, seed) };
        problems.push(DesignProblem { fixed_information: fixed.tr_mul(&fixed) * 0.1, ..plain.clone() });
        problems.push(plain);
    }
    problems
}

/// The D prices of equal weights on `rows`, with the terms that those leave dependent dropped.
pub fn sensitivity_of(rows: &Rows, intercept: bool) -> SensitivityFunction {
    let basis = Basis::fit(rows, &vec![0.0; rows.width], &[]);
    let whitening = Whitening::fit(rows.iter(), &basis.kept, intercept).unwrap();
    let identity = Matrix::identity(basis.rank(), basis.rank());
    SensitivityFunction::new(basis, whitening, identity, 0.0).unwrap()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * (1.0 + expected.abs()), "{found} is not {expected}");
}

/// Asserts that no count is above `limit`, and that no swap which keeps to it improves the design.
#[track_caller]
pub fn assert_no_swap_helps(problem: &DesignProblem, counts: &[f64], limit: f64) {
    assert!(counts.iter().all(|&count| count <= limit));
    let value = problem.evaluate(counts).unwrap().value;
    for losing in (0..counts.len()).filter(|&row| counts[row] > 0.0) {
        for gaining in (0..counts.len()).filter(|&row| counts[row] < limit) {
            let mut swapped = counts.to_vec();
            swapped[gaining] += 1.0;
            swapped[losing] -= 1.0;
            assert!(problem.evaluate(&swapped).is_none_or(|other| other.value < value + 1e-8));
        }
    }
}

/// Rows of an intercept, the `numbers`, the indicators of factors with so many `levels`, and then those factors' codes.
pub fn coded_rows(numbers: &Matrix, levels: &[usize]) -> (Indicators, Matrix) {
    let mut next_term = 1 + numbers.ncols();
    let width = next_term + levels.iter().map(|count| count - 1).sum::<usize>();
    let mut slots = Matrix::zeros(numbers.nrows(), width + levels.len());
    slots.column_mut(0).fill(1.0);
    slots.columns_mut(1, numbers.ncols()).copy_from(numbers);
    let mut factors = Vec::new();
    for (slot, &count) in (width..).zip(levels) {
        let terms: Vec<Option<usize>> = (0..count).map(|level| (level > 0).then(|| next_term + level - 1)).collect();
        next_term += count - 1;
        for row in 0..numbers.nrows() {
            let level = super::rows::scramble((row * 1000 + count) as u64) as usize % count;
            slots[(row, slot)] = level as f64;
            terms[level].into_iter().for_each(|term| slots[(row, term)] = 1.0);
        }
        factors.push(Factor { slot, terms });
    }
    (Indicators::new(factors, width), slots)
}
