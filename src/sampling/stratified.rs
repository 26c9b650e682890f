//! A sample under quotas.
//!
//! Each group is due what it would get without them, but no less than its minimum and no more than its maximum. Within
//! a group the chances are those of any sample. The draw gives each group the whole part of its due, and the fractions
//! then compete for the picks that are left.

use rand_pcg::Pcg64;

use super::Drawn;
use super::chances::{Chances, EarlierRound, Pool};
use super::pivotal;
use super::survey::Survey;
use super::tree::Tree;
use crate::geometry::linalg::{self, Matrix};
use crate::geometry::objective::Objective;
use crate::geometry::quota::Quota;
use crate::problem::Job;
use crate::problem::constraints::Quotas;
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::setting::SIZE;
use crate::runtime::words::{counted, listed};
use crate::tuning::sample::POOL_PER_PICK;

/// A draw that is singular is made again, up to so often.
const MAX_DRAWS: usize = 200;
/// A group keeps this share of its due for new rows, however many an earlier round gave it. Without a chance, its rows
/// that were not drawn could not be stood for.
const LEAST_NEW_SHARE: f64 = 0.05;
/// A due this close to a whole number is that number.
const WHOLE: f64 = 1e-7;
/// The scale of the chances is sought within this range, and found to about five digits.
const LARGEST_LOG_SCALE: f64 = 100.0;
const BISECTIONS: usize = 24;

/// The rows of each group that the first pool is to hold, if all groups have like leverages.
pub fn first_reserves(job: Job<'_>) -> Vec<usize> {
    let Some(quotas) = &job.problem.quotas else { return Vec::new() };
    let rows = &quotas.groups.rows;
    let dues = allot(job, quotas, rows, |scale| rows.iter().map(|&rows| scale * rows as f64).collect());
    dues.iter().zip(rows).map(|(&due, &rows)| reserve_for(due).min(rows as usize)).collect()
}

fn reserve_for(due: f64) -> usize {
    POOL_PER_PICK * (due.ceil() as usize + 1)
}

/// Larger reserves, if the pool of `survey` has too few rows of some group for its due.
pub fn better_reserves(job: Job<'_>, survey: &Survey) -> Option<Vec<usize>> {
    let quotas = job.problem.quotas.as_ref()?;
    let strata = Stratum::all_of(job, quotas, survey, &EarlierRound::chosen(&survey.forced_leverages));
    let usable = &survey.stats.usable_by_group;
    let dues = allot(job, quotas, usable, |scale| strata.iter().map(|stratum| stratum.due_at(scale)).collect());
    let is_short = |group: usize| {
        let available = usable[group] as f64 - quotas.forced[group];
        (strata[group].members.len() as f64) < available.min(2.0 * dues[group])
    };
    (0..dues.len()).any(is_short).then(|| dues.into_iter().map(reserve_for).collect())
}

/// The new picks that each group is due, if it has so many `rows` with the forced ones. Without quotas the groups would
/// get `dues_at` some scale, which they must rise with.
fn allot(job: Job<'_>, quotas: &Quotas, rows: &[u64], dues_at: impl Fn(f64) -> Vec<f64>) -> Vec<f64> {
    let picks = job.problem.free(0);
    let mut limits = quotas.of_picks(picks);
    for ((limit, &rows), forced) in limits.iter_mut().zip(rows).zip(&quotas.forced) {
        limit.most = limit.most.min(rows as f64 - forced);
    }
    let within_limits = |dues: Vec<f64>| -> Vec<f64> {
        dues.into_iter().zip(&limits).map(|(due, Quota { least, most })| due.max(*least).min(*most)).collect()
    };
    let sum = |dues: &[f64]| dues.iter().sum::<f64>();
    // Bisection on the logarithm of the scale, and then a step between its two ends.
    let (mut low, mut high) = (-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE);
    let mut too_few = within_limits(vec![0.0; rows.len()]);
    let mut enough = within_limits(vec![f64::INFINITY; rows.len()]);
    for _ in 0..BISECTIONS {
        let middle: f64 = 0.5 * (low + high);
        let dues = within_limits(dues_at(middle.exp()));
        if sum(&dues) < picks as f64 {
            (low, too_few) = (middle, dues);
        } else {
            (high, enough) = (middle, dues);
        }
    }
    let step = ((picks as f64 - sum(&too_few)) / (sum(&enough) - sum(&too_few)).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    too_few.iter().zip(enough).map(|(low, high)| low + step * (high - low)).collect()
}

/// One group's part of the pool and of the earlier round.
#[derive(Default)]
struct Stratum {
    /// Its positions in the pool, and among the forced rows.
    members: Vec<usize>,
    forced: Vec<usize>,
    pool: Pool,
    earlier: EarlierRound,
}

impl Stratum {
    fn all_of(job: Job<'_>, quotas: &Quotas, survey: &Survey, earlier: &EarlierRound) -> Vec<Self> {
        let mut strata: Vec<Self> = (0..quotas.groups.len()).map(|_| Self::default()).collect();
        for (row, group) in survey.rows.groups().into_iter().enumerate() {
            strata[group].members.push(row);
            strata[group].pool.leverages.push(survey.pool.leverages[row]);
            strata[group].pool.chances.push(survey.pool.chances[row]);
        }
        for (row, group) in job.problem.forced.groups().into_iter().enumerate() {
            strata[group].forced.push(row);
            strata[group].earlier.leverages.push(earlier.leverages[row]);
            strata[group].earlier.weights.push(earlier.weights[row]);
        }
        strata
    }

    /// The new rows that it is due if a row of leverage ℓ has the chance min(1, `scale`·ℓ) in all.
    fn due_at(&self, scale: f64) -> f64 {
        let chance = |leverage: &f64| (scale * leverage).min(1.0);
        let of_pool: f64 =
            self.pool.leverages.iter().zip(&self.pool.chances).map(|(own, in_pool)| chance(own) / in_pool).sum();
        let sampled = self.earlier.leverages.iter().zip(&self.earlier.weights).filter(|(_, weight)| weight.is_some());
        let beyond_due: f64 = sampled.map(|(leverage, _)| 1.0 - chance(leverage)).sum();
        (of_pool - beyond_due).max(LEAST_NEW_SHARE * of_pool)
    }
}

pub fn draw(
    job: Job<'_>,
    quotas: &Quotas,
    survey: &Survey,
    earlier: &EarlierRound,
    random: &mut Pcg64,
) -> Result<Vec<Drawn>> {
    let Job { problem, context, .. } = job;
    let strata = Stratum::all_of(job, quotas, survey, earlier);
    let rows: Vec<u64> = strata.iter().map(|stratum| (stratum.members.len() + stratum.forced.len()) as u64).collect();
    let dues = allot(job, quotas, &rows, |scale| strata.iter().map(|stratum| stratum.due_at(scale)).collect());
    warn_of_groups_without_a_chance(job, quotas, &strata, &dues);

    let Chances { in_pool, weight_shares, earlier_weights } = chances_within(&strata, &dues, survey, earlier);
    let mut order: Vec<usize> = (0..in_pool.len()).filter(|&row| in_pool[row] > 0.0).collect();
    Tree::fit(&survey.whitened, &in_pool, &mut order, context.budget.threads)?;
    let mut orders = vec![Vec::new(); strata.len()];
    let groups = survey.rows.groups();
    for row in order {
        orders[groups[row]].push(row);
    }
    let new_rows = of_full_rank(job, survey, || draw_once(&orders, &in_pool, &dues, problem.free(0), random))?;

    let forced = problem.forced.ids.iter().zip(earlier_weights).map(|(&id, weight)| Drawn { id, weight });
    let new = |row: usize| Drawn { id: survey.rows.ids[row], weight: weight_shares[row] / in_pool[row] };
    Ok(forced.chain(new_rows.into_iter().map(new)).collect())
}

/// The chances under which each of `strata` gets its due.
fn chances_within(strata: &[Stratum], dues: &[f64], survey: &Survey, earlier: &EarlierRound) -> Chances {
    let mut all = Chances {
        in_pool: vec![0.0; survey.rows.len()],
        weight_shares: vec![0.0; survey.rows.len()],
        earlier_weights: earlier.weights.iter().map(|weight| weight.unwrap_or(1.0)).collect(),
    };
    for (stratum, &due) in strata.iter().zip(dues).filter(|(_, due)| **due > 0.0) {
        let own = Chances::new(&stratum.pool, &stratum.earlier, due);
        for (at, &row) in stratum.members.iter().enumerate() {
            all.in_pool[row] = own.in_pool[at];
            all.weight_shares[row] = own.weight_shares[at];
        }
        for (&row, weight) in stratum.forced.iter().zip(own.earlier_weights) {
            all.earlier_weights[row] = weight;
        }
    }
    all
}

/// Draws `picks` rows with these `chances`. Each group has its rows in one of `orders`, and gets within 1 of its due.
fn draw_once(orders: &[Vec<usize>], chances: &[f64], dues: &[f64], picks: usize, random: &mut Pcg64) -> Vec<usize> {
    let mut drawn = Vec::with_capacity(picks);
    let mut finalists = Vec::new();
    let mut fractions = Vec::new();
    for (order, due) in orders.iter().zip(dues) {
        let whole_part = (due + WHOLE).floor();
        let (own, undecided) = pivotal::draw_whole_part(order, chances, whole_part as usize, random);
        drawn.extend(own);
        if let Some(row) = undecided.filter(|_| due - whole_part > WHOLE) {
            finalists.push(row);
            fractions.push(due - whole_part);
        }
    }
    let all: Vec<usize> = (0..finalists.len()).collect();
    let winners = pivotal::draw(&all, &fractions, picks.saturating_sub(drawn.len()), random);
    drawn.extend(linalg::select(&finalists, &winners));
    drawn
}

/// The first result of `draw` that is not singular.
fn of_full_rank(job: Job<'_>, survey: &Survey, mut draw: impl FnMut() -> Vec<usize>) -> Result<Vec<usize>> {
    let Job { problem, context, .. } = job;
    let fixed: Matrix = linalg::gram(&survey.whitened_fixed_rows(problem));
    for singular_draws in 0..MAX_DRAWS {
        context.monitor.check()?;
        let rows = draw();
        let information = linalg::gram(&survey.whitened.select_rows(&rows)) + &fixed;
        // The whitened rows have no short direction, so a ridge this small shows one that is only rounding.
        let rounding = Matrix::identity(fixed.nrows(), fixed.nrows()) * (1e-13 * information.diagonal().max());
        if Objective::LogDet.evaluate(information - rounding).is_none() {
            continue;
        }
        if singular_draws > 0 {
            let failed = counted(singular_draws as u64, "singular draw");
            context.monitor.warn(format!(
                "the sample came after {failed}, so its weights are only roughly right; raise {SIZE} or the quotas"
            ));
        }
        return Ok(rows);
    }
    let problem =
        problem.error(format!("each of {MAX_DRAWS} draws within the quotas was singular; raise {SIZE} or the quotas"));
    Err(problem.with_kind(ErrorKind::Singular))
}

fn warn_of_groups_without_a_chance(job: Job<'_>, quotas: &Quotas, strata: &[Stratum], dues: &[f64]) {
    let is_left_out = |&group: &usize| {
        dues[group] == 0.0 && !strata[group].members.is_empty() && !strata[group].earlier.was_sampled()
    };
    let left_out: Vec<&String> =
        (0..dues.len()).filter(is_left_out).map(|group| &quotas.groups.labels[group]).collect();
    if !left_out.is_empty() {
        job.context.monitor.warn(format!(
            "the quotas leave no pick for these levels of {}, so the weights do not stand for their rows: {}",
            quotas.groups.column,
            listed(&left_out)
        ));
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn each_group_gets_within_one_of_its_due_and_each_row_its_chance() {
        let chances = [0.2, 0.5, 0.3, 0.9, 0.1, 0.4, 0.25, 0.35];
        let orders = [vec![0, 1, 2], vec![3, 4, 5], vec![6, 7]];
        let mut random = Pcg64::seed_from_u64(0);
        let mut times = [0.0; 8];
        for _ in 0..20_000 {
            let drawn = draw_once(&orders, &chances, &[1.0, 1.4, 0.6], 3, &mut random);
            let counts = orders.each_ref().map(|order| drawn.iter().filter(|row| order.contains(row)).count());
            assert!(counts == [1, 2, 0] || counts == [1, 1, 1]);
            for row in drawn {
                times[row] += 1.0 / 20_000.0;
            }
        }
        assert!(
            times.iter().zip(chances).all(|(share, chance): (&f64, f64)| (share - chance).abs() < 0.012),
            "{times:?}"
        );
    }
}
