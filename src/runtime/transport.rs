//! Typed messages between the ranks of a job. The leader gives orders, and the others answer each.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::communicator::Communicator;
use super::error::{Error, ErrorKind, Result};

#[derive(Clone, Copy)]
pub struct Transport<'a>(pub &'a dyn Communicator);

impl Transport<'_> {
    /// Whether the leader has the same `value` as this rank. Every rank must call it.
    pub fn agrees_with_leader(self, value: &impl Serialize) -> Result<bool> {
        if self.0.size() == 1 {
            return Ok(true);
        }
        let own = encode(value)?;
        Ok(self.0.broadcast(own.clone()) == own)
    }

    /// On the leader, sends `order` to the other ranks.
    pub fn give_order(self, order: &impl Serialize) -> Result<()> {
        if self.0.size() > 1 {
            self.0.broadcast(encode(order)?);
        }
        Ok(())
    }

    /// On the leader, waits for the other ranks' answers, and returns them in the order of the ranks.
    pub fn collect_answers<T: DeserializeOwned>(self) -> Result<Vec<T>> {
        self.0.gather(Vec::new()).iter().map(|bytes| decode(bytes)).collect()
    }

    /// On another rank, waits for the leader's next order.
    pub fn take_order<T: DeserializeOwned>(self) -> Result<T> {
        decode(&self.0.broadcast(Vec::new()))
    }

    pub fn answer(self, answer: &impl Serialize) -> Result<()> {
        self.0.gather(encode(answer)?);
        Ok(())
    }
}

fn encode(message: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(message).map_err(garbled)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

fn garbled(cause: postcard::Error) -> Error {
    let problem = format!("the ranks do not understand each other ({cause}); run the same dopt-stream on all");
    Error::resource(ErrorKind::System, problem).with_source(cause)
}
