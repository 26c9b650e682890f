//! Exchanges in double precision among many rows, down to the smallest gain that is not rounding.
//!
//! One matrix product finds the rows that are worth more than par. Each of those then makes its best swap, if it still
//! has one. That is repeated until no row is.

use crate::design::design_problem::DesignProblem;
use crate::design::linalg;
use crate::design::objective::Evaluation;
use crate::design::quota::Leeway;
use crate::design::tuning::closing::{SWEPT_ROWS, has_shortlist, sweeps};
use crate::design::updater::{RankTwoUpdater, RowImages};
use crate::design::worth::{LEAST_EXCESS, Worth};
use crate::runtime::monitor::Monitor;

/// The rows whose worths are worked out together.
const CHUNK_ROWS: usize = 192;
/// After a swap that changes det G or the trace by this factor, the updated prices may have lost digits.
const LARGE_CHANGE: f64 = 4.0;

/// Swaps rows in `counts`, which keep to their `limits` and to the quotas' `leeway`, while that helps. Returns whether
/// it made any swap.
pub fn improve(
    problem: &DesignProblem,
    counts: &mut Vec<f64>,
    limits: &[f64],
    mut leeway: Leeway,
    monitor: &Monitor,
) -> bool {
    let Some(mut current) = problem.evaluate(counts) else { return false };
    let mut has_swapped = false;
    // A few swaps change the worths little, so the rows that came closest are tried again before all others are.
    let mut shortlist: Vec<usize> = Vec::new();
    for _ in (0..sweeps(problem.rank())).take_while(|_| !monitor.stopping()) {
        let picked: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] > 0.0).collect();
        let worth = Worth::new(problem, &picked, &current, f64::INFINITY).within(&leeway, &picked);
        let is_available = |row: &usize| counts[*row] < limits[*row];
        let leaders_among = |rows: Vec<usize>| Leaders::among(&rows, problem, &worth, &leeway);
        let mut leaders = leaders_among(shortlist.iter().copied().filter(is_available).collect());
        if leaders.above_par == 0 {
            leaders = leaders_among((0..counts.len()).filter(is_available).collect());
            if has_shortlist(problem.rank(), counts.len()) {
                shortlist.clone_from(&leaders.rows);
            }
        }
        let entering = &leaders.rows[..leaders.above_par];
        if entering.is_empty() {
            break;
        }
        let picked =
            if leeway.has_groups() { outpriced(picked, entering, &problem.prices(&current), &leeway) } else { picked };
        let swapped = sweep(problem, &current, counts, entering, picked, &mut leeway);
        // The gain is confirmed by factoring afresh, so that rounding cannot lead in a circle.
        match problem.evaluate(&swapped) {
            Some(next) if next.value > current.value => current = next,
            _ => break,
        }
        *counts = swapped;
        has_swapped = true;
    }
    has_swapped
}

/// The rows that are worth most to a design.
struct Leaders {
    /// From the highest worth down.
    rows: Vec<usize>,
    /// So many of them can improve it.
    above_par: usize,
}

impl Leaders {
    fn among(available: &[usize], problem: &DesignProblem, worth: &Worth, leeway: &Leeway) -> Self {
        let mut worths = vec![0.0; available.len()];
        linalg::for_each(available.chunks(CHUNK_ROWS).zip(worths.chunks_mut(CHUNK_ROWS)), |(rows, worths)| {
            worths.copy_from_slice(&worth.of(&problem.rows.select_rows(rows), |at| leeway.group_of(rows[at])));
        });
        let mut best_first = linalg::descending(&worths);
        best_first.truncate(SWEPT_ROWS);
        let above_par = best_first.iter().take_while(|&&at| worths[at] > worth.par).count();
        Self { rows: linalg::select(available, &best_first), above_par }
    }
}

/// Those of the `picked` rows that cost less than an `entering` one which may take their place. No other swap gains.
fn outpriced(mut picked: Vec<usize>, entering: &[usize], prices: &[f64], leeway: &Leeway) -> Vec<usize> {
    picked.retain(|&pick| entering.iter().any(|&row| prices[row] > prices[pick] && leeway.allows(row, pick)));
    picked
}

/// `counts` after each of the `entering` rows has made its best swap, if that helps.
fn sweep(
    problem: &DesignProblem,
    start: &Evaluation,
    counts: &[f64],
    entering: &[usize],
    picked: Vec<usize>,
    leeway: &mut Leeway,
) -> Vec<f64> {
    let mut rows = entering.to_vec();
    rows.extend(picked.into_iter().filter(|row| !entering.contains(row)));
    // The updater takes G from the evaluation, whatever the fixed information.
    let mut updater = RankTwoUpdater::new(&problem.on_rows(&rows, problem.fixed_information.clone()), start);
    let mut counts = counts.to_vec();
    let mut gaining = RowImages::default();
    let mut losing = RowImages::default();
    for row in 0..entering.len() {
        updater.find_products(row, &mut gaining);
        let picks = (0..rows.len())
            .filter(|&pick| counts[rows[pick]] > 0.0 && pick != row && leeway.allows(rows[row], rows[pick]));
        let gains = picks.map(|pick| (pick, updater.exchange(row, pick, &gaining).gain(1.0)));
        let Some((pick, gain)) = gains.max_by(|(_, a), (_, b)| a.total_cmp(b)) else { continue };
        if problem.family().rise(gain.min(0.99), problem.rank()) > 0.1 * LEAST_EXCESS {
            counts[rows[row]] += 1.0;
            counts[rows[pick]] -= 1.0;
            leeway.record_move(rows[row], rows[pick], 1.0);
            let ratio = updater.exchange(row, pick, &gaining).determinant_ratio(1.0);
            if ratio.max(ratio.recip()) > LARGE_CHANGE || gain > 1.0 - LARGE_CHANGE.recip() {
                break;
            }
            updater.find_products(pick, &mut losing);
            updater.move_weight(1.0, &gaining, &losing);
        }
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{assert_no_swap_helps, d_problem, problems};

    #[test]
    fn it_ends_where_no_allowed_swap_helps() {
        for problem in (0..3).flat_map(|seed| problems(300, 4, seed)) {
            for (size, limit) in [(4, f64::INFINITY), (11, f64::INFINITY), (11, 2.0), (11, 1.0)] {
                let mut counts = problem.counts_of(&Vec::from_iter(0..size));
                assert!(improve(&problem, &mut counts, &[limit; 300], Leeway::default(), &Monitor::default()));
                assert_eq!(counts.iter().sum::<f64>(), size as f64);
                assert_no_swap_helps(&problem, &counts, limit);
            }
        }
    }

    #[test]
    fn a_shortlist_hides_no_row_that_would_help() {
        let problem = d_problem(1100, 65, 0);
        assert!(has_shortlist(problem.rank(), problem.len()));
        let mut counts = problem.counts_of(&Vec::from_iter(0..200));
        assert!(improve(&problem, &mut counts, &[1.0; 1100], Leeway::default(), &Monitor::default()));
        let (picked, others): (Vec<usize>, Vec<usize>) = (0..1100).partition(|&row| counts[row] > 0.0);
        let worth = Worth::new(&problem, &picked, &problem.evaluate(&counts).unwrap(), f64::INFINITY);
        assert_eq!(picked.len(), 200);
        assert!(worth.of(&problem.rows.select_rows(&others), |_| 0).iter().all(|&own| own <= worth.par));
    }
}
