//! All that the ranks of a job need from MPI: two collective operations on bytes.

/// The processes that share a job. Rank 0 leads, and the others only price.
pub trait Communicator: Sync {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// Gives every rank the leader's `bytes`.
    fn broadcast(&self, bytes: Vec<u8>) -> Vec<u8>;

    /// Gives the leader the `bytes` of the other ranks, in their order.
    fn gather(&self, bytes: Vec<u8>) -> Vec<Vec<u8>>;
}

/// A process on its own.
pub struct SingleProcess;

impl Communicator for SingleProcess {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn broadcast(&self, bytes: Vec<u8>) -> Vec<u8> {
        bytes
    }

    fn gather(&self, _bytes: Vec<u8>) -> Vec<Vec<u8>> {
        Vec::new()
    }
}
