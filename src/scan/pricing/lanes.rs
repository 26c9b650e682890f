//! What the vector kernels share: coordinates in either precision, and requests for the next batch.
#![allow(unsafe_code)]

use crate::design::linalg::Real;
use crate::io::batch::Batch;
use pulp::Simd;
use std::ops::Range;

/// How one column of a batch becomes a coordinate: z = (x − shift·x₀)·scale.
#[derive(Clone, Copy, Debug)]
pub struct Coordinate {
    pub slot: usize,
    pub shift: f64,
    pub scale: f64,
}

impl Coordinate {
    /// Fills `out` with this coordinate of the rows of `batch` from the `first` on.
    #[inline(always)]
    pub(super) fn load<T: Lane>(&self, batch: &Batch, first: usize, out: &mut [T]) {
        /// The values that are copied before any is written. Without the copy, the compiler converts one at a time.
        const RUN: usize = 4;
        let runs_from = |slot: usize| {
            let values = &batch.values()[slot * batch.stride() + first..][..out.len()];
            values.as_chunks::<RUN>().0.iter().copied()
        };
        let (column, intercept) = (runs_from(self.slot), runs_from(0));
        let Self { shift, scale, .. } = *self;
        let out = out.as_chunks_mut::<RUN>().0;
        if shift == 0.0 {
            for (z, x) in out.iter_mut().zip(column) {
                *z = std::array::from_fn(|i| T::nearest(x[i] * scale));
            }
        } else {
            for ((z, x), one) in out.iter_mut().zip(column).zip(intercept) {
                *z = std::array::from_fn(|i| T::nearest((x[i] - shift * one[i]) * scale));
            }
        }
    }
}

/// Makes a computed square into a bound: (`on_image`·‖W·z‖ + `on_row`·‖z‖)².
#[derive(Clone, Copy, Debug)]
pub struct Margin {
    pub on_image: f64,
    /// Only a map that is applied in panels uses this part.
    pub on_row: f64,
}

/// A precision in which the kernel can work.
pub(super) trait Lane: Real {
    type Vector<S: Simd>: bytemuck::Pod;

    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;

    fn multiply_add<S: Simd>(simd: S, factors: [Self::Vector<S>; 2], sum: Self::Vector<S>) -> Self::Vector<S>;
}

impl Lane for f32 {
    type Vector<S: Simd> = S::f32s;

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
pub(super) struct Prefetcher<'a> {
    now: Range<usize>,
    later: std::slice::Iter<'a, Range<usize>>,
}

impl<'a> Prefetcher<'a> {
    const LINE: usize = 64;

    pub fn after(batch: &'a Batch) -> Self {
        Self { now: 0..0, later: batch.upcoming.iter() }
    }

    #[inline(always)]
    pub fn advance(&mut self) {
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
