//! Which copy in the work folder belongs to which shard, and whether it is still valid.

use std::collections::HashSet;

use crate::io::identity::Identity;
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::folder::WorkFolder;
use crate::runtime::options::Options;

const STEM_PREFIX: &str = "text-";
/// The constants of the hash FNV-1a. Unlike the standard library's hash, it is the same in every release.
const FNV_OFFSET_BASIS: u64 = 0xCBF2_9CE4_8422_2325;
const FNV_PRIME: u64 = 0x100_0000_01B3;

/// All that a copy depends on. The decimal mark is not part of it, because that is applied on reading.
pub struct CopyKey {
    pub(super) fingerprint: Fingerprint,
    pub(super) label: String,
    pub(super) identity: Identity,
}

impl CopyKey {
    pub fn new(label: &str, identity: Identity, options: &Options) -> Self {
        Self { fingerprint: Fingerprint::new(options, Scope::Cells), label: label.to_owned(), identity }
    }

    /// Whether a copy that was saved under this key serves for `current`.
    pub(super) fn matches(&self, current: &Self) -> bool {
        self.label == current.label
            && self.identity.matches(current.identity)
            && current.fingerprint.changed_since(&self.fingerprint).is_none()
    }

    /// The copy's file name without its extension. It depends only on the label, so the copy of a
    /// shard that has changed replaces the old one.
    pub(super) fn stem(&self) -> String {
        let mut hash = FNV_OFFSET_BASIS;
        for byte in self.label.bytes() {
            hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
        }
        format!("{STEM_PREFIX}{hash:016x}")
    }
}

/// Removes every copy except those with these keys.
pub fn remove_other_copies(keys: impl Iterator<Item = CopyKey>, folder: &WorkFolder) {
    let stems: HashSet<String> = keys.map(|key| key.stem()).collect();
    folder.remove_unless(STEM_PREFIX, |stem| stems.contains(stem));
}
