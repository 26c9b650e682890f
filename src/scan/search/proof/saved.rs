//! The proof's checkpoint. It holds only for the very same rows, so a new shard starts the proof again.

use fixedbitset::FixedBitSet;

use super::contenders::PriceBound;
use super::{Stage, State};
use crate::design::proof::node::Branch;
use crate::design::proof::tree::Frontier;
use crate::model::layout::Layout;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::Pacer;
use crate::scan::problem::Setup;
use crate::scan::search::design::Choice;
use crate::stored;

pub const STEM: &str = "proof";

pub(super) fn save(state: &State, prices: &PriceBound<'_>) -> Result<()> {
    let Setup { data, problem, context } = prices.setup;
    if !context.folder.is_lasting() {
        return Ok(());
    }
    let offset = offset(prices);
    let stage = state.stage.as_ref().map(|Stage { rows_hash, frontier }| stored::Stage {
        cutoff: frontier.cutoff + offset,
        rows_hash: *rows_hash,
        highest_bound: frontier.highest_bound + offset,
        nodes: frontier.nodes,
        open: frontier.open.iter().map(Into::into).collect(),
    });
    let record = stored::Proof {
        fingerprint: fingerprint(prices).to_record(),
        shards: Layout::of(&data.source).to_record(),
        forced: problem.forced.ids.clone(),
        best_rows: (&state.best.rows).into(),
        best_counts: state.best.counts.clone(),
        bound: state.bound.map(|bound| bound + offset),
        stride: state.stride,
        last_nodes: state.last_nodes,
        stage,
    };
    context.folder.save(STEM, &record, Pacer::worth_syncing(context.monitor) && !context.monitor.stopping())
}

/// The saved state, if it is that of this problem.
pub(super) fn load(prices: &PriceBound<'_>) -> Option<State> {
    let Setup { data, problem, context } = prices.setup;
    let record: stored::Proof = context.folder.load(STEM, context.monitor)?;
    let is_same = fingerprint(prices) == Fingerprint::from_record(&record.fingerprint)
        && Layout::from_record(record.shards).matches(&Layout::of(&data.source))
        && record.forced == problem.forced.ids;
    let offset = offset(prices);
    let stage = record.stage.map(|stage| Stage {
        rows_hash: stage.rows_hash,
        frontier: Frontier {
            cutoff: stage.cutoff - offset,
            open: stage.open.into_iter().map(Into::into).collect(),
            highest_bound: stage.highest_bound - offset,
            nodes: stage.nodes,
        },
    });
    is_same.then(|| State {
        best: Choice { rows: record.best_rows.into(), counts: record.best_counts },
        bound: record.bound.map(|bound| bound - offset),
        stride: record.stride,
        last_nodes: record.last_nodes,
        stage,
    })
}

fn fingerprint(prices: &PriceBound<'_>) -> Fingerprint {
    let Setup { data, context, .. } = prices.setup;
    let of_weights = data.fingerprint(Scope::Weights, &context);
    let kept = stored::as_setting(&prices.relaxation.master.basis.kept);
    of_weights.with("size", prices.size).with("tol", context.options.solver.tol).with("kept", kept)
}

/// What turns a value into one in the user's units. A later run may have other coordinates.
fn offset(prices: &PriceBound<'_>) -> f64 {
    prices.setup.problem.family().offset(prices.relaxation.solution.whitening())
}

impl From<&Branch> for stored::Branch {
    fn from(branch: &Branch) -> Self {
        let mut live = vec![0; branch.live.len().div_ceil(8)];
        for row in branch.live.ones() {
            live[row / 8] |= 1 << (row % 8);
        }
        Self { live, picked: branch.picked.clone(), weights: branch.weights.clone() }
    }
}

impl From<stored::Branch> for Branch {
    fn from(record: stored::Branch) -> Self {
        let rows = 8 * record.live.len();
        let mut live = FixedBitSet::with_capacity(rows);
        live.extend((0..rows).filter(|row| record.live[row / 8] >> (row % 8) & 1 == 1));
        Self { live, picked: record.picked, weights: record.weights }
    }
}
