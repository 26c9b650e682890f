//! One interior-point solve over all rows.

use super::loading::LoadedRows;
use crate::design::feasible::FeasibleSet;
use crate::design::master::{Solver, newton_bytes};
use crate::design::objective::{Family, Objective};
use crate::runtime::error::Result;
use crate::scan::master::{Master, SolvePlan};
use crate::scan::problem::Setup;

pub fn solve(setup: Setup<'_>) -> Result<Master> {
    let monitor = setup.context.monitor;
    let newton = newton_bytes(setup.data.source.rows(), Family::LogDet);
    let LoadedRows { rows, basis, witnesses, .. } = LoadedRows::load(setup, 3, newton)?;
    let weights = vec![1.0 / rows.len() as f64; rows.len()];
    let mut master = Master::with_weights(basis, witnesses, rows, weights);
    let plan = SolvePlan { solver: Solver::FullIpm, rows_to_keep: 0 };
    monitor.timed("master", || master.solve(setup.problem, &FeasibleSet::UNIT, &Objective::LogDet, plan, monitor))?;
    Ok(master)
}
