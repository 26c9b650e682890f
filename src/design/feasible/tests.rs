use super::*;
use crate::design::linalg::{Matrix, dot};
use crate::design::testing::{assert_close, random_weights};

const THIRDS: FeasibleSet = FeasibleSet::new(0.75, 0.25);
const ANY: f64 = f64::INFINITY;

fn in_groups(feasible: &FeasibleSet, groups: &[usize]) -> FeasibleSet {
    feasible.with_rows(Vec::new(), || groups.iter().map(|&group| Side { group, cost: 0.0 }).collect())
}

fn quotas(limits: &[(f64, f64)]) -> Vec<Quota> {
    limits.iter().map(|&(least, most)| Quota { least, most }).collect()
}

/// Five of nine rows: one or two of the first three, at least two of the next three, and up to two of the rest.
/// Row i costs 1 + i % 4.
fn five_of_nine(budget: Option<f64>) -> FeasibleSet {
    let side = |row: usize| Side { group: row / 3, cost: budget.map_or(0.0, |_| 1.0 + (row % 4) as f64) };
    let limited = FeasibleSet::new(5.0, 1.0).with_limits(quotas(&[(1.0, 2.0), (2.0, 5.0), (0.0, 2.0)]), budget);
    limited.with_rows(Vec::new(), || (0..9).map(side).collect())
}

fn allowed_subsets(feasible: &FeasibleSet) -> Vec<Vec<f64>> {
    let subsets = (0..1u32 << 9).map(|subset| (0..9).map(|row| f64::from(subset >> row & 1)).collect::<Vec<_>>());
    subsets.filter(|weights| feasible.contains(weights)).collect()
}

#[test]
fn the_dearest_weights_fill_the_highest_prices() {
    let found = |feasible: &FeasibleSet, prices: &[f64]| {
        let dearest = feasible.dearest(prices);
        (dearest.price_sum, dearest.thresholds.of_groups[0])
    };
    assert_eq!(found(&FeasibleSet::UNIT, &[1.0, 8.0, 2.0, 4.0]), (8.0, 8.0));
    assert_eq!(found(&THIRDS, &[1.0, 8.0, 2.0, 4.0]), (3.5, 2.0));
    assert_eq!(found(&THIRDS.with_rows(vec![1.0, ANY], Vec::new), &[8.0, 2.0]), (3.0, 2.0));
    let counted = FeasibleSet::new(1.0, 0.25).with_rows(vec![3.0, 1.0, 2.0], Vec::new);
    assert_eq!(found(&counted, &[1.0, 8.0, 4.0]), found(&FeasibleSet::new(1.0, 0.25), &[1.0, 1.0, 1.0, 8.0, 4.0, 4.0]));
}

#[test]
fn the_sum_and_the_thresholds_are_those_of_the_best_subsets_and_bound_them_under_a_budget() {
    for feasible in [None, Some(7.5), Some(30.0)].map(five_of_nine) {
        let subsets = allowed_subsets(&feasible);
        for seed in 0..40 {
            let prices = random_weights(9, seed);
            let most = feasible.dearest(&prices).price_sum;
            for (row, reduced) in feasible.reduced_prices(&prices).into_iter().enumerate() {
                let with_row = subsets.iter().filter(|weights| weights[row] == 1.0);
                let best = with_row.map(|weights| dot(weights, &prices)).fold(f64::MIN, f64::max);
                let gap = most + reduced.min(0.0) - best;
                assert!(gap > -1e-14 && (gap < 1e-14 || feasible.budget == Some(7.5)), "seed {seed}, row {row}");
            }
        }
    }
}

#[test]
fn projected_weights_are_allowed_and_keep_their_support() {
    for feasible in [FeasibleSet::new(2.0, 0.25), five_of_nine(None), five_of_nine(Some(7.5))] {
        for seed in 0..100 {
            let scattered = |x: &f64| (9.0 * x).powi(4) * 0.1 * seed as f64 + 1e-6;
            let mut weights: Vec<f64> = random_weights(9, seed).iter().map(scattered).collect();
            feasible.project(&mut weights, || (0..9).collect());
            assert!(feasible.contains(&weights) && weights.iter().all(|&weight| weight > 0.0), "{weights:?}");
        }
    }
    let mut allowed = [0.25, 0.1, 0.25, 0.15, 0.0];
    THIRDS.project(&mut allowed, || (0..5).collect());
    assert_eq!([allowed[0], allowed[2], allowed[4]], [0.25, 0.25, 0.0]);
}

#[test]
fn a_step_moves_weight_to_the_higher_prices_within_the_bounds() {
    let moved = FeasibleSet::new(1.0, 0.4).step_along(&[0.25; 4], &[1.0, 0.1, 0.1, 1.0], &[9.0, 5.0, 4.0, 0.0]);
    for (weight, expected) in moved.into_iter().zip([0.4, 0.35, 0.25, 0.0]) {
        assert!((weight - expected).abs() < 1e-12, "{weight}");
    }
}

#[test]
fn a_step_keeps_to_the_limits_and_a_long_one_ends_at_the_dearest_weights() {
    for feasible in [None, Some(7.5)].map(five_of_nine) {
        for seed in 0..40 {
            let prices = random_weights(9, seed);
            let [short, long] =
                [3.0, 1e4].map(|step| feasible.step_along(&feasible.even_weights(9), &[step; 9], &prices));
            assert!(feasible.contains(&short) && feasible.contains(&long));
            assert_close(dot(&long, &prices), feasible.dearest(&prices).price_sum, 1e-3);
        }
    }
}

#[test]
fn rows_that_are_too_few_or_too_dear_leave_a_shortage() {
    let feasible = in_groups(&five_of_nine(None), &[0, 0, 0, 1, 2, 2]);
    assert_eq!(feasible.shortage(6), 1.0);
    assert_eq!(feasible.dearest(&[1.0; 6]).thresholds.of_groups[1], 0.0);
    // The minimums cost 1 + 1 + 2.
    assert!(five_of_nine(Some(4.0)).shortage(9) == 0.0 && five_of_nine(Some(3.9)).shortage(9) > 0.0);
}

#[test]
fn few_picks_go_to_the_largest_shares_and_to_required_rows() {
    let shares = [0.39, 0.99, 0.24, 0.9, 0.48];
    for limit in [ANY, 1.0] {
        let feasible = FeasibleSet::new(3.0, 1.0).with_rows(vec![limit; 5], Vec::new);
        assert_eq!(feasible.round(&shares, &[]).unwrap(), [0.0, 1.0, 0.0, 1.0, 1.0]);
        assert_eq!(feasible.round(&shares, &[2]).unwrap(), [0.0, 1.0, 1.0, 1.0, 0.0]);
    }
}

#[test]
fn many_picks_are_each_within_one_of_their_share() {
    for seed in 0..20 {
        let size = 13.0 + 37.0 * seed as f64;
        let shares: Vec<f64> = random_weights(12, seed).iter().map(|weight| weight * size).collect();
        let counts = FeasibleSet::new(size, ANY).round(&shares, &[]).unwrap();
        assert!(counts.iter().zip(&shares).all(|(count, share)| (count - share).abs() < 1.001));
    }
    assert_eq!(FeasibleSet::new(8.0, ANY).round(&[4.0 - 1e-8, 2.0 + 2e-8, 2.0 - 1e-8], &[]).unwrap(), [4.0, 2.0, 2.0]);
}

#[test]
fn the_remainders_give_way_to_the_quotas() {
    let limited = FeasibleSet::new(4.0, 9.0).with_limits(quotas(&[(0.0, 2.0), (1.0, 4.0)]), None);
    let feasible = in_groups(&limited, &[0, 0, 0, 1, 1]);
    let shares = [0.7, 0.7, 0.6, 1.5, 0.5];
    assert_eq!(feasible.round(&shares, &[]).unwrap(), [1.0, 1.0, 0.0, 2.0, 0.0]);
    assert_eq!(feasible.round(&shares, &[2, 4]).unwrap(), [1.0, 0.0, 1.0, 1.0, 1.0]);
}

#[test]
fn a_chain_of_exchanges_finds_the_only_design_of_full_rank() {
    let limited = FeasibleSet::new(3.0, 1.0).with_limits(vec![Quota::exactly(1.0); 3], None);
    let feasible = in_groups(&limited, &[0, 0, 1, 1, 2]);
    let spanning = |axes: [usize; 5]| {
        let rows = Matrix::from_fn(5, 3, |row, axis| f64::from(axes[row] == axis));
        feasible.spanning_rows(&rows, &Matrix::zeros(0, 3), &[1.0, 0.0, 1.0, 0.0, 1.0])
    };
    // Group g has the directions g and g + 1, but the last has only the first direction.
    let mut found = spanning([0, 1, 1, 2, 0]).unwrap();
    found.sort_unstable();
    assert_eq!(found, [1, 3, 4]);
    assert!(spanning([0, 0, 1, 2, 0]).is_none());
}

#[test]
fn a_pick_changes_its_group_only_from_a_surplus_to_where_there_is_room() {
    let limits = quotas(&[(2.0, 2.0), (1.0, 9.0), (0.0, 9.0)]);
    let feasible = in_groups(&FeasibleSet::new(4.0, 4.0).with_limits(limits, None), &[0, 0, 1, 2]);
    let mut slack = feasible.slack(&[2.0, 0.0, 1.0, 1.0]);
    let moves = [(1, 0), (2, 0), (1, 3), (2, 3), (3, 2)];
    assert_eq!(moves.map(|(to, from)| slack.allows_swap(to, from)), [true, false, false, true, false]);
    slack.record_move(2, 3, 1.0);
    assert!(slack.allows_swap(3, 2) && !slack.allows_swap(2, 3));
}
