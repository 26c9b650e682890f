//! Algorithm 4 of the paper over all rows: the best of five random starts.

use rand::SeedableRng;
use rand::seq::index::sample;
use rand_pcg::Pcg64;

use super::HeuristicDesign;
use super::loading::LoadedRows;
use crate::design::design_problem::DesignProblem;
use crate::design::feasible::Slack;
use crate::design::linalg::{self, Matrix};
use crate::design::objective::{Family, Objective};
use crate::design::rows::scramble;
use crate::design::search::neighbourhood::{Neighbourhood, Noise};
use crate::design::search::swap_table::SwapTable;
use crate::design::search::walk::Candidate;
use crate::runtime::error::Result;
use crate::runtime::pool;
use crate::runtime::setting::METHOD;
use crate::runtime::settings::Method;
use crate::scan::problem::Setup;
use crate::scan::search::design::{Design, Picks};

const STARTS: u64 = 5;
/// Early swaps change the design so much that the table soon needs making afresh.
const FRESH_TABLE_STEPS: usize = 24;
/// A smaller rise of φ may be rounding.
const LEAST_RISE: f64 = 1e-10;

pub fn pick(setup: Setup<'_>) -> Result<HeuristicDesign> {
    let Setup { data, problem, context } = setup;
    let most_slots = problem.size(data.width());
    let table_bytes = SwapTable::bytes(data.source.rows() as usize, data.width(), most_slots, Family::LogDet);
    let loaded = LoadedRows::load(setup, 2, table_bytes)?;
    let rank = loaded.basis.rank();
    problem.require_rows(&loaded.stats, rank)?;
    let whitened = loaded.whitened(problem)?;

    let threads = context.memory.threads_for(&METHOD.set_to(Method::FullExchange), 0, table_bytes)?;
    let search_from = |start: u64| {
        let mut random = Pcg64::seed_from_u64(scramble(context.options.solver.seed) ^ start);
        Ok(exchange(setup, &whitened, &random_start(&whitened, problem.size(rank), &mut random)))
    };
    let optima = context.monitor.timed("search", || pool::map(threads, 0..STARTS, search_from))?;
    let best = optima.into_iter().flatten().max_by(|a, b| a.value.total_cmp(&b.value));
    let picked = loaded.rows.select(best.ok_or_else(|| problem.singular())?.slots);
    let design = Design::new(Picks::of(&picked), &loaded.basis.kept, problem, &Objective::LogDet);
    Ok(HeuristicDesign { design: design.ok_or_else(|| problem.singular())?, basis: loaded.basis, stats: loaded.stats })
}

/// Random rows. If they lack rank, as on sparse columns, rows that span go before them.
fn random_start(problem: &DesignProblem, size: usize, random: &mut Pcg64) -> Vec<usize> {
    let repeated = |rows: &[usize]| rows.iter().copied().cycle().take(size).collect::<Vec<usize>>();
    let drawn = sample(random, problem.len(), size.min(problem.len())).into_vec();
    let slots = repeated(&drawn);
    if problem.evaluate_picks(&slots).is_some_and(|evaluation| evaluation.inverse_root.amax() < 1e3) {
        return slots;
    }
    let spanning = linalg::spanning_rows(&problem.rows, &Matrix::zeros(0, problem.rank()), size);
    let others: Vec<usize> = drawn.into_iter().filter(|row| !spanning.contains(row)).collect();
    repeated(&[spanning, others].concat())
}

/// Makes the best swap until none helps. `None` if `start` is singular.
fn exchange(setup: Setup<'_>, whitened: &DesignProblem, start: &[usize]) -> Option<Candidate> {
    let monitor = setup.context.monitor;
    let mut best = Candidate { value: whitened.evaluate_picks(start)?.value, slots: start.to_vec() };
    let mut no_noise = Noise { most: 0.0, random: &mut Pcg64::seed_from_u64(0) };
    while !monitor.stopping() {
        let mut table = SwapTable::new(whitened, &best.slots, Slack::default(), 0.0)?;
        let mut slots = best.slots.clone();
        for _ in 0..FRESH_TABLE_STEPS {
            let barred = if setup.problem.constraint.allows_repeats() { &[] } else { slots.as_slice() };
            let rise = table.best_swap(barred, &mut no_noise).and_then(|swap| table.make(swap));
            if rise.is_none_or(|rise| rise < LEAST_RISE) || monitor.stopping() {
                break;
            }
            slots.copy_from_slice(table.slots());
        }
        match whitened.evaluate_picks(&slots) {
            Some(next) if next.value > best.value + LEAST_RISE => best = Candidate { value: next.value, slots },
            _ => break,
        }
    }
    Some(best)
}
