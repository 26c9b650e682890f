//! The smallest enclosing ellipsoid with a free centre: the relaxation with an intercept.

use crate::job;
use crate::output::{self, Findings, Outcome};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::error::require;
use crate::runtime::settings::{Search, Settings};
use crate::source::Input;

/// The settings under which the main pipeline finds the ellipsoid.
pub fn settings(given: Settings) -> Result<Settings> {
    require(!given.intercept, "--intercept", "has no meaning for `ellipsoid`, whose centre is free")?;
    require(given.row_weight.is_none(), "--row-weight", "has no meaning for `ellipsoid`")?;
    require(!given.method.is_heuristic(), "--method", format!("{} finds no ellipsoid", given.method))?;
    Ok(Settings { intercept: true, search: Search::None, ..given })
}

pub fn enclose(input: &Input, context: &Context<'_>) -> Result<Outcome> {
    let data = job::open(input, context)?;
    let problem = job::problem(&data, context)?;
    let mut pricer = job::pricer(&data, &problem, context)?;
    let relaxation = job::relax(&mut pricer, &problem)?;
    pricer.dismiss()?;
    let basis = &relaxation.master.basis;
    if !basis.relations.is_empty() || basis.rank() == 1 {
        let example = data.dropped(basis).first().map_or(String::new(), |(name, reason)| format!(" ({name} {reason})"));
        let (rank, dimensions) = (basis.rank() - 1, basis.width() - 1);
        return Err(problem.error(format!("the points are flat, with rank {rank} in {dimensions} dimensions{example}, so no ellipsoid around them is smallest")));
    }
    job::remark(&data, &relaxation, context)?;
    let findings = Findings { free_centre: true, ..job::findings(&pricer, &problem, relaxation) };
    output::publish(&findings, &data, context.settings.output.as_deref(), context)
}
