//! Whole jobs, from the input to the results. A [`Runner`] opens the input, and each command is a method
//! of the [`Pipeline`] that it hands over.

mod audit;
mod enclose;
mod evaluate;
pub mod fetch;
mod relax;
mod row_file;
mod row_list;
mod runner;
pub mod score;

pub use self::enclose::ellipsoid_settings;
pub use self::runner::Runner;
use crate::baselines::{HeuristicDesign, full_exchange, iboss};
use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::output::{self, Findings, Outcome, Work};
use crate::problem::{Job, Problem, constraints};
use crate::relaxation::Status;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::METHOD;
use crate::runtime::settings::{Method, Search};
use crate::runtime::words::counted;
use crate::search;

/// An input that is open, and what a job on it runs in.
#[derive(Clone, Copy)]
pub struct Pipeline<'a> {
    pub data: &'a Dataset,
    pub context: Context<'a>,
}

impl Pipeline<'_> {
    /// The main job: solves the relaxation, searches for the design, and publishes both.
    pub fn select(self) -> Result<Outcome> {
        let problem = self.problem()?;
        let job = self.job(&problem);
        let findings = match self.context.options.solver.method {
            Method::Iboss => self.heuristic_findings(iboss::pick(job)?)?,
            Method::FullExchange => self.heuristic_findings(full_exchange::pick(job)?)?,
            _ => relax_and_search(job)?,
        };
        output::publish(&findings, self.data, &self.context)
    }

    /// What a rank other than the leader does in any job that ranks can share.
    pub fn assist(self) -> Result<()> {
        relax::serve(self.job(&self.problem()?))
    }

    fn problem(self) -> Result<Problem> {
        let source = &self.data.source;
        let design = &self.context.options.design;
        // This much can be refused without reading a row.
        if let Some(shortage) = design.size.and_then(|size| constraints::of(design).shortage(source.rows(), size)) {
            return Err(Error::input(&source.name, format!("has only {}, {shortage}", counted(source.rows(), "row"))));
        }
        let forced = match &design.include {
            Some(list) => row_list::read(list, self.data, &self.context)?,
            None => Rows::new(self.data.width()),
        };
        Ok(Problem::new(&source.name, self.context.options, forced))
    }

    fn job<'j>(&'j self, problem: &'j Problem) -> Job<'j> {
        Job { data: self.data, problem, context: self.context }
    }

    fn heuristic_findings(self, found: HeuristicDesign) -> Result<Findings> {
        let HeuristicDesign { basis, stats, design } = found;
        let monitor = self.context.monitor;
        self.data.check_model(&basis, &stats, &design.rows, &self.context)?;
        let method = METHOD.set_to(self.context.options.solver.method);
        monitor.warn(format!("{method} proves no bound; `dopt-stream evaluate` can judge its design"));
        Ok(Findings {
            status: Status::of_stop(monitor).unwrap_or(Status::Heuristic),
            size: design.size(),
            basis,
            stats,
            relaxation: None,
            design: Some(design),
            free_centre: false,
            included: Vec::new(),
            work: Work { rows_read: self.data.rows_read(), candidates: 0, threads: self.context.budget.threads },
        })
    }
}

fn relax_and_search(job: Job<'_>) -> Result<Findings> {
    let options = &job.context.options.solver;
    let mut relaxed = relax::relax(job)?;
    relaxed.check_model()?;
    if options.search == Search::None {
        return relaxed.into_findings();
    }
    let design = search::find(job, &mut relaxed.pricer, &relaxed.relaxation)?;
    let mut findings = relaxed.into_findings()?;
    // A stop has cost nothing if the design is proved optimal all the same.
    if let Some(stop) = Status::of_stop(job.context.monitor)
        && !design.is_proven(options.tol)
    {
        findings.status = stop;
    }
    findings.design = Some(design);
    Ok(findings)
}
