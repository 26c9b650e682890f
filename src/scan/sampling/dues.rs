//! What each group is due of a sample: what it would get without quotas, but within its minimum and its maximum.

use crate::design::linalg;
use crate::design::quota::{Allotment, Quota, by_group};
use crate::design::rows::Rows;
use crate::design::sampling::chances::{EarlierRound, Pool, Rounds};
use crate::design::tuning::sample::POOL_PER_PICK;
use crate::model::stats::ScanStats;
use crate::scan::problem::Setup;

/// The scale of the chances is sought within this range, and found to about five digits.
const LARGEST_LOG_SCALE: f64 = 100.0;
const BISECTIONS: usize = 24;
/// What the draw needs beside a pool of so many `rows`.
pub fn bytes(setup: Setup<'_>, rows: usize) -> u64 {
    /// The strata, the chances and the orders have about so many words for each row, and the tree for each pick.
    const WORDS_PER_ROW: usize = 12;
    const WORDS_PER_PICK: usize = 32;
    let is_update = setup.context.options.design.update.is_some();
    if !setup.problem.has_limits() && !is_update {
        return 0;
    }
    let width = setup.data.width();
    let picks = setup.problem.free(0).min(rows) as u64;
    Rows::bytes(rows as u64, WORDS_PER_ROW + if is_update { width } else { 0 })
        + Rows::bytes(picks, WORDS_PER_PICK + width)
}

/// What each group may have of the whole sample.
pub fn limits_of(setup: Setup<'_>) -> Vec<Quota> {
    let size = setup.problem.size(0) as f64;
    match &setup.data.groups {
        Some(groups) => Allotment::new(&groups.quotas, size).tightened(),
        None => vec![Quota::exactly(size)],
    }
}

/// For each group whether it may have no pick, or nothing if all may.
pub fn closed_groups(setup: Setup<'_>) -> Vec<bool> {
    let closed: Vec<bool> = limits_of(setup).iter().map(|limit| limit.most == 0.0).collect();
    if closed.contains(&true) { closed } else { Vec::new() }
}

/// What each group may have of the new picks, if it has so many `rows` to give.
pub fn open_limits(setup: Setup<'_>, rows: impl Iterator<Item = f64>) -> Vec<Quota> {
    let limits =
        setup.problem.quotas.as_ref().map_or_else(|| limits_of(setup), |quotas| quotas.of_picks(setup.problem.free(0)));
    limits.into_iter().zip(rows).map(|(limit, rows)| Quota { most: limit.most.min(rows), ..limit }).collect()
}

/// The rows of each group that the first pool is to hold, if all groups have like leverages.
pub fn first_reserves(setup: Setup<'_>) -> Vec<usize> {
    let Some(quotas) = &setup.problem.quotas else { return Vec::new() };
    let rows: Vec<f64> =
        quotas.groups.rows.iter().zip(&quotas.forced).map(|(&rows, forced)| rows as f64 - forced).collect();
    let dues = allot_in_proportion(&open_limits(setup, rows.iter().copied()), setup.problem.free(0) as f64, &rows);
    dues.into_iter().map(reserve_for).collect()
}

fn reserve_for(due: f64) -> usize {
    POOL_PER_PICK * (due.ceil() as usize + 1)
}

/// Larger reserves, if the `pool`, whose terms are `rows`, has too few of some group for its due.
pub fn better_reserves(setup: Setup<'_>, pool: &Pool, rows: &Rows, stats: &ScanStats) -> Option<Vec<usize>> {
    let quotas = setup.problem.quotas.as_ref()?;
    let none = EarlierRound { covers: vec![false; rows.len()], ..EarlierRound::default() };
    let strata = Stratum::all_of(setup, pool, rows, &Rows::new(rows.width), &none);
    let usable = stats.usable_by_group.iter().zip(&quotas.forced);
    let available: Vec<f64> = usable.map(|(&rows, forced)| rows as f64 - forced).collect();
    let dues_at = |scale| strata.iter().map(|own| Rounds::new(&own.pool, &own.earlier).due_at(scale)).collect();
    let dues = allot(&open_limits(setup, available.iter().copied()), setup.problem.free(0) as f64, dues_at);
    let is_short = |group: usize| (strata[group].members.len() as f64) < available[group].min(2.0 * dues[group]);
    (0..dues.len()).any(is_short).then(|| dues.into_iter().map(reserve_for).collect())
}

/// Shares `total` among the groups. But for their `limits` they would get `dues_at` some scale, which rise with it.
pub fn allot(limits: &[Quota], total: f64, dues_at: impl Fn(f64) -> Vec<f64>) -> Vec<f64> {
    let within_limits = |dues: Vec<f64>| -> Vec<f64> {
        dues.into_iter().zip(limits).map(|(due, Quota { least, most })| due.max(*least).min(*most)).collect()
    };
    let sum = |dues: &[f64]| dues.iter().sum::<f64>();
    // Bisection on the logarithm of the scale, and then a step between its two ends.
    let (mut low, mut high) = (-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE);
    let mut too_few = within_limits(vec![0.0; limits.len()]);
    let mut enough = within_limits(vec![f64::INFINITY; limits.len()]);
    for _ in 0..BISECTIONS {
        let middle: f64 = 0.5 * (low + high);
        let dues = within_limits(dues_at(middle.exp()));
        if sum(&dues) < total {
            (low, too_few) = (middle, dues);
        } else {
            (high, enough) = (middle, dues);
        }
    }
    let step = ((total - sum(&too_few)) / (sum(&enough) - sum(&too_few)).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    too_few.iter().zip(enough).map(|(low, high)| low + step * (high - low)).collect()
}

pub fn allot_in_proportion(limits: &[Quota], total: f64, sizes: &[f64]) -> Vec<f64> {
    allot(limits, total, |scale| sizes.iter().map(|size| scale * size).collect())
}

/// One group's part of the pool and of the earlier round.
pub struct Stratum {
    /// Its positions in the pool, and among the earlier rows.
    pub members: Vec<usize>,
    pub held: Vec<usize>,
    pub pool: Pool,
    pub earlier: EarlierRound,
}

impl Stratum {
    pub fn all_of(
        setup: Setup<'_>,
        pool: &Pool,
        rows: &Rows,
        earlier_rows: &Rows,
        earlier: &EarlierRound,
    ) -> Vec<Self> {
        let groups = setup.data.groups.as_ref().map_or(1, |groups| groups.len());
        let positions = |rows: &Rows| by_group(groups, setup.problem.sides.groups_of(rows).into_iter().zip(0..));
        let stratum = |(members, held): (Vec<usize>, Vec<usize>)| Self {
            pool: pool.select(&members),
            earlier: EarlierRound {
                leverages: linalg::select(&earlier.leverages, &held),
                weights: linalg::select(&earlier.weights, &held),
                covers: linalg::select(&earlier.covers, &members),
                size: 0.0,
                ..*earlier
            },
            members,
            held,
        };
        positions(rows).into_iter().zip(positions(earlier_rows)).map(stratum).collect()
    }

    pub fn chosen_rows(&self) -> f64 {
        (self.held.len() - self.earlier.sampled_rows()) as f64
    }
}
