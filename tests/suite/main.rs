//! Tests of the built program and the public library, on inputs that they make themselves.

mod commands;
mod common;
mod designs;
mod exhaustive;
mod files;
mod launchers;
mod machine;
mod methods;
mod models;
mod numbers;
mod one_read;
mod resume;
mod state;
