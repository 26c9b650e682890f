//! The smallest enclosing ellipsoid with a free centre. It is the D relaxation with an intercept.

use super::{Pipeline, relax};
use crate::job::output::{self, Findings, Outcome};
use crate::model::DroppedTerm;
use crate::runtime::error::{ErrorKind, Result, require};
use crate::runtime::setting::FORMULA;

impl Pipeline<'_> {
    pub fn enclose(self) -> Result<Outcome> {
        require(self.data.formula.intercept, FORMULA, "must keep its intercept for `ellipsoid`, whose centre is free")?;
        let problem = self.problem()?;
        let relaxed = relax::relax(self.setup(&problem))?;
        let basis = &relaxed.relaxation.master.basis;
        // The intercept is no dimension of the points.
        let rank = basis.rank() - 1;
        let dimensions = basis.width() - 1;
        if rank < dimensions || rank == 0 {
            let example = match self.data.dropped_terms(basis).first() {
                Some(DroppedTerm { name, reason }) => format!(" ({name} {reason})"),
                None => String::new(),
            };
            let flat = format!("the points are flat, with rank {rank} in {dimensions} dimensions{example}");
            let error = problem.error(format!("{flat}, so no ellipsoid around them is smallest"));
            return Err(error.with_kind(ErrorKind::Singular));
        }
        relaxed.check_model()?;
        let findings = Findings { free_centre: true, ..relaxed.into_findings()? };
        output::publish(&findings, self.setup(&problem))
    }
}
