//! The ledger and the candidate file together: opened, checked, saved and compacted.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::file::{CandidateFile, Chunk, PREFIX};
use super::ledger::{BlockState, Ledger};
use crate::io::Block;
use crate::model::layout::Layout;
use crate::model::{Dataset, HeldRows};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Scope;
use crate::runtime::folder::{Pacer, crash_point};
use crate::runtime::pool;
use crate::scan::executor;
use crate::scan::problem::Setup;
use crate::stored;

pub const STEM: &str = "ledger";
/// The file is compacted when its dead chunks are more than the live ones by this much.
const TOLERATED_WASTE_BYTES: u64 = 1 << 20;

pub struct CandidateStore<'a> {
    pub ledger: Ledger,
    pub file: CandidateFile<'a>,
    /// Whether the ledger goes on from an earlier run.
    pub is_resumed: bool,
    context: Context<'a>,
}

impl<'a> CandidateStore<'a> {
    pub fn open(setup: Setup<'a>) -> Result<Self> {
        let Setup { data, problem, context } = setup;
        let mut ledger = blank_ledger(data, &context);
        let mut is_resumed = false;
        if let Some(saved) = load(&context) {
            let lacks_copies =
                saved.covered_copies.is_some_and(|covered| covered < problem.most_useful_copies(data.width()));
            let adopted =
                if lacks_copies { Err("more copies of equal rows are needed".to_owned()) } else { ledger.adopt(saved) };
            match adopted {
                Ok(()) => is_resumed = true,
                Err(reason) => context.monitor.note(format!("starting again, because {reason}")),
            }
        }
        if !is_resumed {
            // The ledger goes first, so that it never outlives the file that it describes.
            context.folder.remove_unless(STEM, |_| false);
        }
        let known_end = is_resumed.then_some(ledger.end);
        let file = CandidateFile::open(context.folder, ledger.generation, data.width(), known_end)?;
        let mut store = Self { ledger, file, is_resumed, context };
        store.remove_other_generations();
        store.forget_damaged_blocks()?;
        Ok(store)
    }

    /// Saves the ledger, having first shrunk the file if most of it is of no more use.
    pub fn save(&mut self) -> Result<()> {
        let live_bytes: u64 =
            self.ledger.parts().flat_map(|part| &part.chunks).map(|chunk| self.file.bytes(chunk)).sum();
        if self.context.folder.is_lasting() && self.file.end() > 2 * live_bytes + TOLERATED_WASTE_BYTES {
            self.compact()?;
        }
        checkpoint(&mut self.ledger, &self.file, &self.context)?;
        self.remove_other_generations();
        Ok(())
    }

    /// Copies the live chunks to the next generation of the file. A stop leaves all as it was.
    fn compact(&mut self) -> Result<()> {
        let generation = self.ledger.generation + 1;
        let smaller = CandidateFile::open(self.context.folder, generation, self.file.width, None)?;
        let mut blocks = self.ledger.blocks.clone();
        let mut buffer = Vec::new();
        let parts = blocks.iter_mut().flat_map(|block| block.tiers.iter_mut().chain(&mut block.sketch));
        for chunk in parts.flat_map(|part| &mut part.chunks) {
            if self.context.monitor.stopping() {
                return Ok(());
            }
            *chunk = self.file.copy_to(&smaller, *chunk, &mut buffer)?;
        }
        self.ledger.blocks = blocks;
        self.ledger.generation = generation;
        self.file = smaller;
        Ok(())
    }

    fn remove_other_generations(&self) {
        self.context.folder.remove_unless(PREFIX, |stem| stem == self.file.stem);
    }

    /// Makes each block with a damaged chunk one that must be read again.
    ///
    /// The time limit is ignored, so that every resumed run gets further.
    fn forget_damaged_blocks(&mut self) -> Result<()> {
        let Context { memory, folder, monitor, .. } = self.context;
        let file = &self.file;
        let check = |buffer: &mut Vec<u64>, block: &mut BlockState| {
            if monitor.cancelled() {
                return Err(Error::Stopped);
            }
            let reads_back = |&chunk: &Chunk| file.read_checked(chunk, buffer).is_some();
            let is_sound = block.parts().flat_map(|part| &part.chunks).all(reads_back);
            if !is_sound {
                block.sketch = None;
                block.tiers.truncate(1);
                block.tiers[0].top = f64::INFINITY;
            }
            Ok(is_sound)
        };
        let mut all_are_sound = true;
        let note = |is_sound: bool| {
            all_are_sound &= is_sound;
            Ok(())
        };
        let threads = memory.threads_for("checking the saved state", 0, 2 * file.buffer_bytes())?;
        let stored: Vec<&mut BlockState> =
            self.ledger.blocks.iter_mut().filter(|block| block.parts().count() > 1).collect();
        pool::ordered(threads, stored.into_iter(), Vec::new, check, note)?;
        if !all_are_sound {
            folder.report_damage(&file.stem, monitor);
        }
        Ok(())
    }
}

/// Saves `ledger`. The chunks reach the disk before the ledger that names them.
pub fn checkpoint(ledger: &mut Ledger, file: &CandidateFile<'_>, context: &Context<'_>) -> Result<()> {
    // A stop must be quick, and the checksums catch what a power cut right after it would lose.
    let durable = Pacer::worth_syncing(context.monitor) && context.folder.is_lasting() && !context.monitor.stopping();
    ledger.end = file.end();
    crash_point();
    if durable {
        file.sync()?;
    }
    context.folder.save(STEM, &stored::Ledger::from(&*ledger), durable)
}

/// The sample of rows in the saved ledger, if that may be used again.
pub fn held_rows(data: &Dataset, context: &Context<'_>) -> Option<HeldRows> {
    let saved = load(context)?;
    let fingerprint = saved.fingerprint.clone();
    let mut ledger = blank_ledger(data, context);
    ledger.adopt(saved).ok()?;
    Some(HeldRows { rows: ledger.stats.sample, fingerprint })
}

fn load(context: &Context<'_>) -> Option<Ledger> {
    context.folder.load::<stored::Ledger>(STEM, context.monitor).map(Ledger::from)
}

fn blank_ledger(data: &Dataset, context: &Context<'_>) -> Ledger {
    let unread = |block: Block| BlockState { shard: block.shard, rows: block.rows, tiers: Vec::new(), sketch: None };
    let own_blocks = data.source.joined(executor::own_blocks(data, context.communicator));
    let mut blocks: Vec<BlockState> = own_blocks.into_iter().map(unread).collect();
    blocks.shuffle(&mut Pcg64::seed_from_u64(context.options.solver.seed));
    Ledger {
        fingerprint: data.fingerprint(Scope::Candidates, context),
        layout: Layout::of(&data.source),
        generation: 0,
        end: 0,
        ellipsoids: BTreeMap::new(),
        blocks,
        stats: data.blank_stats(context.options.design.needs_moments()),
        covered_copies: None,
    }
}
