//! A whole job, from the input to the results.

mod audit;
pub mod given;
mod site;

pub use self::site::Site;
use crate::baselines::{self, Guess};
use crate::candidates::Pricer;
use crate::geometry::rows::Rows;
use crate::master::{self, Problem};
use crate::model::Dataset;
use crate::output::{self, Findings, Outcome};
use crate::relaxation::{self, Colgen, OneRead, Relaxation, Status};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::{Criterion, Method, Search};
use crate::runtime::words::{counted, grouped};
use crate::search;
use crate::source::{Input, Source};

/// The main job.
pub fn select(input: &Input, context: &Context<'_>) -> Result<Outcome> {
    let data = open(input, context)?;
    let findings = find(&data, context)?;
    output::publish(&findings, &data, context.settings.output.as_deref(), context)
}

/// The share of a rank other than the leader in [`select`].
pub fn assist(input: &Input, context: &Context<'_>) -> Result<()> {
    let data = open(input, context)?;
    Pricer::open(&data, 0, relaxation::listed_rows(&problem(&data, context)?, data.width()), context)?.serve()
}

pub fn open(input: &Input, context: &Context<'_>) -> Result<Dataset> {
    context.monitor.timed("opening", || audit::audit(Dataset::new(Source::open(input, context)?, context)?, context))
}

/// Solves the relaxation and searches for the design.
pub fn find(data: &Dataset, context: &Context<'_>) -> Result<Findings> {
    let (settings, problem) = (context.settings, problem(data, context)?);
    if settings.method.is_heuristic() {
        return guess(data, &problem, context);
    }
    let mut pricer = pricer(data, &problem, context)?;
    let relaxation = relax(&mut pricer, &problem)?;
    remark(data, &relaxation, context)?;
    let design =
        (settings.search != Search::None).then(|| search::find(&mut pricer, &problem, &relaxation)).transpose()?;
    pricer.dismiss()?;
    let unfinished = design.as_ref().is_some_and(|design| !design.is_proven(settings.tol));
    let status = Status::of_stop(context.monitor).filter(|_| unfinished).unwrap_or(relaxation.status);
    Ok(Findings { status, design, ..findings(&pricer, &problem, relaxation) })
}

pub fn problem(data: &Dataset, context: &Context<'_>) -> Result<Problem> {
    let settings = context.settings;
    if let Some(size) = settings.size.filter(|&size| settings.distinct && size as u64 > data.source.rows()) {
        let rows = counted(data.source.rows(), "row");
        return Err(Error::input(
            &data.source.name,
            format!("has only {rows}, too few for --distinct with --size {size}"),
        ));
    }
    let forced = settings.include.as_deref().map(|path| given::read(path, data, context)).transpose()?;
    Ok(Problem::new(&data.source.name, settings, forced.unwrap_or_else(|| Rows::new(data.width()))))
}

/// Opens the candidate file, once it is sure that all stages of the job fit in memory.
pub fn pricer<'a>(data: &'a Dataset, problem: &Problem, context: &Context<'a>) -> Result<Pricer<'a>> {
    let (settings, width, rows) = (context.settings, data.width(), data.source.rows());
    let listed = relaxation::listed_rows(problem, width);
    let newton = master::solver_bytes(master::order_limit(width, rows), settings.criterion != Criterion::D);
    let held = 2 * Rows::bytes(rows.min(2 * listed as u64) + 2 * problem.forced.len() as u64, width);
    let fetching = data.source.shards.iter().map(|shard| shard.table.fetch_bytes()).max().unwrap_or(0);
    let searching = if settings.search == Search::None {
        0
    } else {
        search::bytes(problem, width, rows, settings.effort).max(fetching)
    };
    Pricer::open(data, held + newton.max(searching), listed, context)
}

pub fn relax(pricer: &mut Pricer<'_>, problem: &Problem) -> Result<Relaxation> {
    let relaxation = match pricer.context.settings.method {
        Method::Auto => relaxation::solve(pricer, problem, &mut OneRead::new(problem), None),
        Method::Colgen => relaxation::solve(pricer, problem, &mut Colgen(problem), None),
        method => baselines::relax(method, pricer, problem),
    };
    if matches!(relaxation, Err(Error::Stopped)) {
        let rows = pricer.data.source.rows();
        pricer.context.monitor.note(if pricer.seen < rows {
            format!("{} of {} have been read", grouped(pricer.seen), counted(rows, "row"))
        } else {
            "every row has been read, but no weights are yet proved over all of them".to_owned()
        });
    }
    relaxation
}

pub fn remark(data: &Dataset, relaxation: &Relaxation, context: &Context<'_>) -> Result<()> {
    let Relaxation { master, census, .. } = relaxation;
    let mut extremes = master.rows.select(master.support().take(4096));
    extremes.append(&master.witnesses);
    data.remark(&master.basis, census, &extremes, context)
}

/// The findings of a job that ends with `relaxation`.
pub fn findings(pricer: &Pricer<'_>, problem: &Problem, relaxation: Relaxation) -> Findings {
    Findings {
        status: relaxation.status,
        size: problem.size(relaxation.master.basis.rank()),
        basis: relaxation.master.basis.clone(),
        census: relaxation.census.clone(),
        relaxation: Some(relaxation),
        design: None,
        free_centre: false,
        included: problem.forced.ids.clone(),
        rows_read: pricer.decoded,
        candidates: pricer.most_held,
        threads: pricer.threads(),
    }
}

fn guess(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Result<Findings> {
    let pick =
        if context.settings.method == Method::Iboss { baselines::iboss::pick } else { baselines::full_exchange::pick };
    let Guess { basis, census, design } = pick(data, problem, context)?;
    data.remark(&basis, &census, &design.rows, context)?;
    context.monitor.warn(format!(
        "--method {} proves no bound; `dopt-stream evaluate` can judge its design",
        context.settings.method
    ));
    Ok(Findings {
        status: Status::of_stop(context.monitor).unwrap_or(Status::Heuristic),
        size: design.size(),
        basis,
        census,
        relaxation: None,
        design: Some(design),
        free_centre: false,
        included: Vec::new(),
        rows_read: data.rows_read.load(std::sync::atomic::Ordering::Relaxed),
        candidates: 0,
        threads: context.budget.threads,
    })
}
