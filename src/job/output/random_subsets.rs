//! What random rows would have given, for comparison with the picked ones.

use rand::SeedableRng;
use rand::seq::index;
use rand_pcg::Pcg64;

use super::Findings;
use super::selection::Selection;
use crate::design::design_problem::DesignProblem;
use crate::design::linalg;
use crate::design::objective::Objective;
use crate::design::rows::Rows;
use crate::design::whitening::Whitening;
use crate::scan::problem::Problem;

/// The random subsets over which the median is taken.
const SUBSETS: usize = 9;

pub struct RandomSubsets {
    /// The median standard error of each term, over subsets of the same size. It is infinite if most are singular.
    pub standard_errors: Vec<f64>,
    /// The median over the terms of that over the picked rows' standard error.
    pub gain: f64,
}

impl RandomSubsets {
    /// `None` if the sample of the input is too small to tell, or if random rows are no alternative.
    pub fn beside(selection: Selection<'_>, findings: &Findings, problem: &Problem) -> Option<Self> {
        let sample: Rows = findings.stats.sample.select(findings.stats.sample.order());
        let Problem { prior, intercept, .. } = problem;
        if selection.is_sample() && !prior.is_empty() {
            // The weights stand for the whole table, beside which the prior is far smaller than beside a random subset.
            return None;
        }
        let size = selection.size();
        if problem.has_limits() || size as u64 >= findings.stats.usable {
            // Random rows would not meet a budget or the quotas, whose groups may even be the response. Or there is no choice.
            return None;
        }
        let rank = findings.basis.rank();
        // A subset that is larger than the sample is the sample, scaled up. That needs rows to spare.
        let drawn = size.min(sample.len());
        if drawn < size && drawn < 2 * rank {
            return None;
        }
        // The variances from k Gaussian rows are those of k − n rows that are spread perfectly.
        let count = if drawn < size { (size - rank) as f64 / (drawn - rank) as f64 } else { 1.0 };

        let whitening = Whitening::fit(selection.rows.iter().chain(prior.iter()), &findings.basis.kept, *intercept)?;
        let sample =
            DesignProblem::new(&whitening, &sample, &Objective::LogDet).with_fixed_rows(&whitening, prior, 1.0);
        let singular = vec![f64::INFINITY; whitening.rank()];
        let mut random = Pcg64::seed_from_u64(0);
        let mut errors_by_subset = Vec::new();
        for _ in 0..SUBSETS {
            let mut counts = vec![0.0; sample.len()];
            for row in index::sample(&mut random, sample.len(), drawn) {
                counts[row] = count;
            }
            errors_by_subset.push(match sample.evaluate(&counts) {
                Some(evaluation) => whitening.standard_errors(&evaluation.inverse_root),
                None => singular.clone(),
            });
        }
        let median_of = |term: usize| linalg::median(errors_by_subset.iter().map(|errors| errors[term]).collect());
        let standard_errors: Vec<f64> = (0..whitening.rank()).map(median_of).collect();
        let ratios = standard_errors.iter().zip(selection.standard_errors).map(|(random, own)| random / own);
        let gain = linalg::median(ratios.collect());
        // A subset that is larger than a singular sample might well have had the rank.
        let is_known = gain.is_finite() || drawn == size;
        is_known.then_some(Self { standard_errors, gain })
    }
}
