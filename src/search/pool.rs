//! The rows that the search draws on, and how often the current design picks each.
//!
//! The pool is sorted by row number and has a frame of its own, so that the design depends on the
//! data alone and not on how the relaxation got there.

use std::collections::HashMap;

use super::design::Design;
use super::exchange;
use crate::runtime::error::Result;

use crate::candidates::{Keep, Pricer, Reach, Request};
use crate::geometry::basis::Basis;
use crate::geometry::frame::Frame;
use crate::geometry::linalg;
use crate::geometry::metric::Metric;
use crate::geometry::rows::Rows;
use crate::geometry::space::Space;
use crate::master::Problem;
use crate::pricing::shortlist::Wanted;
use crate::relaxation::Relaxation;

/// Of many distinct rows, all but this many of the cheapest are settled by the relaxation.
const UNSETTLED: usize = 1024;
/// The candidates with the most leverage under a design, which are tried against it.
pub const OUTSIDERS: usize = 4096;
/// The rows of a pool at effort 1.
const USUAL_ROWS: f64 = 2500.0;
/// Prices this close count as tied.
const TIE: f64 = 1e-4;

/// The rows that a pool has if their prices are tied.
pub fn most_rows(effort: f64) -> usize {
    (4096.0 * effort.clamp(1.0, 16.0)) as usize
}

#[derive(Clone)]
pub struct Pool<'a> {
    pub problem: &'a Problem,
    basis: &'a Basis,
    loss: Option<&'a Rows>,
    /// Picked rows that the search leaves alone: the forced and the settled.
    fixed: std::sync::Arc<Rows>,
    rows: Rows,
    pub counts: Vec<f64>,
    frame: Frame,
    /// Its weights are counts, so its information is G.
    pub space: Space,
}

impl<'a> Pool<'a> {
    /// The relaxation's support, with its weights rounded to a design of full rank.
    pub fn of_support(problem: &'a Problem, relaxation: &'a Relaxation) -> Result<Self> {
        let Relaxation { master, solution, .. } = relaxation;
        let (n, mut fixed) = (solution.rank(), problem.forced.clone());
        let mut settled = if problem.distinct { problem.free(n).saturating_sub(UNSETTLED) } else { 0 };
        fixed.reserve(settled);
        let mut support = Vec::new();
        for i in linalg::descending(&solution.prices).into_iter().filter(|&i| master.weights[i] > 0.0) {
            if settled > 0 && master.weights[i] >= 0.999 * solution.limits.cap {
                fixed.push(master.rows.ids[i], master.rows.row(i).iter().copied());
                settled -= 1;
            } else {
                support.push(i);
            }
        }
        support.sort_by_key(|&i| master.rows.ids[i]);
        let weights: Vec<f64> = support.iter().map(|&i| master.weights[i]).collect();
        let mut pool = Self::new(
            problem,
            (&master.basis, relaxation.loss.as_ref()),
            fixed.into(),
            master.rows.select(support),
            Vec::new(),
        )?;
        pool.round(&weights, problem.size(n))?;
        Ok(pool)
    }

    fn new(
        problem: &'a Problem,
        (basis, loss): (&'a Basis, Option<&'a Rows>),
        fixed: std::sync::Arc<Rows>,
        rows: Rows,
        counts: Vec<f64>,
    ) -> Result<Self> {
        let frame = Frame::fit(rows.iter().chain(fixed.iter()), &basis.kept, problem.intercept)
            .ok_or_else(|| problem.singular())?;
        let space = Space::new(&frame, &rows, &fixed, 1.0, loss);
        Ok(Self { problem, basis, loss, fixed, rows, counts, frame, space })
    }

    /// Picks the largest weights, as the paper does. Where those lack rank, spanning rows go first.
    fn round(&mut self, weights: &[f64], size: usize) -> Result<()> {
        let free = size - self.fixed.len();
        // Weights that differ only by the solver's error are equal here.
        let owed: Vec<f64> = weights.iter().map(|weight| (weight * size as f64 * 1e4).round() / 1e4).collect();
        let whole = !self.problem.distinct && free > weights.len();
        let fill = |first: &[usize]| {
            let mut counts: Vec<f64> =
                owed.iter().map(|owed| if whole { (owed - 1e-3).floor().max(0.0) } else { 0.0 }).collect();
            first.iter().for_each(|&i| counts[i] = counts[i].max(1.0));
            while counts.iter().sum::<f64>() > free as f64 {
                let most = linalg::descending(&counts)[0];
                counts[most] -= 1.0;
            }
            let lacking = free - counts.iter().sum::<f64>() as usize;
            let order =
                linalg::descending(&owed.iter().zip(&counts).map(|(owed, count)| owed - count).collect::<Vec<_>>());
            let order: Vec<usize> = order.into_iter().filter(|&i| !self.problem.distinct || counts[i] == 0.0).collect();
            order.into_iter().cycle().take(lacking).for_each(|i| counts[i] += 1.0);
            counts
        };
        let sound = |counts: &Vec<f64>, least: f64| {
            self.space.at(counts).is_some_and(|point| point.whiten.diagonal().max() * least < 1.0)
        };
        let spanning = || fill(&linalg::spanning_rows(&self.space.rows, &self.frame.placed(&self.fixed), free));
        let counts = Some(fill(&[]))
            .filter(|counts| sound(counts, 1e-3))
            .or_else(|| Some(spanning()).filter(|counts| sound(counts, 0.0)));
        self.counts = counts.ok_or_else(|| self.problem.singular())?;
        Ok(())
    }

    /// This pool with `more` rows. Among rows of equal values, those in `more` have the say.
    fn with(&self, more: &Rows) -> Result<Self> {
        let key = |rows: &Rows, i: usize| {
            if self.problem.distinct { rows.ids[i] } else { self.basis.fingerprint(rows.row(i)) }
        };
        let places: HashMap<u64, usize> = (0..more.len()).map(|i| (key(more, i), i)).collect();
        let (mut rows, mut counts) = (more.clone(), vec![0.0; more.len()]);
        for (i, &count) in self.counts.iter().enumerate() {
            match places.get(&key(&self.rows, i)) {
                Some(&place) => counts[place] += count,
                None => {
                    rows.push(self.rows.ids[i], self.rows.row(i).iter().copied());
                    counts.push(count);
                }
            }
        }
        let order = rows.order();
        let counts = order.iter().map(|&i| counts[i]).collect();
        Self::new(self.problem, (self.basis, self.loss), self.fixed.clone(), rows.select(order), counts)
    }

    /// The `count` dearest candidates under `metric`, which are known to cost `least` or more.
    fn dearest(&self, pricer: &mut Pricer<'_>, metric: Metric, count: usize, least: f64) -> Result<(Rows, Vec<f64>)> {
        let except = if self.problem.distinct { self.fixed.sorted_ids() } else { Vec::new() };
        let copies = self.problem.copies(self.basis.rank()).min(UNSETTLED);
        let wanted = Wanted { count, least, copies, blur: TIE, except };
        let request =
            Request { metric, advance: 0.0, reach: Reach::Candidates, floor: least, keep: Keep::Unchanged, wanted };
        Ok(pricer.pass(&request)?.shortlist.finish())
    }

    /// Adds the candidates that the relaxation prices highest.
    pub fn add_dearest(&mut self, pricer: &mut Pricer<'_>, relaxation: &Relaxation) -> Result<()> {
        let (solution, effort) = (&relaxation.solution, pricer.context.settings.effort);
        let usual = ((USUAL_ROWS * effort.clamp(1.0, 64.0).cbrt()) as usize).max(2 * self.rows.len());
        // Rows far below the threshold are of no use, and skipping them spares reading their levels.
        let (tied, least) = (solution.threshold * (1.0 - 10.0 * TIE), 0.5 * solution.threshold);
        let least = if relaxation.census.usable <= 4 * usual as u64 { 0.0 } else { least };
        let (mut rows, prices) = self.dearest(pricer, solution.metric.clone(), most_rows(effort).max(usual), least)?;
        let count = prices.iter().filter(|&&price| price >= tied).count().max(usual).min(rows.len());
        rows.retain(&(0..count).collect::<Vec<_>>());
        *self = self.with(&rows)?;
        Ok(())
    }

    /// The rows from the dearest down at the relaxation's prices, and how many tie for the top.
    pub fn ranking(&self, relaxation: &Relaxation) -> (Vec<usize>, usize) {
        let (solution, mut scratch) = (&relaxation.solution, vec![0.0; 2 * self.basis.rank()]);
        let blurred = |row: &[f64]| {
            solution.metric.price(row, &mut scratch)
                * (1.0 + TIE * self.basis.fingerprint(row) as f64 / u64::MAX as f64)
        };
        let prices: Vec<f64> = self.rows.iter().map(blurred).collect();
        (
            linalg::descending(&prices),
            prices.iter().filter(|&&price| price >= solution.threshold * (1.0 - 10.0 * TIE)).count(),
        )
    }

    /// Tries the candidates with the most leverage under the current design. Returns whether any
    /// improved it, and then those have joined the pool.
    pub fn try_outsiders(&mut self, pricer: &mut Pricer<'_>) -> Result<bool> {
        let Some(point) = self.space.at(&self.counts) else { return Ok(false) };
        let prices = self.space.prices(&point);
        let least = (0..prices.len()).filter(|&i| self.counts[i] > 0.0).map(|i| prices[i]).fold(f64::MAX, f64::min);
        let ridge = if self.loss.is_some() { 1e-3 * least / self.basis.rank() as f64 } else { 0.0 };
        let Some(metric) = Metric::new(self.basis.clone(), self.frame.clone(), point.gauge, ridge) else {
            return Ok(false);
        };
        let mut wider = self.with(&self.dearest(pricer, metric, OUTSIDERS, least)?.0)?;
        if !exchange::descend(&wider.space, &mut wider.counts, self.problem.distinct, false, pricer.context.monitor) {
            return Ok(false);
        }
        let kept: Vec<usize> = (0..wider.rows.len())
            .filter(|&i| wider.counts[i] > 0.0 || self.rows.ids.binary_search(&wider.rows.ids[i]).is_ok())
            .collect();
        let counts = kept.iter().map(|&i| wider.counts[i]).collect();
        *self = Self::new(self.problem, (self.basis, self.loss), self.fixed.clone(), wider.rows.select(kept), counts)?;
        Ok(true)
    }

    /// The φ of G in this pool's frame at which a design is as good as the relaxation can prove.
    pub fn target(&self, relaxation: &Relaxation) -> f64 {
        let (n, offset) =
            (self.basis.rank(), relaxation.solution.metric.frame.log_det_offset() - self.frame.log_det_offset());
        let bound = relaxation.bound() + if self.loss.is_some() { 0.0 } else { offset };
        let margin = if self.problem.is_large(n) {
            self.problem.tolerance(n)
        } else {
            0.9 * self.problem.tolerance(n) * n as f64
        };
        bound + n as f64 * (self.problem.size(n) as f64).ln() - margin
    }

    pub fn meets_bound(&self, relaxation: &Relaxation) -> bool {
        self.space.at(&self.counts).is_some_and(|point| point.value >= self.target(relaxation))
    }

    pub fn design(&self) -> Result<Design> {
        let parts = [(&*self.fixed, &[][..]), (&self.rows, &self.counts[..])];
        Design::new(&parts, &self.basis.kept, self.problem, self.loss).ok_or_else(|| self.problem.singular())
    }
}
