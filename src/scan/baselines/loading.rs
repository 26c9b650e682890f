//! All rows in memory, and their basis, for the baselines that do without the candidate file.

use crate::design::basis::Basis;
use crate::design::design_problem::DesignProblem;
use crate::design::objective::Objective;
use crate::design::rows::Rows;
use crate::design::whitening::Whitening;
use crate::model::stats::ScanStats;
use crate::runtime::error::{ErrorKind, Result};
use crate::runtime::setting::METHOD;
use crate::scan::problem::{Problem, Setup};

/// The most rows that become witnesses at a time.
pub const NEW_WITNESSES: usize = 1024;

pub struct LoadedRows {
    pub rows: Rows,
    pub basis: Basis,
    pub witnesses: Rows,
    pub stats: ScanStats,
}

impl LoadedRows {
    /// Loads the usable rows, for a method that needs so many `copies` of them and `other_bytes`.
    pub fn load(setup: Setup<'_>, copies: u64, other_bytes: u64) -> Result<Self> {
        let Setup { data, context, .. } = setup;
        let bytes = Rows::bytes(data.source.rows(), data.width()).saturating_mul(copies).saturating_add(other_bytes);
        let method = METHOD.set_to(context.options.solver.method);
        context.memory.require(&format!("{method}, which holds all rows"), bytes)?;

        let mut rows = Rows::new(data.width());
        rows.reserve(data.source.rows() as usize);
        let stats =
            context.monitor.timed("pricing", || data.scan_for_rows(|_| true, usize::MAX, &mut rows, &context))?;
        let rows_breaking = |basis: &Basis| {
            let breaking = (0..rows.len()).filter(|&i| basis.is_broken_by(rows.row(i)));
            Ok(rows.select(breaking.take(NEW_WITNESSES)))
        };
        let mut witnesses = stats.sample.clone();
        let basis = basis_of_all_rows(setup, &mut witnesses, rows_breaking)?;
        Ok(Self { rows, basis, witnesses, stats })
    }

    /// The D problem on all rows.
    pub fn whitened(&self, problem: &Problem) -> Result<DesignProblem> {
        let whitening = Whitening::fit(self.witnesses.iter(), &self.basis.kept, problem.intercept);
        Ok(DesignProblem::new(&whitening.ok_or_else(|| problem.singular())?, &self.rows, &Objective::LogDet))
    }
}

/// Adds to `witnesses` the rows that break their basis, until no row does.
pub fn basis_of_all_rows(
    setup: Setup<'_>,
    witnesses: &mut Rows,
    rows_breaking: impl Fn(&Basis) -> Result<Rows>,
) -> Result<Basis> {
    let Setup { data, problem, .. } = setup;
    let mut basis = Basis::fit(witnesses, &data.rounding, &[]);
    while !basis.relations.is_empty() {
        let breaking = rows_breaking(&basis)?;
        if breaking.is_empty() {
            break;
        }
        witnesses.append(&breaking);
        basis = basis.refit(witnesses, &data.rounding).ok_or_else(|| problem.singular())?;
    }
    if basis.rank() == 0 {
        return Err(problem.error("has no usable row with a value other than 0").with_kind(ErrorKind::Singular));
    }
    problem.require_size(basis.rank())?;
    Ok(basis)
}
