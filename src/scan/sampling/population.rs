//! The rows that a sample's weights stand for. Any other row had the chance 0, which a later round must know.
//!
//! design.csv has a brief record: the shards, the condition, and checksums. From that a later round can guess the rows,
//! and verify its guess. A file beside it lists them in full, for when no guess is right.

use std::collections::{BTreeMap, HashMap};
use std::fs;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use roaring::RoaringTreemap;

use super::Earlier;
use super::saved::{bitmap_bytes, bitmap_of};
use super::survey::Survey;
use crate::design::rows::scramble;
use crate::design::sampling::chances::scale_for_size;
use crate::io::Source;
use crate::model::Groups;
use crate::model::filter::RowFilter;
use crate::model::row_list::{Listed, POPULATION, WEIGHT};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::framing::{self, MAGIC};
use crate::runtime::input::Input;
use crate::runtime::options::RowList;
use crate::scan::problem::Setup;
use crate::stored::{self, Record};

/// How the name of the file starts.
pub const POPULATION_FILE: &str = ".population-";
/// A cell has so many bytes of the record, or more if there are too few lines.
const PIECE_BYTES: usize = 48;
/// The pieces are repeated on so many lines.
const LINES_WITH_PIECES: usize = 1000;
/// A sample hardly ever leaves out a stretch of rows that is due so many picks.
const TELLING_GAP: f64 = 9.0;
/// Beyond their sampling error, the weights of a sample without a record may miss the total leverage by this share.
const LEVERAGE_TOLERANCE: f64 = 0.02;

/// What the results say of a sample's population.
#[derive(Default)]
pub struct PopulationRecord {
    pieces: Vec<String>,
    /// The name and the content of the file, unless the record says all.
    pub file: Option<(String, Vec<u8>)>,
}

impl PopulationRecord {
    /// For a sample that could draw any row but the `holes`, and whose groups had these `dues`.
    pub fn new(setup: Setup<'_>, holes: &RoaringTreemap, dues: &[f64]) -> Result<Self> {
        let source = &setup.data.source;
        let size = setup.problem.size(0);
        let ids = source.ids.iter().flat_map(|ids| &ids.rows).filter(|(_, row)| !holes.contains(*row));
        let ids: Vec<u64> = ids.map(|&(hash, _)| hash).collect();
        let keys = setup.data.groups.as_deref().map_or(Vec::new(), keys_of);
        let record = stored::Population {
            sample_size: size as u64,
            rows: source.rows() - holes.len(),
            shards: source.shards.iter().map(|shard| (crc32fast::hash(shard.label.as_bytes()), shard.rows)).collect(),
            condition: setup.context.options.filter.condition.as_ref().map(|condition| condition.text.clone()),
            sum_of_holes: sum(holes.iter().map(scramble)),
            sum_of_ids: source.ids.is_some().then(|| sum(ids.iter().copied())),
            dues: keys.into_iter().zip(dues.iter().map(|&due| due as f32)).collect(),
        };
        let bytes = encoded(&record)?.split_off(MAGIC.len());
        let pieces = bytes.chunks(PIECE_BYTES.max(bytes.len().div_ceil(size))).enumerate();
        let pieces = pieces.map(|(number, piece)| format!("p{number}-{}", URL_SAFE_NO_PAD.encode(piece))).collect();
        let says_all = holes.is_empty() && ids.is_empty();
        let rows = (!says_all).then(|| encoded(&stored::PopulationRows { holes: bitmap_bytes(holes), ids }));
        Ok(Self { pieces, file: rows.transpose()?.map(|content| (file_name(&record), content)) })
    }

    /// The cell of the `line`-th row of the sample.
    pub fn cell(&self, line: usize) -> Option<&str> {
        (line < LINES_WITH_PIECES.max(self.pieces.len())).then(|| self.pieces[line % self.pieces.len()].as_str())
    }
}

fn encoded(record: &impl Record) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    framing::write_record(record, &mut bytes).map_err(Error::internal)?;
    Ok(bytes)
}

fn decoded(cells: &[&str]) -> Option<stored::Population> {
    let mut pieces = BTreeMap::new();
    for (number, piece) in cells.iter().filter_map(|cell| cell.strip_prefix('p')?.split_once('-')) {
        if *pieces.entry(number.parse::<usize>().ok()?).or_insert(piece) != piece {
            return None;
        }
    }
    let mut bytes = MAGIC.to_vec();
    for piece in pieces.into_values() {
        URL_SAFE_NO_PAD.decode_vec(piece, &mut bytes).ok()?;
    }
    framing::decode(&bytes)
}

fn file_name(record: &stored::Population) -> String {
    let checksum = scramble(record.sum_of_holes).wrapping_add(record.sum_of_ids.unwrap_or(0));
    format!("{POPULATION_FILE}{checksum:016x}.dopt")
}

fn sum(values: impl Iterator<Item = u64>) -> u64 {
    values.fold(0, u64::wrapping_add)
}

fn keys_of(groups: &Groups) -> Vec<u32> {
    groups.labels.iter().map(|label| crc32fast::hash(format!("{}={label}", groups.column).as_bytes())).collect()
}

/// What an earlier sample stands for, of the rows that can be drawn now. None of it depends on the luck of its draw.
#[derive(Default)]
pub struct Covered {
    pub rows: RoaringTreemap,
    /// The rows that can be drawn now, and that it does not stand for.
    pub others: RoaringTreemap,
    /// How many of its rows were due to be among `rows`, in all and for each group that it had a quota for.
    pub size: f64,
    pub dues: Vec<Option<f64>>,
    pub has_shrunk: bool,
    /// Whether the earlier sample came without a record.
    pub is_inferred: bool,
}

impl Covered {
    pub fn by(earlier: Earlier<'_>, setup: Setup<'_>, survey: &Survey) -> Result<Self> {
        if earlier.weights.iter().all(Option::is_none) {
            return Ok(Self::default());
        }
        let design = &setup.context.options.design;
        let Some((list, _)) = design.earlier_rows() else { return Ok(Self::default()) };
        let refusal = |problem: &str| {
            let remedy = format!("Without the column {WEIGHT}, its rows can be included, each standing for itself");
            Error::input(list, format!("{problem}, so no weights would be right. {remedy}"))
        };
        let drawable = all_of(0, setup.data.source.rows()) - &survey.holes;
        let weighted = earlier.listed.rows.chunk_by(|a, b| a.row == b.row).filter(|same| same[0].weight.is_some());
        let lines = weighted.count() + earlier.listed.lines_gone();

        let cells = earlier.listed.population_cells();
        if cells.is_empty() {
            let rows = inferred(earlier, &setup.data.source, survey, &drawable);
            let rows = rows.ok_or_else(|| refusal("its weights do not fit the rows that count"))?;
            let has_shrunk = earlier.rows.len() < lines;
            let size = earlier.weights.iter().flatten().count() as f64;
            return Ok(Self { others: drawable - &rows, rows, size, dues: Vec::new(), has_shrunk, is_inferred: true });
        }
        let record =
            decoded(&cells).ok_or_else(|| refusal(&format!("has lost lines, or its {POPULATION} was edited")))?;
        if record.sample_size != lines as u64 {
            let keep = "keep the line of a row that could not be measured, and leave its label empty";
            return Err(refusal(&format!("has {lines} lines of a sample of {} ({keep})", record.sample_size)));
        }
        let table = if let RowList::Table(table) = list { Some(table) } else { None };
        let rows = located(&record, table, earlier.listed, &setup.data.source, &survey.holes, &setup.context)
            .ok_or_else(|| {
                let file = file_name(&record);
                refusal(&format!(
                    "the rows that count have changed, and only the file {file} that was beside it tells how"
                ))
            })?
            & &drawable;

        let share_left = rows.len() as f64 / record.rows as f64;
        let dues: HashMap<u32, f32> = record.dues.iter().copied().collect();
        let keys = setup.data.groups.as_deref().map_or(Vec::new(), keys_of);
        Ok(Self {
            others: drawable - &rows,
            size: share_left * lines as f64,
            dues: keys.iter().map(|key| dues.get(key).map(|&due| share_left * f64::from(due))).collect(),
            has_shrunk: rows.len() < record.rows,
            is_inferred: false,
            rows,
        })
    }
}

/// The rows of `source` that the sample in `table` stands for, unless they cannot be told.
pub fn population_of(table: &Input, listed: &Listed, source: &Source, context: &Context<'_>) -> Option<RoaringTreemap> {
    located(&decoded(&listed.population_cells())?, Some(table), listed, source, &RoaringTreemap::new(), context)
}

fn all_of(first: u64, len: u64) -> RoaringTreemap {
    let mut rows = RoaringTreemap::new();
    rows.insert_range(first..first + len);
    rows
}

/// Rows that had consecutive numbers, and have them still.
#[derive(Clone, Copy)]
struct Stretch {
    from: u64,
    to: u64,
    len: u64,
}

/// Stretches, by ascending `from`.
struct Placement(Vec<Stretch>);

impl Placement {
    /// A shard is known by its label. If no label is left, the table was saved under another name.
    fn by_shards(record: &stored::Population, source: &Source) -> Self {
        let shards: HashMap<u32, _> =
            source.shards.iter().map(|shard| (crc32fast::hash(shard.label.as_bytes()), shard)).collect();
        let mut stretches = Vec::new();
        let mut from = 0;
        for &(label, rows) in &record.shards {
            stretches.extend(shards.get(&label).map(|now| Stretch {
                from,
                to: now.first_row,
                len: rows.min(now.rows),
            }));
            from = from.saturating_add(rows);
        }
        if stretches.is_empty() { Self::shifted(record, 0, source) } else { Self(stretches) }
    }

    fn shifted(record: &stored::Population, to: u64, source: &Source) -> Self {
        let len = sum(record.shards.iter().map(|&(_, rows)| rows)).min(source.rows() - to);
        Self(vec![Stretch { from: 0, to, len }])
    }

    fn place(&self, row: u64) -> Option<u64> {
        let stretch = self.0[..self.0.partition_point(|stretch| stretch.from <= row)].last()?;
        (row - stretch.from < stretch.len).then(|| stretch.to + row - stretch.from)
    }

    fn reversed(&self) -> Self {
        let mut back: Vec<Stretch> = self.0.iter().map(|own| Stretch { from: own.to, to: own.from, ..*own }).collect();
        back.sort_by_key(|stretch| (stretch.from, stretch.len));
        Self(back)
    }

    fn rows(&self) -> RoaringTreemap {
        self.0.iter().fold(RoaringTreemap::new(), |rows, stretch| rows | all_of(stretch.to, stretch.len))
    }
}

/// The rows of `record` as they are numbered now, unless they cannot be told. The file may be with their `table`.
fn located(
    record: &stored::Population,
    table: Option<&Input>,
    listed: &Listed,
    source: &Source,
    holes_now: &RoaringTreemap,
    context: &Context<'_>,
) -> Option<RoaringTreemap> {
    let sampled = || listed.rows.iter().filter(|listed| listed.weight.is_some());
    let beside = table.and_then(|table| table.paths().first()?.parent());
    let folders = beside.into_iter().chain(context.options.results.output.as_deref());
    let files = folders.filter_map(|folder| fs::read(folder.join(file_name(record))).ok());
    let held = table.and_then(|table| table.population_file.clone());
    let in_full: Option<stored::PopulationRows> = held.into_iter().chain(files).find_map(|file| framing::decode(&file));
    if let Some((in_full, ids)) = in_full.as_ref().zip(source.ids.as_ref()) {
        let mut rows: Vec<u64> = in_full.ids.iter().filter_map(|&hash| ids.row_of(hash)).collect();
        rows.sort_unstable();
        let rows: RoaringTreemap = rows.into_iter().collect();
        if sampled().all(|listed| rows.contains(listed.row)) {
            return Some(rows);
        }
    }

    let has_the_same_ids = |rows: &RoaringTreemap| match source.ids.as_ref().zip(record.sum_of_ids) {
        Some((ids, wanted)) => sum(ids.rows.iter().filter(|id| rows.contains(id.1)).map(|id| id.0)) == wanted,
        None => rows.len() == record.rows,
    };
    let offset = sampled().next().and_then(|listed| listed.row.checked_sub(listed.earlier_row));
    let mut placements = [Placement::by_shards(record, source)]
        .into_iter()
        .chain(offset.map(|to| Placement::shifted(record, to, source)));
    let placement = placements.find(|own| sampled().all(|listed| own.place(listed.earlier_row) == Some(listed.row)));
    if let Some((placement, holes)) = placement.as_ref().zip(in_full.and_then(|in_full| bitmap_of(&in_full.holes))) {
        let holes: RoaringTreemap = holes.iter().filter_map(|row| placement.place(row)).collect();
        return Some(placement.rows() - holes);
    }

    // The sample's holes may have been none, or today's, or the rows that fail its own condition.
    let failing = record.condition.iter().filter_map(|text| RowFilter::rows_failing(text, source, context).ok());
    let mut guesses = [RoaringTreemap::new(), holes_now.clone()].into_iter().chain(failing);
    guesses.find_map(|holes| match &placement {
        Some(placement) => {
            let back = placement.reversed();
            let is_right = sum(holes.iter().filter_map(|row| back.place(row)).map(scramble)) == record.sum_of_holes;
            is_right.then(|| placement.rows() - holes)
        }
        None => Some(all_of(0, source.rows()) - holes).filter(has_the_same_ids),
    })
}

/// The rows that a sample without a record stands for, as far as its rows and its weights show.
fn inferred(
    earlier: Earlier<'_>,
    source: &Source,
    survey: &Survey,
    drawable: &RoaringTreemap,
) -> Option<RoaringTreemap> {
    let pool = &survey.pool;
    let ids = &earlier.rows.ids;
    let scale = scale_for_size(pool, &survey.earlier_leverages, ids.len() as f64);
    // The rows of a shard after its last sampled one were added, if the sample would hardly have missed them all.
    let tail_of = |shard: usize| {
        let shard = &source.shards[shard];
        let end = shard.first_row + shard.rows;
        ids[..ids.partition_point(|&row| row < end)].last().map_or(0, |last| last + 1).max(shard.first_row)..end
    };
    let mut tail_dues = vec![0.0; source.shards.len()];
    for (at, &row) in survey.rows.ids.iter().enumerate() {
        let (shard, _) = source.locate(row);
        if tail_of(shard).contains(&row) {
            tail_dues[shard] += (scale * pool.leverages[at]).min(1.0) / pool.chances[at];
        }
    }
    let mut rows = drawable.clone();
    // Where the added rows begin is known only to within a gap.
    let mut allowed_miss = 0.0;
    for shard in (0..tail_dues.len()).filter(|&shard| tail_dues[shard] > TELLING_GAP) {
        rows.remove_range(tail_of(shard));
        allowed_miss = TELLING_GAP / scale;
    }
    let in_pool = (0..survey.rows.len()).filter(|&at| rows.contains(survey.rows.ids[at]));
    let of_pool: f64 = in_pool.map(|at| pool.leverages[at] / pool.chances[at]).sum();
    let total = of_pool + survey.earlier_leverages.iter().sum::<f64>();
    let (estimate, standard_error) = weighted_sum(&survey.earlier_leverages, earlier.weights);
    ((estimate - total).abs() <= LEVERAGE_TOLERANCE * total + 4.0 * standard_error + allowed_miss).then_some(rows)
}

/// The weighted sum of a sample's `values`, and its standard error.
fn weighted_sum(values: &[f64], weights: &[Option<f64>]) -> (f64, f64) {
    let parts = values.iter().zip(weights).map(|(value, weight)| (value, weight.unwrap_or(1.0)));
    // A row of weight 1 is no part of the error.
    let drawn: Vec<f64> =
        parts.clone().filter(|&(_, weight)| weight > 1.0).map(|(value, weight)| value * weight).collect();
    let mean = drawn.iter().sum::<f64>() / drawn.len().max(1) as f64;
    let standard_error = drawn.iter().map(|part| (part - mean).powi(2)).sum::<f64>().sqrt();
    (parts.map(|(value, weight)| value * weight).sum(), standard_error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_placement_follows_shards_that_have_moved_and_can_be_reversed() {
        let placement = Placement(vec![Stretch { from: 0, to: 20, len: 5 }, Stretch { from: 9, to: 3, len: 2 }]);
        assert_eq!([0, 4, 5, 9, 11].map(|row| placement.place(row)), [Some(20), Some(24), None, Some(3), None]);
        assert_eq!([2, 4, 22].map(|row| placement.reversed().place(row)), [None, Some(10), Some(2)]);
        assert_eq!(placement.rows().iter().collect::<Vec<u64>>(), [3, 4, 20, 21, 22, 23, 24]);
    }
}
