//! A sample under quotas or a budget, and an update. Without quotas, all rows are one group.
//!
//! Each group gets its [due](super::dues), and within a group the chances are those of any sample.

use rand_pcg::Pcg64;

use super::Drawn;
use super::dues::{Stratum, allot, allot_in_proportion, closed_groups, limits_of, open_limits};
use super::lottery::{Lottery, WHOLE};
use super::round::Round;
use super::survey::Survey;
use crate::design::linalg;
use crate::design::quota::{Quota, by_group};
use crate::design::rows::Rows;
use crate::design::sampling::balanced;
use crate::design::sampling::chances::{Chances, Rounds};
use crate::design::sampling::tree::Tree;
use crate::design::sides::Side;
use crate::runtime::error::Result;
use crate::runtime::setting::{INCLUDE, SIZE, UPDATE};
use crate::runtime::words::listed;
use crate::scan::problem::Setup;

/// The strata, each with the rows that the earlier round was due to give it. How many it got must not matter.
fn strata_of(setup: Setup<'_>, survey: &Survey, round: &Round<'_>) -> Result<Vec<Stratum>> {
    let earlier = round.on_pool(&survey.rows.ids, survey);
    let earlier_scale = Rounds::new(&survey.pool, &earlier).earlier_scale;
    let mut strata = Stratum::all_of(setup, &survey.pool, &survey.rows, round.earlier.rows, &earlier);
    let open = open_limits(setup, std::iter::repeat(f64::INFINITY));
    for (group, (stratum, limit)) in strata.iter_mut().zip(limits_of(setup)).enumerate() {
        let by_quota = round.covered.dues.get(group).copied().flatten();
        let by_leverage = Rounds::new(&stratum.pool, &stratum.earlier).due_of(true, earlier_scale);
        stratum.earlier.size = by_quota.unwrap_or(by_leverage);
        let is_full = open[group].most == 0.0 && limit.most > 0.0 && !stratum.members.is_empty();
        if let Some(groups) = setup.data.groups.as_ref().filter(|_| is_full) {
            // Its earlier rows go on standing for it, which is right unless it is their luck that has filled it.
            let was_bound_to_be = by_quota == Some(stratum.held.len() as f64) || round.covered.is_inferred;
            if !was_bound_to_be || stratum.earlier.covers.contains(&false) {
                let problem = format!("the rows of {INCLUDE} leave no pick for {}", groups.name(group));
                let remedy = format!("raise {SIZE} or its quota, or let {UPDATE} replace some rows of a sample");
                return Err(setup.problem.error(format!("{problem}, so the weights would be biased; {remedy}")));
            }
            stratum.earlier.least_share = 0.0;
        }
    }
    Ok(strata)
}

/// The chances of a sample. In an update, the earlier rows follow those of the pool.
pub struct Plan {
    chances: Vec<f64>,
    /// Each row's weight times its chance.
    weight_shares: Vec<f64>,
    sides: Vec<Side>,
    /// The picks that each group is due, and its rows in the whole sample.
    dues: Vec<f64>,
    totals: Vec<f64>,
    forced: Vec<Drawn>,
    /// The groups that have rows, and may have no pick.
    closed: Vec<usize>,
}

impl Plan {
    /// No draw costs more.
    pub fn most_cost(&self) -> f64 {
        let rows = || self.chances.iter().zip(&self.sides);
        let undecided = || rows().filter(|(chance, _)| **chance > 0.0 && **chance < 1.0).map(|(_, side)| side.cost);
        let range = (undecided().fold(0.0, f64::max) - undecided().fold(f64::INFINITY, f64::min)).max(0.0);
        rows().map(|(chance, side)| chance * side.cost).sum::<f64>() + balanced::most_excess(self.dues.len(), range)
    }
}

pub fn plan(setup: Setup<'_>, survey: &Survey, round: &Round<'_>) -> Result<Plan> {
    let Setup { data, problem, .. } = setup;
    let strata = strata_of(setup, survey, round)?;
    let rounds: Vec<Rounds<'_>> = strata.iter().map(|own| Rounds::new(&own.pool, &own.earlier)).collect();
    let usable = if data.groups.is_some() { &survey.stats.usable_by_group[..] } else { &[survey.stats.usable] };
    let for_sampled = |((limit, stratum), &rows): ((Quota, &Stratum), &u64)| {
        let Quota { least, most } = Quota { most: limit.most.min(rows as f64), ..limit }.less(stratum.chosen_rows());
        Quota { least, most: most.max(0.0) }
    };
    let limits: Vec<Quota> = limits_of(setup).into_iter().zip(&strata).zip(usable).map(for_sampled).collect();
    let sizes = allot(&limits, round.sampled_size(setup), |scale| rounds.iter().map(|own| own.due_at(scale)).collect());
    let plans: Vec<Chances> = rounds.iter().zip(&sizes).map(|(own, &size)| own.plan(size)).collect();

    let rows_with_a_chance =
        plans.iter().map(|plan| plan.of_rows.iter().filter(|&&chance| chance > 0.0).count() as f64);
    let planned = |plan: &Chances| plan.of_rows.iter().map(|chance| chance.min(1.0)).sum();
    let wanted: Vec<f64> = if round.earlier.may_drop { sizes.clone() } else { plans.iter().map(planned).collect() };
    let dues = allot_in_proportion(&open_limits(setup, rows_with_a_chance), problem.free(0) as f64, &wanted);

    let held = if round.earlier.may_drop { round.earlier.rows } else { &Rows::new(data.width()) };
    let pool_rows = survey.rows.len();
    let mut chances = vec![0.0; pool_rows + held.len()];
    let mut weight_shares = chances.clone();
    let mut drawn = Vec::new();
    for (group, (stratum, plan)) in strata.iter().zip(plans).enumerate() {
        let own = rounds[group].fit(plan, dues[group]);
        let rows = stratum.members.iter().copied().chain(stratum.held.iter().map(|row| pool_rows + row));
        for (row, (&chance, &share)) in rows.zip(own.of_rows.iter().zip(&own.weight_shares)) {
            (chances[row], weight_shares[row]) = (chance, share);
        }
        let forced = stratum.held.iter().zip(own.forced_weights);
        drawn.extend(forced.map(|(&row, weight)| Drawn { id: problem.forced.ids[row], weight }));
    }
    let totals = sizes.iter().zip(&strata).map(|(size, stratum)| whole_if_near(size + stratum.chosen_rows())).collect();
    let is_closed = closed_groups(setup);
    let closed = (0..is_closed.len()).filter(|&group| is_closed[group] && !strata[group].members.is_empty()).collect();
    let sides = survey.rows.iter().chain(held.iter()).map(|row| problem.sides.of(row)).collect();
    Ok(Plan { chances, weight_shares, sides, dues, totals, forced: drawn, closed })
}

/// The sample, and the rows that each group was due to have in it.
pub fn draw(
    setup: Setup<'_>,
    survey: &Survey,
    round: &Round<'_>,
    random: &mut Pcg64,
) -> Result<(Vec<Drawn>, Vec<f64>)> {
    let Setup { data, problem, context } = setup;
    let Plan { chances, weight_shares, sides, dues, totals, forced: mut drawn, closed } = plan(setup, survey, round)?;
    warn_of_closed_groups(setup, &closed);
    let held = if round.earlier.may_drop { round.earlier.rows } else { &Rows::new(data.width()) };
    let pool_rows = survey.rows.len();

    let with_held = (!held.is_empty()).then(|| linalg::stacked(&survey.whitened, &survey.whiten(held.iter())));
    let points = with_held.as_ref().unwrap_or(&survey.whitened);
    let mut order = linalg::support(&chances);
    Tree::fit(points, &chances, &mut order, context.memory.threads)?;
    let orders = by_group(dues.len(), order.into_iter().map(|row| (sides[row].group, row)));
    let costs = problem.budget.map(|_| sides.iter().map(|side| side.cost).collect());
    let lottery = Lottery { orders, chances, dues: &dues, picks: problem.free(0), costs };
    for (row, chance) in lottery.draw_of_full_rank(setup, points, &survey.whitened_fixed_rows(problem), random)? {
        let id = if row < pool_rows { survey.rows.ids[row] } else { held.ids[row - pool_rows] };
        drawn.push(Drawn { id, weight: weight_shares[row] / chance });
    }
    Ok((drawn, totals))
}

fn whole_if_near(due: f64) -> f64 {
    if (due - due.round()).abs() < WHOLE { due.round() } else { due }
}

fn warn_of_closed_groups(setup: Setup<'_>, closed: &[usize]) {
    let Some(groups) = &setup.data.groups else { return };
    let left_out: Vec<&String> = closed.iter().map(|&group| &groups.labels[group]).collect();
    if !left_out.is_empty() {
        setup.context.monitor.warn(format!(
            "the quotas leave no pick for these levels of {}, so the weights do not stand for their rows: {}",
            groups.column,
            listed(&left_out)
        ));
    }
}
