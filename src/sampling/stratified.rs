//! A sample under quotas, and an update, which is one with a single group if it has no quotas.
//!
//! Each group is due what it would get without them, but no less than its minimum and no more than its maximum. Within
//! a group the chances are those of any sample.

use rand_pcg::Pcg64;

use super::Drawn;
use super::chances::{Chances, EarlierRound, Pool, Rounds};
use super::lottery::{Lottery, WHOLE};
use super::round::Round;
use super::survey::Survey;
use super::tree::Tree;
use crate::geometry::linalg;
use crate::geometry::quota::{Allotment, Quota};
use crate::geometry::rows::Rows;
use crate::problem::Job;
use crate::runtime::error::Result;
use crate::runtime::setting::{INCLUDE, SIZE, UPDATE};
use crate::runtime::words::listed;
use crate::tuning::sample::POOL_PER_PICK;

/// The scale of the chances is sought within this range, and found to about five digits.
const LARGEST_LOG_SCALE: f64 = 100.0;
const BISECTIONS: usize = 24;

/// What the draw needs beside a pool of so many `rows`.
pub fn bytes(job: Job<'_>, rows: usize) -> u64 {
    /// The strata, the chances and the orders have about so many words for each row, and the tree for each pick.
    const WORDS_PER_ROW: usize = 10;
    const WORDS_PER_PICK: usize = 32;
    let is_update = job.context.options.design.update.is_some();
    if job.problem.quotas.is_none() && !is_update {
        return 0;
    }
    let width = job.data.width();
    let picks = job.problem.free(0).min(rows) as u64;
    Rows::bytes(rows as u64, WORDS_PER_ROW + if is_update { width } else { 0 })
        + Rows::bytes(picks, WORDS_PER_PICK + width)
}

/// What each group may have of the whole sample.
fn limits_of(job: Job<'_>) -> Vec<Quota> {
    let size = job.problem.size(0) as f64;
    match &job.data.groups {
        Some(groups) => Allotment::new(&groups.quotas, size).tightened(),
        None => vec![Quota::exactly(size)],
    }
}

/// For each group whether it may have no pick, or nothing if all may.
pub fn closed_groups(job: Job<'_>) -> Vec<bool> {
    let closed: Vec<bool> = limits_of(job).iter().map(|limit| limit.most == 0.0).collect();
    if closed.contains(&true) { closed } else { Vec::new() }
}

/// What each group may have of the new picks, if it has so many `rows` to give.
fn open_limits(job: Job<'_>, rows: impl Iterator<Item = f64>) -> Vec<Quota> {
    let limits =
        job.problem.quotas.as_ref().map_or_else(|| limits_of(job), |quotas| quotas.of_picks(job.problem.free(0)));
    limits.into_iter().zip(rows).map(|(limit, rows)| Quota { most: limit.most.min(rows), ..limit }).collect()
}

/// The rows of each group that the first pool is to hold, if all groups have like leverages.
pub fn first_reserves(job: Job<'_>) -> Vec<usize> {
    let Some(quotas) = &job.problem.quotas else { return Vec::new() };
    let rows: Vec<f64> =
        quotas.groups.rows.iter().zip(&quotas.forced).map(|(&rows, forced)| rows as f64 - forced).collect();
    let dues = allot_in_proportion(&open_limits(job, rows.iter().copied()), job.problem.free(0) as f64, &rows);
    dues.into_iter().map(reserve_for).collect()
}

fn reserve_for(due: f64) -> usize {
    POOL_PER_PICK * (due.ceil() as usize + 1)
}

/// Larger reserves, if the pool of `survey` has too few rows of some group for its due.
pub fn better_reserves(job: Job<'_>, survey: &Survey) -> Option<Vec<usize>> {
    let quotas = job.problem.quotas.as_ref()?;
    let none = EarlierRound { covers: vec![false; survey.rows.len()], ..EarlierRound::default() };
    let strata = Stratum::all_of(job, survey, &Rows::new(survey.rows.width), &none);
    let usable = survey.stats.usable_by_group.iter().zip(&quotas.forced);
    let available: Vec<f64> = usable.map(|(&rows, forced)| rows as f64 - forced).collect();
    let dues_at = |scale| strata.iter().map(|own| Rounds::new(&own.pool, &own.earlier).due_at(scale)).collect();
    let dues = allot(&open_limits(job, available.iter().copied()), job.problem.free(0) as f64, dues_at);
    let is_short = |group: usize| (strata[group].members.len() as f64) < available[group].min(2.0 * dues[group]);
    (0..dues.len()).any(is_short).then(|| dues.into_iter().map(reserve_for).collect())
}

/// Shares `total` among the groups. But for their `limits` they would get `dues_at` some scale, which rise with it.
fn allot(limits: &[Quota], total: f64, dues_at: impl Fn(f64) -> Vec<f64>) -> Vec<f64> {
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

fn allot_in_proportion(limits: &[Quota], total: f64, sizes: &[f64]) -> Vec<f64> {
    allot(limits, total, |scale| sizes.iter().map(|size| scale * size).collect())
}

/// One group's part of the pool and of the earlier round.
struct Stratum {
    /// Its positions in the pool, and among the earlier rows.
    members: Vec<usize>,
    held: Vec<usize>,
    pool: Pool,
    earlier: EarlierRound,
}

impl Stratum {
    fn all_of(job: Job<'_>, survey: &Survey, earlier_rows: &Rows, earlier: &EarlierRound) -> Vec<Self> {
        let by_group = |rows: &Rows| {
            let Some(groups) = &job.data.groups else { return vec![(0..rows.len()).collect()] };
            let mut positions = vec![Vec::new(); groups.len()];
            rows.groups().into_iter().enumerate().for_each(|(row, group)| positions[group].push(row));
            positions
        };
        let stratum = |(members, held): (Vec<usize>, Vec<usize>)| Self {
            pool: survey.pool.select(&members),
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
        by_group(&survey.rows).into_iter().zip(by_group(earlier_rows)).map(stratum).collect()
    }

    fn chosen_rows(&self) -> f64 {
        (self.held.len() - self.earlier.sampled_rows()) as f64
    }
}

/// The strata, each with the rows that the earlier round was due to give it. How many it got must not matter.
fn strata_of(job: Job<'_>, survey: &Survey, round: &Round<'_>) -> Result<Vec<Stratum>> {
    let earlier = round.on_pool(&survey.rows.ids, survey);
    let earlier_scale = Rounds::new(&survey.pool, &earlier).earlier_scale();
    let mut strata = Stratum::all_of(job, survey, round.earlier.rows, &earlier);
    let open = open_limits(job, std::iter::repeat(f64::INFINITY));
    for (group, (stratum, limit)) in strata.iter_mut().zip(limits_of(job)).enumerate() {
        let by_quota = round.covered.dues.get(group).copied().flatten();
        let by_leverage = Rounds::new(&stratum.pool, &stratum.earlier).due_of(true, earlier_scale);
        stratum.earlier.size = by_quota.unwrap_or(by_leverage);
        let is_full = open[group].most == 0.0 && limit.most > 0.0 && !stratum.members.is_empty();
        if let Some(groups) = job.data.groups.as_ref().filter(|_| is_full) {
            // Its earlier rows go on standing for it, which is right unless it is their luck that has filled it.
            let was_bound_to_be = by_quota == Some(stratum.held.len() as f64) || round.covered.is_inferred;
            if !was_bound_to_be || stratum.earlier.covers.contains(&false) {
                let problem = format!("the rows of {INCLUDE} leave no pick for {}", groups.name(group));
                let remedy = format!("raise {SIZE} or its quota, or let {UPDATE} replace some rows of a sample");
                return Err(job.problem.error(format!("{problem}, so the weights would be biased; {remedy}")));
            }
            stratum.earlier.least_share = 0.0;
        }
    }
    Ok(strata)
}

/// The sample, and the rows that each group was due to have in it.
pub fn draw(job: Job<'_>, survey: &Survey, round: &Round<'_>, random: &mut Pcg64) -> Result<(Vec<Drawn>, Vec<f64>)> {
    let Job { data, problem, context } = job;
    let strata = strata_of(job, survey, round)?;
    warn_of_closed_groups(job, &strata);
    let rounds: Vec<Rounds<'_>> = strata.iter().map(|own| Rounds::new(&own.pool, &own.earlier)).collect();
    let usable = if data.groups.is_some() { &survey.stats.usable_by_group[..] } else { &[survey.stats.usable] };
    let for_sampled = |((limit, stratum), &rows): ((Quota, &Stratum), &u64)| {
        let Quota { least, most } = Quota { most: limit.most.min(rows as f64), ..limit }.less(stratum.chosen_rows());
        Quota { least, most: most.max(0.0) }
    };
    let limits: Vec<Quota> = limits_of(job).into_iter().zip(&strata).zip(usable).map(for_sampled).collect();
    let sizes = allot(&limits, round.sampled_size(job), |scale| rounds.iter().map(|own| own.due_at(scale)).collect());
    let plans: Vec<Chances> = rounds.iter().zip(&sizes).map(|(own, &size)| own.plan(size)).collect();

    let rows_with_a_chance =
        plans.iter().map(|plan| plan.of_rows.iter().filter(|&&chance| chance > 0.0).count() as f64);
    let planned = |plan: &Chances| plan.of_rows.iter().map(|chance| chance.min(1.0)).sum();
    let wanted: Vec<f64> = if round.earlier.may_drop { sizes.clone() } else { plans.iter().map(planned).collect() };
    let dues = allot_in_proportion(&open_limits(job, rows_with_a_chance), problem.free(0) as f64, &wanted);

    // In an update, the earlier rows follow those of the pool.
    let held = if round.earlier.may_drop { round.earlier.rows } else { &Rows::new(data.width()) };
    let pool_rows = survey.rows.len();
    let mut chances = vec![0.0; pool_rows + held.len()];
    let mut weight_shares = chances.clone();
    let mut groups = vec![0; chances.len()];
    let mut drawn = Vec::new();
    for (group, (stratum, plan)) in strata.iter().zip(plans).enumerate() {
        let own = rounds[group].fit(plan, dues[group]);
        let rows = stratum.members.iter().copied().chain(stratum.held.iter().map(|row| pool_rows + row));
        for (row, (&chance, &share)) in rows.zip(own.of_rows.iter().zip(&own.weight_shares)) {
            (chances[row], weight_shares[row], groups[row]) = (chance, share, group);
        }
        let forced = stratum.held.iter().zip(own.forced_weights);
        drawn.extend(forced.map(|(&row, weight)| Drawn { id: problem.forced.ids[row], weight }));
    }
    let totals = sizes.iter().zip(&strata).map(|(size, stratum)| whole_if_near(size + stratum.chosen_rows())).collect();
    drop(strata);

    let with_held = (!held.is_empty()).then(|| linalg::stacked(&survey.whitened, &survey.whiten(held.iter())));
    let points = with_held.as_ref().unwrap_or(&survey.whitened);
    let mut order: Vec<usize> = (0..chances.len()).filter(|&row| chances[row] > 0.0).collect();
    Tree::fit(points, &chances, &mut order, context.budget.threads)?;
    let mut orders = vec![Vec::new(); dues.len()];
    order.into_iter().for_each(|row| orders[groups[row]].push(row));
    let lottery = Lottery { orders, chances, dues: &dues, picks: problem.free(0) };
    for (row, chance) in lottery.draw_of_full_rank(job, points, &survey.whitened_fixed_rows(problem), random)? {
        let id = if row < pool_rows { survey.rows.ids[row] } else { held.ids[row - pool_rows] };
        drawn.push(Drawn { id, weight: weight_shares[row] / chance });
    }
    Ok((drawn, totals))
}

fn whole_if_near(due: f64) -> f64 {
    if (due - due.round()).abs() < WHOLE { due.round() } else { due }
}

fn warn_of_closed_groups(job: Job<'_>, strata: &[Stratum]) {
    let Some(groups) = &job.data.groups else { return };
    let closed = closed_groups(job).into_iter().zip(strata).zip(&groups.labels);
    let left_out: Vec<&String> =
        closed.filter(|((is_closed, stratum), _)| *is_closed && !stratum.members.is_empty()).map(|own| own.1).collect();
    if !left_out.is_empty() {
        job.context.monitor.warn(format!(
            "the quotas leave no pick for these levels of {}, so the weights do not stand for their rows: {}",
            groups.column,
            listed(&left_out)
        ));
    }
}
