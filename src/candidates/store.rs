//! The ledger and the candidate file together: opened, checked, saved and compacted.

use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::file::{CandidateFile, PREFIX};
use super::ledger::{Chain, Ledger, Level};
use crate::geometry::rows::scramble;
use crate::model::census::Census;
use crate::model::layout::Layout;
use crate::model::{Dataset, HeldRows};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::Scope;
use crate::runtime::folder::{Pacer, crash_point};
use crate::runtime::pool;
use crate::runtime::settings::Criterion;
use crate::source::Block;
use crate::stored;

pub const STEM: &str = "ledger";

pub struct Store<'a> {
    pub ledger: Ledger,
    pub file: CandidateFile<'a>,
    pub pacer: Pacer,
    /// Whether the ledger goes on from an earlier run.
    pub resumed: bool,
    /// Whether this run has yet to read a block of the input.
    pub owes_a_block: bool,
}

impl<'a> Store<'a> {
    pub fn open(data: &Dataset, context: &Context<'a>) -> Result<Self> {
        let Context { folder, monitor, .. } = *context;
        let mut ledger = blank_ledger(data, context);
        let adopted = load(context).map(|saved| ledger.adopt(saved));
        if let Some(Err(reason)) = &adopted {
            monitor.note(format!("starting again, because {reason}"));
        }
        let resumed = adopted == Some(Ok(()));
        if !resumed {
            // The ledger goes first, so that it never outlives the file that it describes.
            folder.remove_unless(STEM, |_| false);
        }
        let file = CandidateFile::open(folder, ledger.generation, data.width(), resumed.then_some(ledger.end))?;
        folder.remove_unless(PREFIX, |stem| stem == file.stem);
        let mut store = Self { ledger, file, pacer: Pacer::new(monitor), resumed, owes_a_block: true };
        store.forget_damage(context)?;
        Ok(store)
    }

    /// Makes each block with a damaged chunk one that must be read again. The time limit is ignored,
    /// so that every resumed run gets further.
    fn forget_damage(&mut self, context: &Context<'_>) -> Result<()> {
        let (file, mut damaged) = (&self.file, false);
        let check = |buffer: &mut Vec<u64>, chain: &mut Chain| {
            if context.monitor.cancelled() {
                return Err(Error::Stopped);
            }
            let sound = chain.levels.iter().flat_map(|level| &level.chunks).all(|&chunk| file.is_sound(chunk, buffer));
            if !sound {
                chain.levels = vec![Level { chunks: Vec::new(), epoch: chain.levels[0].epoch, top: f64::INFINITY }];
            }
            Ok(sound)
        };
        let threads = context.budget.threads_for("checking the candidate file", 0, 2048 * file.row_bytes())?;
        let stored: Vec<&mut Chain> = self.ledger.chains.iter_mut().filter(|chain| chain.levels.len() > 1).collect();
        pool::ordered(threads, stored.into_iter(), Vec::new, check, |sound| {
            damaged |= !sound;
            Ok(())
        })?;
        if damaged {
            context.folder.report_damage(&file.stem, context.monitor);
        }
        Ok(())
    }

    /// Saves the ledger, having first shrunk the file if most of it is of no more use.
    pub fn close(&mut self, context: &Context<'a>) -> Result<()> {
        let used = self.ledger.levels().map(Level::rows).sum::<u64>() * self.file.row_bytes();
        if context.folder.is_lasting() && self.file.end() > 2 * used + (1 << 20) && !context.monitor.stopping() {
            let width = self.ledger.census.sample.width;
            let smaller = CandidateFile::open(context.folder, self.ledger.generation + 1, width, None)?;
            let (mut chains, mut buffer) = (self.ledger.chains.clone(), Vec::new());
            for chunk in chains.iter_mut().flat_map(|chain| &mut chain.levels).flat_map(|level| &mut level.chunks) {
                if context.monitor.stopping() {
                    return save(&mut self.ledger, &self.file, context);
                }
                *chunk = smaller.append(self.file.words(*chunk, &mut buffer)?)?;
            }
            (self.ledger.chains, self.file) = (chains, smaller);
            self.ledger.generation += 1;
        }
        save(&mut self.ledger, &self.file, context)?;
        context.folder.remove_unless(PREFIX, |stem| stem == self.file.stem);
        Ok(())
    }
}

/// The sample of rows in the saved ledger, if that may be used again.
pub fn held_rows(data: &Dataset, context: &Context<'_>) -> Option<HeldRows> {
    let saved = load(context)?;
    let fingerprint = saved.fingerprint.clone();
    let mut ledger = blank_ledger(data, context);
    ledger.adopt(saved).ok()?;
    Some(HeldRows { rows: ledger.census.sample, fingerprint })
}

fn load(context: &Context<'_>) -> Option<Ledger> {
    context.folder.load::<stored::Ledger>(STEM, context.monitor).map(Ledger::from)
}

/// A checkpoint. The chunks reach the disk before the ledger that names them.
pub fn save(ledger: &mut Ledger, file: &CandidateFile<'_>, context: &Context<'_>) -> Result<()> {
    // A stop must be quick, and the checksums catch what a power cut right after it would lose.
    let durable = Pacer::worth_syncing(context.monitor) && context.folder.is_lasting() && !context.monitor.stopping();
    ledger.end = file.end();
    crash_point();
    if durable {
        file.sync()?;
    }
    context.folder.save(STEM, &stored::Ledger::from(&*ledger), durable)
}

fn blank_ledger(data: &Dataset, context: &Context<'_>) -> Ledger {
    let Context { settings, communicator, .. } = *context;
    // A block's rank follows from its shard's label alone, so that it stays when shards are added.
    let labels: Vec<u64> =
        data.source.shards.iter().map(|shard| scramble(crc32fast::hash(shard.label.as_bytes()).into()) >> 1).collect();
    let own = |(at, block): &(u64, &Block)| {
        (labels[block.shard] + at) % communicator.size() as u64 == communicator.rank() as u64
    };
    let numbered = data.source.blocks.chunk_by(|a, b| a.shard == b.shard).flat_map(|blocks| (0..).zip(blocks));
    let chain = |(_, block): (u64, &Block)| Chain { shard: block.shard, rows: block.rows.clone(), levels: Vec::new() };
    let mut chains: Vec<Chain> = numbered.filter(own).map(chain).collect();
    chains.shuffle(&mut rand_pcg::Pcg64::seed_from_u64(settings.seed));
    let census = Census::new(data.width(), settings.criterion == Criterion::I);
    Ledger {
        fingerprint: data.fingerprint(Scope::Candidates, context),
        layout: Layout::of(&data.source),
        generation: 0,
        end: 0,
        shapes: Default::default(),
        chains,
        census,
    }
}
