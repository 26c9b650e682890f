//! Moves weight from one row to another, and keeps every price current by rank-two updates.

use super::design_problem::DesignProblem;
use super::exchange::{Exchange, Sym2};
use super::linalg::{self, Matrix, add_scaled};
use super::objective::Evaluation;

/// Rounding errors build up from step to step, so a caller starts a new one now and then.
pub struct RankTwoUpdater {
    /// The rows, in coordinates where M was the identity at the start.
    pub rows: Matrix,
    /// M⁻¹.
    inverse: Matrix,
    /// yᵀM⁻¹y for each row.
    pub leverages: Vec<f64>,
    pub loss: Option<LossState>,
}

/// What a trace needs beside the leverages.
pub struct LossState {
    /// L.
    matrix: Matrix,
    /// trace(L·M⁻¹), which was 1 at the start.
    pub trace: f64,
    /// yᵀM⁻¹LM⁻¹y for each row.
    pub slopes: Vec<f64>,
}

/// One row's images under M⁻¹ and M⁻¹LM⁻¹, and their products with every row.
#[derive(Clone, Default)]
pub struct RowImages {
    pub row: usize,
    pub image: Vec<f64>,
    pub loss_image: Vec<f64>,
    products: Vec<f64>,
    loss_products: Vec<f64>,
}

/// The prices up to a common factor, which spares a pass over them at every step.
pub struct RelativePrices<'a> {
    pub values: &'a [f64],
    /// A value times this is the price.
    pub scale: f64,
}

impl RankTwoUpdater {
    pub fn new(problem: &DesignProblem, evaluation: &Evaluation) -> Self {
        let rows = linalg::map_rows(&problem.rows, &evaluation.inverse_root);
        let loss = problem.objective.loss().map(|loss| {
            let mapped = linalg::map_rows(loss, &evaluation.inverse_root);
            let normalised = &mapped / linalg::length(mapped.iter());
            let slopes = linalg::row_squares(&linalg::map_rows(&rows, &normalised));
            LossState { matrix: linalg::gram(&normalised), trace: 1.0, slopes }
        });
        let inverse = Matrix::identity(problem.rank(), problem.rank());
        Self { inverse, leverages: linalg::row_squares(&rows), rows, loss }
    }

    pub fn prices(&self) -> RelativePrices<'_> {
        match &self.loss {
            None => RelativePrices { values: &self.leverages, scale: 1.0 },
            Some(loss) => RelativePrices { values: &loss.slopes, scale: self.rows.ncols() as f64 / loss.trace },
        }
    }

    /// Sets the images in `out` to those of `row`, and leaves its products stale.
    pub fn find_images(&self, row: usize, out: &mut RowImages) {
        let n = self.rows.ncols();
        out.row = row;
        out.image.resize(n, 0.0);
        // Until it is needed, the room for the second image holds the row.
        out.loss_image.clear();
        out.loss_image.extend(self.rows.row(row).iter());
        linalg::multiply_vector(&self.inverse, &out.loss_image, &mut out.image);
        if let Some(loss) = &self.loss {
            let halfway = linalg::times(&loss.matrix, &out.image);
            linalg::multiply_vector(&self.inverse, &halfway, &mut out.loss_image);
        }
    }

    /// Sets the images and the products in `out` to those of `row`.
    pub fn find_products(&self, row: usize, out: &mut RowImages) {
        self.find_images(row, out);
        out.products.resize(self.rows.nrows(), 0.0);
        linalg::multiply_vector(&self.rows, &out.image, &mut out.products);
        if self.loss.is_some() {
            out.loss_products.resize(self.rows.nrows(), 0.0);
            linalg::multiply_vector(&self.rows, &out.loss_image, &mut out.loss_products);
        }
    }

    /// The move from the row `losing` to the row `gaining`. `either` has the products of one of the two.
    #[inline(always)]
    pub fn exchange(&self, gaining: usize, losing: usize, either: &RowImages) -> Exchange {
        let other = if either.row == gaining { losing } else { gaining };
        let among_the_two =
            |own: &[f64], products: &[f64]| Sym2 { gaining: own[gaining], losing: own[losing], cross: products[other] };
        let loss_part =
            |loss: &LossState| among_the_two(&loss.slopes, &either.loss_products).scaled(loss.trace.recip());
        Exchange { leverage: among_the_two(&self.leverages, &either.products), loss: self.loss.as_ref().map(loss_part) }
    }

    /// The move between two rows of which only the images are known.
    pub fn exchange_of_images(&self, gaining: &RowImages, losing: &RowImages) -> Exchange {
        let product = |row: usize, image: &[f64]| self.rows.row(row).iter().zip(image).map(|(y, x)| y * x).sum::<f64>();
        let among_the_two = |gaining_image: &[f64], losing_image: &[f64]| Sym2 {
            gaining: product(gaining.row, gaining_image),
            losing: product(losing.row, losing_image),
            cross: product(losing.row, gaining_image),
        };
        let loss_part =
            |loss: &LossState| among_the_two(&gaining.loss_image, &losing.loss_image).scaled(loss.trace.recip());
        Exchange { leverage: among_the_two(&gaining.image, &losing.image), loss: self.loss.as_ref().map(loss_part) }
    }

    /// Makes the move in M⁻¹ and the trace alone, which leaves the prices stale.
    pub fn update_inverse(&mut self, exchange: Exchange, step: f64, gaining: &RowImages, losing: &RowImages) {
        let update = exchange.inverse_update(step);
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for (j, column) in self.inverse.as_mut_slice().chunks_mut(gaining.image.len()).enumerate() {
                    let [first, second] = update.times([gaining.image[j], losing.image[j]]);
                    add_scaled(column, -first, &gaining.image);
                    add_scaled(column, -second, &losing.image);
                }
            },
        );
        if let Some(loss) = &mut self.loss {
            loss.trace *= 1.0 - exchange.gain(step);
        }
    }

    /// Moves `step` of weight between two rows whose products are known.
    pub fn move_weight(&mut self, step: f64, gaining: &RowImages, losing: &RowImages) {
        let exchange = self.exchange(gaining.row, losing.row, gaining);
        let update = exchange.inverse_update(step);
        // For each row y, these are Uᵀy and UᵀLM⁻¹y.
        let products = || gaining.products.iter().zip(&losing.products);
        let loss_products = gaining.loss_products.iter().zip(&losing.loss_products);
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                for (leverage, (&a, &b)) in self.leverages.iter_mut().zip(products()) {
                    let [first, second] = update.times([a, b]);
                    *leverage -= first * a + second * b;
                }
                let (Some(loss), Some(between)) = (&mut self.loss, exchange.loss) else { return };
                // With w = S·Uᵀy, the slope changes by wᵀ(UᵀLU·w − 2·UᵀLM⁻¹y).
                for ((slope, (&a, &b)), (c, d)) in loss.slopes.iter_mut().zip(products()).zip(loss_products) {
                    let [first, second] = update.times([a, b]);
                    let [e, f] = between.times([first, second]);
                    *slope += first * (e * loss.trace - 2.0 * c) + second * (f * loss.trace - 2.0 * d);
                }
            },
        );
        self.update_inverse(exchange, step, gaining, losing);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_close, problems, random_weights};

    #[test]
    fn many_updates_agree_with_factoring_afresh() {
        for problem in (0..6).flat_map(|seed| problems(15, 4, seed)) {
            let mut weights = random_weights(15, 0);
            let start = problem.evaluate(&weights).unwrap();
            let mut updater = RankTwoUpdater::new(&problem, &start);
            let mut value = start.value;
            let mut gaining = RowImages::default();
            let mut losing = RowImages::default();
            for turn in 0..40 {
                updater.find_products(turn % 15, &mut gaining);
                updater.find_products((turn + 1 + turn % 7) % 15, &mut losing);
                let step = 0.4 * weights[losing.row];
                let gain = updater.exchange(gaining.row, losing.row, &losing).gain(step);
                assert_close(updater.exchange_of_images(&gaining, &losing).gain(step), gain, 1e-9);
                value += problem.family().rise(gain, 4);
                updater.move_weight(step, &gaining, &losing);
                weights[gaining.row] += step;
                weights[losing.row] -= step;

                let fresh = problem.evaluate(&weights).unwrap();
                assert_close(value, fresh.value, 1e-9);
                let updated = updater.prices();
                for (unscaled, price) in updated.values.iter().zip(problem.prices(&fresh)) {
                    assert_close(unscaled * updated.scale, price, 1e-8);
                }
            }
        }
    }

    #[test]
    fn the_best_step_is_the_top_of_the_line() {
        for problem in (0..6).flat_map(|seed| problems(15, 4, seed)) {
            let weights = random_weights(15, 1);
            let updater = RankTwoUpdater::new(&problem, &problem.evaluate(&weights).unwrap());
            let order = linalg::descending(updater.prices().values);
            let mut highest = RowImages::default();
            updater.find_products(order[0], &mut highest);
            for &losing in &order[1..] {
                let exchange = updater.exchange(highest.row, losing, &highest);
                let best = exchange.gain(exchange.best_step(weights[losing]));
                for percent in 0..=100 {
                    assert!(exchange.gain(weights[losing] * f64::from(percent) / 100.0) <= best + 1e-12);
                }
            }
        }
    }
}
