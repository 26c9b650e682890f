//! `--prove`: lowers the bound level by level until it meets the design.
//!
//! Each level is a whole branch and bound, over just the rows whose price lets them be in a design
//! above it. So the proof covers all rows, and a stop leaves the last level that was closed.

use super::design::{BoundKind, Design};
use super::tree::{Node, Tree};
use crate::candidates::{Keep, Pricer, Reach, Request};
use crate::geometry::rows::Rows;
use crate::geometry::space::{Space, headroom};
use crate::master::Problem;
use crate::pricing::shortlist::Wanted;
use crate::relaxation::Relaxation;
use crate::runtime::error::Result;
use crate::runtime::settings::Criterion;
use crate::runtime::words::grouped;

/// The most rows that a proof can branch on.
const MAX_ROWS: usize = 5000;
/// The first level closes this share of the gap.
const FIRST_STEP: f64 = 1.0 / 64.0;

pub fn prove(
    mut design: Design,
    pricer: &mut Pricer<'_>,
    problem: &Problem,
    relaxation: &Relaxation,
) -> Result<Design> {
    let (context, solution) = (pricer.context, &relaxation.solution);
    let (frame, n, monitor) = (&solution.metric.frame, solution.rank(), context.monitor);
    let (size, free) = (problem.size(n), problem.free(n));
    let square = problem.criterion == Criterion::D && free == n && size == n;
    // From φ of G/N to φ of G, in which the tree counts.
    let scale = n as f64 * (size as f64).ln();
    // The bound on the designs that hold a row of this price.
    let with = |price: f64| {
        let (others, price) =
            ((n as f64 + relaxation.violation) * size as f64 - solution.threshold, price.min(solution.threshold));
        let hadamard = || {
            (price / n as f64).ln() + if n > 1 { (n - 1) as f64 * (others / (n * (n - 1)) as f64).ln() } else { 0.0 }
        };
        scale
            + solution.value
            + if square { hadamard() } else { headroom((others + price) / size as f64 - n as f64, n) }
    };
    let margin = 0.5 * n as f64 * context.settings.tol;
    let mut tree = Tree {
        distinct: problem.distinct,
        square,
        best: design.value_in(frame) + scale,
        best_rows: None,
        margin,
        monitor,
    };
    let (rows, prices, rest) = rows_above(pricer, problem, relaxation, |price| with(price) > tree.best + margin)?;
    let outside = rest.map_or(f64::NEG_INFINITY, with);
    context.budget.require("--prove", (free as u64 + 4) * Rows::bytes(rows.len() as u64, n + 2))?;

    let mut bound = relaxation.bound() + scale;
    let (mut step, mut last_nodes) = (FIRST_STEP * (bound - tree.best), 1);
    while bound > (tree.best + margin).max(outside) + 1e-12 {
        let level = (bound - step).max(outside).max(tree.best + margin);
        let count = prices.iter().take_while(|&&price| with(price) > level).count();
        let space = Space::new(frame, &rows.select(0..count), &problem.forced, 1.0, relaxation.loss.as_ref());
        let Some((highest, nodes)) = tree.close(Node::root(space, vec![1.0; count], free), level) else { break };
        bound = prices
            .get(count)
            .map_or(outside, |&price| with(price))
            .max(highest)
            .min(level.max(tree.best + margin))
            .max(tree.best);
        design.proved =
            Some((problem.criterion_of(bound - scale, frame.log_det_offset(), n), BoundKind::BranchAndBound));
        let efficiency = ((tree.best - bound) / n as f64).exp();
        monitor.note(format!(
            "proof: efficiency {efficiency:.5} after {} nodes on {} rows",
            grouped(nodes),
            grouped(count as u64)
        ));
        // Each level should cost a few times the last, so that little is wasted either way.
        step *= (5f64.ln() / (nodes as f64 / last_nodes as f64).max(1.1).ln()).clamp(0.5, 2.0);
        last_nodes = nodes;
    }
    if outside > tree.best + 2.0 * margin && !monitor.stopping() {
        monitor.warn(format!(
            "--prove stopped short: more than {} rows could be in a better design",
            grouped(MAX_ROWS as u64)
        ));
    }
    let found = tree.best_rows.and_then(|picked| {
        Design::new(
            &[(&problem.forced, &[]), (&rows.select(picked), &[])],
            &frame.kept,
            problem,
            relaxation.loss.as_ref(),
        )
    });
    if let Some(mut better) = found {
        better.proved = design.proved;
        return Ok(better);
    }
    Ok(design)
}

/// The rows whose price `matters`, from the dearest down, and a bound on that of any others.
fn rows_above(
    pricer: &mut Pricer<'_>,
    problem: &Problem,
    relaxation: &Relaxation,
    matters: impl Fn(f64) -> bool,
) -> Result<(Rows, Vec<f64>, Option<f64>)> {
    let (solution, mut least) = (&relaxation.solution, 0.0);
    for halving in 1..40 {
        let trial = least + solution.threshold / 2f64.powi(halving);
        least = if matters(trial) { least } else { trial };
    }
    let except = if problem.distinct { problem.forced.sorted_ids() } else { Vec::new() };
    let wanted = Wanted { count: MAX_ROWS, least, copies: problem.copies(solution.rank()), blur: 0.0, except };
    let request = Request {
        metric: solution.metric.clone(),
        advance: 0.0,
        reach: Reach::Everything,
        floor: least,
        keep: Keep::Unchanged,
        wanted,
    };
    let summary = pricer.pass(&request)?;
    let rest = summary.shortlist.cutoff(&request.wanted).max(summary.unread);
    let (rows, prices) = summary.shortlist.finish();
    let others = (rows.len() + request.wanted.except.len()) as u64 != relaxation.census.usable
        && (rest > 0.0 || rows.len() == MAX_ROWS);
    Ok((rows, prices, others.then_some(rest)))
}
