//! The stage that all commands with a bound share: plan the memory, and solve the relaxation.

use crate::design::design_problem::working_bytes;
use crate::design::rows::Rows;
use crate::design::{is_wide, master};
use crate::job::output::{Findings, Work};
use crate::runtime::error::{Error, Result};
use crate::runtime::memory_cap::MB;
use crate::runtime::settings::{Method, Search};
use crate::runtime::words::{counted, grouped};
use crate::scan::baselines::{Bib, Certify, PureColgen, frank_wolfe, ipm};
use crate::scan::candidates::{MemoryNeeds, Pricer};
use crate::scan::problem::Setup;
use crate::scan::relaxation::{self, Colgen, OneRead, Relaxation};
use crate::scan::search;

/// The rows of the support on which nearly dependent terms are looked at again.
const CHECKED_SUPPORT_ROWS: usize = 4096;
/// Beside its rows, a solution holds as much as so many matrices of the order of the terms. That counts the witnesses
/// and the ledger's ellipsoids.
const HELD_MATRICES: usize = 10;
/// What the allocator keeps of the many middle-sized buffers of a wide model.
const FREED_BYTES: u64 = 60 * MB;
const ROWS_PER_SUPPORT_ROW: u64 = 100;

/// A solved relaxation, with the pricer still open for the stages that follow.
pub struct Relaxed<'a> {
    pub relaxation: Relaxation,
    pub pricer: Pricer<'a>,
    pub setup: Setup<'a>,
}

pub fn relax(setup: Setup<'_>) -> Result<Relaxed<'_>> {
    let mut pricer = Pricer::open(setup, memory_needs(setup))?;
    let solved = solve(setup, &mut pricer);
    if matches!(solved, Err(Error::Stopped)) {
        setup.context.monitor.note(how_far(pricer.rows_seen, setup.data.source.rows()));
    }
    Ok(Relaxed { relaxation: solved?, pricer, setup })
}

/// Prices this rank's blocks at the leader's orders.
pub fn serve(setup: Setup<'_>) -> Result<()> {
    Pricer::open(setup, MemoryNeeds { other_bytes: 0, ..memory_needs(setup) })?.serve()
}

pub fn solve(setup: Setup<'_>, pricer: &mut Pricer<'_>) -> Result<Relaxation> {
    match setup.context.options.solver.method {
        Method::Auto if setup.data.source.away.is_none() => {
            relaxation::solve(setup, pricer, &mut OneRead::new(setup), None)
        }
        // A task of Dask or Spark keeps no candidates, so one read is not enough there.
        Method::Auto | Method::Colgen => relaxation::solve(setup, pricer, &mut Colgen(setup.problem), None),
        Method::PureColgen => relaxation::solve(setup, pricer, &mut PureColgen(setup.problem), None),
        Method::Bib => relaxation::solve(setup, pricer, &mut Bib, None),
        Method::FrankWolfe => relaxation::solve(setup, pricer, &mut Certify, Some(frank_wolfe::solve(setup)?)),
        Method::Ipm => relaxation::solve(setup, pricer, &mut Certify, Some(ipm::solve(setup)?)),
        method @ (Method::FullExchange | Method::Iboss | Method::Sample) => {
            Err(Error::internal(format!("{method} has no relaxation")))
        }
    }
}

/// What all stages of the job need, so that a cap that is too low is refused before any reading.
pub fn memory_needs(setup: Setup<'_>) -> MemoryNeeds {
    let Setup { data, problem, context } = setup;
    let input_rows = data.source.rows();
    let listed_rows = relaxation::most_entering_rows(problem, data.width());
    // The master holds the rows that stay and those that enter, as given and whitened.
    let master_rows = input_rows.min(2 * listed_rows as u64) + 2 * (problem.forced.len() + problem.prior.len()) as u64;
    if is_wide(data.width()) {
        // The support grows with the input, though ever more slowly.
        let more_support = (input_rows / ROWS_PER_SUPPORT_ROW).min(2 * listed_rows as u64);
        return MemoryNeeds { other_bytes: wide_bytes(setup, master_rows + more_support), listed_rows: 0 };
    }
    let master_bytes = 2 * Rows::bytes(master_rows, data.width());

    // These stages follow one another, so only the largest counts.
    let newton_order = input_rows.min(master::newton_order_limit(data.width()) as u64);
    let mut largest_stage = master::newton_bytes(newton_order, problem.family());
    if context.options.solver.search != Search::None {
        // Fetching takes the place of a thread that prices.
        let fetching = data.source.shards.iter().map(|shard| shard.table.fetch_bytes()).max().unwrap_or(0);
        largest_stage = largest_stage.max(search::bytes(setup)).max(fetching.saturating_sub(data.reader_bytes()));
    }
    MemoryNeeds { other_bytes: master_bytes + largest_stage, listed_rows }
}

/// What a wide model needs if its support stays within `master_rows`. Each stage asks again once it knows its size.
///
/// A pass lists rows while no stage is working, and needs less than any.
fn wide_bytes(setup: Setup<'_>, master_rows: u64) -> u64 {
    let width = setup.data.width();
    // The best weights so far are held beside the master, and the final ones beside the search's pool.
    let held = Rows::bytes(2 * master_rows + (HELD_MATRICES * width) as u64, width);
    held + working_bytes(master_rows as usize, width) + FREED_BYTES
}

fn how_far(rows_seen: u64, rows: u64) -> String {
    if rows_seen < rows {
        format!("{} of {} have been read", grouped(rows_seen), counted(rows, "row"))
    } else {
        "every row has been read, but no weights are yet proved over all of them".to_owned()
    }
}

impl Relaxed<'_> {
    /// Warns of skipped rows and doubtful terms, or refuses them where the settings say so.
    pub fn check_model(&self) -> Result<()> {
        let Relaxation { master, stats, .. } = &self.relaxation;
        self.setup.problem.require_focus(&master.basis, self.setup.data)?;
        let mut extremes = master.support_rows(CHECKED_SUPPORT_ROWS);
        extremes.append(&master.witnesses);
        self.setup.data.check_model(&master.basis, stats, &extremes, &self.setup.context)
    }

    /// Ends the pricing on all ranks. The findings have no design yet.
    pub fn into_findings(self) -> Result<Findings> {
        let Self { relaxation, pricer, setup } = self;
        pricer.executor.dismiss()?;
        let work = Work {
            reading: pricer.executor.reading,
            is_resumed: pricer.is_resumed(),
            candidates: pricer.most_rows_held,
            threads: pricer.threads(),
        };
        let (basis, stats) = (relaxation.master.basis.clone(), relaxation.stats.clone());
        let findings = Findings::new(setup, relaxation.status, setup.problem.size(basis.rank()), basis, stats, work);
        Ok(Findings { relaxation: Some(relaxation), ..findings })
    }
}
