//! Rows rounded to 16 bits a term, which bound their prices closely at a quarter of the size.
//!
//! Most candidates are kept only to prove, once the weights are final, that they do not belong in the support.
//! That takes neither their numbers nor their exact values.

use crate::design::linalg::{ROUNDOFF, simd_dispatch};
use crate::io::batch::Batch;

/// Each term has a [`Scale`] of so many words, and then its codes.
const SCALE_WORDS: usize = 2;
const CODES_PER_WORD: usize = size_of::<u64>() / size_of::<u16>();
/// Adding this to a number that is not negative leaves the nearest integer in the low bits of the sum.
const ROUNDER: f64 = (1u64 << 52) as f64;

/// The range of one term among the rows of a chunk, which the codes divide into equal steps.
#[derive(Clone, Copy)]
pub struct Scale {
    low: f64,
    high: f64,
}

impl Scale {
    /// The scale of `values`, which are finite. There must be at least one.
    #[inline(always)]
    pub fn of(values: &[f64]) -> Self {
        Self { low: extreme(values, |a, b| a < b), high: extreme(values, |a, b| a > b) }
    }

    /// The distance between two neighbouring codes. Its reciprocal is finite.
    fn step(self) -> f64 {
        ((self.high - self.low) / f64::from(u16::MAX)).max(f64::MIN_POSITIVE)
    }

    /// No value is farther than this from what its code stands for.
    pub fn error(self) -> f64 {
        if self.low == self.high {
            return 0.0;
        }
        0.501 * self.step() + 4.0 * ROUNDOFF * self.low.abs().max(self.high.abs())
    }
}

/// The one of `values` that no other `is_beyond`.
#[inline(always)]
fn extreme(values: &[f64], is_beyond: impl Fn(f64, f64) -> bool) -> f64 {
    // The compiler may not reorder one long comparison, so it is given several that it can keep in vectors.
    const LANES: usize = 16;
    let farther = |a: f64, b: f64| if is_beyond(a, b) { a } else { b };
    let (runs, tail) = values.as_chunks::<LANES>();
    let mut extremes = [values[0]; LANES];
    for run in runs {
        for lane in 0..LANES {
            extremes[lane] = farther(extremes[lane], run[lane]);
        }
    }
    extremes.iter().chain(tail).copied().fold(values[0], farther)
}

/// The size of a sketch of so many rows and terms.
pub fn words(rows: usize, width: usize) -> usize {
    width * (SCALE_WORDS + rows.div_ceil(CODES_PER_WORD))
}

/// The sketch of the first `width` slots of `batch`, which is not empty.
pub fn encode(batch: &Batch, width: usize) -> Vec<u64> {
    let mut sketch = vec![0; words(batch.len(), width)];
    simd_dispatch(
        #[inline(always)]
        || {
            for (term, column) in sketch.chunks_mut(words(batch.len(), 1)).enumerate() {
                let scale = Scale::of(batch.column(term));
                let (head, codes) = column.split_at_mut(SCALE_WORDS);
                head.copy_from_slice(&[scale.low.to_bits(), scale.high.to_bits()]);
                let steps_per_unit = scale.step().recip();
                for (code, value) in bytemuck::cast_slice_mut::<_, u16>(codes).iter_mut().zip(batch.column(term)) {
                    *code = ((value - scale.low) * steps_per_unit + ROUNDER).to_bits() as u16;
                }
            }
        },
    );
    sketch
}

/// Makes `batch` the `rows` rounded rows of `sketch`, and returns how far off each term may be.
pub fn decode(sketch: &[u64], rows: usize, batch: &mut Batch) -> Vec<f64> {
    let mut errors = Vec::new();
    batch.begin(0, rows);
    simd_dispatch(
        #[inline(always)]
        || {
            for (term, column) in sketch.chunks(words(rows, 1)).enumerate() {
                let (head, codes) = column.split_at(SCALE_WORDS);
                let scale = Scale { low: f64::from_bits(head[0]), high: f64::from_bits(head[1]) };
                let step = scale.step();
                for (value, &code) in batch.column_mut(term).iter_mut().zip(bytemuck::cast_slice::<_, u16>(codes)) {
                    *value = scale.low + f64::from(code) * step;
                }
                errors.push(scale.error());
            }
        },
    );
    errors
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;
    use crate::io::batch::BATCH_ROWS;

    #[test]
    fn every_value_is_within_the_stated_error_whatever_its_size() {
        let columns = [(0.0, 1.0), (1.7e9, 1e-3), (1.0, 0.0), (0.0, 1e-320), (-1e300, 1e300), (1.0, 1e-16)];
        for rows in [1, 3, 8, 13, 1024] {
            let noise = random_matrix(rows, 1, rows as u64);
            let mut exact = Batch::new(columns.len(), BATCH_ROWS);
            exact.begin(0, rows);
            for (term, (centre, spread)) in columns.into_iter().enumerate() {
                for (value, noise) in exact.column_mut(term).iter_mut().zip(&noise) {
                    *value = centre + spread * noise;
                }
            }
            let mut rounded = Batch::new(columns.len(), BATCH_ROWS);
            let errors = decode(&encode(&exact, columns.len()), rows, &mut rounded);
            for (term, &error) in errors.iter().enumerate() {
                let mut misses = exact.column(term).iter().zip(rounded.column(term)).map(|(a, b)| (a - b).abs());
                assert!(misses.all(|miss| miss <= error), "{rows} rows, term {term}");
            }
            assert!(errors[0] < 2e-5 && errors[2] == 0.0);
        }
    }
}
