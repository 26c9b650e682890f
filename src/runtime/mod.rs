//! What every stage stands on: settings, errors, threads, limits and the work folder.

mod choices;
pub mod communicator;
pub mod context;
pub mod error;
pub mod fingerprint;
pub mod folder;
pub mod framing;
pub mod input;
pub mod machine;
pub mod memory_cap;
pub mod monitor;
pub mod options;
pub mod pool;
pub mod setting;
pub mod settings;
pub mod words;
