//! The stages of each command, from an open input to the results. A command is a method of [`Pipeline`].

pub mod audit;
mod enclose;
mod evaluate;
pub mod fetch;
mod named_rows;
mod relax;
pub mod score;
mod sizing;

use self::named_rows::NamedRows;
use super::output::{self, Findings, Outcome, Picked, Work};
use crate::design::rows::Rows;
use crate::model::Dataset;
use crate::model::row_list::{History, Listed};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::setting::METHOD;
use crate::runtime::settings::{Method, Search};
use crate::scan::baselines::{HeuristicDesign, full_exchange, iboss};
use crate::scan::executor::Reading;
use crate::scan::problem::{Problem, Setup};
use crate::scan::relaxation::Status;
use crate::scan::sampling::{self, Earlier, Sampled};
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
        let NamedRows { rows, weights, mut listed } = self.earlier_rows()?;
        let mut history = History::after(&mut listed);
        let (problem, to_update) = self.problem_after(rows, &listed)?;
        let setup = self.setup(&problem);
        let findings = match self.context.options.solver.method {
            Method::Sample => {
                let rows = to_update.as_ref().unwrap_or(&problem.forced);
                draw_sample(setup, Earlier { rows, weights: &weights, listed: &listed, may_drop: to_update.is_some() })?
            }
            Method::Iboss => heuristic_findings(setup, iboss::pick(setup)?)?,
            Method::FullExchange => heuristic_findings(setup, full_exchange::pick(setup)?)?,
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
        let NamedRows { rows, listed, .. } = self.earlier_rows()?;
        Ok(self.problem_after(rows, &listed)?.0)
    }

    /// The problem that forces the earlier `rows`. An update of a sample forces none, and gets `rows` back.
    fn problem_after(self, rows: Rows, listed: &Listed) -> Result<(Problem, Option<Rows>)> {
        let mut options = self.context.options.clone();
        if options.design.update.is_none() {
            return Ok((Problem::new(self.data, &options, rows)?, None));
        }
        options.design.size.get_or_insert(listed.row_numbers().len() + listed.lines_gone());
        Ok((Problem::new(self.data, &options, Rows::new(rows.width))?, Some(rows)))
    }

    fn setup<'j>(&'j self, problem: &'j Problem) -> Setup<'j> {
        Setup { data: self.data, problem, context: self.context }
    }
}

fn draw_sample(setup: Setup<'_>, earlier: Earlier<'_>) -> Result<Findings> {
    let Sampled { sample, basis, stats, pool_rows, reading, threads } = sampling::sample(setup, earlier)?;
    setup.data.check_model(&basis, &stats, &sample.rows, &setup.context)?;
    let work = Work { reading, is_resumed: false, candidates: pool_rows as u64, threads };
    let findings = Findings::new(setup, Status::Sampled, sample.ids.len(), basis, stats, work);
    Ok(Findings { picked: Picked::Sample(sample), ..findings })
}

fn heuristic_findings(setup: Setup<'_>, HeuristicDesign { basis, stats, design }: HeuristicDesign) -> Result<Findings> {
    let Context { options, monitor, memory, .. } = setup.context;
    setup.data.check_model(&basis, &stats, &design.rows, &setup.context)?;
    let method = METHOD.set_to(options.solver.method);
    let evaluate = monitor.spelling().command("evaluate");
    monitor.warn(format!("{method} proves no bound; {evaluate} can judge its design"));
    let status = Status::of_stop(monitor).unwrap_or(Status::Heuristic);
    let reading = Reading { rows: setup.data.rows_read(), bytes_of_others: 0 };
    let work = Work { reading, is_resumed: false, candidates: 0, threads: memory.threads };
    let findings = Findings::new(setup, status, design.size(), basis, stats, work);
    Ok(Findings { picked: Picked::Design(design), ..findings })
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
