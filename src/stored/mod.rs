//! What is on disk, as plain records. docs/internals/formats.md describes the files that hold them.
//!
//! The records are encoded by position, so the order of fields and variants is the format. They
//! refer to no other module and to no library's types, so that nothing else can change it. The
//! rest of the code uses only the newest records, which this module re-exports.
//!
//! The records of a released version are never edited. To change one, add a version whose module
//! defines the new record and converts the old one to it, and add a fixture of that version.

mod v1;
mod v2;
mod v3;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::v1::{
    Basis, Chunk, Ellipsoid, FirstCell, Formula, FrameNote, Limits, Master, Matrix, ModelKind, Part, Position,
    Relation, Rows, ScanStats, Sensitivity, Slack, Solution, Tally, Tier, Variable, Whitening,
};
pub use self::v2::{
    Block, Branch, Checkpoint, Dialect, Factors, FileSum, Identity, Ledger, Level, Manifest, Proof, Setting, Shard,
    ShardLevels, Stage, TextPreface, Walks, as_setting,
};
pub use self::v3::{Harvest, Population, PopulationRows, Reservoir, SurveyStage};

/// The version that is written. Every version up to it is read.
pub const VERSION: u32 = 3;

/// The whole content of one kind of file.
pub trait Record: Serialize + DeserializeOwned {
    /// Reads `bytes`, which were written in `version` of the format.
    fn decode(version: u32, bytes: &[u8]) -> Option<Self> {
        match version {
            1 => Self::decode_version_1(bytes),
            2..=VERSION => postcard::from_bytes(bytes).ok(),
            _ => None,
        }
    }

    /// Reads what version 1 stored in this kind of file, and migrates it. `None` if it had no such file.
    fn decode_version_1(_bytes: &[u8]) -> Option<Self> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Decodes a file of the fixture `version-NAME` and encodes it again. The two agree only if the record has
    /// exactly the fields that the release wrote.
    fn assert_round_trip<T: Serialize + DeserializeOwned>(name: &str, stem: &str) -> T {
        let path = format!("{}/fixtures/version-{name}/run/state/{stem}.dopt", env!("CARGO_MANIFEST_DIR"));
        let file = std::fs::read(path).unwrap();
        let body = &file[12..file.len() - 4];
        let record: T = postcard::from_bytes(body).unwrap();
        assert_eq!(postcard::to_stdvec(&record).unwrap(), body, "{stem} of version {name}");
        record
    }

    #[test]
    fn the_records_of_version_1_are_what_the_release_wrote() {
        assert_round_trip::<v1::Ledger>("1", "ledger");
        assert_round_trip::<v1::Checkpoint>("1", "master");
        assert_round_trip::<v1::Factors>("1", "levels");
    }

    #[test]
    fn the_records_of_version_2_are_those_of_its_fixture() {
        assert_round_trip::<v2::Ledger>("2", "ledger");
        assert_round_trip::<v2::Checkpoint>("2", "master");
        assert_round_trip::<v2::Factors>("2", "levels");
    }

    #[test]
    fn the_records_of_version_3_are_those_of_its_fixtures() {
        let ledger = assert_round_trip::<v2::Ledger>("3-sketch", "ledger");
        assert!(ledger.blocks.iter().any(|block| block.sketch.is_some()));
        assert_round_trip::<v2::Checkpoint>("3-budget", "master");
        assert_round_trip::<v3::Harvest>("3-sample", "survey");
    }
}
