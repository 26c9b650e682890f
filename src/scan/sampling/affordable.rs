//! The size of a sample under a budget: the largest at which no draw can exceed it.

use super::round::Round;
use super::stratified;
use super::survey::Survey;
use crate::runtime::error::Result;
use crate::runtime::words::{counted, figure};
use crate::scan::problem::{Problem, Setup};

/// The problem of the largest affordable size. `round` is fitted to that size.
pub fn problem(setup: Setup<'_>, survey: &Survey, round: &mut Round<'_>) -> Result<Problem> {
    let Setup { data, problem, context } = setup;
    let budget = problem.budget.unwrap_or(f64::INFINITY);
    let mut sized = |size: usize| -> Result<(Problem, Result<f64>)> {
        let mut options = context.options.clone();
        options.design.size = Some(size);
        let problem = Problem::new(data, &options, problem.forced.clone())?;
        let setup = Setup { problem: &problem, ..setup };
        round.fit_to_size(setup, survey);
        let cost = stratified::plan(setup, survey, round).map(|plan| plan.most_cost());
        Ok((problem, cost))
    };

    let rank = survey.sensitivity.basis.rank();
    let mut least = problem.least_size(rank).max(problem.forced.len() + 1);
    let mut most = problem.size(0).min(rows_to_draw_from(setup, survey));
    while least < most {
        let middle = (least + most).div_ceil(2);
        // A plan fails only for want of picks.
        if sized(middle)?.1.is_ok_and(|cost| cost > budget) { most = middle - 1 } else { least = middle }
    }
    let (found, cost) = sized(least)?;
    let cost = cost?;
    if cost > budget {
        let whole = figure(cost + problem.cost_of(&problem.forced));
        let sample = format!("a sample of {}, in which every row has a chance,", counted(least as u64, "row"));
        return Err(problem.error(format!("{} is too small: {sample} can cost {whole}", problem.asked_budget())));
    }
    Ok(found)
}

/// The usable rows that are within the maximums of any quotas.
fn rows_to_draw_from(setup: Setup<'_>, survey: &Survey) -> usize {
    let Some(groups) = &setup.data.groups else { return survey.stats.usable as usize };
    let by_group = groups.quotas.iter().zip(&survey.stats.usable_by_group);
    by_group.map(|(quota, &rows)| quota.most.min(rows as f64) as usize).sum()
}
