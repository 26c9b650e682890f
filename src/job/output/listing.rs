//! Some of the picked rows as text, for the page.

use std::collections::HashMap;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::Schema;

use super::picked::ROW_COLUMN;
use crate::io::cells::texts;
use crate::model::row_list::POPULATION;

const LISTED_ROWS: usize = 200;
/// The page shows less than this of a cell.
const LISTED_CHARACTERS: usize = 1000;

pub struct Listing {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// The place among `rows` of each row of the input that has one.
    places: HashMap<u64, usize>,
}

impl Listing {
    /// An empty listing with places for the first rows of `to_list`, in that order.
    pub fn new(schema: &Schema, to_list: &[u64]) -> Self {
        let places: HashMap<u64, usize> = to_list.iter().copied().zip(0..LISTED_ROWS).collect();
        let header =
            schema.fields().iter().map(|field| field.name().clone()).filter(|name| name != POPULATION).collect();
        Self { header, rows: vec![Vec::new(); places.len()], places }
    }

    /// Fills the places of the rows that are in this `piece` of the picked rows.
    pub fn observe(&mut self, piece: &RecordBatch) {
        let rows = piece.column(ROW_COLUMN).as_primitive::<Int64Type>().values();
        for (at, &row) in rows.iter().enumerate() {
            if let Some(&place) = self.places.get(&(row as u64)) {
                let columns = piece.schema_ref().fields().iter().zip(piece.columns());
                let shown = columns.filter(|(field, _)| field.name() != POPULATION);
                let cells = shown.flat_map(|(field, column)| texts(field, &column.slice(at, 1)));
                self.rows[place] = cells.map(|cell| cell.chars().take(LISTED_CHARACTERS).collect()).collect();
            }
        }
    }
}
