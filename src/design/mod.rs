//! The mathematics of optimal design on rows in memory, with no files and no settings. Only its long products use threads.
//!
//! M is the information matrix Σ uᵢxᵢxᵢᵀ of weights u, φ(M) is the criterion as something to maximise,
//! and a row's *price* is ∂φ/∂uᵢ, which the literature calls the sensitivity function.

pub mod basis;
pub mod copies;
pub mod design_problem;
pub mod enclosure;
pub mod equivalence;
pub mod exchange;
pub mod extent;
pub mod feasible;
pub mod fitting;
pub mod indicators;
pub mod inflation;
pub mod linalg;
pub mod master;
pub mod moments;
pub mod objective;
pub mod points;
pub mod proof;
pub mod quota;
mod records;
pub mod rows;
pub mod sampling;
pub mod scales;
pub mod search;
pub mod sensitivity;
pub mod sides;
#[cfg(test)]
pub mod testing;
pub mod tuning;
pub mod twins;
pub mod updater;
pub mod whitening;
pub mod worth;

/// Whether a model of so many terms is *wide*. It is then solved to an efficiency, and not to a violation.
pub fn is_wide(terms: usize) -> bool {
    terms > 200
}
