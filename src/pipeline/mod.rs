//! Whole jobs, from the input to the results. A [`Runner`] opens the input, and each command is a method
//! of the [`Pipeline`] that it hands over.

mod audit;
mod enclose;
mod evaluate;
pub mod fetch;
mod named_rows;
mod relax;
mod runner;
mod sample;
pub mod score;

pub use self::enclose::ellipsoid_settings;
use self::named_rows::{NamedRows, Repeats};
pub use self::runner::Runner;
use crate::baselines::{HeuristicDesign, full_exchange, iboss};
use crate::model::Dataset;
use crate::model::columns::InputColumns;
use crate::output::{self, Findings, Outcome, Picked, Work};
use crate::problem::{Job, Problem, constraints};
use crate::relaxation::Status;
use crate::row_list::AddedColumn;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::options::RowList;
use crate::runtime::setting::{METHOD, RESPONSE};
use crate::runtime::settings::{Method, Search};
use crate::runtime::words::counted;
use crate::sampling;
use crate::search;

/// An input that is open, and what a job on it runs in.
#[derive(Clone, Copy)]
pub struct Pipeline<'a> {
    pub data: &'a Dataset,
    pub context: Context<'a>,
}

impl Pipeline<'_> {
    /// The main job: picks the rows by the method that the settings ask for, and publishes them.
    pub fn select(self) -> Result<Outcome> {
        let NamedRows { rows, weights, additions } = self.forced_rows()?;
        if let Some(conflict) = &additions.conflict {
            self.context.monitor.warn(conflict);
        }
        let problem = Problem::new(self.data, self.context.options, rows)?;
        let job = self.job(&problem);
        let findings = match self.context.options.solver.method {
            Method::Sample => self.sample(job, &weights)?,
            Method::Iboss => self.heuristic_findings(iboss::pick(job)?)?,
            Method::FullExchange => self.heuristic_findings(full_exchange::pick(job)?)?,
            _ => relax_and_search(job)?,
        };
        output::publish(&Findings { added_columns: additions.columns, ..findings }, job)
    }

    /// What a rank other than the leader does in any job that ranks can share.
    pub fn assist(self) -> Result<()> {
        let problem = self.problem()?;
        match self.context.options.solver.method {
            Method::Sample => sampling::serve(self.job(&problem)),
            _ => relax::serve(self.job(&problem)),
        }
    }

    fn problem(self) -> Result<Problem> {
        Problem::new(self.data, self.context.options, self.forced_rows()?.rows)
    }

    fn forced_rows(self) -> Result<NamedRows> {
        let source = &self.data.source;
        let design = &self.context.options.design;
        // This much can be refused without reading a row.
        if let Some(shortage) = design.size.and_then(|size| constraints::of(design).shortage(source.rows(), size)) {
            return Err(Error::input(&source.name, format!("has only {}, {shortage}", counted(source.rows(), "row"))));
        }
        let Some(list) = &design.include else { return Ok(NamedRows::none(self.data)) };
        let forced = self.named_rows(list)?;
        self.require_known_responses(&forced.additions.columns)?;
        Ok(forced)
    }

    fn named_rows(self, list: &RowList) -> Result<NamedRows> {
        let options = self.context.options;
        let repeats = if options.solver.method == Method::Sample {
            Repeats::CountOnce
        } else if options.design.distinct {
            Repeats::Refuse
        } else {
            Repeats::Keep
        };
        NamedRows::read(list, repeats, self.data, &self.context)
    }

    /// A response must be a column of the input, or one that the user has `added` to the included file.
    fn require_known_responses(self, added: &[AddedColumn]) -> Result<()> {
        let columns = InputColumns::of(&self.data.source);
        let is_known = |name: &str| columns.find(name).is_some() || added.iter().any(|column| column.name == name);
        match self.context.options.terms.response.iter().find(|name| !is_known(name) && !is_known(name.trim())) {
            Some(unknown) => Err(columns.unknown(unknown, RESPONSE)),
            None => Ok(()),
        }
    }

    fn job<'j>(&'j self, problem: &'j Problem) -> Job<'j> {
        Job { data: self.data, problem, context: self.context }
    }

    fn heuristic_findings(self, found: HeuristicDesign) -> Result<Findings> {
        let HeuristicDesign { basis, stats, design } = found;
        let monitor = self.context.monitor;
        self.data.check_model(&basis, &stats, &design.rows, &self.context)?;
        let method = METHOD.set_to(self.context.options.solver.method);
        let evaluate = monitor.spelling().command("evaluate");
        monitor.warn(format!("{method} proves no bound; {evaluate} can judge its design"));
        Ok(Findings {
            status: Status::of_stop(monitor).unwrap_or(Status::Heuristic),
            size: design.size(),
            basis,
            stats,
            relaxation: None,
            picked: Picked::Design(design),
            free_centre: false,
            included: Vec::new(),
            added_columns: Vec::new(),
            work: Work {
                rows_read: self.data.rows_read(),
                is_resumed: false,
                bytes_of_others: 0,
                candidates: 0,
                threads: self.context.budget.threads,
            },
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
    findings.picked = Picked::Design(design);
    Ok(findings)
}
