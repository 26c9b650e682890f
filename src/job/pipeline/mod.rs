//! The stages of each command, from an open input to the results. A command is a method of [`Pipeline`].

pub mod audit;
mod enclose;
mod evaluate;
pub mod fetch;
mod named_rows;
mod relax;
mod sample;
pub mod score;
mod sizing;

use self::named_rows::NamedRows;
use super::output::{self, Findings, Outcome, Picked, Work};
use crate::design::rows::Rows;
use crate::model::Dataset;
use crate::model::row_list::{History, Listed};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::METHOD;
use crate::runtime::settings::{Method, Search};
use crate::runtime::words::counted;
use crate::scan::baselines::{HeuristicDesign, full_exchange, iboss};
use crate::scan::executor::Reading;
use crate::scan::problem::{Problem, Setup, constraints};
use crate::scan::relaxation::Status;
use crate::scan::sampling::{self, Earlier};
use crate::scan::search;

/// An input that is open, and what a job on it runs in.
#[derive(Clone, Copy)]
pub struct Pipeline<'a> {
    pub data: &'a Dataset,
    pub context: Context<'a>,
}

impl Pipeline<'_> {
    /// The main job: picks the rows by the method that the settings ask for, and publishes them.
    pub fn select(self) -> Result<Outcome> {
        let NamedRows { rows, weights, mut listed } = self.rows_to_go_on_from()?;
        let mut history = History::after(&mut listed);
        let (problem, to_update) = self.problem_after(rows, &listed)?;
        let setup = self.setup(&problem);
        let findings = match self.context.options.solver.method {
            Method::Sample => {
                let rows = to_update.as_ref().unwrap_or(&problem.forced);
                self.sample(setup, Earlier { rows, weights: &weights, listed: &listed, may_drop: to_update.is_some() })?
            }
            Method::Iboss => self.heuristic_findings(iboss::pick(setup)?)?,
            Method::FullExchange => self.heuristic_findings(full_exchange::pick(setup)?)?,
            _ if self.context.options.design.se.is_some() => sizing::smallest_design(setup)?,
            _ => relax_and_search(setup)?,
        };
        if let (Some(_), Picked::Sample(sample)) = (to_update, &findings.picked) {
            history.note_dropped(&listed, &sample.ids);
        }
        drop(listed);
        output::publish(&Findings { history, ..findings }, setup)
    }

    /// What a rank other than the leader does in any job that ranks can share.
    pub fn assist(self) -> Result<()> {
        let problem = self.problem()?;
        match self.context.options.solver.method {
            Method::Sample => sampling::serve(self.setup(&problem)),
            _ => relax::serve(self.setup(&problem)),
        }
    }

    fn problem(self) -> Result<Problem> {
        let NamedRows { rows, listed, .. } = self.rows_to_go_on_from()?;
        Ok(self.problem_after(rows, &listed)?.0)
    }

    /// The problem that forces the earlier `rows`. Those of a sample that is updated are free, and are given back.
    fn problem_after(self, rows: Rows, listed: &Listed) -> Result<(Problem, Option<Rows>)> {
        let mut options = self.context.options.clone();
        if options.design.update.is_none() {
            return Ok((Problem::new(self.data, &options, rows)?, None));
        }
        options.design.size.get_or_insert(listed.row_numbers().len() + listed.lines_gone());
        Ok((Problem::new(self.data, &options, Rows::new(rows.width))?, Some(rows)))
    }

    fn rows_to_go_on_from(self) -> Result<NamedRows> {
        let source = &self.data.source;
        let design = &self.context.options.design;
        // This much can be refused without reading a row.
        if let Some(shortage) = design
            .size
            .filter(|_| design.budget.is_none())
            .and_then(|size| constraints::of(design).shortage(source.rows(), size))
        {
            return Err(Error::input(&source.name, format!("has only {}, {shortage}", counted(source.rows(), "row"))));
        }
        self.earlier_rows()
    }

    fn setup<'j>(&'j self, problem: &'j Problem) -> Setup<'j> {
        Setup { data: self.data, problem, context: self.context }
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
            history: History::default(),
            work: Work {
                reading: Reading { rows: self.data.rows_read(), bytes_of_others: 0 },
                is_resumed: false,
                candidates: 0,
                threads: self.context.memory.threads,
            },
        })
    }
}

fn relax_and_search(setup: Setup<'_>) -> Result<Findings> {
    let options = &setup.context.options.solver;
    let mut relaxed = relax::relax(setup)?;
    relaxed.check_model()?;
    if options.search == Search::None {
        return relaxed.into_findings();
    }
    let design = search::find(setup, &mut relaxed.pricer, &relaxed.relaxation)?;
    let mut findings = relaxed.into_findings()?;
    // A stop has cost nothing if the design is proved optimal all the same.
    if let Some(stop) = Status::of_stop(setup.context.monitor)
        && !design.is_proven(options.tol)
    {
        findings.status = stop;
    }
    findings.picked = Picked::Design(design);
    Ok(findings)
}
