//! Many rows of many terms, laid out for matrix products on any subset of them, in single or double precision.

use nalgebra::DMatrix;

use super::linalg::{self, Matrix, Real, View, simd_dispatch};

/// The rows that one thread gathers and multiplies at a time.
const CHUNK_ROWS: usize = 384;
/// A sum of products is made in up to so many parts, as long as those have no more entries together.
const MOST_PARTS: usize = 8;
const ENTRIES_OF_PARTS: usize = 1 << 22;

pub struct Points<T> {
    width: usize,
    /// Row by row.
    values: Vec<T>,
}

impl<T: Real> Points<T> {
    pub fn of(rows: &Matrix) -> Self {
        Self::padded(rows, rows.ncols())
    }

    /// `rows`, each filled up with zeros to `width` values.
    pub fn padded(rows: &Matrix, width: usize) -> Self {
        let mut values = vec![T::zero(); rows.nrows() * width];
        write_by_row(rows, &mut values, width);
        Self { width, values }
    }

    /// `map`·y for each row y of `rows`.
    pub fn mapped(rows: &Matrix, map: &Matrix) -> Self {
        let width = map.nrows();
        let mut values = vec![T::zero(); rows.nrows() * width];
        linalg::for_each(values.chunks_mut(CHUNK_ROWS * width).enumerate(), |(chunk, values)| {
            let some = linalg::view(rows).subrows(chunk * CHUNK_ROWS, values.len() / width);
            write_by_row(&linalg::map_view(some, map), values, width);
        });
        Self { width, values }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[T] {
        &self.values[i * self.width..][..self.width]
    }

    /// The `chosen` rows in double precision.
    pub fn to_matrix(&self, chosen: &[usize]) -> Matrix {
        let by_row = chosen.iter().flat_map(|&i| self.row(i)).map(|&value| value.into());
        Matrix::from_iterator(self.width, chosen.len(), by_row).transpose()
    }

    /// Runs `work` on one chunk of the `chosen` rows after another, with their positions, their values and their part of `out`.
    pub fn for_chunks<R: Send>(
        &self,
        chosen: &[usize],
        out: &mut [R],
        work: impl Fn(&[usize], View<'_, T>, &mut [R]) + Sync,
    ) {
        linalg::for_each(chosen.chunks(CHUNK_ROWS).zip(out.chunks_mut(CHUNK_ROWS)), |(chosen, out)| {
            let is_consecutive = chosen.windows(2).all(|pair| pair[0] + 1 == pair[1]);
            if is_consecutive {
                work(chosen, self.view_of(&self.values[chosen[0] * self.width..][..chosen.len() * self.width]), out);
            } else {
                work(chosen, self.view_of(&self.gather(chosen)), out);
            }
        });
    }

    /// ‖`map`·y‖² for each of the `chosen` rows y.
    pub fn mapped_squares(&self, chosen: &[usize], map: &Matrix) -> Vec<f64> {
        let map = map.map(T::nearest);
        let mut squares = vec![0.0; chosen.len()];
        self.for_chunks(chosen, &mut squares, |_, rows, squares| {
            let mut images = vec![T::zero(); rows.nrows() * map.nrows()];
            linalg::write_mapped(rows, &map, &mut images, rows.nrows());
            simd_dispatch(
                #[inline(always)]
                || {
                    for coordinates in images.chunks_exact(squares.len()) {
                        for (square, &coordinate) in squares.iter_mut().zip(coordinates) {
                            *square += coordinate.into().powi(2);
                        }
                    }
                },
            );
        });
        squares
    }

    /// Σ w·y yᵀ over the `chosen` rows y and their `weights` w, which may be negative.
    pub fn weighted_gram(&self, chosen: &[usize], weights: &[f64]) -> Matrix {
        let n = self.width;
        let parts = (ENTRIES_OF_PARTS / (n * n)).clamp(1, MOST_PARTS);
        let part_rows = chosen.len().div_ceil(parts).max(CHUNK_ROWS);
        let mut sums = vec![DMatrix::<T>::zeros(n, n); chosen.len().div_ceil(part_rows)];
        let tasks = sums.iter_mut().zip(chosen.chunks(part_rows).zip(weights.chunks(part_rows)));
        linalg::for_each(tasks, |(sum, (chosen, weights))| {
            for (chosen, weights) in chosen.chunks(CHUNK_ROWS).zip(weights.chunks(CHUNK_ROWS)) {
                let rows = self.gather(chosen);
                let mut weighted = Vec::with_capacity(rows.len());
                for (row, &weight) in rows.chunks(n).zip(weights) {
                    weighted.extend(row.iter().map(|&value| value * T::nearest(weight)));
                }
                linalg::add_lower_product(self.view_of(&weighted).transpose(), self.view_of(&rows), sum);
            }
        });
        let mut gram = Matrix::zeros(n, n);
        for sum in sums {
            for (total, &part) in gram.as_mut_slice().iter_mut().zip(sum.as_slice()) {
                *total += part.into();
            }
        }
        gram.fill_upper_triangle_with_lower_triangle();
        gram
    }

    fn gather(&self, chosen: &[usize]) -> Vec<T> {
        let mut values = Vec::with_capacity(chosen.len() * self.width);
        for &i in chosen {
            values.extend_from_slice(self.row(i));
        }
        values
    }

    fn view_of<'a>(&self, by_row: &'a [T]) -> View<'a, T> {
        View::of_columns(by_row, self.width, by_row.len() / self.width, self.width).transpose()
    }
}

fn write_by_row<T: Real>(rows: &Matrix, out: &mut [T], width: usize) {
    /// So many columns are read side by side, which fills whole cache lines of the output.
    const STRIP: usize = 16;
    let height = rows.nrows();
    for (first, columns) in (0..).step_by(STRIP).zip(rows.as_slice().chunks(STRIP * height.max(1))) {
        for (i, row) in out.chunks_mut(width).enumerate() {
            for (value, column) in row[first..].iter_mut().zip(columns.chunks_exact(height)) {
                *value = T::nearest(column[i]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{random_matrix, random_weights};

    #[test]
    fn products_on_a_subset_are_right_and_the_same_on_any_number_of_threads() {
        let n = 70;
        let rows = random_matrix(2000, n, 0);
        let map = random_matrix(n, n, 3).lower_triangle();
        let points = Points::<f32>::of(&rows);
        assert_eq!(points.values, Points::<f32>::mapped(&rows, &Matrix::identity(n, n)).values);
        let chosen: Vec<usize> = (0..2000).filter(|i| *i < 800 || i % 3 == 0).collect();
        let weights: Vec<f64> = random_weights(chosen.len(), 0).iter().map(|weight| weight - 1e-3).collect();
        let results = || (points.mapped_squares(&chosen, &map), points.weighted_gram(&chosen, &weights));
        let (squares, gram) = results();
        assert_eq!(linalg::with_threads(3, results), (squares.clone(), gram.clone()));

        let subset = rows.select_rows(&chosen);
        assert!((points.to_matrix(&chosen) - &subset).amax() < 1e-7);
        for (square, exact) in squares.iter().zip(linalg::mapped_row_squares(&subset, &map)) {
            assert!((square / exact - 1.0).abs() < 1e-5);
        }
        let weighted = Matrix::from_fn(chosen.len(), n, |i, j| weights[i] * subset[(i, j)]);
        assert!((gram - weighted.tr_mul(&subset)).amax() < 1e-7);
    }
}
