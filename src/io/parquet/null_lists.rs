//! Makes a null list look like a list of nulls, so that every row of a column has equally many entries.
//!
//! Parquet stores a null list as a single entry. A cursor finds a row by counting entries, and would lose its place.

use parquet::errors::Result;
use parquet::schema::types::ColumnDescriptor;

use super::runs::{Runs, RunsWriter};
use super::uneven_lists;

/// A page of lists as it is stored.
pub struct StoredLists<'a> {
    pub column: &'a ColumnDescriptor,
    pub repetitions: Runs,
    pub definitions: Runs,
    pub entries: usize,
}

impl StoredLists<'_> {
    /// Pads the page for lists of `len` entries. Its first entry is number `position` of the padded chunk.
    ///
    /// Returns the number of entries and the definition levels, with a full list in place of each null one.
    /// It is an error if a list has another length.
    pub fn pad(mut self, len: usize, position: u64) -> Result<(usize, Runs)> {
        // From this level on, an entry is an element of a list. One level lower, it is an empty list.
        let element_level = self.column.repeated_ancestor_def_level() as u32;
        let mut writer = RunsWriter::default();
        let mut entries = 0;
        let mut stored_entries = 0;
        while stored_entries < self.entries {
            let (level, count) = self.definitions.next_equal(self.entries - stored_entries)?;
            let to_next_row = ((position + entries as u64).next_multiple_of(len as u64) - position) as usize - entries;
            let is_element = level >= element_level;
            let row_entries = if is_element { len } else { 1 };
            let is_null_list = level + 1 < element_level && to_next_row == 0;
            if !((is_element || is_null_list) && self.repetitions.has_zeros_only_at(to_next_row, row_entries, count)?) {
                return Err(uneven_lists());
            }
            let padded_count = if is_element { count } else { count * len };
            writer.push(level as u8, padded_count);
            entries += padded_count;
            stored_entries += count;
        }
        Ok((entries, writer.finish()))
    }
}
