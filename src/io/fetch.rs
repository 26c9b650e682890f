//! Fetches every original column of chosen rows, under one schema for all shards.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, StringArray, new_null_array};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DECIMAL128_MAX_PRECISION, DataType, Field, Schema, SchemaRef};

use super::{Shard, Source, arrays};
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::memory_cap::MemoryCap;
use crate::runtime::monitor::Monitor;
use crate::runtime::pool;

/// About how large the fetched rows of one piece may be.
const PIECE_BYTES: u64 = 1 << 20;
/// No piece spans more rows than this, so that a few scattered rows still keep several threads busy.
const SPAN_ROWS: u64 = 1 << 20;
/// How many copies of a piece a thread may hold: up to three while the piece is gathered, joined and
/// converted, and the finished pieces that wait for their turn.
const PIECES_PER_THREAD: u64 = 3 + pool::DEPTH as u64;
/// What further threads leave to the sink: a row group of the results, as it is gathered and as it is written.
const SINK_BYTES: u64 = 20 << 20;

/// What becomes of a column that cannot be decoded.
#[derive(Clone, Copy)]
pub enum Unreadable<'a> {
    Refuse,
    /// The column becomes null, with a warning, unless it is among the `used` columns.
    LeaveEmpty {
        used: &'a [String],
        monitor: &'a Monitor,
    },
}

/// The rows of a piece, and the fault of each column that could not be decoded and is null instead.
struct Fetched {
    rows: RecordBatch,
    faults: Vec<(String, Error)>,
}

/// Rows of one shard that one thread fetches together.
struct Piece<'a> {
    shard: &'a Shard,
    /// Counted from the start of the whole input.
    rows: &'a [u64],
}

impl Source {
    /// Calls `sink` with every column of `rows`, which ascend, in order and in pieces of bounded size.
    ///
    /// The schema is the union of the shards' columns as first seen, all nullable. A column whose
    /// type differs between shards becomes numbers if all are numbers, and otherwise text.
    pub fn fetch(
        &self,
        rows: &[u64],
        memory: &MemoryCap,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.fetch_columns(rows, &self.schema(), Unreadable::Refuse, memory, sink)
    }

    /// The same for the columns of `schema`, which is a part of [`Source::schema`].
    pub fn fetch_columns(
        &self,
        rows: &[u64],
        schema: &SchemaRef,
        unreadable: Unreadable<'_>,
        memory: &MemoryCap,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        if let Some(&last) = rows.last()
            && last >= self.rows()
        {
            return Err(Error::input(&self.name, format!("has no row {last}")));
        }
        self.bring(rows.iter().copied())?;
        let min_row_bytes = (size_of::<f64>() * schema.fields().len()).max(1) as u64;
        let are_near = |&a: &u64, &b: &u64| self.shard_of(a) == self.shard_of(b) && a / SPAN_ROWS == b / SPAN_ROWS;

        let mut pieces = Vec::new();
        let mut thread_bytes = 0;
        for near_rows in rows.chunk_by(are_near) {
            let shard = &self.shards[self.shard_of(near_rows[0])];
            let row_bytes = shard.table.row_bytes().max(min_row_bytes);
            let piece_rows = (PIECE_BYTES / row_bytes).clamp(1, near_rows.len() as u64);
            let held_bytes = PIECES_PER_THREAD.saturating_mul(piece_rows * row_bytes);
            thread_bytes = shard.table.fetch_bytes().saturating_add(held_bytes).max(thread_bytes);
            for rows in near_rows.chunks(piece_rows as usize) {
                pieces.push(Piece { shard, rows });
            }
        }
        let task = "fetching the picked rows";
        memory.require(task, thread_bytes)?;
        let threads = memory.threads_for(task, SINK_BYTES, thread_bytes).unwrap_or(1);
        let mut emptied = HashSet::new();
        let deliver = |Fetched { rows, faults }: Fetched| {
            for (column, fault) in faults {
                match unreadable {
                    Unreadable::LeaveEmpty { used, monitor } if !used.contains(&column) => {
                        if emptied.insert(column.clone()) {
                            monitor.warn(format!("the column {column} is left empty in the results: {fault}"));
                        }
                    }
                    _ => return Err(fault),
                }
            }
            sink(rows)
        };
        pool::ordered(threads, pieces.into_iter(), || (), |(), piece| piece.fetch(schema), deliver)
    }

    /// The schema of what [`Source::fetch`] gives. Shards without rows do not affect it.
    pub fn schema(&self) -> SchemaRef {
        let mut fields: Vec<Field> = Vec::new();
        let mut positions: HashMap<&str, usize> = HashMap::new();
        for shard in self.shards.iter().filter(|shard| shard.rows > 0) {
            for (at, (column, data_type)) in shard.columns.iter().zip(shard.table.types()).enumerate() {
                let own = Field::new(&column.name, data_type, true).with_metadata(shard.table.extension(at));
                let position = *positions.entry(&column.name).or_insert(fields.len());
                match fields.get_mut(position) {
                    Some(field) if *field == own || own.data_type().is_null() => {}
                    Some(field) if field.data_type().is_null() => *field = own,
                    Some(field) => {
                        *field = Field::new(&column.name, common_type(field.data_type(), own.data_type()), true)
                    }
                    None => fields.push(own),
                }
            }
        }
        Arc::new(Schema::new(fields))
    }
}

impl Piece<'_> {
    fn fetch(&self, schema: &SchemaRef) -> Result<Fetched> {
        let rows: Vec<u64> = self.rows.iter().map(|row| row - self.shard.first_row).collect();
        let wanted: HashSet<&String> = schema.fields().iter().map(|field| field.name()).collect();
        let own_columns = &self.shard.columns;
        let columns: Vec<usize> = (0..own_columns.len()).filter(|&at| wanted.contains(&own_columns[at].name)).collect();
        let mut arrays_by_name = HashMap::new();
        let mut fetch = |columns: &[usize]| {
            let names = columns.iter().map(|&at| &own_columns[at].name);
            self.shard.table.fetch(&rows, columns).map(|arrays| arrays_by_name.extend(names.zip(arrays)))
        };
        let is_of_a_column = |fault: &Error| matches!(fault.kind(), ErrorKind::Damaged | ErrorKind::Unsuitable);
        let mut faults = Vec::new();
        match if columns.is_empty() { Ok(()) } else { fetch(&columns) } {
            // Fetching the columns one by one shows which are at fault.
            Err(fault) if is_of_a_column(&fault) => {
                for &column in &columns {
                    match fetch(&[column]) {
                        Err(fault) if is_of_a_column(&fault) => faults.push((own_columns[column].name.clone(), fault)),
                        outcome => outcome?,
                    }
                }
            }
            outcome => outcome?,
        }
        let rows = conform(&arrays_by_name, rows.len(), schema)
            .map_err(|cause| Error::input(&self.shard.name, format!("cannot be read: {cause}")).with_source(cause))?;
        Ok(Fetched { rows, faults })
    }
}

/// The type that can hold the values of both `a` and `b`, neither of which is the null type.
fn common_type(a: &DataType, b: &DataType) -> DataType {
    if a == b {
        a.clone()
    } else if fits_i64(a) && fits_i64(b) {
        // Doubles would round long identifiers.
        DataType::Int64
    } else if a.is_unsigned_integer() && b.is_unsigned_integer() {
        DataType::UInt64
    } else if let Some(decimal) = common_decimal(a, b) {
        decimal
    } else if is_number(a) && is_number(b) {
        DataType::Float64
    } else if is_vector(a) && is_vector(b) {
        DataType::new_list(DataType::Float64, true)
    } else if a.is_binary() && b.is_binary() {
        DataType::LargeBinary
    } else {
        DataType::Utf8
    }
}

fn fits_i64(data_type: &DataType) -> bool {
    data_type.is_integer() && *data_type != DataType::UInt64
}

/// The decimal that holds two types of integers or decimals exactly, if there is one.
fn common_decimal(a: &DataType, b: &DataType) -> Option<DataType> {
    /// The digits of the largest `u64`.
    const INTEGER_DIGITS: i16 = 20;
    // The digits before the point, and after it.
    let digits = |data_type: &DataType| match *data_type {
        DataType::Decimal32(all, decimals)
        | DataType::Decimal64(all, decimals)
        | DataType::Decimal128(all, decimals) => Some((i16::from(all) - i16::from(decimals), decimals.max(0))),
        _ => data_type.is_integer().then_some((INTEGER_DIGITS, 0)),
    };
    let ((a_whole, a_decimals), (b_whole, b_decimals)) = digits(a).zip(digits(b))?;
    let decimals = a_decimals.max(b_decimals);
    let all = u8::try_from(a_whole.max(b_whole).max(0) + i16::from(decimals)).ok()?;
    (all <= DECIMAL128_MAX_PRECISION).then_some(DataType::Decimal128(all, decimals))
}

fn is_number(data_type: &DataType) -> bool {
    data_type.is_numeric() || *data_type == DataType::Boolean
}

fn is_vector(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            is_number(item.data_type())
        }
        _ => false,
    }
}

/// Converts the fetched arrays of one shard to `schema`. A column that the shard lacks is null.
fn conform(
    arrays_by_name: &HashMap<&String, ArrayRef>,
    rows: usize,
    schema: &SchemaRef,
) -> Result<RecordBatch, ArrowError> {
    let mut columns = Vec::new();
    for field in schema.fields() {
        let wanted = field.data_type();
        columns.push(match arrays_by_name.get(field.name()) {
            Some(array) if array.data_type() == wanted => array.clone(),
            Some(array) if *wanted == DataType::Utf8 => to_text(&arrays::readable(array))?,
            Some(array) => arrow_cast::cast(array, wanted)?,
            None => new_null_array(wanted, rows),
        });
    }
    RecordBatch::try_new_with_options(schema.clone(), columns, &RecordBatchOptions::new().with_row_count(Some(rows)))
}

/// The values of `array` as text. This uses Arrow's formatter, because its cast refuses structs and maps.
fn to_text(array: &dyn Array) -> Result<ArrayRef, ArrowError> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
    let nulls = array.logical_nulls();
    let mut texts = Vec::with_capacity(array.len());
    for row in 0..array.len() {
        let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
        texts.push(if is_null { None } else { Some(formatter.value(row).try_to_string()?) });
    }
    Ok(Arc::new(StringArray::from(texts)))
}
