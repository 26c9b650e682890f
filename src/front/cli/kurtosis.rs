//! How heavy the tails of the terms are, which is what the paper's comparisons vary.

use crate::io::batch::Batch;
use crate::model::Dataset;
use crate::model::scan::{Fold, Stage};
use crate::runtime::context::Context;
use crate::runtime::error::Result;

/// The mean, over the terms that vary, of the logarithm of their kurtosis.
pub fn mean_log_kurtosis(data: &Dataset, context: &Context<'_>) -> Result<Option<f64>> {
    let blank = || vec![Moments::default(); data.width()];
    let add = |by_term: &mut Vec<Moments>, batch: &Batch| {
        for (term, moments) in by_term.iter_mut().enumerate() {
            moments.merge(Moments::of(batch.column(term)));
        }
    };
    let mut by_term = blank();
    let merge = |of_block: Vec<Moments>| {
        for (moments, other) in by_term.iter_mut().zip(of_block) {
            moments.merge(other);
        }
    };
    data.scan(Fold { stage: Stage::Terms, blank: &blank, add: &add, bytes: 0 }, merge, context)?;
    let logs: Vec<f64> = by_term.iter().map(|moments| moments.kurtosis().ln()).filter(|log| log.is_finite()).collect();
    Ok((!logs.is_empty()).then(|| logs.iter().sum::<f64>() / logs.len() as f64))
}

/// The sums of the second to fourth powers of some values about a centre, which is usually their mean.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    centre: f64,
    second: f64,
    third: f64,
    fourth: f64,
}

impl Moments {
    fn of(values: &[f64]) -> Self {
        let Some(&first) = values.first() else { return Self::default() };
        let count = values.len() as f64;
        // This way the mean of equal values is exact, and they have no variance.
        let centre = first + values.iter().map(|x| x - first).sum::<f64>() / count;
        let mut moments = Self { count, centre, ..Self::default() };
        for x in values.iter().map(|x| x - centre) {
            moments.second += x * x;
            moments.third += x * x * x;
            moments.fourth += x * x * x * x;
        }
        moments
    }

    /// These moments, which are about the mean, about another `centre`.
    fn about(self, centre: f64) -> Self {
        let Self { count, second, third, fourth, .. } = self;
        let shift = self.centre - centre;
        Self {
            count,
            centre,
            second: second + count * shift * shift,
            third: third + 3.0 * shift * second + count * shift.powi(3),
            fourth: fourth + 4.0 * shift * third + 6.0 * shift * shift * second + count * shift.powi(4),
        }
    }

    fn merge(&mut self, other: Self) {
        let count = self.count + other.count;
        let mean = self.centre + (other.centre - self.centre) * (other.count / count.max(1.0));
        let other = other.about(mean);
        *self = self.about(mean);
        self.count = count;
        self.second += other.second;
        self.third += other.third;
        self.fourth += other.fourth;
    }

    fn kurtosis(self) -> f64 {
        self.count * self.fourth / (self.second * self.second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_parts_have_the_kurtosis_of_the_whole() {
        let values: Vec<f64> = (0..100).map(|i| f64::from(i * i % 37) + f64::from(i)).collect();
        let mut merged = Moments::default();
        for part in values.chunks(30) {
            merged.merge(Moments::of(part));
        }
        assert!((merged.kurtosis() - Moments::of(&values).kurtosis()).abs() < 1e-12);
    }
}
