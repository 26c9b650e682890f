//! Judges rows that were picked by any means against the relaxation's bound.

use super::{Pipeline, relax};
use crate::design::basis::Basis;
use crate::design::rows::Rows;
use crate::job::output::{self, Findings, Outcome, Picked};
use crate::model::row_list;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result, require};
use crate::runtime::options::RowList;
use crate::runtime::setting::{DESIGN, INCLUDE, METHOD};
use crate::runtime::settings::Search;
use crate::scan::problem::Problem;
use crate::scan::search::design::{Design, Picks};

impl Pipeline<'_> {
    pub fn evaluate(self, list: &RowList) -> Result<Outcome> {
        let mut options = self.context.options.clone();
        let method = options.solver.method;
        require(!method.is_heuristic(), METHOD, format!("{method} proves no bound to judge by"))?;
        require(options.design.include.is_none(), INCLUDE, "has no meaning for `evaluate`, which is given all rows")?;
        let listed = row_list::read(list, DESIGN, &self.data.source, &self.data.formula.columns(), &self.context)?;
        let rows = self.with_terms(listed, list)?.rows;
        let limits = Problem::of_limits(self.data, &options, Rows::new(rows.width))?;
        if let Some(breach) = limits.breach(&rows, std::iter::repeat(1.0)) {
            return Err(Error::input(list, breach));
        }

        // The bound for distinct rows, a prior or quotas depends on how many there are. Otherwise it is the same for any N.
        let depends_on_size = options.design.distinct || options.design.has_prior() || options.design.has_quotas();
        if options.design.budget.is_none() {
            options.design.size = (depends_on_size && !rows.is_empty()).then_some(rows.len());
        }
        options.solver.search = Search::None;
        Pipeline { context: Context { options: &options, ..self.context }, ..self }.judge(&rows, list)
    }

    fn judge(self, rows: &Rows, list: &RowList) -> Result<Outcome> {
        let problem = self.problem()?;
        let relaxed = relax::relax(self.setup(&problem))?;
        relaxed.check_model()?;
        let relaxation = &relaxed.relaxation;
        let kept = &relaxation.master.basis.kept;

        let own_rank = if problem.has_ridge() {
            kept.len()
        } else {
            Basis::fit(&problem.with_measured(rows), &self.data.rounding, &[]).rank()
        };
        let has_full_rank = own_rank >= kept.len() && !rows.is_empty();
        let design = has_full_rank.then(|| Design::new(Picks::of(rows), kept, &problem, &relaxation.objective));
        let Some(mut design) = design.flatten() else {
            let ranks = format!("its {} rows have rank {own_rank}, and there are {} terms", rows.len(), kept.len());
            let error = Error::input(list, format!("the design is singular: {ranks}"));
            return Err(error.with_kind(ErrorKind::Singular));
        };
        design.bound_by(relaxation, &problem);
        let findings = Findings { size: rows.len(), picked: Picked::Design(design), ..relaxed.into_findings()? };
        output::publish(&findings, self.setup(&problem))
    }
}
