//! A file of a table that has a manifest, with the columns that the table has now.
//!
//! Since the file was written, columns may have been added, renamed or dropped. The keys of its partition are in the
//! manifest alone.

use std::hash::Hasher;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, NullArray, RecordBatch, StringArray};
use arrow_cast::CastOptions;
use arrow_schema::{DataType, Field, Metadata, Schema};
use twox_hash::XxHash64;

use super::arrays::{self, BatchFiller};
use super::batch::Batch;
use super::file::damaged;
use super::table::{Column, Kind, Opened, Pick, Role, Sink, Table};
use crate::runtime::error::{Error, Result};

/// A column of the table.
pub struct TableColumn {
    pub name: String,
    /// What the files call it.
    pub stored_name: String,
    /// Its type, if it is a partition key.
    pub key_type: Option<DataType>,
}

/// How one file makes the table's columns.
#[derive(Clone)]
pub struct FileLayout {
    pub columns: Arc<[TableColumn]>,
    /// The value of each partition key, in the order of the columns.
    pub keys: Vec<Option<String>>,
}

impl FileLayout {
    /// A hash of all by which the rows differ from those of the bare file. It is 0 if there is nothing.
    pub fn hash(&self) -> u64 {
        let is_special = |column: &&TableColumn| column.name != column.stored_name || column.key_type.is_some();
        let special: Vec<_> =
            self.columns.iter().filter(is_special).map(|column| (&column.name, &column.stored_name)).collect();
        let mut hasher = XxHash64::with_seed(0);
        hasher.write(crate::stored::as_setting(&(&special, &self.keys)).as_bytes());
        if special.is_empty() { 0 } else { hasher.finish() }
    }
}

/// Where the values of a column come from.
enum Origin {
    Stored(usize),
    /// An array of one value, which every row has.
    Constant(ArrayRef),
}

struct ConformedTable {
    /// What messages call the file.
    name: String,
    file: Box<dyn Table>,
    columns: Vec<Column>,
    origins: Vec<Origin>,
}

/// `file`, which messages call `name`, as `layout` describes it.
pub fn open(file: Opened, layout: &FileLayout, name: &str) -> Result<Opened> {
    let mut columns = Vec::new();
    let mut origins = Vec::new();
    let mut keys = layout.keys.iter();
    for column in layout.columns.iter() {
        let stored = file.columns.iter().position(|own| own.name == column.stored_name);
        let (kind, origin) = match (&column.key_type, stored) {
            (Some(key_type), _) => partition_key(keys.next().and_then(Option::as_deref), key_type, name)?,
            (None, Some(at)) => (renamed(&file.columns[at], &column.name), Origin::Stored(at)),
            (None, None) => (Kind::Empty, Origin::Constant(Arc::new(NullArray::new(1)))),
        };
        let categories = stored.and_then(|at| file.columns[at].categories);
        columns.push(Column { name: column.name.clone(), kind, categories });
        origins.push(origin);
    }
    let table = ConformedTable { name: name.to_owned(), file: file.table, columns: columns.clone(), origins };
    Ok(Opened { warnings: file.warnings, salt: layout.hash(), ..Opened::new(columns, table) })
}

/// The kind of `column` under another `name`, which the members of a struct carry too.
fn renamed(column: &Column, name: &str) -> Kind {
    let mut kind = column.kind.clone();
    if let Kind::Struct(members) = &mut kind {
        for member in members {
            member.name = member.name.replacen(&column.name, name, 1);
        }
    }
    kind
}

fn partition_key(value: Option<&str>, key_type: &DataType, file: &str) -> Result<(Kind, Origin)> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let value = arrow_cast::cast_with_options(&StringArray::from(vec![value]), key_type, &strict).map_err(|cause| {
        damaged(file, format!("the table's log gives it a partition key that cannot be read: {cause}"))
    })?;
    let schema = Schema::new(vec![Field::new("key", key_type.clone(), true)]);
    let kind = arrays::columns_of(file, &schema, |_| Ok(None))?.remove(0).kind;
    Ok((Kind::OnRequest(Role::Partition, Box::new(kind)), Origin::Constant(value)))
}

impl ConformedTable {
    fn stored(&self, column: usize) -> Option<usize> {
        match self.origins[column] {
            Origin::Stored(at) => Some(at),
            Origin::Constant(_) => None,
        }
    }

    /// The value that `pick` gives in every row, if its column is not in the file.
    fn constant(&self, pick: &Pick<'_>) -> Result<Option<f64>> {
        let Origin::Constant(value) = &self.origins[pick.column] else { return Ok(None) };
        let mut one_row = Batch::new(1, 1);
        one_row.begin(0, 1);
        let picks = [Pick { slot: 0, ..*pick }];
        BatchFiller::new(&self.name, &self.columns, &picks).fill(std::slice::from_ref(value), &mut one_row)?;
        Ok(Some(one_row.column(0)[0]))
    }
}

impl Table for ConformedTable {
    fn cuts(&self) -> Vec<u64> {
        self.file.cuts()
    }

    fn costly_cuts(&self) -> &[u64] {
        self.file.costly_cuts()
    }

    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let mut stored_picks = Vec::new();
        let mut constants = Vec::new();
        for pick in picks {
            stored_picks.extend(self.stored(pick.column).map(|column| Pick { column, ..*pick }));
            constants.extend(self.constant(pick)?.map(|value| (pick.slot, value)));
        }
        self.file.read(rows, &stored_picks, batch, &mut |batch| {
            for &(slot, value) in &constants {
                batch.column_mut(slot).fill(value);
            }
            sink(batch)
        })
    }

    fn fetch(&self, rows: &[u64]) -> Result<RecordBatch> {
        self.fetch_columns(rows, &(0..self.columns.len()).collect::<Vec<usize>>())
    }

    fn fetch_columns(&self, rows: &[u64], columns: &[usize]) -> Result<RecordBatch> {
        let mut stored: Vec<usize> = columns.iter().filter_map(|&column| self.stored(column)).collect();
        stored.sort_unstable();
        stored.dedup();
        let fetched =
            if stored.is_empty() { Vec::new() } else { self.file.fetch_columns(rows, &stored)?.columns().to_vec() };
        let mut arrays = Vec::new();
        for &column in columns {
            let array = match &self.origins[column] {
                Origin::Stored(at) => fetched[stored.partition_point(|other| other < at)].clone(),
                Origin::Constant(value) => arrays::take_values(value, &vec![0; rows.len()]).map_err(Error::internal)?,
            };
            arrays.push((self.columns[column].name.clone(), array));
        }
        arrays::nullable_batch(arrays).map_err(Error::internal)
    }

    fn types(&self) -> Vec<DataType> {
        let stored_types = self.file.types();
        let type_of = |origin: &Origin| match origin {
            Origin::Stored(at) => stored_types[*at].clone(),
            Origin::Constant(value) => value.data_type().clone(),
        };
        self.origins.iter().map(type_of).collect()
    }

    fn extension(&self, column: usize) -> Metadata {
        self.stored(column).map(|at| self.file.extension(at)).unwrap_or_default()
    }

    fn dictionary(&self, column: usize) -> Result<Vec<String>> {
        self.stored(column).map_or(Ok(Vec::new()), |at| self.file.dictionary(at))
    }

    fn cell_bytes(&self, column: usize) -> u64 {
        self.stored(column).map_or(0, |at| self.file.cell_bytes(at))
    }

    fn row_bytes(&self) -> u64 {
        self.file.row_bytes()
    }

    fn reader_bytes(&self, columns: &[usize]) -> u64 {
        self.file.reader_bytes(&columns.iter().filter_map(|&column| self.stored(column)).collect::<Vec<usize>>())
    }

    fn fetch_bytes(&self) -> u64 {
        self.file.fetch_bytes()
    }
}
