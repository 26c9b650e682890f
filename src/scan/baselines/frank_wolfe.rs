//! Frank–Wolfe with away steps, rank-one updates, a Kumar–Yıldırım start and periodic elimination.

use super::loading::LoadedRows;
use crate::design::design_problem::DesignProblem;
use crate::design::equivalence::harman_pronzato;
use crate::design::linalg::{self, Matrix};
use crate::design::objective::Evaluation;
use crate::runtime::error::Result;
use crate::scan::master::Master;
use crate::scan::problem::Setup;

/// The steps between looks for rows to eliminate, and between fresh factorisations.
const ELIMINATE_EVERY: usize = 50;
const REFACTOR_EVERY: usize = 2000;

pub fn solve(setup: Setup<'_>) -> Result<Master> {
    let loaded = LoadedRows::load(setup, 4, 0)?;
    setup.context.monitor.timed("master", || solve_loaded(setup, loaded))
}

fn solve_loaded(setup: Setup<'_>, loaded: LoadedRows) -> Result<Master> {
    let monitor = setup.context.monitor;
    let mut whitened = loaded.whitened(setup.problem)?;
    let LoadedRows { mut rows, basis, witnesses, .. } = loaded;
    let n = basis.rank();
    let goal = 0.9 * setup.problem.tolerance(n);
    let mut weights = vec![0.0; rows.len()];
    for row in linalg::spanning_rows(&whitened.rows, &Matrix::zeros(0, n), n) {
        weights[row] = 1.0 / n as f64;
    }

    let mut last_value = f64::NEG_INFINITY;
    loop {
        monitor.check()?;
        let evaluation = whitened.evaluate(&weights).ok_or_else(|| setup.problem.singular())?;
        let mut iterate = Iterate::new(&whitened, &evaluation, &mut weights);
        if iterate.violation() < goal || evaluation.value <= last_value {
            return Ok(Master::with_weights(basis, witnesses, rows, weights));
        }
        last_value = evaluation.value;
        for _ in 0..REFACTOR_EVERY / ELIMINATE_EVERY {
            for _ in 0..ELIMINATE_EVERY {
                iterate.step();
            }
            // Copying the rows pays once a fifth of them can go.
            let survivors = iterate.survivors();
            if 5 * survivors.len() < 4 * rows.len() {
                rows.retain(&survivors);
                whitened.rows = whitened.rows.select_rows(&survivors);
                weights = linalg::select(&weights, &survivors);
                break;
            }
            if iterate.violation() < goal || monitor.stopping() {
                break;
            }
        }
    }
}

/// Weights with their M⁻¹ and prices, which rank-one updates keep current.
struct Iterate<'a> {
    rows: &'a Matrix,
    weights: &'a mut [f64],
    support: Vec<usize>,
    inverse: Matrix,
    prices: Vec<f64>,
    /// Room for the product of one row with all.
    products: Vec<f64>,
}

impl<'a> Iterate<'a> {
    fn new(problem: &'a DesignProblem, evaluation: &Evaluation, weights: &'a mut [f64]) -> Self {
        Self {
            rows: &problem.rows,
            support: linalg::support(weights),
            inverse: linalg::gram(&evaluation.inverse_root),
            prices: problem.prices(evaluation),
            products: vec![0.0; weights.len()],
            weights,
        }
    }

    fn violation(&self) -> f64 {
        self.prices[position_of_highest(&self.prices)] - self.rows.ncols() as f64
    }

    /// The rows that have weight or that Harman and Pronzato's rule does not eliminate.
    fn survivors(&self) -> Vec<usize> {
        let cutoff = harman_pronzato(self.violation(), self.rows.ncols());
        (0..self.prices.len()).filter(|&i| self.prices[i] >= cutoff || self.weights[i] > 0.0).collect()
    }

    /// Moves toward the highest-priced row or away from the lowest of the support, whichever is farther from n.
    fn step(&mut self) {
        let n = self.rows.ncols() as f64;
        let prices = &self.prices;
        let highest = position_of_highest(prices);
        let lowest = self.support.iter().copied().min_by(|&a, &b| prices[a].total_cmp(&prices[b])).unwrap_or(highest);
        let row = if prices[highest] - n >= n - prices[lowest] { highest } else { lowest };
        // The exact line search divides by zero if there is one term.
        let length = (prices[row] - n) / ((n - 1.0) * prices[row]);
        self.add_weight(row, if length.is_nan() { 0.0 } else { length.clamp(-self.weights[row], 1e6) });
    }

    /// Makes M into (M + amount·y yᵀ) / (1 + amount), by Sherman and Morrison's formula.
    fn add_weight(&mut self, row: usize, amount: f64) {
        let image = &self.inverse * self.rows.row(row).transpose();
        linalg::multiply_vector(self.rows, image.as_slice(), &mut self.products);
        let total = 1.0 + amount;
        let share = amount / (1.0 + amount * self.prices[row]);
        for (price, product) in self.prices.iter_mut().zip(&self.products) {
            *price = total * (*price - share * product * product);
        }
        self.inverse.ger(-share * total, &image, &image, total);

        if self.weights[row] == 0.0 {
            self.support.push(row);
        }
        self.weights[row] += amount;
        self.support.retain(|&i| self.weights[i] > 0.0);
        for &i in &self.support {
            self.weights[i] /= total;
        }
    }
}

/// The first position of the highest price. A plain loop would be slower than the rest of a step.
fn position_of_highest(prices: &[f64]) -> usize {
    const RUN: usize = 64;
    // Positive numbers have the order of their bits, and integers compare in vectors.
    let bits = |price: &f64| price.to_bits() as i64;
    linalg::simd_dispatch(
        #[inline(always)]
        || {
            let top = prices.iter().fold(0, |most, price| bits(price).max(most));
            let has_top = |run: &[f64]| run.iter().fold(false, |any, price| any | (bits(price) == top));
            let first = RUN * prices.chunks(RUN).position(has_top).unwrap_or(0);
            first + prices[first..].iter().position(|price| bits(price) == top).unwrap_or(0)
        },
    )
}
