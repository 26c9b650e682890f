//! ‖W·z‖² for a lower triangular W and each row z of a batch, in one generic SIMD routine.
#![allow(unsafe_code)]

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use crate::geometry::linalg::Matrix;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Kernel;
use crate::source::batch::{BATCH_ROWS, Batch, STRIDE};

/// Rows of W that share each load of the data.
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

    pub fn choose(wanted: Kernel) -> Result<Self> {
        let found = Self::available().into_iter().find(|isa| wanted == Kernel::Auto || isa.name == wanted);
        found.ok_or_else(|| Error::setting("--kernel", format!("this processor cannot run {wanted}")))
    }
}

/// How one column of a batch becomes a coordinate: z = (x − shift·x₀)·scale.
#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    pub slot: usize,
    pub shift: f64,
    pub scale: f64,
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
}

impl Triangle {
    pub fn new(isa: Isa, single: bool, coordinates: Vec<Coordinate>, lower: Matrix) -> Self {
        let weights = match isa.arch {
            None => Weights::Plain(lower),
            Some(arch) if single => Weights::Single(arch, pack(&lower)),
            Some(arch) => Weights::Double(arch, pack(&lower)),
        };
        Self { coordinates, weights }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.weights, Weights::Single(..))
    }

    /// Writes `factor` times each row's squared length to `out`. An overflow gives `f64::MAX`.
    pub fn squares(&self, batch: &Batch, factor: f64, out: &mut [f64; BATCH_ROWS]) {
        let coordinates = &self.coordinates[..];
        match &self.weights {
            Weights::Single(arch, weights) => arch.dispatch(Job { coordinates, weights, batch, factor, out }),
            Weights::Double(arch, weights) => arch.dispatch(Job { coordinates, weights, batch, factor, out }),
            Weights::Plain(lower) => {
                let (values, mut z) = (batch.values(), vec![0.0; coordinates.len()]);
                for (row, out) in out.iter_mut().enumerate().take(batch.len()) {
                    let mut sum = 0.0;
                    for (i, at) in coordinates.iter().enumerate() {
                        z[i] = (values[at.slot * STRIDE + row] - at.shift * values[row]) * at.scale;
                        sum += (0..=i).map(|j| lower[(i, j)] * z[j]).sum::<f64>().powi(2);
                    }
                    *out = (sum * factor).min(f64::MAX);
                }
            }
        }
    }
}

/// Where each group of rows ends. The short group comes first, where it wastes least.
fn group_ends(n: usize) -> impl Iterator<Item = usize> {
    ((n + GROUP - 1) % GROUP + 1..=n).step_by(GROUP)
}

fn pack<T: Lane>(lower: &Matrix) -> Vec<[T; GROUP]> {
    let entry =
        |end: usize, j: usize, at: usize| T::narrow((end + at).checked_sub(GROUP).map_or(0.0, |i| lower[(i, j)]));
    group_ends(lower.nrows())
        .flat_map(|end| (0..end).map(move |j| std::array::from_fn(|at| entry(end, j, at))))
        .collect()
}

/// A precision in which the kernel can work.
trait Lane: bytemuck::Pod + Into<f64> {
    type Vector<S: Simd>: bytemuck::Pod;

    fn narrow(value: f64) -> Self;

    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;

    fn multiply_add<S: Simd>(simd: S, factors: [Self::Vector<S>; 2], sum: Self::Vector<S>) -> Self::Vector<S>;
}

impl Lane for f32 {
    type Vector<S: Simd> = S::f32s;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn splat<S: Simd>(self, simd: S) -> S::f32s {
        simd.splat_f32s(self)
    }

    #[inline(always)]
    fn multiply_add<S: Simd>(simd: S, [a, b]: [S::f32s; 2], sum: S::f32s) -> S::f32s {
        simd.mul_add_e_f32s(a, b, sum)
    }
}

impl Lane for f64 {
    type Vector<S: Simd> = S::f64s;

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn splat<S: Simd>(self, simd: S) -> S::f64s {
        simd.splat_f64s(self)
    }

    #[inline(always)]
    fn multiply_add<S: Simd>(simd: S, [a, b]: [S::f64s; 2], sum: S::f64s) -> S::f64s {
        simd.mul_add_e_f64s(a, b, sum)
    }
}

/// Asks the memory for the next batch, a few cache lines at a time, so that it arrives while the
/// arithmetic of this one runs.
struct Prefetcher<'a> {
    now: Range<usize>,
    later: std::slice::Iter<'a, Range<usize>>,
}

impl Prefetcher<'_> {
    const LINE: usize = 64;

    #[inline(always)]
    fn advance(&mut self) {
        if self.now.is_empty() {
            let Some(next) = self.later.next() else { return };
            self.now = next.clone();
        }
        #[cfg(target_arch = "x86_64")]
        for line in 0..2 {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            // SAFETY: a prefetch reads nothing and faults on no address, and all x86-64 has it.
            unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(self.now.start + line * Self::LINE)) };
        }
        self.now.start += 2 * Self::LINE;
    }
}

struct Job<'a, T> {
    coordinates: &'a [Coordinate],
    weights: &'a [[T; GROUP]],
    batch: &'a Batch,
    factor: f64,
    out: &'a mut [f64; BATCH_ROWS],
}

impl<T: Lane> WithSimd for Job<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 { self.run::<S, 4>(simd) } else { self.run::<S, 2>(simd) }
    }
}

impl<T: Lane> Job<'_, T> {
    /// Works on tiles of `WIDE` vectors of rows, so that `GROUP × WIDE` sums stay in registers.
    #[inline(always)]
    fn run<S: Simd, const WIDE: usize>(self, simd: S) {
        let zeros = [T::narrow(0.0).splat(simd); WIDE];
        let (values, rows) = (self.batch.values(), size_of_val(&zeros) / size_of::<T>());
        let mut tile = vec![zeros; self.coordinates.len()];
        let mut prefetcher = Prefetcher { now: 0..0, later: self.batch.upcoming.iter() };
        for first in (0..self.batch.len()).step_by(rows) {
            for (vectors, at) in tile.iter_mut().zip(self.coordinates) {
                let lanes = bytemuck::cast_slice_mut::<_, T>(vectors)
                    .iter_mut()
                    .zip(&values[at.slot * STRIDE + first..][..rows]);
                if at.shift == 0.0 {
                    lanes.for_each(|(z, x)| *z = T::narrow(x * at.scale));
                } else {
                    lanes
                        .zip(&values[first..][..rows])
                        .for_each(|((z, x), one)| *z = T::narrow((x - at.shift * one) * at.scale));
                }
            }
            let (mut total, mut weights) = (zeros, self.weights);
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
                    for (total, y) in total.iter_mut().zip(sums) {
                        *total = T::multiply_add(simd, [y, y], *total);
                    }
                }
            }
            for (out, &square) in self.out[first..][..rows].iter_mut().zip(bytemuck::cast_slice::<_, T>(&total)) {
                let scaled = square.into() * self.factor;
                *out = if scaled < f64::MAX { scaled } else { f64::MAX };
            }
        }
    }
}
