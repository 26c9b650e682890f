//! The other methods that the paper describes or measures. `auto` and `colgen` use none of this.

mod batching;
mod frank_wolfe;
pub mod full_exchange;
pub mod iboss;
pub mod survey;

use self::batching::{Bib, Certify, PureColgen};
use crate::candidates::Pricer;
use crate::geometry::basis::Basis;
use crate::geometry::space::Limits;
use crate::master::{Master, Problem, Solver, solver_bytes};
use crate::model::census::Census;
use crate::relaxation::{self, Relaxation};
use crate::runtime::error::Result;
use crate::runtime::settings::Method;
use crate::search::design::Design;

/// What a method that proves no bound has found.
pub struct Guess {
    pub basis: Basis,
    pub census: Census,
    pub design: Design,
}

/// Solves the relaxation by `method`.
pub fn relax(method: Method, pricer: &mut Pricer<'_>, problem: &Problem) -> Result<Relaxation> {
    let (data, context) = (pricer.data, pricer.context);
    let start = match method {
        Method::PureColgen => return relaxation::solve(pricer, problem, &mut PureColgen(problem), None),
        Method::Bib => return relaxation::solve(pricer, problem, &mut Bib(problem), None),
        Method::Ipm => {
            let table = survey::load(data, problem, 3, solver_bytes(data.source.rows() as usize, false), &context)?;
            let weights = vec![1.0 / table.rows.len() as f64; table.rows.len()];
            let (mut master, limits) = (
                Master::with_weights(table.basis, table.witnesses, table.rows, weights),
                Limits { share: 1.0, cap: 1.0 },
            );
            context
                .monitor
                .timed("master", || master.solve(problem, limits, None, (Solver::Whole, 0), context.monitor))?;
            master
        }
        _ => {
            let table = survey::load(data, problem, 4, 0, &context)?;
            context.monitor.timed("master", || frank_wolfe::solve(table, problem, context.monitor))?
        }
    };
    relaxation::solve(pricer, problem, &mut Certify, Some(start))
}
