//! A table beside the input: rows that were measured already, or rows that are to be predicted.
//!
//! It is read with the input's terms and settings for parsing. The settings that say which rows count are not for it.

use std::sync::Arc;

use arrow_schema::Schema;

use super::Dataset;
use super::binding::{self, Bindings};
use super::formula::Formula;
use super::plan::UnseenLevels;
use super::row_list::COUNT;
use super::scan::{Moments, Stage};
use crate::design::basis::{Basis, new_witnesses};
use crate::design::linalg::{Matrix, View};
use crate::design::moments::MomentSum;
use crate::design::rows::{Rows, hash_values};
use crate::io::batch::Batch;
use crate::io::cells::{is_missing, texts};
use crate::io::{Source, Unreadable};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::folder::WorkFolder;
use crate::runtime::input::Input;
use crate::runtime::words::counted;

pub struct OtherTable {
    pub(super) source: Source,
    /// Holds the parsed copies of the table's text files, and must outlive the source.
    pub(super) folder: WorkFolder,
    /// Whether a row counts as often as its `dopt_count` says.
    has_counts: bool,
}

/// All that a design needs to know of the rows of such a table.
pub struct Digest {
    /// The table, as messages name it.
    pub name: String,
    /// The usable rows.
    pub rows: u64,
    /// At most one row for each term, with the same Σ x xᵀ as the table.
    pub root: Rows,
    /// Some of its rows, which span all of them.
    pub witnesses: Rows,
    pub rank: usize,
}

impl OtherTable {
    /// Opens `table`, if there is one, and makes sure that it has the columns of `formula`. `role` names the
    /// table's part of the work folder.
    pub fn open(table: Option<&Input>, role: &str, formula: &Formula, context: &Context<'_>) -> Result<Option<Self>> {
        let Some(table) = table else { return Ok(None) };
        let folder = context.folder.part(role, context.options.machine.fresh, context.monitor)?;
        let mut options = context.options.clone();
        options.parsing.split.clear();
        let source = Source::open(table, &Context { folder: &folder, options: &options, ..*context })?;
        if source.rows() == 0 {
            return Err(Error::input(&source.name, "has no rows"));
        }
        let formula = &formula.without_sides();
        binding::require_columns_of_run(&source, &formula.inputs())?;
        Bindings::find(&source, &formula.inputs())?;
        Ok(Some(Self { source, folder, has_counts: role == "measured" }))
    }

    /// Runs `work` on the table with the terms of `formula`, as a fit wants them.
    pub fn for_fit<T>(
        self,
        formula: &Formula,
        context: &Context<'_>,
        work: impl FnOnce(&Dataset) -> Result<T>,
    ) -> Result<T> {
        let formula = formula.without_sides().without_proxy();
        work(&Dataset::compile(self.source, formula, &context.options.terms, UnseenLevels::Foreign)?)
    }

    /// Reads all rows with the terms of `formula`.
    pub fn digest(self, formula: &Formula, context: &Context<'_>) -> Result<Digest> {
        let data =
            Dataset::compile(self.source, formula.without_sides(), &context.options.terms, UnseenLevels::Foreign)?;
        let width = data.width();
        let counts = if self.has_counts { counts_of(&data.source, context)? } else { None };
        let add = |sum: &mut MomentSum, batch: &Batch| match &counts {
            Some(counts) => {
                let counted =
                    |row: usize, term: usize| counts[batch.ids[row] as usize].sqrt() * batch.column(term)[row];
                let rows = Matrix::from_fn(batch.len(), width, counted);
                sum.add(View::of_columns(rows.as_slice(), batch.len(), width, batch.len()));
            }
            None => sum.add(batch.view(0..width)),
        };
        let Moments { root, stats } = data.scan_moments(Stage::Terms, width, add, context)?;
        data.require_usable_rows(&stats)?;
        let name = data.source.name.clone();
        if !root.iter().all(|entry| entry.is_finite()) {
            return Err(Error::input(name, "its values are too large for a double; rescale the columns"));
        }
        if stats.skipped.missing > 0 {
            let skipped = counted(stats.skipped.missing, "row");
            context.monitor.warn(format!("skipped {skipped} of {name} with a missing value"));
        }

        let has_all_rows = stats.sample.len() as u64 == stats.usable;
        let mut witnesses = stats.sample;
        let mut basis = Basis::fit(&witnesses, &data.rounding, &[]);
        if !has_all_rows {
            grow_to_all_rows(&mut basis, &mut witnesses, &data, context)?;
        }
        data.source.verify()?;
        let is_own_root = has_all_rows && witnesses.len() <= width && counts.is_none();
        let root = if is_own_root { witnesses.clone() } else { Rows::from_matrix(&root) };
        Ok(Digest { name, rows: stats.usable, root, witnesses, rank: basis.rank() })
    }
}

/// How often each row counts, if the table is an earlier design with repeats.
fn counts_of(source: &Source, context: &Context<'_>) -> Result<Option<Vec<f64>>> {
    let Ok(field) = source.schema().field_with_name(COUNT).cloned() else { return Ok(None) };
    let rows: Vec<u64> = (0..source.rows()).collect();
    let mut counts = Vec::new();
    let schema = Arc::new(Schema::new(vec![field.clone()]));
    source.fetch_columns(&rows, &schema, Unreadable::Refuse, context.memory, &mut |fetched| {
        for cell in texts(&field, fetched.column(0)) {
            let count = if is_missing(&cell) { Some(1.0) } else { cell.trim().parse().ok() };
            let (shard, row) = source.locate(counts.len() as u64);
            let fault =
                || source.shards[shard].place_of(row).column(COUNT).error(format!("{cell:?} is no count from 1"));
            counts.push(count.filter(|count: &f64| *count >= 1.0 && count.fract() == 0.0).ok_or_else(fault)?);
        }
        Ok(())
    })?;
    Ok(counts.iter().any(|&count| count > 1.0).then_some(counts))
}

/// Adds to the `witnesses` of `basis` until no row of `data` breaks a relation. Each round takes a read.
fn grow_to_all_rows(basis: &mut Basis, witnesses: &mut Rows, data: &Dataset, context: &Context<'_>) -> Result<()> {
    let per_block = new_witnesses(data.width()).div_ceil(data.source.blocks.len());
    let too_close =
        || Error::input(&data.source.name, "its terms are too nearly dependent").with_kind(ErrorKind::Singular);
    while !basis.relations.is_empty() {
        let mut breaking = Rows::new(data.width());
        data.scan_for_rows(|row| basis.is_broken_by(row), per_block, &mut breaking, context)?;
        if breaking.is_empty() {
            break;
        }
        witnesses.append(&breaking);
        *basis = basis.refit(witnesses, &data.rounding).ok_or_else(too_close)?;
    }
    Ok(())
}

impl Digest {
    /// Two tables with the same hash give the same design.
    pub fn hash(&self) -> u64 {
        hash_values(self.root.iter().flatten().copied().chain([self.rows as f64]))
    }
}
