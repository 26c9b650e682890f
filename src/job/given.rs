//! Rows that the user names in a file, for `--include` and `evaluate`.

use std::collections::HashMap;
use std::path::Path;

use crate::geometry::rows::Rows;
use crate::model::Dataset;
use crate::output::cells::{escape_formula, texts};
use crate::output::picked::{OWN_COLUMNS, column_name};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::MAX_SIZE;
use crate::source::Source;

/// One line of the file.
struct Entry {
    line: u64,
    row: u64,
    count: usize,
    /// The cells of a design.csv, to be compared with the input.
    cells: csv::StringRecord,
}

struct List<'a> {
    path: &'a Path,
    /// The position of each column, if the file has a header.
    columns: HashMap<String, usize>,
    entries: Vec<Entry>,
}

/// The terms of the rows that the file at `path` names, ascending and with repeats.
pub fn read(path: &Path, data: &Dataset, context: &Context<'_>) -> Result<Rows> {
    let bytes = std::fs::metadata(path).map_err(|cause| Error::read(path.display(), cause))?.len();
    context.budget.require(&format!("the rows of {}", path.display()), 3 * bytes)?;
    let mut list = List::parse(path, &data.source)?;
    list.entries.sort_by_key(|entry| entry.row);
    let groups: Vec<&[Entry]> = list.entries.chunk_by(|a, b| a.row == b.row).collect();
    let ids: Vec<u64> = groups.iter().map(|group| group[0].row).collect();
    if list.columns.keys().any(|name| !OWN_COLUMNS.contains(&name.as_str())) {
        list.compare(&groups, &ids, &data.source, context)?;
    }
    let (found, mut picks) = (data.rows(&ids, context)?, Vec::new());
    for (at, group) in groups.into_iter().enumerate() {
        let (Entry { line, row, .. }, count) = (&group[0], group.iter().map(|entry| entry.count).sum());
        if found.ids.get(at) != Some(row) {
            return Err(list.fault(*line, format!("row {row} has a missing value, so it cannot be in a design")));
        } else if count > 1 && context.settings.distinct {
            return Err(list.fault(*line, format!("row {row} is given {count} times, which --distinct forbids")));
        } else if picks.len() + count > MAX_SIZE {
            return Err(list.fault(*line, format!("a design can have at most {MAX_SIZE} rows")));
        }
        picks.extend(std::iter::repeat_n(at, count));
    }
    context
        .budget
        .require(&format!("the rows of {}", path.display()), Rows::bytes(picks.len() as u64, data.width()))?;
    Ok(found.select(picks))
}

impl<'a> List<'a> {
    fn fault(&self, line: u64, problem: String) -> Error {
        Place::file(self.path.display()).line(line).error(problem)
    }

    fn parse(path: &'a Path, source: &Source) -> Result<Self> {
        let file = std::fs::File::open(path).map_err(|cause| Error::read(path.display(), cause))?;
        let mut reader =
            csv::ReaderBuilder::new().has_headers(false).from_reader(encoding_rs_io::DecodeReaderBytes::new(file));
        let shards: HashMap<String, usize> =
            source.shards.iter().zip(0..).map(|(shard, at)| (escape_formula(shard.label.clone()), at)).collect();
        let mut list = Self { path, columns: HashMap::new(), entries: Vec::new() };
        for (at, record) in reader.records().enumerate() {
            let cells = record.map_err(|cause| {
                Error::input(path.display(), format!("is neither a list of row numbers nor a design.csv: {cause}"))
            })?;
            if at == 0 && cells.iter().any(|name| name.trim() == "dopt_row") {
                list.columns = cells.iter().map(|name| name.trim().to_owned()).zip(0..).collect();
            } else if cells.iter().any(|cell| !cell.trim().is_empty()) {
                list.entries.push(list.entry(cells, source, &shards)?);
            }
        }
        Ok(list)
    }

    fn entry(&self, cells: csv::StringRecord, source: &Source, shards: &HashMap<String, usize>) -> Result<Entry> {
        let line = cells.position().map_or(0, csv::Position::line);
        let cell = |name: &str| self.columns.get(name).map(|&at| &cells[at]);
        let number = |text: &str| {
            // numpy writes whole numbers as floats unless it is told otherwise.
            let whole =
                text.trim().parse::<f64>().ok().filter(|value| value.fract() == 0.0 && (0.0..9e15).contains(value));
            whole.map(|value| value as u64).ok_or_else(|| {
                self.fault(line, format!("{text:?} is no row number; give one a line, counted from 0, or a design.csv"))
            })
        };
        if self.columns.is_empty() && cells.len() > 1 {
            return Err(self.fault(line, "has several values; give one row number a line, or a design.csv".to_owned()));
        }
        let (row, first, rows) = match (cell("dopt_shard"), cell("dopt_shard_row")) {
            (Some(label), Some(row)) => {
                let shard =
                    shards.get(label).ok_or_else(|| self.fault(line, format!("the input has no shard {label:?}")))?;
                (number(row)?, source.shards[*shard].first_row, source.shards[*shard].rows)
            }
            _ => (number(cell("dopt_row").unwrap_or(&cells[0]))?, 0, source.rows()),
        };
        if row >= rows {
            return Err(self.fault(line, format!("row {row} is past the end: there are {rows} rows, counted from 0")));
        }
        let count = cell("dopt_count").map_or(Ok(1), number)?.min(MAX_SIZE as u64 + 1) as usize;
        Ok(Entry {
            line,
            row: first + row,
            count,
            cells: if self.columns.is_empty() { csv::StringRecord::new() } else { cells },
        })
    }

    /// Fails if a cell is not what the input has there now.
    fn compare(&self, groups: &[&[Entry]], ids: &[u64], source: &Source, context: &Context<'_>) -> Result<()> {
        let mut groups = groups.iter();
        source.fetch(ids, context.budget, &mut |fetched| {
            let groups: Vec<_> = groups.by_ref().take(fetched.num_rows()).collect();
            for (field, array) in fetched.schema_ref().fields().iter().zip(fetched.columns()) {
                let Some(&at) = self.columns.get(escape_formula(column_name(field.name())).trim()) else { continue };
                for (now, group) in texts(array).into_iter().map(escape_formula).zip(&groups) {
                    if let Some(Entry { line, row, cells, .. }) =
                        group.iter().find(|entry| !same(&entry.cells[at], &now))
                    {
                        let place = Place::file(self.path.display()).line(*line).column(field.name());
                        return Err(
                            place.error(format!("row {row} has changed: it was {:?} and is now {now:?}", &cells[at]))
                        );
                    }
                }
            }
            Ok(())
        })
    }
}

/// Whether two cells are equal, but for the digits and spellings that saving again may change.
fn same(then: &str, now: &str) -> bool {
    let missing = |text: &str| ["", "NA", "NaN"].contains(&text);
    match (then.trim().parse::<f64>(), now.parse::<f64>()) {
        (Ok(a), Ok(b)) if (a - b).abs() <= 1e-14 * b.abs() => true,
        _ => {
            then == now
                || (missing(then) && missing(now))
                || (now.parse::<bool>().is_ok() && then.eq_ignore_ascii_case(now))
        }
    }
}
