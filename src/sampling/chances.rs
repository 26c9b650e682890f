//! Each row's chance of being drawn from the pool, and its weight if it is.
//!
//! A row of leverage ℓ is meant to have the chance π = min(1, c·ℓ) in all, with c such that the chances sum to N.
//! If an earlier round gave it π₁, it must now get p = (π − π₁)/(1 − π₁), and that over its chance of being in the pool.
//!
//! The earlier sample and the new rows each estimate any sum without bias, the new ones with the earlier rows added
//! once. So does any mixture of the two that is fixed row by row. Giving the new rows the share p/π makes every weight
//! 1/π, if the earlier round was drawn as this one would draw it. If it was not, the weights are still right.

/// Rows that stand for all usable rows but the forced.
#[derive(Default)]
pub struct Pool {
    pub leverages: Vec<f64>,
    /// The chance that each had of being in the pool.
    pub chances: Vec<f64>,
}

/// The forced rows.
#[derive(Default)]
pub struct EarlierRound {
    pub leverages: Vec<f64>,
    /// `None` for a row that was not sampled, but chosen.
    pub weights: Vec<Option<f64>>,
}

impl EarlierRound {
    /// Rows of these `leverages`, none of which was sampled.
    pub fn chosen(leverages: &[f64]) -> Self {
        Self { leverages: leverages.to_vec(), weights: vec![None; leverages.len()] }
    }

    pub fn was_sampled(&self) -> bool {
        self.weights.iter().any(Option::is_some)
    }

    /// Whether its weights reproduce the sum of all rows' leverages, as those of a sample of these rows would.
    pub fn stands_for(&self, total_leverage: f64) -> bool {
        // A row of weight 1 is no part of the estimate's error.
        let mut estimate = 0.0;
        let mut drawn_parts = Vec::new();
        for (leverage, weight) in self.leverages.iter().zip(&self.weights) {
            let weight = weight.unwrap_or(1.0);
            estimate += weight * leverage;
            if weight > 1.0 {
                drawn_parts.push(weight * leverage);
            }
        }
        let mean = drawn_parts.iter().sum::<f64>() / drawn_parts.len().max(1) as f64;
        let standard_error = drawn_parts.iter().map(|part| (part - mean).powi(2)).sum::<f64>().sqrt();
        (estimate - total_leverage).abs() <= 0.02 * total_leverage + 4.0 * standard_error
    }
}

pub struct Chances {
    /// For each row of the pool, the chance of being drawn from it. They sum to the number of picks.
    pub in_pool: Vec<f64>,
    /// For each, its weight times that chance.
    pub weight_shares: Vec<f64>,
    /// The weights of the forced rows.
    pub earlier_weights: Vec<f64>,
}

/// The c of π = min(1, c·ℓ) for the earlier round, and for both together.
struct Scales {
    earlier: f64,
    both: f64,
}

impl Scales {
    /// p, the chance that a row of this leverage is meant to have now.
    fn chance_now(&self, leverage: f64) -> f64 {
        let earlier = (self.earlier * leverage).min(1.0);
        let both = (self.both * leverage).min(1.0);
        if both == 1.0 { 1.0 } else { (both - earlier) / (1.0 - earlier) }
    }

    /// p/π, the share of the estimate that the new rows have at this leverage.
    fn share_of_new(&self, leverage: f64) -> f64 {
        self.chance_now(leverage) / (self.both * leverage).min(1.0)
    }
}

impl Chances {
    pub fn new(pool: &Pool, earlier: &EarlierRound, picks: f64) -> Self {
        let is_sampled = |&(_, weight): &(&f64, &Option<f64>)| weight.is_some();
        let sampled: Vec<f64> =
            earlier.leverages.iter().zip(&earlier.weights).filter(is_sampled).map(|(&l, _)| l).collect();
        let scale_for = |new: f64| scale_for_size(pool, &sampled, sampled.len() as f64 + new);
        let scales = Scales { earlier: scale_for(0.0), both: scale_for(picks) };

        let rows = || pool.leverages.iter().zip(&pool.chances);
        let wanted: Vec<f64> = rows().map(|(&leverage, chance)| scales.chance_now(leverage) / chance).collect();
        let weight_shares: Vec<f64> =
            rows().map(|(&leverage, chance)| scales.share_of_new(leverage) / chance).collect();
        let mixed = |(&leverage, weight): (&f64, &Option<f64>)| {
            let share = scales.share_of_new(leverage);
            weight.map_or(1.0, |weight| (1.0 - share) * weight + share)
        };
        let earlier_weights = earlier.leverages.iter().zip(&earlier.weights).map(mixed).collect();
        // Up to these caps, no weight is below 1.
        let caps: Vec<f64> = weight_shares.iter().map(|share| share.min(1.0)).collect();
        Self { in_pool: scaled_to_total(&wanted, &caps, picks), weight_shares, earlier_weights }
    }
}

/// The c with which the chances of all rows sum to `size`, as far as `pool` and the `others` can tell.
pub fn scale_for_size(pool: &Pool, others: &[f64], size: f64) -> f64 {
    let in_pool = pool.leverages.iter().zip(&pool.chances).map(|(leverage, chance)| (leverage / chance, 1.0 / chance));
    scale_to_total(in_pool.chain(others.iter().map(|&leverage| (leverage, 1.0))), size)
}

/// By how many picks the rows of `pool` fall short of their chances, because too few like them are in it.
pub fn shortage(pool: &Pool, picks: usize) -> f64 {
    let scale = scale_for_size(pool, &[], picks as f64);
    let wanted = |(leverage, chance): (&f64, &f64)| (scale * leverage).min(1.0) / chance;
    pool.leverages.iter().zip(&pool.chances).map(|row| (wanted(row) - 1.0).max(0.0)).sum()
}

/// `sizes` times one factor, each cut off at its cap, so that they sum to `total`. If the caps do not allow that, they
/// are all 1.
pub fn scaled_to_total(sizes: &[f64], caps: &[f64], total: f64) -> Vec<f64> {
    let caps_suffice = caps.iter().sum::<f64>() >= total;
    let cap = |i: usize| if caps_suffice || sizes[i] == 0.0 { caps[i] } else { 1.0 };
    let scale = scale_to_total((0..sizes.len()).map(|i| (sizes[i], cap(i))), total);
    (0..sizes.len()).map(|i| (scale * sizes[i]).min(cap(i))).collect()
}

/// The s with Σ min(cap, s·size) = `total` over the pairs of a size and a cap, or the largest double if there is none.
fn scale_to_total(sizes_and_caps: impl Iterator<Item = (f64, f64)> + Clone, total: f64) -> f64 {
    // Each round finds which rows reach their cap, and shares the rest among the others. The scale only rises.
    let mut scale = 0.0;
    loop {
        let mut capped_total = 0.0;
        let mut other_sizes = 0.0;
        for (size, cap) in sizes_and_caps.clone() {
            if scale * size >= cap {
                capped_total += cap;
            } else {
                other_sizes += size;
            }
        }
        let next = ((total - capped_total) / other_sizes).min(f64::MAX);
        if next <= scale || total <= capped_total {
            return scale;
        }
        scale = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::testing::assert_close;

    fn whole_table(leverages: &[f64]) -> Pool {
        Pool { leverages: leverages.to_vec(), chances: vec![1.0; leverages.len()] }
    }

    #[test]
    fn chances_follow_the_sizes_up_to_their_caps() {
        assert_eq!(scaled_to_total(&[100.0, 6.0, 1.0, 1.0, 0.0], &[1.0; 5], 3.0), [1.0, 1.0, 0.5, 0.5, 0.0]);
        assert_eq!(scaled_to_total(&[3.0, 1.0], &[0.25, 1.0], 1.0), [0.25, 0.75]);
        assert!(scaled_to_total(&[3.0, 1e-9], &[0.25, 1.0], 2.0).iter().all(|&chance| chance > 1.0 - 1e-12));
    }

    #[test]
    fn a_second_round_gives_every_row_the_weight_of_one_larger_round() {
        let leverages: Vec<f64> = (1..=40).map(|i| f64::from(i * i)).collect();
        let no_round = EarlierRound { leverages: Vec::new(), weights: Vec::new() };
        let first = Chances::new(&whole_table(&leverages), &no_round, 4.0).in_pool;
        let at_once = Chances::new(&whole_table(&leverages), &no_round, 20.0).in_pool;

        let earlier_rows = [12, 25, 33, 39];
        let earlier = EarlierRound {
            leverages: earlier_rows.map(|row| leverages[row]).to_vec(),
            weights: earlier_rows.map(|row| Some(1.0 / first[row])).to_vec(),
        };
        assert!(earlier.stands_for(leverages.iter().sum()));
        assert!(!earlier.stands_for(1.1 * leverages.iter().sum::<f64>()));
        let others: Vec<f64> = (0..40).filter(|row| !earlier_rows.contains(row)).map(|row| leverages[row]).collect();
        let second = Chances::new(&whole_table(&others), &earlier, 16.0);
        for (row, &weight) in earlier_rows.iter().zip(&second.earlier_weights) {
            assert_close(weight, 1.0 / at_once[*row], 1e-9);
        }
        assert_close(second.in_pool.iter().sum(), 16.0, 1e-12);
        assert_close(second.weight_shares[5] / second.in_pool[5], 1.0 / at_once[5], 0.1);
    }
}
