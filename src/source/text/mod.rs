//! Delimited text.

use super::file::Identity;
use super::open::Context;
use super::stream::Stream;
use super::table::Opened;
use crate::base::error::{Error, Result};
use crate::base::folder::WorkFolder;
use crate::base::settings::Settings;

pub const THREAD_BYTES: u64 = 0;

pub struct Job<'a> {
    pub context: Context<'a>,
    pub stem: String,
    pub reusable: bool,
    pub threads: usize,
    pub progress: &'a dyn Fn(),
}

pub fn stem_of(label: &str, _identity: Identity, _settings: &Settings) -> String {
    label.to_owned()
}

pub fn remove_other_copies(_stems: impl Iterator<Item = String>, _folder: &WorkFolder) {}

impl Job<'_> {
    pub fn open(&self, stream: Stream<'_>) -> Result<Opened> {
        Err(Error::input(stream.name, "is text, which is not read yet"))
    }
}
