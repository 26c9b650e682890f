//! The screen of rows that have the codes of their factors, in a time that does not grow with the levels.
//!
//! A row's image is A·z for its numbers z, plus one vector for each factor. After a rotation, A reaches only the first few
//! coordinates. There the vectors are looked up and added. The square of the rest is a table's entry for each pair of factors.

use crate::design::indicators::Indicators;
use crate::design::linalg::{self, Matrix, ROUNDOFF, Vector};
use crate::design::sensitivity::SensitivityFunction;
use crate::io::batch::Batch;

/// The coordinates that are worked out together.
const LANES: usize = 8;
type Lanes = [f64; LANES];
/// With a larger relative error, the terms are written out and priced as any others.
const MAX_ERROR: f64 = 0.003;

pub struct FactorScreen {
    /// The slot and the shift of each number.
    numbers: Vec<(usize, f64)>,
    /// The slot of each factor, and where its levels begin among all levels.
    factors: Vec<(usize, usize)>,
    /// For each run of the first coordinates, the image of each number and then of each level.
    images: Vec<Vec<Lanes>>,
    /// The products of the levels' images in the other coordinates.
    products: Matrix,
    /// A computed square becomes a bound if it is multiplied by the first, and the second is added.
    margin: [f64; 2],
}

impl FactorScreen {
    /// `None` if cancellation among the images would take too many digits.
    pub fn new(function: &SensitivityFunction, indicators: &Indicators) -> Option<Self> {
        let (kept, shift, screen) = (&function.whitening.kept, &function.whitening.shift, &function.screen);
        let n = kept.len();
        // Terms are shifted by multiples of the first only if that is an intercept, which then joins the first factor.
        let is_centred = shift.iter().any(|&shift| shift != 0.0);
        let is_number = |&j: &usize| indicators.of_term(kept[j]).is_none() && !(is_centred && j == 0);
        let (numbers, others): (Vec<usize>, Vec<usize>) = (0..n).partition(is_number);
        let mut constant = Vector::zeros(n);
        let mut size = 0.0;
        for &j in others.iter().filter(|_| is_centred) {
            let value = if j == 0 { 1.0 } else { -shift[j] };
            constant += screen.column(j) * value;
            size += screen.column(j).norm() * value.abs();
        }
        let mut columns: Vec<Vector> = numbers.iter().map(|&j| screen.column(j).into_owned()).collect();
        let mut factors = Vec::new();
        for factor in &indicators.factors {
            factors.push((factor.slot, columns.len() - numbers.len()));
            let column_of = |term: &Option<usize>| Some(screen.column(kept.binary_search(term.as_ref()?).ok()?));
            size += linalg::largest(factor.terms.iter().filter_map(column_of).map(|column| column.norm()));
            columns.extend(
                factor.terms.iter().map(|term| column_of(term).map_or(constant.clone(), |own| own + &constant)),
            );
            constant.fill(0.0);
        }

        // The rotation and the sums change each column by less than the share `error` of its length. A number is at most
        // its reach times the image's length, and the other columns of a row are at most `size` long together.
        let reaches = function.reaches();
        let error = 4.0 * ((n + 4) as f64).powi(2) * ROUNDOFF;
        let condition: f64 = numbers.iter().map(|&j| screen.column(j).norm() * reaches[j]).sum();
        let margin = [3.0 * (error * (condition + 1.0) + function.screen_error(0.0)), 4.0 * error * size * size];
        let widest = linalg::largest(others.iter().map(|&j| reaches[j]));
        if n == 0 || !(0.0..MAX_ERROR).contains(&(margin[0] + margin[1] * widest * widest)) {
            return None;
        }

        let (first, all) = (numbers.len(), columns.len());
        let rotated = linalg::qr_upper(Matrix::from_columns(&columns).resize_vertically(all.max(n), 0.0));
        let lanes = |start: usize, j: usize| {
            std::array::from_fn(|i| if start + i < first { rotated[(start + i, j)] } else { 0.0 })
        };
        Some(Self {
            numbers: numbers.iter().map(|&j| (kept[j], shift[j])).collect(),
            factors,
            images: (0..first).step_by(LANES).map(|start| (0..all).map(|j| lanes(start, j)).collect()).collect(),
            products: linalg::gram(&rotated.view((first, first), (all - first, all - first)).into_owned()),
            margin: [1.0 + margin[0], margin[1]],
        })
    }

    /// Writes a bound on each row's squared length to `out`. An overflow gives `f64::MAX`.
    pub fn squares(&self, batch: &Batch, out: &mut [f64]) {
        linalg::simd_dispatch(
            #[inline(always)]
            || {
                let out = &mut out[..batch.len()];
                let levels_of = |&(slot, start): &(usize, usize)| -> Vec<u32> {
                    batch.column(slot).iter().map(|&code| start as u32 + code as u32).collect()
                };
                let levels: Vec<Vec<u32>> = self.factors.iter().map(levels_of).collect();
                out.fill(0.0);
                self.add_products(&levels, out);
                for (run, images) in self.images.iter().enumerate() {
                    self.add_run(run, images, batch, &levels, out);
                }
                for square in out {
                    let bound = square.abs() * self.margin[0] + self.margin[1];
                    // This also turns the NaN of an overflow into the largest number.
                    *square = if bound < f64::MAX { bound } else { f64::MAX };
                }
            },
        );
    }

    #[inline(always)]
    fn add_products(&self, levels: &[Vec<u32>], out: &mut [f64]) {
        let (products, order) = (self.products.as_slice(), self.products.nrows());
        for (at, own) in levels.iter().enumerate() {
            for (other_at, others) in levels[..=at].iter().enumerate() {
                let times = if other_at == at { 1.0 } else { 2.0 };
                for ((square, &level), &other) in out.iter_mut().zip(own).zip(others) {
                    *square += times * products[level as usize * order + other as usize];
                }
            }
        }
    }

    /// Adds the squares of one `run` of coordinates, for a few rows at a time. Earlier numbers do not reach it.
    #[inline(always)]
    fn add_run(&self, run: usize, images: &[Lanes], batch: &Batch, levels: &[Vec<u32>], out: &mut [f64]) {
        const ROWS: usize = 4;
        let (of_numbers, of_levels) = images.split_at(self.numbers.len());
        let (values, stride, last) = (batch.values(), batch.stride(), out.len().saturating_sub(1));
        for (first, squares) in (0..).step_by(ROWS).zip(out.chunks_mut(ROWS)) {
            let mut sums = [[0.0; LANES]; ROWS];
            for own in levels {
                for (row, sum) in sums.iter_mut().enumerate() {
                    let image = &of_levels[own[last.min(first + row)] as usize];
                    *sum = std::array::from_fn(|i| sum[i] + image[i]);
                }
            }
            for (&(slot, shift), image) in self.numbers.iter().zip(of_numbers).skip(run * LANES) {
                for (sum, value) in sums.iter_mut().zip(&values[slot * stride + first..][..ROWS]) {
                    let z = value - shift;
                    *sum = std::array::from_fn(|i| sum[i] + z * image[i]);
                }
            }
            for (square, sum) in squares.iter_mut().zip(sums) {
                let halves: [f64; LANES / 2] =
                    std::array::from_fn(|i| sum[i] * sum[i] + sum[i + LANES / 2] * sum[i + LANES / 2]);
                *square += (halves[0] + halves[2]) + (halves[1] + halves[3]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::rows::Rows;
    use crate::design::testing::{coded_rows, random_matrix, sensitivity_of};

    #[test]
    fn the_bound_is_just_above_the_price() {
        for (numbers, offset, is_centred) in [(0, 0.0, true), (3, 0.0, false), (8, 1e9, true), (19, 5.0, true)] {
            // The last factor repeats the first, so its terms are dropped.
            let (indicators, slots) = coded_rows(&random_matrix(701, numbers, 0).add_scalar(offset), &[4, 30, 7, 4]);
            let rows = Rows::from_matrix(&slots.columns(0, slots.ncols() - 4).into_owned());
            let function = sensitivity_of(&rows, is_centred);
            let mut batch = Batch::new(slots.ncols(), 1024);
            batch.begin(0, 701);
            for slot in 0..slots.ncols() {
                batch.column_mut(slot).copy_from_slice(linalg::column(&slots, slot));
            }
            let mut bounds = [0.0; 701];
            FactorScreen::new(&function, &indicators).unwrap().squares(&batch, &mut bounds);
            for (bound, price) in bounds.into_iter().zip(function.prices(rows.iter())) {
                assert!(bound >= price && bound < price * (1.0 + 1e-6), "{numbers}: {bound} for {price}");
            }
        }
    }
}
