//! A table whose partitions stay on the workers of an engine. Each is a shard, of which only a few rows ever come here.
//!
//! All that goes over the whole table is a [`Duty`], which a task does for one partition. A task may be retried or moved,
//! so it is sent all that it needs and keeps nothing. `job::tasks` is the other side.

mod table;
pub mod worker;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::table::AwayTable;
use super::file::Meter;
use super::identity::Identity;
use super::partition::even_cuts;
use super::table::Opened;
use super::{Block, Source};
use crate::io::batch::BATCH_ROWS;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Place, Result};
use crate::runtime::input::Workers;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Missing;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Duty {
    Survey,
    Rows,
    Ids,
    Levels,
    Cells,
    Price,
    Draw,
}

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub duty: Duty,
    pub request: Vec<u8>,
    /// What the survey found of each partition that has rows.
    partitions: BTreeMap<usize, Extent>,
    pub na: Vec<String>,
    pub skips_missing: bool,
    /// The terms and the filter, once those are known.
    pub model: Vec<u8>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Extent {
    first_row: u64,
    rows: u64,
    /// A hash of some of its rows. An engine may compute a partition again, and get other rows or another order.
    checksum: u64,
}

/// The answer to [`Duty::Survey`].
#[derive(Serialize, Deserialize)]
struct Survey {
    extent: Extent,
    /// For each column, its first row that is not null.
    first_values: Vec<Option<u64>>,
    /// Those rows as an Arrow stream. They show the types.
    head: Vec<u8>,
}

/// An error of a task: the row and the column that it names, and the problem.
#[derive(Serialize, Deserialize)]
pub struct Fault(Option<u64>, Option<String>, String);

pub struct Away {
    workers: Arc<dyn Workers>,
    name: String,
    /// How many partitions there are, with the empty ones.
    pub count: usize,
    extents: BTreeMap<usize, Extent>,
    /// For each shard, the rows that are here.
    held: Vec<Arc<AwayTable>>,
    first_values: Vec<Vec<Option<u64>>>,
    pub model: OnceLock<Vec<u8>>,
    na: Vec<String>,
    missing: Missing,
    /// Counts the bytes of the answers.
    meter: Meter,
    monitor: Monitor,
}

pub fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(message).map_err(garbled)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

fn garbled(cause: postcard::Error) -> Error {
    let problem = format!("the processes do not understand each other ({cause}); run the same dopt-stream in all");
    Error::resource(ErrorKind::System, problem).with_source(cause)
}

fn label_of(partition: usize) -> String {
    format!("partition {partition}")
}

impl Away {
    /// The answers of all shards, in their order.
    pub fn ask<A: DeserializeOwned>(&self, duty: Duty, request: &impl Serialize) -> Result<Vec<A>> {
        self.ask_some(duty, request, &self.extents.keys().copied().collect::<Vec<_>>())
    }

    fn ask_some<A: DeserializeOwned>(
        &self,
        duty: Duty,
        request: &impl Serialize,
        partitions: &[usize],
    ) -> Result<Vec<A>> {
        let mut answers = self.run(duty, request, Some(partitions))?;
        // A bound must cover every row.
        let lost = |partition: usize| Error::input(&self.name, format!("its {} gave no answer", label_of(partition)));
        partitions.iter().map(|own| answers.remove(own).ok_or_else(|| lost(*own))).collect()
    }

    fn run<A: DeserializeOwned>(
        &self,
        duty: Duty,
        request: &impl Serialize,
        partitions: Option<&[usize]>,
    ) -> Result<BTreeMap<usize, A>> {
        if self.monitor.cancelled() {
            return Err(Error::Stopped);
        }
        let task = Task {
            duty,
            request: encode(request)?,
            partitions: self.extents.clone(),
            na: self.na.clone(),
            skips_missing: self.missing == Missing::Skip,
            model: self.model.get().cloned().unwrap_or_default(),
        };
        let mut answers = self.workers.run(&encode(&task)?, partitions)?;
        answers.sort_by_key(|(partition, _)| *partition);
        let read = |(partition, bytes): (usize, Vec<u8>)| {
            self.meter.add(bytes.len() as u64);
            match decode::<Result<Vec<u8>, Fault>>(&bytes)? {
                Ok(answer) => Ok((partition, decode(&answer)?)),
                Err(Fault(row, column, problem)) => {
                    Err(Place { row, column, ..Place::file(label_of(partition)) }.error(problem))
                }
            }
        };
        answers.into_iter().map(read).collect()
    }

    /// Brings these `rows` of the whole table here, in place of earlier ones. They ascend.
    pub fn bring(&self, rows: &[u64]) -> Result<()> {
        let (mut wanted, mut holders) = (BTreeMap::new(), Vec::new());
        for ((&partition, extent), held) in self.extents.iter().zip(&self.held) {
            let [start, end] = [0, extent.rows].map(|row| rows.partition_point(|&own| own < extent.first_row + row));
            let own: Vec<u64> = rows[start..end].iter().map(|row| row - extent.first_row).collect();
            if !held.has(&own) {
                wanted.insert(partition, own);
                holders.push(held);
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }
        let streams: Vec<Vec<u8>> = self.ask_some(Duty::Rows, &wanted, &wanted.keys().copied().collect::<Vec<_>>())?;
        holders
            .into_iter()
            .zip(wanted.into_values().zip(streams))
            .try_for_each(|(held, (rows, stream))| held.set(rows, &stream))
    }
}

impl Source {
    /// Makes a shard of each partition of `workers` that has rows.
    pub(super) fn push_partitions(&mut self, workers: &Arc<dyn Workers>, context: &Context<'_>) -> Result<()> {
        let mut away = Away {
            workers: workers.clone(),
            name: self.name.clone(),
            count: 0,
            extents: BTreeMap::new(),
            held: Vec::new(),
            first_values: Vec::new(),
            model: OnceLock::new(),
            na: context.options.parsing.na.clone(),
            missing: context.options.terms.missing,
            meter: self.meter.clone(),
            monitor: context.monitor.silent(),
        };
        for (partition, survey) in away.run::<Option<Survey>>(Duty::Survey, &(), None)? {
            away.count = partition + 1;
            let Some(Survey { extent, first_values, head }) = survey else { continue };
            let label = label_of(partition);
            let (columns, table) = AwayTable::open(&label, &head)?;
            away.extents.insert(partition, Extent { first_row: self.rows(), ..extent });
            away.held.push(table.clone());
            away.first_values.push(first_values);
            let opened = Opened::new(columns, even_cuts(extent.rows), table);
            self.push(label.clone(), label, Identity::Passing, opened, context.monitor);
        }
        self.away = Some(away);
        Ok(())
    }

    /// Makes sure that `rows`, which ascend, can be read in this process.
    pub fn bring(&self, rows: impl Iterator<Item = u64>) -> Result<()> {
        self.away.as_ref().map_or(Ok(()), |away| away.bring(&rows.collect::<Vec<u64>>()))
    }

    /// The blocks in which to look for the first values of `column`. If the table is on workers, one batch is brought.
    pub fn first_blocks(&self, column: &str) -> Result<Vec<Block>> {
        let Some(away) = &self.away else { return Ok(self.blocks.clone()) };
        let of_shard = |(shard, own): (usize, &super::Shard)| {
            let is_it =
                |name: &str| column.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
            let first = away.first_values[shard][own.columns.iter().position(|own| is_it(&own.name))?]?;
            let start = first - first % BATCH_ROWS as u64;
            Some(Block { shard, rows: start..own.rows.min(start + BATCH_ROWS as u64) })
        };
        let block = self.shards.iter().enumerate().find_map(of_shard);
        self.bring(block.iter().flat_map(|block| self.rows_of(block)))?;
        Ok(block.into_iter().collect())
    }
}
