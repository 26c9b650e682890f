//! Runs walks on all threads, and notes where each ended, so that a search which was stopped does not repeat them.
//!
//! A walk is a function of its ground and its plan. So a hash of those two is all that it takes to know it again, and
//! the notes of another search are never mistaken for this one's.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::design::search::walk::{Candidate, Ground, Walk};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::words::counted;
use crate::stored;

pub const STEM: &str = "search";

/// The slots of the best design on each walk, by its key.
type Ends = BTreeMap<u64, Vec<usize>>;

pub struct Logbook<'a> {
    context: Context<'a>,
    earlier: Ends,
    /// How many of those this search has had a use for.
    recalled: u64,
    own: Ends,
    pacer: Pacer,
}

/// Walks that are run side by side.
pub struct Outing<'a> {
    /// Any walk after the first to reach the φ of `target` is left out.
    pub walks: Vec<Walk>,
    pub target: f64,
    pub ground_hash: u64,
    /// The ground of the walk that has this number.
    pub ground: &'a (dyn Fn(usize) -> Box<dyn Ground + 'a> + Sync),
    pub threads: usize,
}

impl<'a> Logbook<'a> {
    pub fn open(context: Context<'a>) -> Self {
        let saved: Option<stored::Walks> = context.folder.load(STEM, context.monitor);
        let earlier = saved.map_or_else(Ends::new, |saved| saved.ends.into_iter().collect());
        Self { context, earlier, recalled: 0, own: Ends::new(), pacer: Pacer::new(context.monitor) }
    }

    /// The best design on each walk.
    pub fn run(&mut self, outing: &Outing<'_>) -> Result<Vec<Candidate>> {
        let monitor = self.context.monitor;
        let keys: Vec<u64> = outing.walks.iter().map(|walk| walk.key(outing.ground_hash)).collect();
        let known: Vec<Option<Vec<usize>>> = keys.iter().map(|key| self.earlier.get(key).cloned()).collect();
        self.recalled += known.iter().flatten().count() as u64;

        let first_at_target = AtomicUsize::new(usize::MAX);
        let run_walk = |(): &mut (), (number, known): (usize, Option<Vec<usize>>)| {
            let mut ground = (outing.ground)(number);
            let is_called_off = || first_at_target.load(Ordering::Relaxed) < number || monitor.stopping();
            let recalled = known.and_then(|slots| Candidate::on(&*ground, slots));
            let found =
                recalled.unwrap_or_else(|| outing.walks[number].run(&mut *ground, outing.target, &is_called_off));
            if found.value >= outing.target {
                first_at_target.fetch_min(number, Ordering::Relaxed);
            }
            Ok((found, !is_called_off()))
        };
        let mut ends = Vec::new();
        let note = |(found, is_whole): (Candidate, bool)| {
            if is_whole && !self.earlier.contains_key(&keys[ends.len()]) {
                self.own.insert(keys[ends.len()], found.slots.clone());
                if self.pacer.due(monitor) {
                    self.save()?;
                }
            }
            ends.push(found);
            Ok(())
        };
        pool::ordered(outing.threads, known.into_iter().enumerate(), || (), run_walk, note)?;
        // The walks after the first to meet the bound ran for however long the threads let them.
        ends.truncate(first_at_target.into_inner().saturating_add(1));
        Ok(ends)
    }

    pub fn close(self) -> Result<()> {
        let monitor = self.context.monitor;
        if self.recalled > 0 {
            monitor.note(format!("the search went on from {} of an earlier run", counted(self.recalled, "walk")));
        }
        if !self.own.is_empty() && self.pacer.due_at_end(monitor) { self.save() } else { Ok(()) }
    }

    fn save(&self) -> Result<()> {
        let of_this_search = self.earlier.iter().filter(|_| self.recalled > 0);
        let ends = of_this_search.chain(&self.own).map(|(&key, slots)| (key, slots.clone())).collect();
        self.context.folder.save(STEM, &stored::Walks { ends }, false)
    }
}
