//! The master's checkpoint. It is only a starting point: a pass proves it again before it is used.

use crate::master::{Master, Problem, Solution};
use crate::model::layout::Layout;
use crate::model::{Dataset, HeldRows};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::Pacer;
use crate::stored;

pub const STEM: &str = "master";

/// Saved by reference, and loaded by value.
pub struct Saved<M = Master, S = Solution> {
    pub master: M,
    pub solution: S,
    pub solved_at: u64,
    pub count: usize,
}

pub fn save(state: Saved<&Master, &Solution>, data: &Dataset, problem: &Problem, context: &Context<'_>) -> Result<()> {
    let record = stored::Checkpoint {
        fingerprint: data.fingerprint(Scope::Weights, context).to_record(),
        shards: Layout::of(&data.source).to_record(),
        forced: problem.forced.ids.clone(),
        master: state.master.into(),
        solution: state.solution.into(),
        solved_at: state.solved_at,
        rounds: state.count,
    };
    let durable = Pacer::worth_syncing(context.monitor) && !context.monitor.stopping();
    context.folder.save(STEM, &record, durable)
}

/// The saved master, if it is for this problem and its shards are all still there.
pub fn load(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Option<Saved> {
    let (record, _) = load_record(data, context)?;
    if record.forced != problem.forced.ids {
        return None;
    }
    Some(Saved {
        master: record.master.into(),
        solution: record.solution.into(),
        solved_at: record.solved_at,
        count: record.rounds,
    })
}

/// The support and the witnesses of the saved master, if it may be used again.
pub fn held_rows(data: &Dataset, context: &Context<'_>) -> Option<HeldRows> {
    let (record, fingerprint) = load_record(data, context)?;
    let master = Master::from(record.master);
    let mut rows = master.rows.select(master.support());
    if !fingerprint.is_complete() {
        // Every level of every factor occurs among the witnesses.
        rows.append(&master.witnesses);
    }
    Some(HeldRows { rows, fingerprint })
}

/// The record with its rows renumbered, if its settings and shards are the current ones.
fn load_record(data: &Dataset, context: &Context<'_>) -> Option<(stored::Checkpoint, Fingerprint)> {
    let mut record: stored::Checkpoint = context.folder.load(STEM, context.monitor)?;
    let fingerprint = Fingerprint::from_record(std::mem::take(&mut record.fingerprint));
    if data.fingerprint(Scope::Weights, context).changed_since(&fingerprint).is_some() {
        return None;
    }
    let layout = Layout::from_record(std::mem::take(&mut record.shards));
    let renumbering = layout.within(&Layout::of(&data.source)).ok()?;
    renumbering.apply(&mut record.forced);
    renumbering.apply(&mut record.master.rows.ids);
    renumbering.apply(&mut record.master.witnesses.ids);
    Some((record, fingerprint))
}
