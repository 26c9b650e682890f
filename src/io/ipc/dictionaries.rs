//! Which dictionaries of an Arrow file or stream a record batch needs.
//!
//! Each dictionary column has an *id*. A message with that id either replaces its dictionary, or is a
//! *delta* that adds to it. A file allows no replacing, and all its dictionaries apply to every batch.

use std::collections::{BTreeMap, HashMap};

use arrow_array::ArrayRef;
use arrow_schema::Schema;

use super::message::{Message, Metadata};
use crate::io::file::Handle;
use crate::io::partition::saturating_sum;
use crate::runtime::error::Cause;

#[derive(Default)]
pub struct Dictionaries {
    /// The messages of each id, in the order in which they were added.
    by_id: BTreeMap<i64, Vec<Entry>>,
}

struct Entry {
    message: Message,
    /// The position among its id's messages of the last one, up to this, that is no delta.
    base: usize,
}

impl Dictionaries {
    pub fn add(&mut self, id: i64, is_delta: bool, message: Message) {
        let entries = self.by_id.entry(id).or_default();
        let base = match entries.last() {
            Some(last) if is_delta => last.base,
            _ => entries.len(),
        };
        entries.push(Entry { message, base });
    }

    /// The messages that make up the dictionaries with these `ids` at byte `offset`, in the order of the file.
    pub fn in_force_at(&self, ids: &[i64], offset: u64) -> Vec<&Message> {
        let mut messages = Vec::new();
        for entries in self.of_ids(ids) {
            let before = &entries[..entries.partition_point(|entry| entry.message.offset < offset)];
            let base = before.last().map_or(0, |last| last.base);
            messages.extend(before[base..].iter().map(|entry| &entry.message));
        }
        // The values of one dictionary may be coded by an earlier one.
        messages.sort_by_key(|message| message.offset);
        messages
    }

    /// An upper bound on the memory of the dictionaries that are in force at once.
    pub fn most_bytes(&self, ids: &[i64]) -> u64 {
        let most_of_id = |entries: &Vec<Entry>| {
            let with_deltas = entries.chunk_by(|a, b| a.base == b.base);
            let sizes = with_deltas.map(|run| saturating_sum(run.iter().map(|entry| entry.message.decoded_bytes())));
            sizes.max().unwrap_or(0)
        };
        saturating_sum(self.of_ids(ids).map(most_of_id))
    }

    fn of_ids(&self, ids: &[i64]) -> impl Iterator<Item = &Vec<Entry>> {
        self.by_id.iter().filter(|(id, _)| ids.contains(id)).map(|(_, entries)| entries)
    }
}

/// The dictionaries that one reader has decoded. Neighbouring batches mostly share them.
#[derive(Default)]
pub struct Decoded {
    pub by_id: HashMap<i64, ArrayRef>,
    /// The offsets of the messages that they were made from.
    made_from: Vec<u64>,
}

impl Decoded {
    /// Makes the dictionaries those of `messages`.
    pub fn follow(&mut self, messages: &[&Message], schema: &Schema, handle: &Handle) -> Result<(), Cause> {
        let offsets: Vec<u64> = messages.iter().map(|message| message.offset).collect();
        if !offsets.starts_with(&self.made_from) {
            *self = Self::default();
        }
        for message in &messages[self.made_from.len()..] {
            let metadata = Metadata::read(handle, message.offset)?;
            let parsed = metadata.parse()?;
            let header = parsed.header_as_dictionary_batch().ok_or("a dictionary is missing")?;
            let body = handle.window(message.body.start, message.body_bytes() as usize)?.into();
            arrow_ipc::reader::read_dictionary(&body, header, schema, &mut self.by_id, &parsed.version())?;
        }
        self.made_from = offsets;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_needs_only_the_last_replacement_and_the_deltas_after_it() {
        let mut dictionaries = Dictionaries::default();
        for (offset, id, is_delta) in [(10, 0, false), (20, 1, false), (30, 0, true), (40, 0, false), (50, 1, true)] {
            dictionaries.add(id, is_delta, Message { offset, body: offset..offset + 8, rows: 1, expanded_bytes: None });
        }
        let offsets_at = |offset| -> Vec<u64> {
            dictionaries.in_force_at(&[0, 1], offset).iter().map(|message| message.offset).collect()
        };
        assert_eq!(offsets_at(15), [10]);
        assert_eq!(offsets_at(35), [10, 20, 30]);
        assert_eq!(offsets_at(u64::MAX), [20, 40, 50]);
        assert_eq!(dictionaries.most_bytes(&[0, 1]), 32);
        assert_eq!(dictionaries.most_bytes(&[1]), 16);
    }
}
