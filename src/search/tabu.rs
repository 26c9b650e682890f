//! A tabu search: always make the best swap, even a losing one, but for a while undo none.
//!
//! Seeded chains run in generations, each starting from the best designs of the last. The budget is
//! counted in steps and the chains are fixed in number, so threads and load change nothing.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::pool::Pool;
use super::table::Table;
use crate::base::context::Context;
use crate::base::error::Result;
use crate::base::monitor::Monitor;
use crate::base::{pool, tune};
use crate::geometry::linalg;
use crate::geometry::rows::scramble;
use crate::geometry::space::Space;

/// Steps after which the table is made afresh, before its rounding errors tell.
const FRESH_STEPS: usize = 512;
/// A smaller rise of φ may be rounding.
const LEAST_RISE: f64 = 1e-8;

#[derive(Clone)]
struct Found {
    value: f64,
    slots: Vec<usize>,
}

/// What the chains share.
struct Arena<'a> {
    /// Its base holds the picks that have no slot.
    space: Space,
    /// Rows that can never enter.
    taken: Vec<usize>,
    distinct: bool,
    target: f64,
    monitor: &'a Monitor,
}

/// Improves the design in `pool` until φ reaches `target` or the budget ends. Each later `round`
/// has a smaller budget.
pub fn search(pool: &mut Pool<'_>, target: f64, round: usize, context: &Context<'_>) -> Result<()> {
    let (settings, space) = (context.settings, &pool.space);
    let Some(point) = space.at(&pool.counts) else { return Ok(()) };
    let (slots, mut held) = movable(&pool.counts, &space.prices(&point), most_slots(space.rank()));
    if slots.is_empty() {
        return Ok(());
    }
    let (distinct, monitor) = (pool.problem.distinct, context.monitor);
    let taken = (0..held.len()).filter(|&i| distinct && held[i] > 0.0).collect();
    let arena =
        Arena { space: Space { base: space.information(&held), ..space.clone() }, taken, distinct, target, monitor };
    let threads = context.budget.threads_for(
        "the search",
        0,
        Table::bytes(space.len(), space.rank(), slots.len(), space.loss.is_some()),
    )?;

    let (chains, generations) = (tune("CH", 8.0) as usize, tune("GEN", 4.0) as usize);
    let cost = (slots.len() + space.rank() / 2 + 8) * (space.len() + 200) * if space.loss.is_some() { 3 } else { 1 };
    let affordable = (tune("WORK", 2e10) / cost as f64).min(20.0 * (slots.len() * space.len()) as f64);
    let steps =
        (settings.effort * affordable / if round == 0 { 1.0 } else { 8.0 }) as usize / (chains * generations) + 1;
    let mut elite = vec![Found { value: point.value, slots }];
    for generation in 0..generations {
        let met = AtomicUsize::new(usize::MAX);
        let run = |chain: usize| {
            let seed = scramble(settings.seed) ^ ((round * generations + generation) * chains + chain) as u64;
            let found = arena.chain(&elite[chain % elite.len()], steps, seed, || met.load(Ordering::Relaxed) < chain);
            met.fetch_min(if found.value >= target { chain } else { usize::MAX }, Ordering::Relaxed);
            Ok(found)
        };
        let mut found = pool::map(threads, 0..chains, run)?;
        found.truncate(met.into_inner().saturating_add(1));
        elite.extend(found);
        elite.sort_by_key(|found| -(found.value / LEAST_RISE).round() as i64);
        elite.dedup_by(|a, b| (a.value - b.value).abs() < LEAST_RISE);
        elite.truncate(tune("ELITE", 4.0) as usize);
        monitor.progress("searching", generation as u64 + 1, generations as u64);
        if elite[0].value >= target || monitor.stopping() {
            break;
        }
    }
    elite[0].slots.iter().for_each(|&row| held[row] += 1.0);
    if space.at(&held).is_some_and(|better| better.value > point.value + LEAST_RISE) {
        pool.counts = held;
    }
    Ok(())
}

/// Of a larger design only so many picks move.
pub fn most_slots(rank: usize) -> usize {
    128.max(2 * rank)
}

/// Up to `most` picks that may move, the cheapest rows first, and the counts of the others.
fn movable(counts: &[f64], prices: &[f64], most: usize) -> (Vec<usize>, Vec<f64>) {
    let (mut slots, mut held) = (Vec::new(), counts.to_vec());
    let order = linalg::descending(prices);
    while slots.len() < most && held.iter().any(|&count| count > 0.0) {
        let layer: Vec<usize> =
            order.iter().rev().copied().filter(|&i| held[i] > 0.0).take(most - slots.len()).collect();
        layer.iter().for_each(|&i| held[i] -= 1.0);
        slots.extend(layer);
    }
    slots.sort_unstable();
    (slots, held)
}

impl Arena<'_> {
    fn table(&self, slots: &[usize]) -> Option<(Table, f64)> {
        let mut counts = vec![0.0; self.space.len()];
        slots.iter().for_each(|&row| counts[row] += 1.0);
        let point = self.space.at(&counts)?;
        Some((Table::new(&self.space, &point, slots.to_vec()), point.value))
    }

    /// The best design on a walk of `steps` from `start`.
    fn chain(&self, start: &Found, steps: usize, seed: u64, needless: impl Fn() -> bool) -> Found {
        let (mut random, mut best, mut slots) = (Pcg64::seed_from_u64(seed), start.clone(), start.slots.clone());
        // The step until which each slot keeps its row, and each row that left stays out.
        let (mut kept_until, mut out_until) = (vec![0; slots.len()], VecDeque::<(usize, usize)>::new());
        let stay = (tune("STAY", 0.1) * slots.len() as f64) as usize + 1;
        let away = (tune("AWAY", 10.0) as usize).min(self.space.len() / 4).max(1);
        let (patience, mut since) = (tune("PAT", 1e9) as usize, 0);
        let mut step = 0;
        while step < steps && best.value < self.target && !needless() && !self.monitor.stopping() {
            let Some((mut table, mut value)) = self.table(&slots).or_else(|| self.table(&best.slots)) else { break };
            for _ in 0..FRESH_STEPS.min(steps - step) {
                step += 1;
                out_until.retain(|&(_, until)| until > step);
                let picked = if self.distinct { table.slots.clone() } else { Vec::new() };
                let barred = out_until.iter().map(|out| out.0).chain(picked).chain(self.taken.iter().copied());
                let Some((slot, row)) = table.best(barred, |slot| kept_until[slot] <= step) else { continue };
                out_until.push_back((table.slots[slot], step + 1 + away / 2 + random.random_range(1..=away)));
                kept_until[slot] = step + 1 + random.random_range(0..=stay);
                let Some(rise) = table.swap(slot, row) else { continue };
                value += rise;
                since += 1;
                if value > best.value + LEAST_RISE {
                    best = Found { value, slots: table.slots.clone() };
                    since = 0;
                }
                if since > patience {
                    break;
                }
            }
            slots = if since > patience {
                since = 0;
                best.slots.clone()
            } else {
                table.slots
            };
        }
        // The running value has drifted a little.
        self.table(&best.slots).map_or_else(|| start.clone(), |(_, value)| Found { value, ..best })
    }
}
