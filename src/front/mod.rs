//! The front ends. Each fills in a [`Job`](crate::Job), and holds no rule about data or settings.

#[cfg(any(feature = "python", feature = "r"))]
mod binding;
#[cfg(feature = "cli")]
pub mod cli;
#[cfg(feature = "python")]
mod python;
#[cfg(feature = "r")]
mod r;
