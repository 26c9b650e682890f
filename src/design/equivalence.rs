//! What the equivalence theorem proves from prices.
//!
//! Under any weights, the weighted sum of the prices is n. Let t be the largest such sum that allowed weights can
//! have at those prices, and call t − n the *violation*. It is 0 exactly at the optimum.

/// The most by which φ can still rise: n·ln(t/n). docs/internals/method.md has the proof.
pub fn duality_gap(violation: f64, n: usize) -> f64 {
    n as f64 * (violation / n as f64).ln_1p()
}

/// The price below which Harman and Pronzato show a row to be in no D-optimal support.
pub fn harman_pronzato(violation: f64, n: usize) -> f64 {
    /// For the rounding of the prices, and of the violation, whose square root enters.
    const MARGIN: f64 = 1e-5;
    let excess = violation.max(0.0);
    let n = n as f64;
    let exact = (n + excess) / (1.0 + excess / 2.0 + (excess * (4.0 + excess - 4.0 / n)).sqrt() / 2.0);
    if exact.is_finite() { exact * (1.0 - MARGIN) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::feasible::FeasibleSet;
    use crate::design::testing::{problems, random_weights};

    #[test]
    fn no_design_of_four_distinct_rows_beats_the_bound_from_any_weights() {
        let distinct = FeasibleSet::new(1.0, 0.25);
        for (seed, problem) in (0..6).flat_map(|seed| problems(9, 3, seed)).enumerate() {
            let evaluation = problem.evaluate(&random_weights(9, seed as u64)).unwrap();
            let cost = problem.fixed_price_sum(&evaluation) + distinct.dearest(&problem.prices(&evaluation)).price_sum;
            let bound = evaluation.value + duality_gap(cost - 3.0, 3);
            for subset in (0..1u32 << 9).filter(|subset| subset.count_ones() == 4) {
                let weights: Vec<f64> = (0..9).map(|row| f64::from(subset >> row & 1) / 4.0).collect();
                assert!(problem.evaluate(&weights).is_none_or(|design| design.value <= bound));
            }
        }
    }
}
