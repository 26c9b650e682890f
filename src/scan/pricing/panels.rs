//! The kernel for a wide W. It applies a *panel* of W's columns at a time, so that those coordinates of the rows stay
//! in the first-level cache.
//!
//! Each panel is summed from zero. So a sum of n products has the rounding error of a far shorter one.

use pulp::{Simd, WithSimd};

use super::lanes::{Coordinate, Lane, Margin, Prefetcher};
use crate::design::linalg::Matrix;
use crate::io::batch::{BATCH_ROWS, Batch};

/// The rows of W that are applied together, so that they share each load of the data.
const GROUP: usize = 6;
/// The columns of a panel. It ends where a group does.
const PANEL: usize = 16 * GROUP;
/// The requests for the next batch that go with each group of a panel.
const PREFETCHES: usize = 4;

/// The most roundings on the way from one entry of a row to one of its image, with `n` coordinates.
pub fn roundings(n: usize) -> usize {
    n.min(PANEL) + n.div_ceil(PANEL) + 4
}

/// W in the order in which the kernel reads it: by panel, by group of rows, and by column.
pub struct Panels<T>(Vec<[T; GROUP]>);

impl<T: Lane> Panels<T> {
    pub fn of(lower: &Matrix) -> Self {
        let n = lower.nrows();
        let mut packed = Vec::new();
        for panel in (0..n).step_by(PANEL) {
            for group in (panel..n).step_by(GROUP) {
                for j in panel..n.min(panel + PANEL).min(group + GROUP) {
                    // The last group is padded with rows of zeros.
                    let entry = |at: usize| lower.get((group + at, j)).copied().unwrap_or(0.0);
                    packed.push(std::array::from_fn(|at| T::nearest(entry(at))));
                }
            }
        }
        Self(packed)
    }
}

/// One call of the kernel.
pub struct Squares<'a, T> {
    pub coordinates: &'a [Coordinate],
    pub panels: &'a Panels<T>,
    pub batch: &'a Batch,
    pub margin: Margin,
    pub out: &'a mut [f64; BATCH_ROWS],
}

impl<T: Lane> WithSimd for Squares<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 { self.run::<S, 4>(simd) } else { self.run::<S, 2>(simd) }
    }
}

/// One value for each row of a tile.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line<V, const WIDE: usize>([V; WIDE]);

impl<T: Lane> Squares<'_, T> {
    /// Works on tiles of `WIDE` vectors of rows, so that `GROUP × WIDE` sums stay in registers.
    #[inline(always)]
    fn run<S: Simd, const WIDE: usize>(self, simd: S) {
        let Self { coordinates, panels, batch, margin, out } = self;
        let zeros = Line([T::nearest(0.0).splat(simd); WIDE]);
        let tile_rows = size_of_val(&zeros.0) / size_of::<T>();
        let mut tile = vec![zeros; PANEL];
        let mut images = vec![[zeros; GROUP]; coordinates.len().div_ceil(GROUP)];
        let mut prefetcher = Prefetcher::after(batch);
        for first in (0..batch.len()).step_by(tile_rows) {
            let mut weights = &panels.0[..];
            let mut row_squares = zeros;
            for (number, panel) in coordinates.chunks(PANEL).enumerate() {
                for (line, coordinate) in tile.iter_mut().zip(panel) {
                    coordinate.load(batch, first, bytemuck::cast_slice_mut::<_, T>(&mut line.0));
                    add_squares::<T, S, WIDE>(simd, &mut row_squares, line);
                }
                for (group, images) in images[number * PANEL / GROUP..].iter_mut().enumerate() {
                    let (own, later) = weights.split_at(panel.len().min((group + 1) * GROUP));
                    weights = later;
                    for _ in 0..PREFETCHES {
                        prefetcher.advance();
                    }
                    let sums = products::<T, S, WIDE>(simd, &tile, own);
                    for (image, sum) in images.iter_mut().zip(sums) {
                        *image = if number == 0 { sum } else { add::<T, S, WIDE>(simd, *image, sum) };
                    }
                }
            }
            let mut image_squares = zeros;
            for image in images.as_flattened() {
                add_squares::<T, S, WIDE>(simd, &mut image_squares, image);
            }
            let [image_squares, row_squares] =
                [&image_squares, &row_squares].map(|line| bytemuck::cast_slice::<_, T>(&line.0));
            for ((out, &of_image), &of_row) in out[first..].iter_mut().zip(image_squares).zip(row_squares) {
                let [of_image, of_row]: [f64; 2] = [of_image.into(), of_row.into()];
                let bound = (margin.on_image * of_image.sqrt() + margin.on_row * of_row.sqrt()).powi(2);
                // This also turns the NaN of an overflow into the largest number.
                *out = if bound < f64::MAX { bound } else { f64::MAX };
            }
        }
    }
}

/// The products of a group of W's rows, of which `weights` has the first columns in a panel, with the `tile`.
#[inline(always)]
fn products<T: Lane, S: Simd, const WIDE: usize>(
    simd: S,
    tile: &[Line<T::Vector<S>, WIDE>],
    weights: &[[T; GROUP]],
) -> [Line<T::Vector<S>, WIDE>; GROUP] {
    let mut sums = [Line([T::nearest(0.0).splat(simd); WIDE]); GROUP];
    for (line, group) in tile.iter().zip(weights) {
        for (sums, weight) in sums.iter_mut().zip(group) {
            for (sum, &z) in sums.0.iter_mut().zip(&line.0) {
                *sum = T::multiply_add(simd, [weight.splat(simd), z], *sum);
            }
        }
    }
    sums
}

#[inline(always)]
fn add<T: Lane, S: Simd, const WIDE: usize>(
    simd: S,
    mut line: Line<T::Vector<S>, WIDE>,
    other: Line<T::Vector<S>, WIDE>,
) -> Line<T::Vector<S>, WIDE> {
    for (sum, value) in line.0.iter_mut().zip(other.0) {
        *sum = T::multiply_add(simd, [T::nearest(1.0).splat(simd), value], *sum);
    }
    line
}

#[inline(always)]
fn add_squares<T: Lane, S: Simd, const WIDE: usize>(
    simd: S,
    sums: &mut Line<T::Vector<S>, WIDE>,
    line: &Line<T::Vector<S>, WIDE>,
) {
    for (sum, &value) in sums.0.iter_mut().zip(&line.0) {
        *sum = T::multiply_add(simd, [value, value], *sum);
    }
}
