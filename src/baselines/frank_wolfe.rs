//! Frank–Wolfe with away steps, rank-one updates, a Kumar–Yıldırım start and periodic elimination.

use super::survey::Table;
use crate::geometry::frame::Frame;
use crate::geometry::linalg::{self, Matrix};
use crate::geometry::space::{Space, harman_pronzato};
use crate::master::{Master, Problem};
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;

/// Steps between looks for rows to eliminate, and between fresh factorisations.
const ELIMINATE_EVERY: usize = 50;
const REFRESH_EVERY: usize = 2000;

pub fn solve(table: Table, problem: &Problem, monitor: &Monitor) -> Result<Master> {
    let Table { mut rows, basis, witnesses, .. } = table;
    let (n, frame) =
        (basis.rank(), Frame::fit(witnesses.iter(), &basis.kept, problem.intercept).ok_or_else(|| problem.singular())?);
    let (mut space, mut weights) = (Space::new(&frame, &rows, &problem.forced, 0.0, None), vec![0.0; rows.len()]);
    linalg::spanning_rows(&space.rows, &Matrix::zeros(0, n), n).into_iter().for_each(|i| weights[i] = 1.0 / n as f64);
    let mut last = f64::NEG_INFINITY;
    loop {
        monitor.check()?;
        let point = space.at(&weights).ok_or_else(|| problem.singular())?;
        let (mut prices, mut inverse) = (space.prices(&point), linalg::gram(&point.whiten));
        let solved = |prices: &[f64]| largest(prices).1 - (n as f64) < 0.9 * problem.tolerance(n);
        if solved(&prices) || point.value <= last {
            return Ok(Master::with_weights(basis, witnesses, rows, weights));
        }
        last = point.value;
        let mut support: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] > 0.0).collect();
        let mut products = vec![0.0; weights.len()];
        for step in 1..=REFRESH_EVERY {
            let (row, length) = direction(&prices, &weights, &support, n as f64);
            let image = &inverse * space.rows.row(row).transpose();
            linalg::apply(&space.rows, image.as_slice(), &mut products);
            // M becomes (M + length·y yᵀ) / (1 + length).
            let share = length / (1.0 + length * prices[row]);
            prices
                .iter_mut()
                .zip(&products)
                .for_each(|(price, product)| *price = (1.0 + length) * (*price - share * product * product));
            inverse.ger(-share * (1.0 + length), &image, &image, 1.0 + length);
            support.extend((weights[row] == 0.0).then_some(row));
            weights[row] += length;
            support.retain(|&i| weights[i] > 0.0);
            support.iter().for_each(|&i| weights[i] /= 1.0 + length);
            if step % ELIMINATE_EVERY == 0 {
                let limit = harman_pronzato(largest(&prices).1 - n as f64, n);
                let kept: Vec<usize> = (0..weights.len()).filter(|&i| prices[i] >= limit || weights[i] > 0.0).collect();
                if 5 * kept.len() < 4 * weights.len() {
                    rows.retain(&kept);
                    (space.rows, weights) = (space.rows.select_rows(&kept), kept.iter().map(|&i| weights[i]).collect());
                    break;
                } else if solved(&prices) || monitor.stopping() {
                    break;
                }
            }
        }
    }
}

fn largest(prices: &[f64]) -> (usize, f64) {
    linalg::wide(
        #[inline(always)]
        || {
            let top = prices.iter().fold(0, |most: i64, price| most.max(price.to_bits() as i64));
            let run = prices
                .chunks(64)
                .position(|run| run.iter().fold(false, |any, price| any | (price.to_bits() as i64 == top)));
            let first = 64 * run.unwrap_or(0);
            (
                first + prices[first..].iter().position(|price| price.to_bits() as i64 == top).unwrap_or(0),
                f64::from_bits(top as u64),
            )
        },
    )
}

/// The row to move toward or away from, and the exact step.
fn direction(prices: &[f64], weights: &[f64], support: &[usize], n: f64) -> (usize, f64) {
    let (dearest, top) = largest(prices);
    let cheapest = support.iter().copied().min_by(|&a, &b| prices[a].total_cmp(&prices[b])).unwrap_or(dearest);
    let row = if top - n >= n - prices[cheapest] { dearest } else { cheapest };
    let length = (prices[row] - n) / ((n - 1.0) * prices[row]);
    (row, if length.is_nan() { 0.0 } else { length.clamp(-weights[row], 1e6) })
}
