//! Lets rows into the pool for what a swap with them would gain, until no row of the input is left that gains.
//!
//! A pass lists the rows of the highest [worth](crate::design::worth) and bounds that of all others. It reads the
//! candidate file first, and the input only where the ledger's bounds are too high and a read is allowed.

use std::sync::Arc;

use super::pool::Pool;
use crate::design::copies::PricedRows;
use crate::design::linalg;
use crate::design::objective::Family;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::tuning::closing::{MOST_READS, NEAR_MISS, TRIED_ROWS, rounds};
use crate::design::tuning::search::UNFIXED_ROWS;
use crate::design::worth::{LEAST_EXCESS, Worth, WorthFunction};
use crate::runtime::error::Result;
use crate::scan::candidates::{Pricer, Reach, Request};

pub struct Closed {
    pub has_swapped: bool,
    /// Whether no swap with any row of the input improves the design now.
    pub is_shown: bool,
}

/// What a pass found for one design.
struct Offers {
    /// With their worths in the place of prices.
    listed: PricedRows,
    break_even: f64,
    /// A bound on the worth of all other rows.
    unlisted_bound: f64,
    /// Some fixed picks whose price is below that of a listed row, ascending.
    outpriced: Vec<usize>,
}

/// Makes swaps with the rows within `reach` for as long as any gains.
pub fn close(pool: &mut Pool<'_>, pricer: &mut Pricer<'_>, reach: Reach) -> Result<Closed> {
    let monitor = pool.setup.context.monitor;
    let mut closed = Closed { has_swapped: false, is_shown: pool.setup.problem.free(pool.rank()) == 0 };
    let mut next_reach = reach;
    let mut reads = 0;
    for _ in 0..rounds(pool.rank()) {
        reads += usize::from(next_reach == Reach::Everything);
        if closed.is_shown || reads > MOST_READS || monitor.stopping() {
            break;
        }
        pool.drop_temporary();
        let Some(Offers { listed, break_even, unlisted_bound, outpriced }) = offers(pool, pricer, next_reach)? else {
            break;
        };
        let is_improving = listed.prices.first().is_some_and(|&worth| worth > break_even);
        pool.add_temporary(listed.rows, &[])?;
        if !outpriced.is_empty() {
            pool.release(&outpriced)?;
        }
        let has_swapped = is_improving && pool.polish();
        closed.has_swapped |= has_swapped;

        if has_swapped || !outpriced.is_empty() {
            next_reach = Reach::Candidates;
        } else if unlisted_bound <= break_even {
            // A stop may have kept a swap from being made.
            closed.is_shown = !(is_improving && monitor.stopping());
        } else if next_reach != reach {
            next_reach = reach;
        } else {
            break;
        }
    }
    Ok(closed)
}

/// The rows within `reach` that are worth most to the design. `None` if that is too close to singular to tell.
fn offers(pool: &Pool<'_>, pricer: &mut Pricer<'_>, reach: Reach) -> Result<Option<Offers>> {
    let Some(evaluation) = pool.whitened.evaluate(&pool.counts) else { return Ok(None) };
    let n = pool.rank();
    let fixed_prices = linalg::mapped_row_squares(&pool.whitening.apply_to_rows(&pool.fixed), evaluation.factor());
    let lowest_fixed = fixed_prices.iter().copied().fold(f64::INFINITY, f64::min);
    let slack = pool.feasible.slack(&pool.counts);
    let columns = &pool.setup.problem.sides;
    let mut picked = pool.picked();
    // Any row would gain as a further pick, but mostly none can be paid for.
    let idle = pool.idle().filter(|_| slack.unspent < columns.least_cost());
    picked.retain(|&row| Some(row) != idle);
    if picked.is_empty() && fixed_prices.is_empty() {
        return Ok(None);
    }
    let worth = Worth::new(&pool.whitened, &picked, &evaluation, lowest_fixed).within(&slack, &picked);
    let break_even = worth.break_even;
    let function = WorthFunction { whitening: pool.whitening.clone(), worth, columns: columns.clone() };

    let ridge = match pool.whitened.family() {
        Family::LogDet => 0.0,
        Family::Trace => 1e-3 * break_even / n as f64,
    };
    let basis = pool.relaxation.master.basis.clone();
    let Some(mut prices) = SensitivityFunction::new(basis, pool.whitening.clone(), evaluation.into_factor(), ridge)
    else {
        return Ok(None);
    };
    prices.scales = function.worth.scales(columns);
    let prices = Arc::new(prices);
    // Rows that fall just short now are likely to gain after a few other swaps.
    let least_worth = if pool.setup.problem.is_large(n) { break_even } else { NEAR_MISS * break_even };
    let listing = Request::listing(prices.clone(), reach, pool.query(TRIED_ROWS, least_worth));
    let floor = if reach == Reach::Everything { break_even } else { least_worth };
    let request = Request { floor, worth: Some(function), ..listing };

    let (listed, unlisted_bound) = pricer.list(&request)?;
    let mut outpriced = Vec::new();
    if !fixed_prices.is_empty() {
        let top_price = linalg::largest(prices.prices(listed.rows.iter()).into_iter());
        let cheapest_first = linalg::descending(&fixed_prices).into_iter().rev().take(UNFIXED_ROWS);
        outpriced.extend(cheapest_first.take_while(|&i| fixed_prices[i] + LEAST_EXCESS < top_price));
        linalg::sort_indices(&mut outpriced);
    }
    Ok(Some(Offers { listed, break_even, unlisted_bound, outpriced }))
}
