//! What random rows would have given, for comparison with a design.

use rand::SeedableRng;
use rand::seq::index;
use rand_pcg::Pcg64;

use super::Findings;
use crate::geometry::design_problem::DesignProblem;
use crate::geometry::linalg;
use crate::geometry::objective::Objective;
use crate::geometry::whitening::Whitening;
use crate::search::design::Design;

/// The random subsets over which the median is taken.
const SUBSETS: usize = 9;

/// The median standard error of each term over random subsets of the design's size. It is infinite if
/// most of them are singular.
pub fn typical_standard_errors(design: &Design, findings: &Findings, intercept: bool) -> Vec<f64> {
    let singular = vec![f64::INFINITY; findings.basis.rank()];
    let Some(whitening) = Whitening::fit(design.rows.iter(), &findings.basis.kept, intercept) else { return singular };
    let sample = DesignProblem::new(&whitening, &findings.stats.sample, &Objective::LogDet);
    // A subset that is larger than the sample is the sample, scaled up.
    let drawn = design.size().min(sample.len());
    let mut random = Pcg64::seed_from_u64(0);
    let mut errors_by_subset = Vec::new();
    for _ in 0..SUBSETS {
        let mut counts = vec![0.0; sample.len()];
        for row in index::sample(&mut random, sample.len(), drawn) {
            counts[row] = design.size() as f64 / drawn as f64;
        }
        errors_by_subset.push(match sample.evaluate(&counts) {
            Some(evaluation) => whitening.standard_errors(&evaluation.inverse_root),
            None => singular.clone(),
        });
    }
    let median_of = |term: usize| linalg::median(errors_by_subset.iter().map(|errors| errors[term]).collect());
    (0..singular.len()).map(median_of).collect()
}
