//! What a walk needs to know of a design: its value, and the swaps that lead away from it.

use rand::RngExt;
use rand_pcg::Pcg64;

/// A swap that shrinks the determinant further would cost a table in single precision its digits.
pub const LEAST_RATIO: f32 = 1e-3;
/// A smaller rise of φ may be rounding.
pub const LEAST_RISE: f64 = 1e-8;

/// Puts `row` in `slot`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Swap {
    pub slot: usize,
    pub row: usize,
}

/// What is added at random to the rise of φ of each swap, so that a walk does not cycle.
pub struct Noise<'a> {
    pub most: f32,
    pub random: &'a mut Pcg64,
}

impl Noise<'_> {
    /// Mostly small, and now and then large.
    pub fn draw(&mut self) -> f32 {
        self.most * self.random.random::<f32>().powi(4)
    }
}

/// A design that scores all its swaps at once, and follows those that are made.
pub trait Neighbourhood {
    /// The row in each slot of the design.
    fn slots(&self) -> &[usize];

    /// The design's φ, as the sum of the swaps' rises.
    fn value(&self) -> f64;

    /// How far rounding may carry the value before the table is made afresh.
    fn drift(&self) -> f64;

    /// The swap for a row that is not `barred` whose rise of φ is highest once noise is added.
    ///
    /// This must be called once between swaps.
    fn best_swap(&mut self, barred: &[usize], noise: &mut Noise<'_>) -> Option<Swap>;

    /// The swap of `slot` for the first row from `first_row` on, and round the end, that leaves at least
    /// the share `RANDOM_SWAP_RATIO` of the determinant. It is valid only after [`Neighbourhood::best_swap`].
    fn tolerable_swap(&self, slot: usize, first_row: usize) -> Option<Swap>;

    /// Makes `swap` and returns the rise of φ, unless the design would be too close to singular.
    fn make(&mut self, swap: Swap) -> Option<f64>;
}
