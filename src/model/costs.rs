//! What is known of the rows' costs before any term is read, and so how many rows a budget can pay for.

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::Dataset;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::{MAX_SIZE, Options};
use crate::runtime::setting::BUDGET;
use crate::runtime::settings::Method;
use crate::runtime::words::{figure, shortest};

/// A sum of costs that is above the budget by this share counts as within it. In doubles, 0.1 + 0.2 is above 0.3.
pub const COST_ROUNDING: f64 = 1e-12;
/// About so many of the cheapest rows are known by their numbers.
pub const CHEAPEST_ROWS: usize = 2048;
/// Costs are counted together if they agree but for so many of the last bits, which is to within 6%.
const IGNORED_BITS: u32 = 48;
/// A sample has at most so many times the rows that it would have if cost and leverage were unrelated.
const MOST_SAMPLE_RATIO: f64 = 3.0;

/// The costs of one group.
#[derive(Serialize, Deserialize)]
pub struct CostTally {
    /// For each class of like costs, the least of them and its rows.
    classes: FxHashMap<u64, (f64, u64)>,
    highest: f64,
    /// The cheapest rows, each as its cost and its number: `kept` of them, and until the next trimming some more.
    cheapest: Vec<(f64, u64)>,
    kept: usize,
    cutoff: f64,
}

pub struct Costs {
    /// The numbers of some of the cheapest rows of each group, ascending.
    pub cheapest_rows: Vec<u64>,
    of_groups: Vec<CostTally>,
}

impl CostTally {
    pub fn keeping(kept: usize) -> Self {
        Self { classes: FxHashMap::default(), highest: 0.0, cheapest: Vec::new(), kept, cutoff: f64::INFINITY }
    }

    pub fn add(&mut self, cost: f64, row: u64) {
        self.count(cost, 1);
        self.highest = self.highest.max(cost);
        if cost < self.cutoff {
            self.cheapest.push((cost, row));
            if self.cheapest.len() >= 2 * self.kept {
                self.trim();
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        other.classes.into_values().for_each(|(least, rows)| self.count(least, rows));
        self.highest = self.highest.max(other.highest);
        self.cheapest.extend(other.cheapest);
        self.trim();
    }

    fn count(&mut self, cost: f64, rows: u64) {
        let class = self.classes.entry(cost.to_bits() >> IGNORED_BITS).or_insert((cost, 0));
        *class = (class.0.min(cost), class.1 + rows);
    }

    fn trim(&mut self) {
        self.cheapest.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        self.cheapest.truncate(self.kept);
        self.cutoff = self.cheapest.get(self.kept - 1).map_or(f64::INFINITY, |dearest| dearest.0);
    }

    /// What so many `picks` cost at least.
    fn least_cost(&self, picks: usize, is_distinct: bool) -> f64 {
        if is_distinct {
            self.cheapest.iter().take(picks).map(|row| row.0).sum()
        } else {
            picks as f64 * self.cheapest[0].0
        }
    }
}

impl Costs {
    pub fn of(mut of_groups: Vec<CostTally>) -> Self {
        of_groups.iter_mut().for_each(CostTally::trim);
        let mut cheapest_rows: Vec<u64> = of_groups.iter().flat_map(|own| &own.cheapest).map(|row| row.1).collect();
        cheapest_rows.sort_unstable();
        Self { cheapest_rows, of_groups }
    }

    pub fn ranges(&self) -> Vec<[f64; 2]> {
        self.of_groups.iter().map(|own| [own.cheapest[0].0, own.highest]).collect()
    }

    /// The most rows that a selection from `data` can have under these `options`. A budget that pays for none is refused.
    pub fn most_picks(&self, data: &Dataset, options: &Options) -> Result<usize> {
        let design = &options.design;
        let asked = design.budget.unwrap_or(0.0);
        let budget = asked * (1.0 + COST_ROUNDING);
        let refusal = |what: String, cost: f64| {
            let problem = format!("{} is too small: {what} at least {}", BUDGET.set_to(shortest(asked)), figure(cost));
            Err(Error::input(&data.source.name, problem))
        };
        if let Some(groups) = &data.groups {
            let of_group = |(own, least): (&CostTally, f64)| own.least_cost(least as usize, design.distinct);
            let least: f64 =
                self.of_groups.iter().zip(groups.quotas.iter().map(|quota| quota.least)).map(of_group).sum();
            if least > budget {
                return refusal(format!("the rows that {} asks for cost", groups.asked_by), least);
            }
        }
        let mut classes: Vec<(f64, u64)> =
            self.of_groups.iter().flat_map(|own| own.classes.values().copied()).collect();
        classes.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let Some(&(lowest, _)) = classes.first() else {
            return Err(Error::input(&data.source.name, "has no row that counts"));
        };
        if lowest > budget {
            return refusal("a row costs".to_owned(), lowest);
        }

        let mut picks = if design.distinct { affordable_rows(&classes, budget) } else { (budget / lowest).floor() };
        if options.solver.method == Method::Sample {
            // A row's chance in a sample is in proportion to 1 over the root of its cost.
            let sum = |power: f64| classes.iter().map(|&(cost, rows)| rows as f64 * cost.powf(power)).sum::<f64>();
            let least_size: f64 = data.groups.iter().flat_map(|groups| &groups.quotas).map(|quota| quota.least).sum();
            picks = picks.min(least_size + (MOST_SAMPLE_RATIO * budget * sum(-0.5) / sum(0.5)).ceil());
        }
        let by_quotas =
            data.groups.as_ref().map_or(f64::MAX, |groups| groups.quotas.iter().map(|quota| quota.most).sum());
        Ok((picks.min(by_quotas) as usize).clamp(1, design.size.unwrap_or(MAX_SIZE)))
    }
}

/// The rows that `budget` pays for, from the cheapest of the `classes` up.
fn affordable_rows(classes: &[(f64, u64)], mut budget: f64) -> f64 {
    let mut picks = 0.0;
    for &(cost, rows) in classes {
        let bought = (budget / cost).floor().min(rows as f64);
        budget = (budget - bought * cost).max(0.0);
        picks += bought;
    }
    picks
}
