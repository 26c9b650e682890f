//! What every stage stands on: errors, settings, threads, limits and the work folder.

pub mod budget;
mod choices;
pub mod context;
pub mod error;
pub mod fingerprint;
pub mod folder;
pub mod machine;
pub mod monitor;
pub mod pool;
pub mod settings;
pub mod team;
pub mod words;
