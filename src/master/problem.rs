//! The question that the user asks: the criterion, the size, and which rows may or must be used.

use crate::geometry::basis::Basis;
use crate::geometry::rows::Rows;
use crate::geometry::space::Limits;
use crate::model::census::Census;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::{Criterion, Settings};

/// From this many distinct rows on, the relaxation is solved to an efficiency and not to `--tol`.
const LARGE_SIZE: usize = 1000;
/// That efficiency is 1 less this many times `--tol`.
const LARGE_MARGIN: f64 = 10.0;

#[derive(Clone, Debug)]
pub struct Problem {
    /// The input, as messages name it.
    pub input: String,
    pub criterion: Criterion,
    pub distinct: bool,
    /// The rows that the design must hold, with repeats.
    pub forced: Rows,
    pub intercept: bool,
    asked_size: Option<usize>,
    tol: f64,
}

impl Problem {
    pub fn new(input: &str, settings: &Settings, forced: Rows) -> Self {
        let Settings { criterion, distinct, intercept, size, tol, .. } = *settings;
        Self { input: input.to_owned(), criterion, distinct, forced, intercept, asked_size: size, tol }
    }

    /// N, for a basis of `rank` terms.
    pub fn size(&self, rank: usize) -> usize {
        self.asked_size.unwrap_or(rank.max(self.forced.len()))
    }

    /// The rows that are left to choose.
    pub fn free(&self, rank: usize) -> usize {
        self.size(rank).saturating_sub(self.forced.len())
    }

    /// Whether this is the paper's problem, the only one for which HP elimination holds.
    pub fn is_plain(&self) -> bool {
        self.criterion == Criterion::D && !self.distinct && self.forced.is_empty()
    }

    /// Whether the relaxation depends on N.
    pub fn is_sized(&self) -> bool {
        self.distinct || !self.forced.is_empty()
    }

    pub fn is_large(&self, rank: usize) -> bool {
        self.distinct && self.size(rank) >= LARGE_SIZE
    }

    /// The violation below which the relaxation is solved.
    pub fn tolerance(&self, rank: usize) -> f64 {
        if self.is_large(rank) { (LARGE_MARGIN * self.tol).min(0.5) * rank as f64 } else { self.tol }
    }

    /// How many rows of the same values can be of use.
    pub fn copies(&self, rank: usize) -> usize {
        if self.distinct { self.free(rank).max(1) } else { 1 }
    }

    /// The limits on the free weights. While only the share `seen` of the rows is known, a like share
    /// of the distinct rows is picked from them, which foretells the final solution best.
    pub fn limits(&self, rank: usize, seen: f64) -> Limits {
        let free = self.free(rank) as f64;
        let share = free / self.size(rank).max(1) as f64;
        let quota = (free * seen).ceil().max(4.0 * rank as f64).min(free).max(1.0);
        Limits { share, cap: if self.distinct && share > 0.0 { share / quota } else { 1.0 } }
    }

    /// For A and I, rows c with L = Σ c cᵀ.
    pub fn loss(&self, basis: &Basis, census: impl FnOnce() -> Result<Census>) -> Result<Option<Rows>> {
        Ok(match self.criterion {
            Criterion::D => None,
            Criterion::I => census()?.mean_rows(),
            Criterion::A => {
                let mut units = Rows::new(basis.width());
                basis.kept.iter().for_each(|&term| units.push(0, (0..basis.width()).map(|j| f64::from(j == term))));
                Some(units)
            }
        })
    }

    /// The criterion as the user knows it, from φ with the frame's `log_det_offset`.
    pub fn criterion_of(&self, value: f64, log_det_offset: f64, rank: usize) -> f64 {
        if self.criterion == Criterion::D { value + log_det_offset } else { (-value / rank as f64).exp() }
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(&self.input, problem)
    }

    /// Refuses a size that cannot serve `rank` terms.
    pub fn require_size(&self, rank: usize) -> Result<()> {
        let (size, forced) = (self.size(rank), self.forced.len());
        if size < rank {
            Err(self.error(format!("--size {size} is below the {rank} terms, so every design would be singular")))
        } else if size < forced {
            Err(self.error(format!("--size {size} is below the {forced} rows of --include")))
        } else {
            Ok(())
        }
    }

    /// The error for a set of rows that should have full rank and has not.
    pub fn singular(&self) -> Error {
        if self.forced.is_empty() {
            self.error(
                "its terms are too nearly dependent for double precision; leave one out with --exclude, or centre them",
            )
        } else {
            self.error("the rows of --include leave too few to choose for a design of full rank; raise --size")
        }
    }
}
