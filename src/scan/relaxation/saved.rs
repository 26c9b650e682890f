//! The master's checkpoint. It is only a starting point: a pass proves it again before it is used.

use crate::design::master::Solution;
use crate::model::layout::Layout;
use crate::model::{Dataset, HeldRows};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::Pacer;
use crate::scan::master::Master;
use crate::scan::problem::Setup;
use crate::stored;

pub const STEM: &str = "master";

pub struct Checkpoint {
    pub master: Master,
    pub solution: Solution,
    pub counters: Counters,
}

#[derive(Clone, Copy)]
pub struct Counters {
    /// The solves of the master so far.
    pub solves: usize,
    /// The rows that had been seen at the last solve.
    pub rows_seen_at_solve: u64,
}

pub fn save(setup: Setup<'_>, master: &Master, solution: &Solution, counters: Counters) -> Result<()> {
    let Setup { data, problem, context } = setup;
    if !context.folder.is_lasting() {
        return Ok(());
    }
    let (master, solution) = master.to_records(solution);
    let record = stored::Checkpoint {
        fingerprint: data.fingerprint(Scope::Weights, &context).to_record(),
        shards: Layout::of(&data.source).to_record(),
        forced: problem.forced.ids.clone(),
        master,
        solution,
        solved_at: counters.rows_seen_at_solve,
        rounds: counters.solves,
    };
    let durable = Pacer::worth_syncing(context.monitor) && !context.monitor.stopping();
    context.folder.save(STEM, &record, durable)
}

/// The saved master, if it is for this problem and its shards are all still there.
pub fn load(setup: Setup<'_>) -> Option<Checkpoint> {
    let record = load_record(setup.data, &setup.context)?;
    if record.forced != setup.problem.forced.ids {
        return None;
    }
    let counters = Counters { solves: record.rounds, rows_seen_at_solve: record.solved_at };
    Some(Checkpoint { master: record.master.into(), solution: record.solution.into(), counters })
}

/// The support and the witnesses of the saved master, if it may be used again.
pub fn held_rows(data: &Dataset, context: &Context<'_>) -> Option<HeldRows> {
    let record = load_record(data, context)?;
    let fingerprint = Fingerprint::from_record(&record.fingerprint);
    let master = Master::from(record.master);
    let mut rows = master.support_rows(usize::MAX);
    if !fingerprint.is_complete() {
        // Every level of every factor occurs among the witnesses.
        rows.append(&master.witnesses);
    }
    Some(HeldRows { rows, fingerprint })
}

/// The record with its rows renumbered, if its settings and shards are the current ones.
fn load_record(data: &Dataset, context: &Context<'_>) -> Option<stored::Checkpoint> {
    let mut record: stored::Checkpoint = context.folder.load(STEM, context.monitor)?;
    let fingerprint = Fingerprint::from_record(&record.fingerprint);
    if data.fingerprint(Scope::Weights, context).changed_since(&fingerprint).is_some() {
        return None;
    }
    let layout = Layout::from_record(std::mem::take(&mut record.shards));
    let renumbering = layout.within(&Layout::of(&data.source)).ok()?;
    renumbering.apply(&mut record.forced);
    renumbering.apply(&mut record.master.rows.ids);
    renumbering.apply(&mut record.master.witnesses.ids);
    Some(record)
}
