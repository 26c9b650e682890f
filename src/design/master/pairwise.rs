//! A first-order solver: move weight to the highest-priced row, from the row with which that gains most.
//!
//! A step on k rows costs O(kn), so this suits loose solves, warm starts and masters too large for Newton.

use crate::design::design_problem::DesignProblem;
use crate::design::feasible::{FeasibleSet, Slack};
use crate::design::objective::Evaluation;
use crate::design::updater::{RankTwoUpdater, RelativePrices, RowImages};

/// Under a cap the violation takes a selection to find, so it is checked only at every so many steps.
const CHECK_EVERY: usize = 8;

/// How far a solve has come.
#[derive(Clone, Copy)]
pub struct Progress {
    /// The rise of φ since the start.
    pub rise: f64,
    pub violation: f64,
}

/// Of the rows below the cap, the one with the highest price. Under quotas, it is the one whose price is farthest above
/// that of a row which may give to it.
struct Receiver {
    row: usize,
    price: f64,
    /// The weighted sum of all prices, which is found in the same loop.
    price_sum: f64,
}

/// A move of weight to the receiver.
struct Transfer {
    donor: usize,
    amount: f64,
    gain: f64,
}

/// Improves `weights`, at which the objective is `start`, until that `is_enough` or for `steps` steps.
///
/// Rounding errors build up on the way, so the caller should evaluate the result afresh.
pub fn improve(
    problem: &DesignProblem,
    start: &Evaluation,
    feasible: &FeasibleSet,
    weights: &mut [f64],
    steps: usize,
    is_enough: impl Fn(Progress) -> bool,
) {
    let mut slack = feasible.slack(weights);
    let is_capped = feasible.min_support() > 1 || slack.has_limits();
    let mut updater = RankTwoUpdater::new(problem, start);
    let mut gaining = RowImages::default();
    let mut losing = RowImages::default();
    let mut rise = 0.0;
    for step in 0..steps {
        let RelativePrices { values: prices, scale } = updater.prices();
        let receiver = if slack.has_limits() {
            let donors = (0..weights.len()).filter(|&row| weights[row] > 0.0).map(|row| (row, prices[row]));
            let donor_prices = slack.lowest_donors(donors);
            find_receiver(prices, weights, feasible, |row| donor_prices[slack.side(row).group])
        } else {
            find_receiver(prices, weights, feasible, |_| 0.0)
        };
        if step > 0 && (!is_capped || step % CHECK_EVERY == 0) {
            let most = if is_capped { feasible.dearest(prices).price_sum } else { receiver.price * feasible.total };
            if is_enough(Progress { rise, violation: (most - receiver.price_sum) * scale }) {
                return;
            }
        }

        updater.find_products(receiver.row, &mut gaining);
        let cap = feasible.cap_of(receiver.row);
        let room = cap - weights[receiver.row];
        let Some(transfer) = best_transfer(&updater, &receiver, &gaining, weights, room, &slack) else { return };
        updater.find_products(transfer.donor, &mut losing);
        updater.move_weight(transfer.amount, &gaining, &losing);
        // A sum could miss the cap by a rounding error, and the weight would then count as fractional.
        let fills_up = transfer.amount == room;
        weights[receiver.row] = if fills_up { cap } else { weights[receiver.row] + transfer.amount };
        weights[transfer.donor] -= transfer.amount;
        slack.record_move(receiver.row, transfer.donor, transfer.amount);
        rise += problem.family().rise(transfer.gain, problem.rank());
    }
}

fn find_receiver(prices: &[f64], weights: &[f64], feasible: &FeasibleSet, to_beat: impl Fn(usize) -> f64) -> Receiver {
    let mut highest_excess = f64::NEG_INFINITY;
    let mut receiver = Receiver { row: 0, price: f64::NEG_INFINITY, price_sum: 0.0 };
    for (row, (&price, &weight)) in prices.iter().zip(weights).enumerate() {
        receiver.price_sum += price * weight;
        let excess = price - to_beat(row);
        if excess > highest_excess && weight < feasible.cap_of(row) {
            highest_excess = excess;
            receiver.row = row;
            receiver.price = price;
        }
    }
    receiver
}

/// The move to the receiver that gains most, with an exact line search for each donor.
fn best_transfer(
    updater: &RankTwoUpdater,
    receiver: &Receiver,
    gaining: &RowImages,
    weights: &[f64],
    room: f64,
    slack: &Slack,
) -> Option<Transfer> {
    let RelativePrices { values: prices, scale } = updater.prices();
    let mut best = None;
    let mut best_gain = 0.0;
    for (donor, (&price, &weight)) in prices.iter().zip(weights).enumerate() {
        // φ is concave, so no move gains more than its slope promises.
        if (receiver.price - price) * scale * weight > best_gain && slack.most_moved(receiver.row, donor) > 0.0 {
            let exchange = updater.exchange(receiver.row, donor, gaining);
            let amount = exchange.best_step(weight.min(room).min(slack.most_moved(receiver.row, donor)));
            let gain = exchange.gain(amount);
            if gain > best_gain {
                best = Some(Transfer { donor, amount, gain });
                best_gain = gain;
            }
        }
    }
    best
}
