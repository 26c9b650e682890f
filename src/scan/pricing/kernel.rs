//! ‖W·z‖² for a lower triangular W and each row z of a batch, in one generic SIMD routine.

use pulp::{Arch, Simd, WithSimd};

use super::lanes::{Coordinate, Lane, Margin, Prefetcher};
use super::panels::{self, Panels};
use crate::design::linalg::{Matrix, NARROW};
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::KERNEL;
use crate::runtime::settings::Kernel;

/// The rows of W that are applied together, so that they share each load of the data.
const GROUP: usize = 4;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Isa {
    pub name: Kernel,
    /// `None` is the plain loop.
    arch: Option<Arch>,
}

impl Isa {
    /// Every one that can run here, the fastest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let found = [
            (Kernel::Avx512, pulp::x86::V4::try_new().map(Arch::V4)),
            (Kernel::Avx2, pulp::x86::V3::try_new().map(Arch::V3)),
        ];
        #[cfg(target_arch = "aarch64")]
        let found = [(Kernel::Neon, pulp::aarch64::Neon::try_new().map(Arch::Neon))];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let found: [(Kernel, Option<Arch>); 0] = [];
        let vectors = found.into_iter().filter(|(_, arch)| arch.is_some());
        vectors.chain([(Kernel::Scalar, None)]).map(|(name, arch)| Self { name, arch }).collect()
    }

    /// The plain loop works only in double precision.
    pub fn has_single_precision(self) -> bool {
        self.arch.is_some()
    }

    pub fn choose(wanted: Kernel) -> Result<Self> {
        let found = Self::available().into_iter().find(|isa| wanted == Kernel::Auto || isa.name == wanted);
        found.ok_or_else(|| Error::setting(KERNEL, format!("this processor cannot run {wanted}")))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// A triangular map, packed for one instruction set and precision.
pub struct Triangle {
    coordinates: Vec<Coordinate>,
    weights: Weights,
}

enum Weights {
    Plain(Matrix),
    Single(Arch, Vec<[f32; GROUP]>),
    Double(Arch, Vec<[f64; GROUP]>),
    WideSingle(Arch, Panels<f32>),
    WideDouble(Arch, Panels<f64>),
}

impl Triangle {
    /// Whether a map of `n` coordinates is applied in [`panels`].
    pub fn has_panels(isa: Isa, n: usize) -> bool {
        isa.arch.is_some() && n > NARROW
    }

    pub fn new(isa: Isa, precision: Precision, coordinates: Vec<Coordinate>, lower: Matrix) -> Self {
        let weights = match (isa.arch, precision, Self::has_panels(isa, coordinates.len())) {
            (None, ..) => Weights::Plain(lower),
            (Some(arch), Precision::Single, false) => Weights::Single(arch, pack(&lower)),
            (Some(arch), Precision::Double, false) => Weights::Double(arch, pack(&lower)),
            (Some(arch), Precision::Single, true) => Weights::WideSingle(arch, Panels::of(&lower)),
            (Some(arch), Precision::Double, true) => Weights::WideDouble(arch, Panels::of(&lower)),
        };
        Self { coordinates, weights }
    }

    /// Writes each row's squared length with its `margin` to `out`. An overflow gives `f64::MAX`.
    pub fn squares(&self, batch: &Batch, margin: Margin, out: &mut [f64; BATCH_ROWS]) {
        let coordinates = &self.coordinates[..];
        let factor = margin.on_image.powi(2);
        match &self.weights {
            Weights::Single(arch, weights) => arch.dispatch(Squares { coordinates, weights, batch, factor, out }),
            Weights::Double(arch, weights) => arch.dispatch(Squares { coordinates, weights, batch, factor, out }),
            Weights::WideSingle(arch, panels) => {
                arch.dispatch(panels::Squares { coordinates, panels, batch, margin, out })
            }
            Weights::WideDouble(arch, panels) => {
                arch.dispatch(panels::Squares { coordinates, panels, batch, margin, out })
            }
            Weights::Plain(lower) => plain_squares(coordinates, lower, batch, factor, out),
        }
    }
}

/// The reference that the vector kernels are tested against.
fn plain_squares(coordinates: &[Coordinate], lower: &Matrix, batch: &Batch, factor: f64, out: &mut [f64]) {
    let values = batch.values();
    let mut z = vec![0.0; coordinates.len()];
    for (row, out) in out.iter_mut().enumerate().take(batch.len()) {
        let mut square = 0.0;
        for (i, at) in coordinates.iter().enumerate() {
            z[i] = (values[at.slot * batch.stride() + row] - at.shift * values[row]) * at.scale;
            let mapped: f64 = (0..=i).map(|j| lower[(i, j)] * z[j]).sum();
            square += mapped * mapped;
        }
        *out = (square * factor).min(f64::MAX);
    }
}

/// Where each group of the rows of W ends. The short group comes first, where it wastes least.
fn group_ends(n: usize) -> impl Iterator<Item = usize> {
    ((n + GROUP - 1) % GROUP + 1..=n).step_by(GROUP)
}

/// W in the order in which the kernel reads it: group by group, and column by column within each.
fn pack<T: Lane>(lower: &Matrix) -> Vec<[T; GROUP]> {
    let mut packed = Vec::new();
    for end in group_ends(lower.nrows()) {
        for j in 0..end {
            // The short group is padded with rows of zeros above it.
            let entry = |at: usize| (end + at).checked_sub(GROUP).map_or(0.0, |i| lower[(i, j)]);
            packed.push(std::array::from_fn(|at| T::nearest(entry(at))));
        }
    }
    packed
}

/// One call of the vector kernel.
struct Squares<'a, T> {
    coordinates: &'a [Coordinate],
    weights: &'a [[T; GROUP]],
    batch: &'a Batch,
    factor: f64,
    out: &'a mut [f64; BATCH_ROWS],
}

impl<T: Lane> WithSimd for Squares<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 { self.run::<S, 4>(simd) } else { self.run::<S, 2>(simd) }
    }
}

impl<T: Lane> Squares<'_, T> {
    /// Works on tiles of `WIDE` vectors of rows, so that `GROUP × WIDE` sums stay in registers.
    #[inline(always)]
    fn run<S: Simd, const WIDE: usize>(self, simd: S) {
        let zeros = [T::nearest(0.0).splat(simd); WIDE];
        let tile_rows = size_of_val(&zeros) / size_of::<T>();
        let mut tile = vec![zeros; self.coordinates.len()];
        let mut prefetcher = Prefetcher::after(self.batch);
        for first in (0..self.batch.len()).step_by(tile_rows) {
            for (vectors, coordinate) in tile.iter_mut().zip(self.coordinates) {
                coordinate.load(self.batch, first, bytemuck::cast_slice_mut::<_, T>(vectors));
            }
            let squares = tile_squares(simd, &tile, self.weights, &mut prefetcher);
            let squares: &[T] = bytemuck::cast_slice(&squares);
            for (out, &square) in self.out[first..][..tile_rows].iter_mut().zip(squares) {
                let scaled = square.into() * self.factor;
                // This also turns the NaN of an overflow into the largest number.
                *out = if scaled < f64::MAX { scaled } else { f64::MAX };
            }
        }
    }
}

/// ‖W·z‖² for each row of `tile`, which has `WIDE` vectors for each coordinate.
#[inline(always)]
fn tile_squares<T: Lane, S: Simd, const WIDE: usize>(
    simd: S,
    tile: &[[T::Vector<S>; WIDE]],
    mut weights: &[[T; GROUP]],
    prefetcher: &mut Prefetcher<'_>,
) -> [T::Vector<S>; WIDE] {
    let zeros = [T::nearest(0.0).splat(simd); WIDE];
    let mut squares = zeros;
    for end in group_ends(tile.len()) {
        let mut sums = [zeros; GROUP];
        for (vectors, group) in tile[..end].iter().zip(&weights[..end]) {
            prefetcher.advance();
            for (sums, weight) in sums.iter_mut().zip(group) {
                for (sum, &z) in sums.iter_mut().zip(vectors) {
                    *sum = T::multiply_add(simd, [weight.splat(simd), z], *sum);
                }
            }
        }
        weights = &weights[end..];
        for sums in sums {
            for (square, mapped) in squares.iter_mut().zip(sums) {
                *square = T::multiply_add(simd, [mapped, mapped], *square);
            }
        }
    }
    squares
}
