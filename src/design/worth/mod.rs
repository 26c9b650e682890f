//! What a row is worth to a design that could take it in exchange for one of its picks.
//!
//! Write d for a row's leverage and p for its price under the design, and τ and π for the products of two rows under
//! the same two forms. Swapping the pick i for the row j improves the design exactly if Qᵢⱼ > pᵢ, where
//!
//! - Qᵢⱼ = (1 − dᵢ)·pⱼ + τᵢⱼ² for a determinant, and
//! - Qᵢⱼ = (1 − dᵢ)·pⱼ + 2·τᵢⱼ·πᵢⱼ − pᵢ·dⱼ for a trace.
//!
//! The *break-even* is the price of the cheapest pick, and a row's *worth* is the break-even times its largest Qᵢⱼ/pᵢ. So a row can improve the
//! design if its worth is above the break-even. Each Qᵢⱼ is a quadratic form in row j, and is at most pⱼ. So bounds on prices carry
//! over to worths, and a row's worth is never above its price.

mod allowed;

use serde::{Deserialize, Serialize};

use self::allowed::AllowedPicks;
use super::design_problem::DesignProblem;
use super::linalg::{self, Matrix, largest_eigenvalue, simd_dispatch};
use super::objective::{Evaluation, Family};
use super::sensitivity::whiten_together;
use super::sides::{Side, SideColumns};
use super::whitening::Whitening;

/// A swap must beat the price of a pick by this much. Less may be rounding.
pub const LEAST_EXCESS: f64 = 1e-9;

/// The worth of whitened rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Worth {
    pub break_even: f64,
    picks: Vec<Pick>,
    /// The form of the prices, which for a determinant are the leverages.
    price: Form,
    /// For a trace, the form of the leverages.
    leverage: Option<Form>,
    /// Some picks are known only by their lowest price. For their sake, a row is worth this share of its own.
    least_share: f64,
    allowed: Option<AllowedPicks>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pick {
    /// 1 − dᵢ.
    slack: f64,
    price: f64,
    /// What turns its Q into a worth.
    scale: f64,
}

/// A quadratic form yᵀAy.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Form {
    /// An R with RᵀR = A.
    root: Matrix,
    /// A·y for each pick, as a row.
    images: Matrix,
}

/// The worth of rows in the user's terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorthFunction {
    pub whitening: Whitening,
    pub worth: Worth,
    pub columns: SideColumns,
}

impl Form {
    /// The form with this `root`, and its value at each of the `picks`.
    fn new(root: &Matrix, picks: &Matrix) -> (Self, Vec<f64>) {
        let mapped = linalg::map_rows(picks, root);
        (Self { root: root.clone(), images: linalg::multiply(&mapped, root) }, linalg::row_squares(&mapped))
    }

    /// Its value at each of `rows`, and their products with the picks, in a column for each pick.
    fn apply(&self, rows: &Matrix) -> (Vec<f64>, Matrix) {
        (linalg::row_squares(&linalg::map_rows(rows, &self.root)), linalg::map_rows(rows, &self.images))
    }

    /// The same form in the coordinates v of y = `axes`·v: its matrix, and the image of each pick as a column.
    fn along(&self, axes: &Matrix) -> (Matrix, Matrix) {
        (linalg::gram(&linalg::multiply(&self.root, axes)), linalg::multiply(&self.images, axes).transpose())
    }
}

impl Worth {
    /// The worth to the design that has this `evaluation`. It may lose one of the `picked` rows of `problem`, or
    /// another pick whose price is at least `other_price`.
    pub fn new(problem: &DesignProblem, picked: &[usize], evaluation: &Evaluation, other_price: f64) -> Self {
        let rows = problem.rows.select_rows(picked);
        let (price, prices) = Form::new(evaluation.factor(), &rows);
        let (leverage, leverages) =
            (problem.family() == Family::Trace).then(|| Form::new(&evaluation.inverse_root, &rows)).unzip();
        let break_even = prices.iter().copied().fold(other_price, f64::min) + LEAST_EXCESS;
        let pick = |(&price, leverage): (&f64, &f64)| Pick {
            slack: (1.0 - leverage).max(0.0),
            price,
            scale: break_even / (price + LEAST_EXCESS),
        };
        let picks = prices.iter().zip(leverages.as_ref().unwrap_or(&prices)).map(pick).collect();
        Self {
            break_even,
            picks,
            price,
            leverage,
            least_share: break_even / (other_price + LEAST_EXCESS),
            allowed: None,
        }
    }

    pub fn pick_count(&self) -> usize {
        self.picks.len()
    }

    /// The worth of each of a few `rows`. Under limits it asks for the `side_of` each.
    pub fn of(&self, rows: &Matrix, side_of: impl Fn(usize) -> Side) -> Vec<f64> {
        if let Some(allowed) = &self.allowed {
            return allowed.worths(self, rows, side_of);
        }
        let (prices, pis) = self.price.apply(rows);
        let of_leverage = self.leverage.as_ref().map(|form| form.apply(rows));
        let mut worths: Vec<f64> = prices.iter().map(|price| self.least_share * price).collect();
        simd_dispatch(
            #[inline(always)]
            || {
                for (i, pick) in self.picks.iter().enumerate() {
                    let by_row = worths.iter_mut().zip(prices.iter().zip(linalg::column(&pis, i)));
                    let Some((leverages, taus)) = &of_leverage else {
                        for (worth, (price, tau)) in by_row {
                            *worth = worth.max(pick.scale * (pick.slack * price + tau * tau));
                        }
                        continue;
                    };
                    for ((worth, (price, pi)), (leverage, tau)) in
                        by_row.zip(leverages.iter().zip(linalg::column(taus, i)))
                    {
                        *worth = worth.max(pick.scale * (pick.slack * price + 2.0 * tau * pi - pick.price * leverage));
                    }
                }
            },
        );
        worths
    }

    /// The largest worth of the rows `axes`·v with ‖v‖ ≤ 1. That is the largest eigenvalue of any pick's form.
    pub fn largest_within(&self, axes: &Matrix) -> f64 {
        let (price, pis) = self.price.along(axes);
        let of_leverage = self.leverage.as_ref().map(|form| form.along(axes));
        let mut largest = self.least_share * largest_eigenvalue(price.clone());
        for (i, pick) in self.picks.iter().enumerate() {
            let mut form = &price * pick.slack;
            let pi = pis.column(i);
            if let Some((leverage, taus)) = &of_leverage {
                form.ger(1.0, &taus.column(i), &pi, 1.0);
                form.ger(1.0, &pi, &taus.column(i), 1.0);
                form -= leverage * pick.price;
            } else {
                form.ger(1.0, &pi, &pi, 1.0);
            }
            form *= pick.scale;
            // Most forms stay below the largest so far, which a factorisation shows far sooner than an eigenvalue.
            if linalg::cholesky(Matrix::from_diagonal_element(form.nrows(), form.nrows(), largest) - &form).is_none() {
                largest = largest.max(largest_eigenvalue(form));
            }
        }
        largest
    }
}

impl WorthFunction {
    /// The worths of up to [`PRICED_TOGETHER`](super::sensitivity::PRICED_TOGETHER) `rows`.
    pub fn worths(&self, rows: &[&[f64]]) -> Vec<f64> {
        if rows.is_empty() {
            return Vec::new();
        }
        let mut worths =
            self.worth.of(&whiten_together(&self.whitening, rows), |at| self.columns.of(rows[at % rows.len()]));
        worths.truncate(rows.len());
        worths
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, problems, random_matrix};

    #[test]
    fn a_row_is_improving_exactly_if_some_swap_for_it_helps_and_is_never_above_its_price() {
        for problem in problems(200, 4, 0) {
            for picks in [vec![0, 1, 2, 3], vec![0, 1, 2, 3, 4, 4, 9]] {
                let evaluation = problem.evaluate_picks(&picks).unwrap();
                let worth = Worth::new(&problem, &picks, &evaluation, f64::INFINITY);
                let prices = problem.prices(&evaluation);
                for (row, of_row) in worth.of(&problem.rows, |_| Side::default()).into_iter().enumerate() {
                    let helps = |slot: usize| {
                        let mut swapped = picks.clone();
                        swapped[slot] = row;
                        problem.evaluate_picks(&swapped).is_some_and(|after| after.value > evaluation.value + 1e-9)
                    };
                    assert_eq!(of_row > worth.break_even, (0..picks.len()).any(helps), "{row}");
                    assert!(of_row <= prices[row] * (1.0 + 1e-9));
                }
            }
        }
    }

    #[test]
    fn the_largest_worth_within_an_ellipse_is_reached_on_it() {
        let circle = Matrix::from_fn(5000, 2, |i, j| if j == 0 { (i as f64).sin() } else { (i as f64).cos() });
        for seed in 0..6 {
            for problem in problems(3, 2, seed) {
                let other_price = if seed % 2 == 0 { f64::INFINITY } else { 0.9 };
                let worth = Worth::new(&problem, &[0, 1, 2], &problem.evaluate(&[1.0; 3]).unwrap(), other_price);
                let axes = problem.rows.rows(0, 2).transpose() + random_matrix(2, 2, 3 * seed) * 0.01;
                let reached =
                    worth.of(&linalg::map_rows(&circle, &axes), |_| Side::default()).into_iter().fold(0.0, f64::max);
                assert!(reached <= worth.largest_within(&axes) * (1.0 + 1e-9));
                assert_close(reached / worth.largest_within(&axes), 1.0, 1e-2);
            }
        }
    }
}
