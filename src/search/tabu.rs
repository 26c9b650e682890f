//! A tabu search: always make the best swap, even a losing one, but for a while undo none.
//!
//! Seeded chains run in generations, by turns from scattered designs and from the best. A narrow
//! choice of rows makes steps cheap and a wide one has better designs in it, and which matters more
//! depends on the data, so the chains differ in how many of the dearest rows they see. The budget is
//! counted in steps and the chains are fixed in number, so threads and load change nothing.

use std::sync::atomic::{AtomicUsize, Ordering};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::pool::Pool;
use super::table::Table;
use crate::geometry::linalg;
use crate::geometry::rows::scramble;
use crate::geometry::space::Space;
use crate::relaxation::Relaxation;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;

/// The table entries that a search at effort 1 may update, and the chains that share them.
const WORK: f64 = 4.5e9;

const CHAINS: usize = 8;
/// About how many steps a row that left stays out.
const AWAY: usize = 8;
/// The most noise on the rise of φ of a swap, in a design of as many rows as terms.
const NOISE: f64 = 0.15;
/// A random swap must leave this much of the determinant.
const SCATTER_RATIO: f32 = 0.3;
/// The designs that the next generation starts from.
const ELITE: usize = 3;
/// The widths that chains have, and the rows that the narrowest sees.
const WIDTHS: usize = 4;
const NARROWEST: usize = 512;
/// Steps after which the table is made afresh, before its rounding errors tell.
const FRESH_STEPS: usize = 1024;
/// A smaller rise of φ may be rounding.
const LEAST_RISE: f64 = 1e-8;

#[derive(Clone)]
struct Found {
    value: f64,
    slots: Vec<usize>,
}

/// The rows that one chain sees.
struct Arena<'a> {
    /// Its base holds the picks that have no slot.
    space: Space,
    distinct: bool,
    target: f64,
    /// The most that is added to the rise of φ of a swap, so that the walk does not cycle.
    noise: f32,
    monitor: &'a Monitor,
}

/// Improves the design in `pool` until it meets the bound or the budget ends. Each later `round`
/// has a smaller budget.
pub fn search(pool: &mut Pool<'_>, relaxation: &Relaxation, round: usize, context: &Context<'_>) -> Result<()> {
    let (settings, monitor, space) = (context.settings, context.monitor, &pool.space);
    let Some(point) = space.at(&pool.counts) else { return Ok(()) };
    let (slots, mut held) = movable(&pool.counts, &space.prices(&point), most_slots(space.rank()));
    let (distinct, target, base) = (pool.problem.distinct, pool.target(relaxation), space.information(&held));
    let (mut ranking, tied) = pool.ranking(relaxation);
    ranking.retain(|&row| !distinct || held[row] == 0.0);
    if slots.is_empty() {
        return Ok(());
    }
    let narrowest = (NARROWEST.max(tied + tied / 2).max(2 * slots.len())).min(ranking.len()) as f64;
    let width = |chain: usize| {
        narrowest * (ranking.len() as f64 / narrowest).powf((chain % WIDTHS) as f64 / (WIDTHS - 1) as f64)
    };
    let threads = context.budget.threads_for(
        "the search",
        0,
        Table::bytes(space.len(), space.rank(), slots.len(), space.loss.is_some()),
    )?;

    // A swap changes a larger design less.
    let noise = (NOISE * (space.rank() as f64 / pool.problem.size(space.rank()) as f64).powi(2)) as f32;
    // More effort buys both longer chains and more fresh starts, since a chain can stay in one basin.
    let generations = 2 * settings.effort.sqrt().round().max(1.0) as usize;
    let share = settings.effort / (CHAINS * generations * if round == 0 { 1 } else { 8 }) as f64;

    let mut elite = vec![Found { value: point.value, slots }];
    for generation in 0..generations {
        let met = AtomicUsize::new(usize::MAX);
        let run = |chain: usize| {
            let mut rows: Vec<usize> = ranking
                .iter()
                .take(width(chain).round() as usize)
                .chain(elite.iter().flat_map(|found| &found.slots))
                .copied()
                .collect();
            rows.sort_unstable();
            rows.dedup();
            let space = Space { rows: space.rows.select_rows(&rows), base: base.clone(), loss: space.loss.clone() };
            let (arena, Found { value, slots }) =
                (Arena { space, distinct, target, noise, monitor }, &elite[chain % elite.len()]);
            let start = Found {
                value: *value,
                slots: slots.iter().map(|row| rows.partition_point(|other| other < row)).collect(),
            };
            let seed = scramble(settings.seed) ^ ((round * generations + generation) * CHAINS + chain) as u64;
            let steps = (share * arena.budget(slots.len())) as usize + 1;
            let found = arena.chain(
                start,
                (steps, if generation % 2 == 0 && chain > 0 { 2 * slots.len() } else { 0 }),
                seed,
                || met.load(Ordering::Relaxed) < chain,
            );
            met.fetch_min(if found.value >= target { chain } else { usize::MAX }, Ordering::Relaxed);
            Ok(Found { slots: found.slots.iter().map(|&at| rows[at]).collect(), ..found })
        };
        let mut found = pool::map(threads, 0..CHAINS, run)?;
        // Chains after the first to meet the bound ran for however long the threads let them.
        found.truncate(met.into_inner().saturating_add(1));
        elite.extend(found);
        elite.sort_by_key(|found| -((found.value - point.value) / LEAST_RISE).round() as i64);
        elite.dedup_by(|a, b| (a.value - b.value).abs() < LEAST_RISE);
        elite.truncate(ELITE);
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
    /// The steps of a whole search at this width: a fixed amount of arithmetic, or fewer if the
    /// problem is so small that they would only repeat themselves.
    fn budget(&self, slots: usize) -> f64 {
        let cost = (slots + self.space.rank() / 2 + 8)
            * (self.space.len() + 200)
            * if self.space.loss.is_some() { 3 } else { 1 };
        (WORK / cost as f64).min((slots * slots * self.space.len().min(500)) as f64 + 2000.0)
    }

    fn table(&self, slots: &[usize]) -> Option<(Table, f64)> {
        let (point, slots) = (self.space.at_picks(slots)?, slots.to_vec());
        Some((Table::new(&self.space, &point, slots), point.value))
    }

    /// The best design on a walk of `steps` from `start`, whose first `scatter` steps are random.
    fn chain(&self, start: Found, (steps, scatter): (usize, usize), seed: u64, needless: impl Fn() -> bool) -> Found {
        let (mut random, mut best, mut slots) = (Pcg64::seed_from_u64(seed), start.clone(), start.slots.clone());
        // Each row that left, and the step until which it stays out.
        let mut out = Vec::<(usize, usize)>::new();
        let (away, mut step) = (AWAY.min(self.space.len() / 4).max(1), 0);
        while step < steps && best.value < self.target && !needless() && !self.monitor.stopping() {
            let Some((mut table, mut value)) = self.table(&slots).or_else(|| self.table(&best.slots)) else { break };
            for _ in (0..FRESH_STEPS.min(steps - step)).take_while(|_| !self.monitor.stopping()) {
                step += 1;
                out.retain(|&(_, until)| until > step);
                let picked = if self.distinct { table.slots.clone() } else { Vec::new() };
                // Mostly small, and now and then large.
                let noise = || self.noise * random.random::<f32>().powi(4);
                let mut swap = table.best(out.iter().map(|out| out.0).chain(picked), self.noise, noise);
                if step <= scatter {
                    let slot = step % slots.len();
                    swap = table
                        .passable(slot, random.random_range(0..self.space.len()), SCATTER_RATIO)
                        .map(|row| (slot, row));
                }
                let Some((slot, row)) = swap else { continue };
                out.push((table.slots[slot], step + 1 + away / 2 + random.random_range(1..=away)));
                value += table.swap(slot, row).unwrap_or(0.0);
                if value > best.value + LEAST_RISE {
                    best = Found { value, slots: table.slots.clone() };
                }
            }
            slots = table.slots;
        }
        // The running value has drifted a little.
        self.space.at_picks(&best.slots).map_or(start, |point| Found { value: point.value, ..best })
    }
}
