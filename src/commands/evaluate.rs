//! Judges rows that were picked by any means against the relaxation's bound.

use std::path::Path;

use crate::geometry::basis::Basis;
use crate::job::{self, given};
use crate::output::{self, Findings, Outcome};
use crate::runtime::context::Context;
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::{Search, Settings};
use crate::search::design::Design;
use crate::source::Input;

pub fn evaluate(input: &Input, design: &Path, context: &Context<'_>) -> Result<Outcome> {
    let method = context.settings.method;
    require(!method.is_heuristic(), "--method", format!("{method} proves no bound to judge by"))?;
    let data = job::open(input, context)?;
    let rows = given::read(design, &data, context)?;
    let (size, own_rank) =
        (context.settings.distinct.then_some(rows.len()), Basis::fit(&rows, &data.rounding, &[]).rank());
    let settings = Settings { size, search: Search::None, ..context.settings.clone() };
    let context =
        &Context { options: &crate::runtime::options::Options::new(&settings)?, settings: &settings, ..*context };
    let problem = job::problem(&data, context)?;
    let mut pricer = job::pricer(&data, &problem, context)?;
    let relaxation = job::relax(&mut pricer, &problem)?;
    let basis = &relaxation.master.basis;
    job::remark(&data, &relaxation, context)?;
    let judged = Design::new(&[(&rows, &[])], &basis.kept, &problem, relaxation.loss.as_ref())
        .filter(|_| own_rank >= basis.rank());
    let singular = format!(
        "the design is singular: its {} rows have rank {own_rank}, and there are {} terms",
        rows.len(),
        basis.rank()
    );
    let mut judged = judged.ok_or_else(|| Error::input(design.display(), singular))?;
    judged.bound_by(&problem, &relaxation);
    let findings = Findings { size: rows.len(), design: Some(judged), ..job::findings(&pricer, &problem, relaxation) };
    output::publish(&findings, &data, None, context)
}
