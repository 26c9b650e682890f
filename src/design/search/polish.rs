//! Exchanges in double precision among many rows, down to the smallest gain that is not rounding.
//!
//! One matrix product finds the rows that are worth more than the break-even. Each of those rows then makes its best
//! swap, if it still has one. That is repeated until no row is above the break-even.

use crate::design::design_problem::DesignProblem;
use crate::design::feasible::{FeasibleSet, Slack};
use crate::design::linalg;
use crate::design::objective::Evaluation;
use crate::design::tuning::closing::{SWEPT_ROWS, has_shortlist, sweeps};
use crate::design::updater::{RankTwoUpdater, RowImages};
use crate::design::worth::{LEAST_EXCESS, Worth};
use crate::runtime::monitor::Monitor;

/// The rows whose worths are worked out together.
const CHUNK_ROWS: usize = 192;
/// After a swap that changes det G or the trace by this factor, the updated prices may have lost digits.
const LARGE_CHANGE: f64 = 4.0;

/// Swaps rows in `counts` while an allowed swap helps.
pub fn improve(problem: &DesignProblem, feasible: &FeasibleSet, counts: &mut Vec<f64>, monitor: &Monitor) {
    // A few swaps change the worths little, so the rows that came closest are tried again before all others are.
    let mut shortlist: Vec<usize> = Vec::new();
    problem.swap_while_better(counts, sweeps(problem.rank()), monitor, |counts, current| {
        let picked = linalg::support(counts);
        let mut slack = feasible.slack(counts);
        let worth = Worth::new(problem, &picked, current, f64::INFINITY).within(&slack, &picked);
        let is_available = |row: &usize| counts[*row] < feasible.cap_of(*row);
        let leaders_among = |rows: Vec<usize>| Leaders::among(&rows, problem, &worth, &slack);
        let mut leaders = leaders_among(shortlist.iter().copied().filter(is_available).collect());
        if leaders.improving == 0 {
            leaders = leaders_among((0..counts.len()).filter(is_available).collect());
            if has_shortlist(problem.rank(), counts.len()) {
                shortlist.clone_from(&leaders.rows);
            }
        }
        let entering = &leaders.rows[..leaders.improving];
        if entering.is_empty() {
            return None;
        }
        let picked =
            if slack.has_limits() { outpriced(picked, entering, &problem.prices(current), &slack) } else { picked };
        Some(sweep(problem, current, counts, entering, picked, &mut slack))
    });
}

/// The rows that are worth most to a design.
struct Leaders {
    /// From the highest worth down.
    rows: Vec<usize>,
    /// So many of them can improve it.
    improving: usize,
}

impl Leaders {
    fn among(available: &[usize], problem: &DesignProblem, worth: &Worth, slack: &Slack) -> Self {
        let mut worths = vec![0.0; available.len()];
        linalg::for_each(available.chunks(CHUNK_ROWS).zip(worths.chunks_mut(CHUNK_ROWS)), |(rows, worths)| {
            worths.copy_from_slice(&worth.of(&problem.rows.select_rows(rows), |at| slack.side(rows[at])));
        });
        let mut best_first = linalg::descending(&worths);
        best_first.truncate(SWEPT_ROWS);
        let improving = best_first.iter().take_while(|&&at| worths[at] > worth.break_even).count();
        Self { rows: linalg::select(available, &best_first), improving }
    }
}

/// Those of the `picked` rows whose price is below that of an `entering` one which may take their place. No other swap gains.
fn outpriced(mut picked: Vec<usize>, entering: &[usize], prices: &[f64], slack: &Slack) -> Vec<usize> {
    picked.retain(|&pick| entering.iter().any(|&row| prices[row] > prices[pick] && slack.allows_swap(row, pick)));
    picked
}

/// `counts` after each of the `entering` rows has made its best swap, if that helps.
fn sweep(
    problem: &DesignProblem,
    start: &Evaluation,
    counts: &[f64],
    entering: &[usize],
    picked: Vec<usize>,
    slack: &mut Slack,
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
            .filter(|&pick| counts[rows[pick]] > 0.0 && pick != row && slack.allows_swap(rows[row], rows[pick]));
        let gains = picks.map(|pick| (pick, updater.exchange(row, pick, &gaining).gain(1.0)));
        let Some((pick, gain)) = gains.max_by(|(_, a), (_, b)| a.total_cmp(b)) else { continue };
        if problem.family().rise(gain.min(0.99), problem.rank()) > 0.1 * LEAST_EXCESS {
            counts[rows[row]] += 1.0;
            counts[rows[pick]] -= 1.0;
            slack.record_move(rows[row], rows[pick], 1.0);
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
                let start = counts.clone();
                improve(&problem, &FeasibleSet::new(size as f64, limit), &mut counts, &Monitor::default());
                assert_ne!(counts, start);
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
        let start = counts.clone();
        improve(&problem, &FeasibleSet::new(200.0, 1.0), &mut counts, &Monitor::default());
        assert_ne!(counts, start);
        let (picked, others): (Vec<usize>, Vec<usize>) = (0..1100).partition(|&row| counts[row] > 0.0);
        let worth = Worth::new(&problem, &picked, &problem.evaluate(&counts).unwrap(), f64::INFINITY);
        assert_eq!(picked.len(), 200);
        assert!(
            worth
                .of(&problem.rows.select_rows(&others), |_| Default::default())
                .iter()
                .all(|&own| own <= worth.break_even)
        );
    }
}
