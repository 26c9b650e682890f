//! Single-precision values in groups that the compiler keeps in vector registers.

use crate::design::linalg::{self, Matrix};

pub const LANES: usize = 16;
/// The groups whose sums stay in registers together.
pub const TILE: usize = 4;

/// The values of `LANES` neighbouring rows.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Lanes(pub [f32; LANES]);

impl Lanes {
    pub const LOWEST: Self = Self([f32::MIN; LANES]);

    /// Up to `LANES` values, with zeros after them.
    pub fn of(values: &[f64]) -> Self {
        Self::from_fn(|lane| values.get(lane).map_or(0.0, |&value| value as f32))
    }

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f32) -> Self {
        let mut lanes = Self::default();
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    /// Whether any value is at least `least`. Unlike `any`, this does not branch on each lane.
    #[inline(always)]
    pub fn reaches(self, least: f32) -> bool {
        self.0.iter().fold(false, |any, &value| any | (value >= least))
    }

    /// One bit for each value, which is set if that is at least `least`.
    #[inline(always)]
    pub fn reaching(self, least: f32) -> u32 {
        (0..LANES).fold(0, |bits, lane| bits | u32::from(self.0[lane] >= least) << lane)
    }

    #[inline(always)]
    pub fn largest(mut self) -> f32 {
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                self.0[lane] = larger(self.0[lane], self.0[lane + half]);
            }
        }
        self.0[0]
    }
}

impl std::ops::Index<usize> for Lanes {
    type Output = f32;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f32 {
        &self.0[lane]
    }
}

/// Unlike `f32::max`, this is one instruction.
#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// A value for each row of the pool, padded with zeros to whole tiles.
#[derive(Clone, Default)]
pub struct Line(pub Vec<Lanes>);

impl Line {
    pub fn of(values: &[f64]) -> Self {
        let mut groups = vec![Lanes::default(); values.len().div_ceil(LANES).next_multiple_of(TILE)];
        for (lanes, values) in groups.iter_mut().zip(values.chunks(LANES)) {
            *lanes = Lanes::of(values);
        }
        Self(groups)
    }

    pub fn of_columns(matrix: &Matrix) -> Vec<Self> {
        (0..matrix.ncols()).map(|j| Self::of(linalg::column(matrix, j))).collect()
    }

    /// The number of values, with the padding.
    pub fn padded_len(&self) -> usize {
        self.0.len() * LANES
    }

    #[inline(always)]
    pub fn at(&self, row: usize) -> f32 {
        self.0[row / LANES][row % LANES]
    }

    /// Sets the value of `row`, and returns the old one.
    #[inline(always)]
    pub fn replace(&mut self, row: usize, value: f32) -> f32 {
        std::mem::replace(&mut self.0[row / LANES].0[row % LANES], value)
    }

    #[inline(always)]
    pub fn tiles_mut(&mut self) -> &mut [[Lanes; TILE]] {
        self.0.as_chunks_mut().0
    }
}
