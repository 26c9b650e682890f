//! Algorithm 4 of the paper over all rows, the best of five random starts.

use rand::SeedableRng;
use rand::seq::index::sample;
use rand_pcg::Pcg64;

use super::{Guess, survey};
use crate::geometry::frame::Frame;
use crate::geometry::linalg::{self, Matrix};
use crate::geometry::rows::scramble;
use crate::geometry::space::Space;
use crate::master::Problem;
use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;
use crate::search::design::Design;
use crate::search::table::Table;

const STARTS: u64 = 5;
/// Early swaps change the design so much that the table soon needs making afresh.
const FRESH_STEPS: usize = 24;

pub fn pick(data: &Dataset, problem: &Problem, context: &Context<'_>) -> Result<Guess> {
    let each = Table::bytes(data.source.rows() as usize, data.width(), problem.size(data.width()), false);
    let survey::Table { rows, basis, witnesses, census } = survey::load(data, problem, 2, each, context)?;
    let size = problem.size(basis.rank());
    if problem.distinct && rows.len() < size {
        return Err(problem.error(format!("has only {} rows, too few for --distinct with --size {size}", rows.len())));
    }
    let frame = Frame::fit(witnesses.iter(), &basis.kept, problem.intercept).ok_or_else(|| problem.singular())?;
    let space = Space::new(&frame, &rows, &problem.forced, 0.0, None);
    let threads = context.budget.threads_for("--method full-exchange", 0, each)?;
    let run = |start: u64| {
        let mut random = Pcg64::seed_from_u64(scramble(context.settings.seed) ^ start);
        Ok(descend(&space, random_start(&space, size, &mut random), problem.distinct, context.monitor))
    };
    let found = context.monitor.timed("search", || pool::map(threads, 0..STARTS, run))?;
    let best = found.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0));
    let design = best.and_then(|(_, slots)| Design::new(&[(&rows.select(slots), &[])], &basis.kept, problem, None));
    Ok(Guess { design: design.ok_or_else(|| problem.singular())?, basis, census })
}

/// Random rows. If they lack rank, as on sparse columns, rows that span go before them.
fn random_start(space: &Space, size: usize, random: &mut Pcg64) -> Vec<usize> {
    let drawn = sample(random, space.len(), size.min(space.len())).into_vec();
    let slots: Vec<usize> = drawn.iter().copied().cycle().take(size).collect();
    if space.at_picks(&slots).is_some_and(|point| point.whiten.amax() < 1e3) {
        return slots;
    }
    let spanning = linalg::spanning_rows(&space.rows, &Matrix::zeros(0, space.rank()), size);
    spanning.iter().chain(drawn.iter().filter(|row| !spanning.contains(row))).copied().cycle().take(size).collect()
}

fn descend(space: &Space, mut slots: Vec<usize>, distinct: bool, monitor: &Monitor) -> Option<(f64, Vec<usize>)> {
    let mut point = space.at_picks(&slots)?;
    while !monitor.stopping() {
        let (mut table, mut reached) = (Table::new(space, &point, slots.clone()), slots.clone());
        for _ in (0..FRESH_STEPS).take_while(|_| !monitor.stopping()) {
            let best = table.best(reached.iter().copied().filter(|_| distinct), 0.0, || 0.0);
            if best.and_then(|(slot, row)| table.swap(slot, row)).is_none_or(|rise| rise < 1e-10) {
                break;
            }
            reached.clone_from(&table.slots);
        }
        match space.at_picks(&reached).filter(|next| next.value > point.value + 1e-10) {
            Some(next) => (point, slots) = (next, reached),
            None => break,
        }
    }
    Some((point.value, slots))
}
