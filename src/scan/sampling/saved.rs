//! The state of a pass on disk, so that a later run reads only the blocks that it lacks.

use roaring::RoaringTreemap;

use super::pass::{Harvest, Request};
use crate::io::identity::Identity;
use crate::model::layout::Layout;
use crate::model::stats::ScanStats;
use crate::runtime::error::Result;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::Pacer;
use crate::scan::problem::Setup;
use crate::stored;

pub struct Checkpoint<'a> {
    setup: Setup<'a>,
    stem: &'static str,
    fingerprint: Fingerprint,
}

/// A harvest as it was saved, with its rows numbered as they are now.
pub struct Saved {
    pub record: stored::Harvest,
    pub has_grown: bool,
}

impl<'a> Checkpoint<'a> {
    /// The file `stem` serves a pass that has the same `purpose`. That takes the place of the size and of the seed.
    pub fn new(setup: Setup<'a>, stem: &'static str, purpose: impl ToString) -> Self {
        let settings = setup.data.fingerprint(Scope::Weights, &setup.context);
        Self { setup, stem, fingerprint: settings.with("size", purpose).with("distinct", true).with("seed", "") }
    }

    pub fn load(&self) -> Option<Saved> {
        let Setup { data, context, .. } = self.setup;
        let mut record: stored::Harvest = context.folder.load(self.stem, context.monitor)?;
        if self.fingerprint.changed_since(&Fingerprint::from_record(&record.fingerprint)).is_some() {
            return None;
        }
        let (then, now) = (Layout::from_record(std::mem::take(&mut record.shards)), Layout::of(&data.source));
        let renumbering =
            then.within(&now).map_err(|why| context.monitor.note(format!("reading again, as {why}"))).ok()?;
        let has_grown = !then.matches(&now);
        if has_grown {
            let of_stage = record.stage.iter_mut().flat_map(|stage| [&mut stage.anchors, &mut stage.witnesses]);
            for rows in
                [&mut record.main.rows, &mut record.breaking.rows, &mut record.stats.sample].into_iter().chain(of_stage)
            {
                renumbering.apply(&mut rows.ids);
            }
            let renumbered = |mut row: u64| {
                renumbering.apply(std::slice::from_mut(&mut row));
                row
            };
            record.blocks.iter_mut().for_each(|(first, _)| *first = renumbered(*first));
            record.holes = bitmap_bytes(&bitmap_of(&record.holes)?.iter().map(renumbered).collect());
        }
        Some(Saved { record, has_grown })
    }

    /// Rows of blocks that are still being read are left out.
    pub fn save(&self, harvest: &Harvest, stage: Option<stored::SurveyStage>) -> Result<()> {
        let Setup { data, context, .. } = self.setup;
        if !context.folder.is_lasting() || data.source.shards.iter().any(|shard| shard.identity == Identity::Passing) {
            return Ok(());
        }
        let mut blocks = harvest.blocks.clone();
        blocks.sort_unstable();
        let is_read = |row: u64| {
            blocks[..blocks.partition_point(|&(first, _)| first <= row)]
                .last()
                .is_some_and(|(first, len)| row < first + len)
        };
        let record = stored::Harvest {
            fingerprint: self.fingerprint.to_record(),
            shards: Layout::of(&data.source).to_record(),
            main: harvest.main.to_record(is_read),
            breaking: harvest.breaking.to_record(is_read),
            stats: (&harvest.stats).into(),
            usable_by_group: harvest.stats.usable_by_group.clone(),
            holes: bitmap_bytes(&harvest.holes),
            blocks,
            stage,
        };
        let durable = Pacer::worth_syncing(context.monitor);
        context.monitor.timed("saving", || context.folder.save(self.stem, &record, durable))
    }

    pub fn discard(&self) -> Result<()> {
        self.setup.context.folder.discard(self.stem)
    }
}

impl Harvest {
    /// What `record` has of the pass that `request` asks for.
    pub fn resumed(record: stored::Harvest, request: &Request, setup: Setup<'_>) -> Option<Self> {
        let mut harvest = Self::empty(request, setup);
        harvest.main.restore(record.main);
        harvest.breaking.restore(record.breaking);
        let rows_seen = record.blocks.iter().map(|&(_, len)| len).sum();
        harvest.stats = ScanStats::from_record(record.stats, record.usable_by_group, rows_seen);
        Some(Self { holes: bitmap_of(&record.holes)?, blocks: record.blocks, ..harvest })
    }
}

pub fn bitmap_bytes(rows: &RoaringTreemap) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(rows.serialized_size());
    // A vector takes whatever is written to it.
    let _ = rows.serialize_into(&mut bytes);
    bytes
}

pub fn bitmap_of(bytes: &[u8]) -> Option<RoaringTreemap> {
    RoaringTreemap::deserialize_from(bytes).ok()
}
