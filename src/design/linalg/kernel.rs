//! Matrix products by matrixmultiply, in tiles that threads share.
//!
//! Its kernels take pointers and strides. Every view here is checked against its slice when it is made.
#![allow(unsafe_code)]

use std::ops::Range;

use nalgebra::DMatrix;

use super::threads;

/// A product of fewer multiplications is not worth sharing among threads.
const MIN_SHARED_WORK: usize = 1 << 22;
/// A shared product is cut into square tiles, the largest of these that gives `WANTED_TILES`.
const TILE_EDGES: [usize; 3] = [384, 192, 96];
const WANTED_TILES: usize = 8;

/// A precision in which there are products.
pub trait Real: nalgebra::RealField + bytemuck::Pod + From<i8> + Into<f64> {
    const GEMM: Gemm<Self>;

    /// The nearest to `value`.
    fn nearest(value: f64) -> Self;
}

/// The shape, the scale, each factor with its steps, the scale of the output, and the output with its steps.
type Gemm<T> =
    unsafe fn(usize, usize, usize, T, *const T, isize, isize, *const T, isize, isize, T, *mut T, isize, isize);

impl Real for f64 {
    const GEMM: Gemm<Self> = matrixmultiply::dgemm;

    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value
    }
}

impl Real for f32 {
    const GEMM: Gemm<Self> = matrixmultiply::sgemm;

    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value as f32
    }
}

/// A matrix that borrows its entries.
#[derive(Clone, Copy)]
pub struct View<'a, T = f64> {
    values: &'a [T],
    height: usize,
    width: usize,
    /// How far apart in `values` two neighbouring rows are.
    row_step: usize,
    column_step: usize,
}

impl<'a, T: Real> View<'a, T> {
    /// `width` columns of `height` entries, one starting at every `step`-th of `values`.
    pub fn of_columns(values: &'a [T], height: usize, width: usize, step: usize) -> Self {
        assert!(columns_fit(values, height, width, step));
        Self { values, height, width, row_step: 1, column_step: step }
    }

    /// One column of a view that is not transposed.
    #[inline(always)]
    pub fn column(self, j: usize) -> &'a [T] {
        assert!(self.row_step == 1 && j < self.width);
        &self.values[j * self.column_step..][..self.height]
    }

    pub fn to_matrix(self) -> DMatrix<T> {
        DMatrix::from_fn(self.height, self.width, |i, j| self.values[i * self.row_step + j * self.column_step])
    }

    pub fn nrows(self) -> usize {
        self.height
    }

    pub fn ncols(self) -> usize {
        self.width
    }

    pub fn transpose(self) -> Self {
        Self { height: self.width, width: self.height, row_step: self.column_step, column_step: self.row_step, ..self }
    }

    /// `count` rows from `first` on.
    pub fn subrows(self, first: usize, count: usize) -> Self {
        assert!(first <= self.height && count <= self.height - first);
        // A view with no entries may start past the end.
        let values = self.values.get(first * self.row_step..).unwrap_or_default();
        Self { values, height: count, ..self }
    }

    /// `count` columns from `first` on.
    pub fn subcolumns(self, first: usize, count: usize) -> Self {
        self.transpose().subrows(first, count).transpose()
    }
}

/// Whether the columns lie within `values` and apart from each other.
fn columns_fit<T>(values: &[T], height: usize, width: usize, step: usize) -> bool {
    if height == 0 || width == 0 {
        return true;
    }
    let end = step.saturating_mul(width - 1).saturating_add(height);
    height <= step && end <= values.len()
}

/// Which entries of a product are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Whole,
    /// Those on and below the diagonal. The others may be left with any value.
    Lower,
}

/// What becomes of the entries that the output holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Replace,
    Add,
}

/// `scale`·`left`·`right`, yet to be computed.
#[derive(Clone, Copy)]
pub struct Product<'a, T = f64> {
    pub scale: T,
    pub left: View<'a, T>,
    pub right: View<'a, T>,
    pub part: Part,
}

/// Where a product goes: columns that start at every `step`-th entry from `first` on.
#[derive(Clone, Copy)]
struct Output<T> {
    first: *mut T,
    step: usize,
    update: Update,
}

// SAFETY: the threads that share an output write to different tiles of it.
unsafe impl<T: Send> Sync for Output<T> {}

impl<T> Output<T> {
    /// The part of the output from entry (`row`, `column`) on.
    fn offset(&self, row: usize, column: usize) -> Self {
        Self { first: self.first.wrapping_add(row + column * self.step), step: self.step, update: self.update }
    }
}

impl<T: Real> Product<'_, T> {
    /// Computes the product into the columns that start at every `step`-th entry of `out`.
    pub fn write(self, out: &mut [T], step: usize, update: Update) {
        assert_eq!(self.left.width, self.right.height);
        assert!(columns_fit(out, self.left.height, self.right.width, step));
        if self.left.height == 0 || self.right.width == 0 {
            return;
        }
        let out = Output { first: out.as_mut_ptr(), step, update };
        if self.left.height * self.left.width * self.right.width < MIN_SHARED_WORK {
            // SAFETY: the shapes were checked above.
            return unsafe { self.write_alone(out) };
        }
        threads::for_each(self.tiles().into_iter(), |(rows, columns)| {
            let tile = Self {
                left: self.left.subrows(rows.start, rows.len()),
                right: self.right.subcolumns(columns.start, columns.len()),
                part: if rows.start == columns.start { self.part } else { Part::Whole },
                ..self
            };
            // SAFETY: the tiles lie within the output that was checked above, and apart from each other.
            unsafe { tile.write_alone(out.offset(rows.start, columns.start)) }
        });
    }

    /// The rows and the columns of each tile of the output that has a wanted entry.
    fn tiles(self) -> Vec<(Range<usize>, Range<usize>)> {
        let (height, width) = (self.left.height, self.right.width);
        let gives_enough = |&edge: &usize| height.div_ceil(edge) * width.div_ceil(edge) >= WANTED_TILES;
        let edge = TILE_EDGES.into_iter().find(gives_enough).unwrap_or(TILE_EDGES[2]);
        let mut tiles = Vec::new();
        for column in (0..width).step_by(edge) {
            let first_row = if self.part == Part::Lower { column } else { 0 };
            for row in (first_row..height).step_by(edge) {
                tiles.push((row..height.min(row + edge), column..width.min(column + edge)));
            }
        }
        tiles
    }

    /// # Safety
    ///
    /// The factors must conform, and the product must fit `out`, which nothing else may use meanwhile.
    unsafe fn write_alone(self, out: Output<T>) {
        /// matrixmultiply has no triangular product, so a lower part is covered with strips of this many columns.
        const STRIP: usize = 64;
        let Self { scale, left, right, part } = self;
        let (strip, end) = match part {
            Part::Whole => (right.width, right.width),
            Part::Lower => (STRIP, right.width.min(left.height)),
        };
        for first in (0..end).step_by(strip) {
            let left = left.subrows(first, left.height - first);
            let right = right.subcolumns(first, strip.min(end - first));
            // SAFETY: each view lies within its slice, and the strip is a part of the caller's product.
            unsafe {
                T::GEMM(
                    left.height,
                    left.width,
                    right.width,
                    scale,
                    left.values.as_ptr(),
                    left.row_step as isize,
                    left.column_step as isize,
                    right.values.as_ptr(),
                    right.row_step as isize,
                    right.column_step as isize,
                    T::from((out.update == Update::Add).into()),
                    out.offset(first, first).first,
                    1,
                    out.step as isize,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::{Matrix, product, view};
    use crate::design::testing::random_matrix;

    #[test]
    fn products_are_right_in_both_memory_orders_and_leave_spare_rows_alone() {
        const SIZES: [usize; 7] = [1, 2, 7, 24, 49, 70, 131];
        for (height, width) in SIZES.into_iter().flat_map(|height| SIZES.map(|width| (height, width))) {
            for depth in [1, 5, 600] {
                let a = random_matrix(height, depth, 1);
                let b = random_matrix(depth, width, 2);
                let (a_transposed, b_transposed) = (a.transpose(), b.transpose());
                let before = random_matrix(height + 3, width, 3);
                let exact = Matrix::from_fn(height, width, |i, j| -2.0 * a_transposed.column(i).dot(&b.column(j)));
                for (left, right, part, update) in [
                    (view(&a), view(&b), Part::Whole, Update::Add),
                    (view(&a_transposed).transpose(), view(&b), Part::Whole, Update::Replace),
                    (view(&a), view(&b_transposed).transpose(), Part::Lower, Update::Add),
                    (view(&a), view(&b_transposed).transpose(), Part::Lower, Update::Replace),
                ] {
                    let mut out = before.clone();
                    Product { scale: -2.0, left, right, part }.write(out.as_mut_slice(), height + 3, update);
                    assert_eq!(out.rows(height, 3), before.rows(height, 3));
                    if update == Update::Add {
                        out -= &before;
                    }
                    let error = out.rows(0, height) - &exact;
                    let error = if part == Part::Lower { error.lower_triangle() } else { error };
                    assert!(error.norm() < 1e-9, "{height} by {depth} by {width}");
                }
            }
        }
    }

    #[test]
    fn a_sum_of_no_terms_is_zero() {
        let empty = Matrix::zeros(2, 0);
        let mut out = [f64::NAN; 4];
        let left = view(&empty);
        Product { scale: 1.0, left, right: left.transpose(), part: Part::Lower }.write(&mut out, 2, Update::Replace);
        assert_eq!([out[0], out[1], out[3]], [0.0; 3]);
        assert_eq!(product(left.transpose(), left).shape(), (0, 0));
    }

    #[test]
    fn some_rows_of_a_view_give_those_rows_of_the_product() {
        let a = random_matrix(9, 9, 0);
        let identity = Matrix::identity(9, 9);
        assert_eq!(product(view(&a).subrows(2, 5), view(&identity)), a.rows(2, 5));
        assert_eq!(product(view(&a).transpose().subrows(6, 3), view(&identity)), a.transpose().rows(6, 3));
    }

    #[test]
    #[should_panic(expected = "columns_fit")]
    fn a_view_cannot_reach_past_its_slice() {
        View::of_columns(&[0.0; 7], 3, 2, 5);
    }
}
