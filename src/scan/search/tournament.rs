//! The one driver of walks. It runs them in rounds on all threads, and each round may start from the best designs so far.
//!
//! The number of walks and their steps are fixed, so threads and load change nothing. Where each walk ended is saved
//! under a hash of its field and its plan, so that a search which was stopped does not repeat it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::design::search::walk::{Candidate, Field, Walk};
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::folder::Pacer;
use crate::runtime::pool;
use crate::runtime::words::counted;
use crate::stored;

pub const STEM: &str = "search";

/// The slots of the best design on each walk, by its key.
type Ends = BTreeMap<u64, Vec<usize>>;

/// The walks of one search, and those of an earlier run.
pub struct WalkCache<'a> {
    context: Context<'a>,
    earlier: Ends,
    /// How many of the earlier run's walks this search has used.
    recalled: u64,
    own: Ends,
    pacer: Pacer,
}

pub struct Tournament<'a> {
    pub field: &'a dyn Field,
    /// A hash of the field, under which its walks are saved.
    pub hash: u64,
    /// The φ at which no better design is looked for.
    pub target: f64,
    pub rounds: usize,
    /// The memory of one walk.
    pub bytes: u64,
}

/// A design, and the number of the profile of the walk that found it.
pub struct Entrant {
    pub design: Candidate,
    pub profile: usize,
}

impl Tournament<'_> {
    /// All different designs that are found, and `start`, from the best down. Given the number of a round and the
    /// designs so far, `plan` gives its walks, each with the number of its profile.
    pub fn run(
        &self,
        start: Candidate,
        cache: &mut WalkCache<'_>,
        mut plan: impl FnMut(usize, &[Entrant]) -> Vec<(Walk, usize)>,
    ) -> Result<Vec<Entrant>> {
        let Context { memory, monitor, .. } = cache.context;
        let threads = memory.threads_for("the search", 0, self.bytes)?;
        let mut ranked = vec![Entrant { design: start, profile: 0 }];
        for round in 0..self.rounds {
            let (walks, profiles): (Vec<Walk>, Vec<usize>) = plan(round, &ranked).into_iter().unzip();
            let found = self.run_round(&walks, threads, cache)?;
            ranked.extend(found.into_iter().zip(profiles).map(|(design, profile)| Entrant { design, profile }));
            Candidate::rank(&mut ranked, |entrant| entrant.design.value);
            monitor.progress("searching", round as u64 + 1, self.rounds as u64);
            if ranked[0].design.value >= self.target || monitor.stopping() {
                break;
            }
        }
        Ok(ranked)
    }

    /// The best design on each of the `walks`, up to the first that reaches the target.
    fn run_round(&self, walks: &[Walk], threads: usize, cache: &mut WalkCache<'_>) -> Result<Vec<Candidate>> {
        let monitor = cache.context.monitor;
        let keys: Vec<u64> = walks.iter().map(|walk| walk.key(self.hash)).collect();
        let known: Vec<Option<Vec<usize>>> = keys.iter().map(|key| cache.earlier.get(key).cloned()).collect();
        cache.recalled += known.iter().flatten().count() as u64;

        let first_at_target = AtomicUsize::new(usize::MAX);
        let run_walk = |(): &mut (), (number, known): (usize, Option<Vec<usize>>)| {
            let is_called_off = || first_at_target.load(Ordering::Relaxed) < number || monitor.stopping();
            if is_called_off() {
                return Ok((walks[number].start.clone(), false));
            }
            let recalled = known.and_then(|slots| Candidate::on(self.field, slots));
            let found = recalled.unwrap_or_else(|| walks[number].run(self.field, self.target, &is_called_off));
            if found.value >= self.target {
                first_at_target.fetch_min(number, Ordering::Relaxed);
            }
            Ok((found, !is_called_off()))
        };
        let mut ends = Vec::new();
        let note = |(found, is_whole): (Candidate, bool)| {
            if is_whole {
                cache.note(keys[ends.len()], &found.slots)?;
            }
            ends.push(found);
            Ok(())
        };
        pool::ordered(threads, known.into_iter().enumerate(), || (), run_walk, note)?;
        // The walks after the first to meet the bound ran for however long the threads let them.
        ends.truncate(first_at_target.into_inner().saturating_add(1));
        Ok(ends)
    }
}

impl<'a> WalkCache<'a> {
    pub fn open(context: Context<'a>) -> Self {
        let saved: Option<stored::Walks> = context.folder.load(STEM, context.monitor);
        let earlier = saved.map_or_else(Ends::new, |saved| saved.ends.into_iter().collect());
        Self { context, earlier, recalled: 0, own: Ends::new(), pacer: Pacer::new(context.monitor) }
    }

    fn note(&mut self, key: u64, slots: &[usize]) -> Result<()> {
        if self.earlier.contains_key(&key) {
            return Ok(());
        }
        self.own.insert(key, slots.to_vec());
        if self.pacer.due(self.context.monitor) { self.save() } else { Ok(()) }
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
