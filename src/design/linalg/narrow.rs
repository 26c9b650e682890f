//! Σ x xᵀ over many rows of few terms. A general product would spend most of its time on packing them.

use pulp::{Simd, WithSimd};

use super::{Matrix, View, dot};

/// With more terms, packing pays.
pub const MOST_TERMS: usize = 64;
/// The columns of a tile, whose sums stay in registers.
const LEFT: usize = 4;
const RIGHT: usize = 3;
/// So many rows of the left columns stay in the first-level cache.
const ROWS: usize = 512;

/// Writes the lower triangle of the sum to `out`.
pub struct NarrowGram<'a> {
    pub out: &'a mut Matrix,
    pub rows: View<'a>,
}

impl WithSimd for NarrowGram<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { out, rows } = self;
        let width = rows.ncols();
        out.fill(0.0);
        for first in (0..rows.nrows()).step_by(ROWS) {
            let rows = rows.subrows(first, ROWS.min(rows.nrows() - first));
            // A tile past the edge repeats the last column.
            let column = |j: usize| S::as_simd_f64s(rows.column(j.min(width - 1)));
            for top in (0..width).step_by(LEFT) {
                let left: [_; LEFT] = std::array::from_fn(|i| column(top + i));
                for start in (0..width.min(top + LEFT)).step_by(RIGHT) {
                    let right: [_; RIGHT] = std::array::from_fn(|j| column(start + j));
                    let sums = tile(simd, left.map(|own| own.0), right.map(|own| own.0));
                    for i in 0..LEFT.min(width - top) {
                        for j in 0..RIGHT.min(width - start) {
                            out[(top + i, start + j)] += simd.reduce_sum_f64s(sums[i][j]) + dot(left[i].1, right[j].1);
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn tile<S: Simd>(simd: S, left: [&[S::f64s]; LEFT], right: [&[S::f64s]; RIGHT]) -> [[S::f64s; RIGHT]; LEFT] {
    let [a, b, c, d] = left;
    let [x, y, z] = right;
    let mut sums = [[simd.splat_f64s(0.0); RIGHT]; LEFT];
    for ((((((a, b), c), d), x), y), z) in a.iter().zip(b).zip(c).zip(d).zip(x).zip(y).zip(z) {
        for (sums, &left) in sums.iter_mut().zip([a, b, c, d]) {
            for (sum, &right) in sums.iter_mut().zip([x, y, z]) {
                *sum = simd.mul_add_e_f64s(left, right, *sum);
            }
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use crate::design::linalg::{Matrix, lower_gram, view};
    use crate::design::testing::random_matrix;

    #[test]
    fn it_is_the_product_for_any_shape() {
        for (rows, width) in [(1, 1), (7, 3), (513, 13), (1100, 30)] {
            let matrix = random_matrix(rows, width, 0);
            let mut out = Matrix::repeat(width, width, f64::NAN);
            lower_gram(&mut out, view(&matrix));
            assert!((out - matrix.tr_mul(&matrix)).lower_triangle().amax() < 1e-10);
        }
    }
}
