//! How rows join the pool, and leave it again.

use super::Pool;
use crate::design::copies::{CountedRows, PricedRows};
use crate::design::tuning::search::{POOL_ROWS, UNFIXED_ROWS};
use crate::design::{is_wide, linalg};
use crate::runtime::error::Result;
use crate::scan::candidates::{Pricer, Reach, Request};
use crate::scan::pricing::top_k::TopKQuery;
use crate::scan::relaxation::Relaxation;
use crate::scan::search::design::Choice;

/// Prices within this ratio are ordered as if at random.
const TIE_RATIO: f64 = 1e-4;
/// A row is tied for the top if its price is at least this share of the threshold.
const TIED_SHARE: f64 = 1.0 - 10.0 * TIE_RATIO;

/// The rows that a pool has if their prices are tied.
pub fn most_rows(effort: f64) -> usize {
    (POOL_ROWS * effort.clamp(1.0, 16.0)) as usize
}

pub struct HighestPriced {
    /// From the highest price down.
    pub rows: CountedRows,
    /// Whether more rows tie for the top than a pool can hold.
    pub ties_overflow: bool,
}

impl Pool<'_> {
    /// Asks for up to `count` rows from `least_price` up that the design has not used up.
    pub fn query(&self, count: usize, least_price: f64) -> TopKQuery {
        let problem = self.setup.problem;
        let picked = Choice::among(&self.rows, &self.counts).rows;
        let mut except = [&problem.forced, &self.fixed, &picked].map(|rows| problem.constraint.used_up(rows)).concat();
        except.sort();
        let copies = problem.useful_copies(self.rank()).min(UNFIXED_ROWS);
        TopKQuery { except, ..TopKQuery::new(count, least_price).with_copies(copies) }
    }

    /// The rows of a pool whose prices are not tied.
    pub fn usual_rows(&self) -> usize {
        let effort = self.setup.context.options.solver.effort;
        ((POOL_ROWS * effort.clamp(1.0, 64.0).cbrt()) as usize).max(2 * self.rows.len())
    }

    /// The `count` candidates that the relaxation prices highest, or more if they are tied.
    pub fn highest_priced(&self, pricer: &mut Pricer<'_>, count: usize) -> Result<HighestPriced> {
        let Relaxation { solution, stats, .. } = self.relaxation;
        // In a large input, rows far below the threshold are of no use, and their tiers need not be read.
        let is_small = stats.usable <= 4 * self.usual_rows() as u64;
        let least_price = if is_small { 0.0 } else { 0.5 * solution.threshold };
        let most = most_rows(self.setup.context.options.solver.effort).max(count);
        let query = TopKQuery { tie_ratio: TIE_RATIO, ..self.query(most, least_price) };
        let request = Request::listing(solution.sensitivity.clone(), Reach::Candidates, query);
        let PricedRows { mut rows, prices, .. } = pricer.pass(&request)?.top.finish();
        let tied = prices.iter().filter(|&&price| price >= solution.threshold * TIED_SHARE).count();
        rows.truncate(tied.max(count));
        Ok(HighestPriced { rows, ties_overflow: tied == most })
    }

    /// Adds `rows` for good, and finds the coordinates afresh.
    pub fn add_lasting(&mut self, rows: CountedRows) -> Result<()> {
        self.merge(rows, &[]);
        let fixed = std::mem::take(&mut self.fixed);
        *self = Self::new(self.setup, self.relaxation, fixed, std::mem::take(&mut self.rows), self.counts.clone())?;
        Ok(())
    }

    /// Takes `choice` for the design if that is better. No pick may be fixed.
    pub fn try_choice(&mut self, choice: Choice) -> Result<()> {
        let mut own = std::mem::replace(&mut self.counts, vec![0.0; self.rows.len()]);
        self.add_temporary(choice.rows.into(), &choice.counts)?;
        self.fill_idle();
        own.resize(self.rows.len(), 0.0);
        let counts = std::mem::replace(&mut self.counts, own);
        self.adopt_if_better(counts);
        Ok(())
    }

    /// Adds `more` rows with their `picks`, or notes their numbers where the pool has them. It whitens none.
    fn merge(&mut self, more: CountedRows, picks: &[f64]) {
        self.rows.append(more);
        self.counts.extend(picks);
        self.counts = self.rows.merge_copies(&self.counts, self.setup.problem.useful_copies(self.rank()));
        self.update_limits();
    }

    /// Lets in `more` rows for now, which have so many `picks` already.
    pub fn add_temporary(&mut self, more: CountedRows, picks: &[f64]) -> Result<()> {
        let known = self.rows.len();
        self.setup.require_room("the search", known + more.len(), more.width)?;
        self.merge(more, picks);
        let whitened = self.whitening.apply(&self.rows.iter().skip(known).collect::<Vec<_>>());
        self.whitened.rows = linalg::stacked(&self.whitened.rows, &whitened);
        Ok(())
    }

    /// Drops the temporary rows that are not picked. The others stay for good.
    pub fn drop_temporary(&mut self) {
        self.drop_temporary_but([]);
    }

    /// Drops the temporary rows that are neither picked nor `spared`. The others stay for good.
    pub fn drop_temporary_but(&mut self, spared: impl IntoIterator<Item = usize>) {
        // A wide model has no room for two sets of rows, and any row can return when it is worth something.
        let lasting = if is_wide(self.rank()) { 0 } else { self.lasting };
        let mut kept: Vec<usize> = (0..lasting).chain(self.picked()).chain(self.idle()).chain(spared).collect();
        linalg::sort_distinct(&mut kept);
        if kept.len() < self.rows.len() {
            self.rows.retain(&kept);
            self.whitened.rows = self.whitened.rows.select_rows(&kept);
            self.counts = linalg::select(&self.counts, &kept);
            self.update_limits();
        }
        self.lasting = kept.len();
    }

    /// Hands these of the fixed picks, which ascend, back to the search.
    pub fn release(&mut self, chosen: &[usize]) -> Result<()> {
        let freed = self.fixed.select(chosen.iter().copied());
        let staying: Vec<usize> = (0..self.fixed.len()).filter(|i| chosen.binary_search(i).is_err()).collect();
        self.fixed.retain(&staying);
        self.update_fixed_information();
        self.add_temporary(freed.into(), &vec![1.0; chosen.len()])
    }
}
