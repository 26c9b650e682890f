//! The master's checkpoint. It is only a starting point: a pass proves it again before it is used.

use serde::{Deserialize, Serialize};

use crate::base::context::Context;
use crate::base::error::Result;
use crate::base::folder::Pacer;
use crate::candidates::Purpose;
use crate::master::{Master, Problem, Solution};
use crate::model::Dataset;
use crate::model::layout::Layout;

const STEM: &str = "master";

/// Saved by reference, and loaded by value.
#[derive(Serialize, Deserialize)]
pub struct Saved<M = Master, S = Solution> {
    pub master: M,
    pub solution: S,
    pub solved_at: u64,
    pub count: usize,
}

/// The problem that the weights are for.
#[derive(PartialEq, Serialize, Deserialize)]
struct Subject {
    purpose: Purpose,
    /// Where the relaxation depends on it: the size, as asked for.
    size: Option<usize>,
    distinct: bool,
    forced: Vec<u64>,
}

impl Subject {
    fn of(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Self {
        let size = context.settings.size.filter(|_| problem.is_sized());
        Self {
            purpose: Purpose::of(data, context),
            size,
            distinct: problem.distinct,
            forced: problem.forced.ids.clone(),
        }
    }
}

pub fn save(state: Saved<&Master, &Solution>, data: &Dataset, problem: &Problem, context: &Context<'_>) -> Result<()> {
    let durable = Pacer::worth_syncing(context.monitor) && !context.monitor.stopping();
    context.folder.save(STEM, &(Subject::of(data, problem, context), Layout::of(&data.source), state), durable)
}

/// The saved master, if it is for this problem and its shards are all still there.
pub fn load(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Option<Saved> {
    let (mut subject, layout, mut state): (Subject, Layout, Saved) = context.folder.load(STEM, context.monitor)?;
    let renumbering = layout.within(&Layout::of(&data.source)).ok()?;
    for ids in [&mut subject.forced, &mut state.master.rows.ids, &mut state.master.witnesses.ids] {
        renumbering.apply(ids);
    }
    (subject == Subject::of(data, problem, context)).then_some(state)
}
