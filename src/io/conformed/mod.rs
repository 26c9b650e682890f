//! A file of a table that has a manifest, with the columns that the table has now.
//!
//! Since the file was written, columns may have been added, renamed or dropped. The keys of its partition are in the
//! manifest alone, and so are the rows that were deleted from it. Without a manifest, such keys are the names of folders.

mod deletions;

use std::hash::Hasher;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, NullArray, StringArray, StructArray, new_empty_array, new_null_array};
use arrow_cast::CastOptions;
use arrow_schema::{DataType, Field, Metadata, Schema};
use roaring::RoaringTreemap;
use twox_hash::XxHash64;

use self::deletions::LiveRows;
use super::arrays;
use super::batch::Batch;
use super::file::damaged;
use super::table::{Column, Extremes, Kind, Opened, Pick, Role, Sink, Table, Written};
use crate::runtime::error::{Error, Result};

/// A column of the table, or a member of a struct.
#[cfg_attr(not(feature = "lake"), allow(dead_code))]
pub struct TableColumn {
    pub name: String,
    /// What the files call it.
    pub stored_name: String,
    pub data_type: DataType,
    /// Whether it is a partition key.
    pub is_key: bool,
    /// Empty unless it is a struct.
    pub members: Vec<TableColumn>,
}

/// What the name of a folder says of all rows below it.
#[derive(Clone)]
pub struct Key {
    pub name: String,
    pub value: Option<String>,
    pub data_type: DataType,
}

/// How one file makes the table's rows.
#[derive(Clone)]
#[cfg_attr(not(feature = "lake"), allow(dead_code))]
pub struct FileLayout {
    pub columns: Arc<[TableColumn]>,
    /// The value of each partition key, in the order of the columns.
    pub keys: Vec<Option<String>>,
    /// The file's rows that are no longer in the table.
    pub deleted: Arc<RoaringTreemap>,
}

impl FileLayout {
    /// A hash of the renamed columns, the partition keys and the deleted rows. It is 0 if there are none.
    pub fn hash(&self) -> u64 {
        let is_renamed = |column: &TableColumn| column.name != column.stored_name;
        let members = self.columns.iter().flat_map(|column| &column.members);
        let special = self.columns.iter().chain(members).filter(|column| is_renamed(column) || column.is_key);
        let special: Vec<_> = special.map(|column| (&column.name, &column.stored_name)).collect();
        let mut hasher = XxHash64::with_seed(0);
        hasher.write(crate::stored::as_setting(&(&special, &self.keys)).as_bytes());
        self.deleted.iter().for_each(|row| hasher.write_u64(row));
        if special.is_empty() && self.deleted.is_empty() { 0 } else { hasher.finish() }
    }
}

/// Where the values of a column come from.
enum Origin {
    /// A column of the file. For each member that the table has in a struct, it says which of the file's that is.
    Stored(usize, Vec<Option<usize>>),
    /// An array of one value, which every row has.
    Constant(ArrayRef),
}

struct ConformedTable {
    /// What messages call the file.
    name: String,
    file: Box<dyn Table>,
    live: LiveRows,
    /// Empty without a manifest.
    of_table: Arc<[TableColumn]>,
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
        let (kind, origin) = match stored {
            _ if column.is_key => partition_key(keys.next().and_then(Option::as_deref), &column.data_type, name)?,
            Some(at) => stored_column(column, &file.columns[at], at),
            None => (Kind::Empty, Origin::Constant(Arc::new(NullArray::new(1)))),
        };
        let categories = stored.and_then(|at| file.columns[at].categories);
        columns.push(Column { name: column.name.clone(), kind, categories });
        origins.push(origin);
    }
    let live = LiveRows::new(&layout.deleted, &file.cuts, name)?;
    let cuts = live.cuts(&file.cuts);
    let costly_cuts = if live.are_all() { file.costly_cuts } else { Vec::new() };
    let (name, of_table) = (name.to_owned(), layout.columns.clone());
    let table = Box::new(ConformedTable { name, file: file.table, live, of_table, columns: columns.clone(), origins });
    Ok(Opened { columns, table, cuts, costly_cuts, salt: layout.hash(), ..file })
}

/// `file` with a column for each of `keys`. Where the file has a column of a key's name, that column counts.
pub fn with_keys(file: Opened, keys: &[Key], name: &str) -> Result<Opened> {
    if keys.is_empty() || file.columns.is_empty() {
        return Ok(file);
    }
    let mut columns = file.columns;
    let mut origins: Vec<Origin> = (0..columns.len()).map(|at| Origin::Stored(at, Vec::new())).collect();
    for key in keys {
        if let Some(stored) = columns.iter_mut().find(|column| column.name == key.name) {
            stored.kind = Kind::OnRequest(Role::Partition, Box::new(stored.kind.content().clone()));
            continue;
        }
        let (kind, origin) = partition_key(key.value.as_deref(), &key.data_type, name)?;
        columns.push(Column::new(key.name.clone(), kind));
        origins.push(origin);
    }
    let (name, live, of_table) = (name.to_owned(), LiveRows::default(), Arc::default());
    let table = Box::new(ConformedTable { name, file: file.table, live, of_table, columns: columns.clone(), origins });
    Ok(Opened { columns, table, ..file })
}

/// The table's `column`, which is `stored` as number `at` of the file.
fn stored_column(column: &TableColumn, stored: &Column, at: usize) -> (Kind, Origin) {
    let Kind::Struct(stored_members) = &stored.kind else {
        return (stored.kind.clone(), Origin::Stored(at, Vec::new()));
    };
    let mut members = Vec::new();
    let mut positions = Vec::new();
    for member in &column.members {
        let stored_name = format!("{}.{}", stored.name, member.stored_name);
        let position = stored_members.iter().position(|own| own.name == stored_name);
        let kind = position.map_or(Kind::Empty, |position| stored_members[position].kind.clone());
        members.push(Column::new(format!("{}.{}", column.name, member.name), kind));
        positions.push(position);
    }
    (Kind::Struct(members), Origin::Stored(at, positions))
}

/// `stored` with the members that `column` has now, if it is a struct.
fn with_members_of(column: Option<&TableColumn>, stored: &ArrayRef) -> ArrayRef {
    let Some((structs, column)) = stored.as_struct_opt().zip(column.filter(|own| !own.members.is_empty())) else {
        return stored.clone();
    };
    let member = |member: &TableColumn| {
        let array = match structs.column_by_name(&member.stored_name) {
            Some(stored) => with_members_of(Some(member), stored),
            None => new_null_array(&member.data_type, structs.len()),
        };
        (Field::new(&member.name, array.data_type().clone(), true), array)
    };
    let (fields, arrays): (Vec<Field>, _) = column.members.iter().map(member).unzip();
    Arc::new(StructArray::new(fields.into(), arrays, structs.nulls().cloned()))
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
            Origin::Stored(at, _) => Some(at),
            Origin::Constant(_) => None,
        }
    }

    fn all_stored(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().filter_map(|&column| self.stored(column)).collect()
    }

    /// What `pick` is in the file, if that has it.
    fn stored_pick<'a>(&self, pick: &Pick<'a>) -> Option<Pick<'a>> {
        let Origin::Stored(column, members) = &self.origins[pick.column] else { return None };
        let element = if members.is_empty() { pick.element } else { Some(members[pick.element.unwrap_or(0)]?) };
        Some(Pick { column: *column, element, ..*pick })
    }

    /// The value in every row of a `pick` that is not in the file.
    fn constant(&self, pick: &Pick<'_>) -> Result<f64> {
        let Origin::Constant(value) = &self.origins[pick.column] else { return Ok(f64::NAN) };
        Ok(arrays::decode(&self.name, &self.columns, value, *pick)?[0])
    }
}

impl Table for ConformedTable {
    fn read(&self, rows: Range<u64>, picks: &[Pick<'_>], batch: &mut Batch, sink: Sink<'_>) -> Result<()> {
        let mut stored_picks = Vec::new();
        let mut constants = Vec::new();
        for pick in picks {
            match self.stored_pick(pick) {
                Some(stored) => stored_picks.push(stored),
                None => constants.push((pick.slot, self.constant(pick)?)),
            }
        }
        self.live.read(&*self.file, rows, &stored_picks, batch, &mut |batch| {
            for &(slot, value) in &constants {
                batch.column_mut(slot).fill(value);
            }
            sink(batch)
        })
    }

    fn fetch(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let mut stored = self.all_stored(columns);
        stored.sort_unstable();
        stored.dedup();
        let file_rows: Vec<u64> = rows.iter().map(|&row| self.live.in_file(row)).collect();
        let fetched = if stored.is_empty() { Vec::new() } else { self.file.fetch(&file_rows, &stored)? };
        let array_of = |&column: &usize| match &self.origins[column] {
            Origin::Stored(at, _) => {
                Ok(with_members_of(self.of_table.get(column), &fetched[stored.partition_point(|other| other < at)]))
            }
            Origin::Constant(value) => arrays::take(value, &vec![0; rows.len()]).map_err(Error::internal),
        };
        columns.iter().map(array_of).collect()
    }

    fn types(&self) -> Vec<DataType> {
        let stored_types = self.file.types();
        let type_of = |(column, origin): (usize, &Origin)| match origin {
            Origin::Stored(at, _) => {
                with_members_of(self.of_table.get(column), &new_empty_array(&stored_types[*at])).data_type().clone()
            }
            Origin::Constant(value) => value.data_type().clone(),
        };
        self.origins.iter().enumerate().map(type_of).collect()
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
        self.file.reader_bytes(&self.all_stored(columns))
    }

    fn fetch_bytes(&self) -> u64 {
        self.file.fetch_bytes()
    }

    fn has_rare_ambiguous_cells(&self, column: usize) -> bool {
        self.stored(column).is_some_and(|at| self.file.has_rare_ambiguous_cells(at))
    }

    fn take_as_label(&mut self, column: usize, text: &str) -> bool {
        self.stored(column).is_some_and(|at| self.file.take_as_label(at, text))
    }

    /// A text has no manifest, so its columns come first and keep their places.
    fn written(&self, rows: &[u64]) -> Result<Written> {
        self.file.written(rows)
    }

    fn extremes(&self, column: usize) -> Result<Option<Extremes>> {
        Ok(match &self.origins[column] {
            Origin::Stored(at, _) if self.live.are_all() => self.file.extremes(*at)?,
            Origin::Stored(..) => None,
            Origin::Constant(value) => {
                Some(Extremes { starts: vec![0, u64::MAX], ends: [value.clone(), value.clone()] })
            }
        })
    }

    fn will_read(&self, rows: Range<u64>, columns: &[usize]) {
        self.file
            .will_read(self.live.in_file(rows.start)..self.live.in_file(rows.end - 1) + 1, &self.all_stored(columns));
    }
}
