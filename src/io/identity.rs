//! How a later run recognises that a shard is still the same.

use crate::runtime::monitor::FileReport;
use crate::stored;

/// What saved state records of a shard.
///
/// A field that is `None` was not recorded by the version that saved it, or is not available.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Identity {
    /// A small file, which is known by its content.
    ///
    /// The CRC-32 serves only to recognise what version 1 saved. It is not enough by itself, because
    /// it is the same for all files of one size that end in their own CRC-32, as gzip files of level 0 do.
    Content { bytes: u64, crc32: u32, hash: Option<u64> },
    /// A large file, which is known by its metadata. Each time is in seconds and nanoseconds.
    ///
    /// Tools can set the time of modification, but not the time of the last status change. Files that
    /// are written in quick succession may share both, so the inode and a hash of some pieces count too.
    Stamp { bytes: u64, modified: (i64, i64), changed: (i64, i64), inode: Option<u64>, hash: Option<u64> },
    /// A pipe or memory, which no later run can recognise.
    Passing,
}

impl Identity {
    /// The identity of the same file when something outside it, whose hash is `salt`, also decides its rows.
    pub fn salted(mut self, salt: u64) -> Self {
        if let Self::Content { hash, .. } | Self::Stamp { hash, .. } = &mut self {
            *hash = hash.map(|hash| hash ^ salt);
        }
        self
    }

    /// Whether `current` agrees with all that this saved identity recorded.
    pub fn matches(mut self, current: Self) -> bool {
        // A field that was not recorded takes the current value, and so cannot differ from it.
        match (&mut self, current) {
            (Self::Content { hash, .. }, Self::Content { hash: current_hash, .. }) => *hash = hash.or(current_hash),
            (Self::Stamp { inode, hash, .. }, Self::Stamp { inode: current_inode, hash: current_hash, .. }) => {
                *inode = inode.or(current_inode);
                *hash = hash.or(current_hash);
            }
            _ => return false,
        }
        self == current
    }

    /// `None` for a pipe or memory.
    pub fn report(self) -> Option<FileReport> {
        let (bytes, hash, modified) = match self {
            Self::Content { bytes, hash, .. } => (bytes, hash?, None),
            Self::Stamp { bytes, hash, modified: (seconds, _), .. } => (bytes, hash?, Some(seconds)),
            Self::Passing => return None,
        };
        Some(FileReport { bytes, hash: format!("{hash:016x}"), modified })
    }

    /// Whether a match is enough to trust saved state. It is not for version 1, which recorded no hash.
    pub fn is_complete(self) -> bool {
        matches!(self, Self::Content { hash: Some(_), .. } | Self::Stamp { hash: Some(_), .. })
    }
}

impl From<Identity> for stored::Identity {
    fn from(identity: Identity) -> Self {
        match identity {
            Identity::Content { bytes, crc32, hash } => Self::Content { bytes, crc32, hash },
            Identity::Stamp { bytes, modified, changed, inode, hash } => {
                Self::Stamp { bytes, modified, changed, inode, hash }
            }
            Identity::Passing => Self::Passing,
        }
    }
}

impl From<stored::Identity> for Identity {
    fn from(record: stored::Identity) -> Self {
        match record {
            stored::Identity::Content { bytes, crc32, hash } => Self::Content { bytes, crc32, hash },
            stored::Identity::Stamp { bytes, modified, changed, inode, hash } => {
                Self::Stamp { bytes, modified, changed, inode, hash }
            }
            stored::Identity::Passing => Self::Passing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inode_tells_files_apart_whose_pieces_agree() {
        let stamp = |inode, hash| Identity::Stamp { bytes: 9, modified: (1, 2), changed: (1, 2), inode, hash };
        assert!(!stamp(Some(1), Some(7)).matches(stamp(Some(2), Some(7))));
        let version_1 = stamp(None, None);
        assert!(version_1.matches(stamp(Some(2), Some(7))));
        assert!(!version_1.is_complete());
    }

    #[test]
    fn a_stream_matches_nothing() {
        assert!(!Identity::Passing.matches(Identity::Passing));
    }
}
