//! Tests of the built program and the public library, on inputs that they make themselves.

mod advice;
mod commands;
mod common;
mod components;
mod designs;
mod edits;
mod exhaustive;
mod files;
mod filters;
mod launchers;
mod library;
mod machine;
mod methods;
mod models;
mod numbers;
mod one_read;
mod proofs;
mod reading;
mod resume;
mod ridge;
mod rounds;
mod samples;
mod settings;
mod state;
mod versions;
mod wide;
