//! One interior-point solve over all rows.

use super::loading::LoadedRows;
use crate::geometry::objective::{Family, Objective};
use crate::geometry::simplex::CappedSimplex;
use crate::master::{Master, SolvePlan, Solver, newton_bytes};
use crate::problem::Job;
use crate::runtime::error::Result;

pub fn solve(job: Job<'_>) -> Result<Master> {
    let monitor = job.context.monitor;
    let newton = newton_bytes(job.data.source.rows(), Family::LogDet);
    let LoadedRows { rows, basis, witnesses, .. } = LoadedRows::load(job, 3, newton)?;
    let weights = vec![1.0 / rows.len() as f64; rows.len()];
    let mut master = Master::with_weights(basis, witnesses, rows, weights);
    let plan = SolvePlan { solver: Solver::FullIpm, rows_to_keep: 0 };
    monitor.timed("master", || master.solve(job.problem, &CappedSimplex::UNIT, &Objective::LogDet, plan, monitor))?;
    Ok(master)
}
