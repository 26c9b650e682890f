//! Lowers the bound in stages until it meets the design.
//!
//! Each stage is a whole branch and bound for designs above a cut-off, over just the rows whose price lets
//! them be in one. So the proof covers all rows, and a stop leaves the bound of the last finished stage.
//!
//! Values here are φ of G, not of G/N, in the coordinates of the relaxation.

mod contenders;
mod saved;

use self::contenders::{Contenders, PriceBound};
pub use self::saved::STEM;
use super::design::{Bound, BoundKind, Choice, Design, Picks};
use crate::design::copies::CountedRows;
use crate::design::linalg;
use crate::design::proof::node::Tree;
use crate::design::proof::tree::{Best, Frontier, LEAST_RISE};
use crate::design::rows::{extend_hash, hash_values};
use crate::design::tuning::proof::{FIRST_LISTED_ROWS, FIRST_STAGE, LIST_GROWTH, NODE_GROWTH};
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::folder::Pacer;
use crate::runtime::setting::PROVE;
use crate::runtime::words::grouped;
use crate::scan::candidates::Pricer;
use crate::scan::pricing::top_k::TopK;
use crate::scan::problem::Setup;
use crate::scan::relaxation::Relaxation;

pub struct Proved {
    /// The bound of the last stage that was finished, if any was.
    pub bound: Option<Bound>,
    /// A better design that was found on the way.
    pub better: Option<Choice>,
    /// Whether the proof was neither stopped nor short of memory.
    pub is_finished: bool,
}

/// All that a proof needs to go on after a stop.
struct State {
    best: Choice,
    bound: Option<f64>,
    /// How far the next cut-off lies below the bound.
    stride: f64,
    last_nodes: u64,
    stage: Option<Stage>,
}

struct Stage {
    /// The hash of the rows that its branches count in.
    rows_hash: u64,
    frontier: Frontier,
}

struct Proof<'a> {
    setup: Setup<'a>,
    prices: PriceBound<'a>,
    state: State,
    best_value: f64,
    /// A design need not be beaten by less than this.
    margin: f64,
    pacer: Pacer,
}

/// Proves what it can of `design`, which has the picks of `choice`.
pub fn prove(
    choice: Choice,
    design: &Design,
    setup: Setup<'_>,
    pricer: &mut Pricer<'_>,
    relaxation: &Relaxation,
) -> Result<Proved> {
    let monitor = setup.context.monitor;
    let prices = PriceBound::new(setup, relaxation);
    let given_value = value_of(design, &prices);
    let stride = FIRST_STAGE * (relaxation.bound() + prices.scale() - given_value);
    let mut proof = Proof {
        setup,
        state: State { best: choice, bound: None, stride, last_nodes: 1, stage: None },
        best_value: given_value,
        margin: 0.5 * prices.rank as f64 * setup.context.options.solver.tol,
        pacer: Pacer::new(monitor),
        prices,
    };
    if pricer.is_resumed()
        && let Some(earlier) = saved::load(&proof.prices)
    {
        monitor.note("the proof goes on from an earlier run");
        proof.resume(earlier);
    }
    let is_short = match proof.run_stages(pricer) {
        // The design may have taken long to find, and more memory lets the same proof go on.
        Err(shortage) if shortage.kind() == ErrorKind::OutOfMemory => {
            monitor.warn(format!("{PROVE} stopped short, since {shortage}"));
            true
        }
        ended => ended.map(|()| false)?,
    };
    if monitor.stopping() && proof.bound() > proof.lowest_cutoff() + LEAST_RISE {
        monitor.note("the proof was stopped before its end, and the same command goes on with it");
    }
    if is_short || proof.pacer.due_at_end(monitor) {
        saved::save(&proof.state, &proof.prices)?;
    }

    let Proof { prices, state, best_value, .. } = proof;
    let criterion =
        |bound: f64| setup.problem.family().criterion(bound - prices.reported_scale(), relaxation.solution.whitening());
    Ok(Proved {
        bound: state.bound.map(|bound| Bound { value: criterion(bound), kind: BoundKind::BranchAndBound }),
        better: (best_value > given_value).then_some(state.best),
        is_finished: !is_short && !monitor.stopping(),
    })
}

fn value_of(design: &Design, prices: &PriceBound<'_>) -> f64 {
    prices.setup.problem.family().phi(design.value, prices.relaxation.solution.whitening()) + prices.reported_scale()
}

impl Proof<'_> {
    /// Takes over the `earlier` state. Its branches were closed against its own best design, so none worse will do.
    fn resume(&mut self, earlier: State) {
        let PriceBound { relaxation, .. } = self.prices;
        let problem = self.setup.problem;
        let picks = Picks::of(&problem.forced).and_counted(&earlier.best.rows, &earlier.best.counts);
        let Some(design) = Design::new(picks, &relaxation.master.basis.kept, problem, &relaxation.objective) else {
            return;
        };
        let own = std::mem::replace(&mut self.state, earlier).best;
        let earlier_value = value_of(&design, &self.prices);
        if earlier_value > self.best_value + LEAST_RISE {
            self.best_value = earlier_value;
        } else {
            self.state.best = own;
        }
    }

    fn bound(&self) -> f64 {
        self.state.bound.unwrap_or(self.prices.relaxation.bound() + self.prices.scale())
    }

    fn lowest_cutoff(&self) -> f64 {
        self.best_value + self.margin
    }

    fn run_stages(&mut self, pricer: &mut Pricer<'_>) -> Result<()> {
        let monitor = self.setup.context.monitor;
        let mut contenders: Option<Contenders> = None;
        while self.bound() > self.lowest_cutoff() + LEAST_RISE && !monitor.stopping() {
            let next_cutoff = (self.bound() - self.state.stride).max(self.lowest_cutoff());
            let cutoff = self.state.stage.as_ref().map_or(next_cutoff, |stage| stage.frontier.cutoff);
            match &contenders {
                Some(enough) if enough.others_bound <= cutoff.max(self.lowest_cutoff()) => {
                    self.run_stage(enough, cutoff)?
                }
                too_few => {
                    let count = too_few.as_ref().map_or(FIRST_LISTED_ROWS, |few| LIST_GROWTH * few.count);
                    drop(contenders.take());
                    contenders = Some(self.list(pricer, count)?);
                }
            }
        }
        Ok(())
    }

    fn list(&self, pricer: &mut Pricer<'_>, count: usize) -> Result<Contenders> {
        let Setup { data, context, .. } = self.setup;
        let rows = self.prices.relaxation.stats.usable.min(count as u64);
        let task = format!("a proof on {} rows", grouped(rows));
        context
            .memory
            .require(&task, TopK::bytes(rows, data.width()) + pricer.threads() as u64 * data.reader_bytes())?;
        self.prices.contenders(pricer, self.lowest_cutoff(), count)
    }

    /// Searches for designs above `cutoff`, and lowers the bound unless it is stopped.
    fn run_stage(&mut self, contenders: &Contenders, cutoff: f64) -> Result<()> {
        let Contenders { listed, others_bound, .. } = contenders;
        let count = listed.prices.iter().take_while(|&&price| self.prices.bound_with_row_at(price) > cutoff).count();
        let task = format!("a proof on {} rows", grouped(count as u64));
        self.setup.context.memory.require(&task, 2 * Tree::bytes_per_thread(count, listed.rows.width))?;
        // The order of the row numbers is the same in a later run, and that of nearly equal prices may not be.
        let mut by_number: Vec<usize> = (0..count).collect();
        by_number.sort_by_key(|&i| listed.rows.ids[i]);
        let rows = listed.rows.select(&by_number);
        let tree = self.tree_on(&rows);
        let rows_hash = (0..rows.len())
            .map(|row| tree.feasible.cap_of(row))
            .fold(hash_values(rows.iter().flatten().copied()), extend_hash);
        if self.state.stage.as_ref().is_none_or(|stage| stage.rows_hash != rows_hash) {
            let by_price = linalg::descending(&linalg::select(&listed.prices, &by_number));
            self.state.stage = Some(Stage { rows_hash, frontier: tree.root(&by_price, cutoff) });
        }
        let Some(closed) = self.close(&tree, &rows, &task)? else { return Ok(()) };

        let outside_tree =
            listed.prices.get(count).map_or(*others_bound, |&price| self.prices.bound_with_row_at(price));
        let passed_over = outside_tree.max(closed.highest_bound).min(cutoff.max(self.lowest_cutoff()));
        self.state.bound = Some(passed_over.max(self.best_value));
        let efficiency = ((self.best_value - self.bound()) / self.prices.rank as f64).exp();
        let work = format!("{} nodes on {} rows", grouped(closed.nodes), grouped(count as u64));
        self.setup.context.monitor.note(format!("proof: efficiency {efficiency:.5} after {work}"));
        // The nodes grow about exponentially as the cut-off falls.
        let growth = (closed.nodes as f64 / self.state.last_nodes as f64).max(1.1);
        self.state.stride *= (NODE_GROWTH.ln() / growth.ln()).clamp(0.5, 2.0);
        self.state.last_nodes = closed.nodes;
        Ok(())
    }

    /// Works until the stage has no open branch, and returns its frontier then. `None` if it was stopped.
    fn close(&mut self, tree: &Tree, rows: &CountedRows, task: &str) -> Result<Option<Frontier>> {
        let context = self.setup.context;
        while let Some(Stage { frontier, .. }) = &mut self.state.stage
            && !frontier.open.is_empty()
        {
            if context.monitor.stopping() {
                return Ok(None);
            }
            let threads = context.memory.threads_for(task, 0, Tree::bytes_per_thread(rows.len(), self.prices.rank))?;
            if let Best { value, rows: Some(picks) } = tree.wave(frontier, self.best_value, threads, context.monitor)? {
                self.best_value = value;
                self.state.best = Choice::among(rows, &tree.problem.counts_of(&picks));
            }
            if self.pacer.due(context.monitor) {
                saved::save(&self.state, &self.prices)?;
            }
        }
        Ok(self.state.stage.take().map(|stage| stage.frontier))
    }

    fn tree_on(&self, rows: &CountedRows) -> Tree {
        let problem = self.setup.problem;
        let PriceBound { relaxation, rank, is_saturated, .. } = self.prices;
        let feasible = problem.feasible_picks(rows, rank);
        Tree {
            problem: problem.on_rows(relaxation.solution.whitening(), rows, &relaxation.objective, 1.0),
            feasible: if is_saturated { feasible.with_rows(Vec::new(), Vec::new) } else { feasible },
            is_saturated,
            margin: self.margin,
        }
    }
}
