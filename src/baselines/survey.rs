//! Reading for the baselines that do without the candidate file.

use crate::geometry::basis::Basis;
use crate::geometry::rows::Rows;
use crate::master::Problem;
use crate::model::Dataset;
use crate::model::census::Census;
use crate::runtime::context::Context;
use crate::runtime::error::Result;
use crate::runtime::pool;
use crate::source::Block;
use crate::source::batch::Batch;

/// The most rows that become witnesses at a time.
pub const WITNESSES: usize = 1024;

/// All usable rows, in memory.
pub struct Table {
    pub rows: Rows,
    pub basis: Basis,
    pub witnesses: Rows,
    pub census: Census,
}

/// One read: `fold` makes a value of each block's batches, and `merge` gets those in order.
pub fn scan<T: Send>(
    data: &Dataset,
    context: &Context<'_>,
    (blank, bytes): (impl Fn() -> T + Sync, u64),
    fold: impl Fn(&mut T, &Batch) + Sync,
    mut merge: impl FnMut(T),
) -> Result<Census> {
    let threads =
        context.budget.threads_for("reading the input", 0, data.reader_bytes() + pool::DEPTH as u64 * bytes)?;
    let work = |batch: &mut Batch, block: &Block| {
        context.monitor.check()?;
        let (mut value, mut census) = (blank(), Census::new(data.width(), false));
        census.gaps = data.read(block, batch, &mut |batch| {
            census.observe(batch, data.source.rows());
            fold(&mut value, batch);
            Ok(())
        })?;
        Ok((value, census))
    };
    let mut all = Census::new(data.width(), false);
    pool::ordered(
        threads,
        data.source.blocks.iter(),
        || data.batch(),
        work,
        |(value, census)| {
            all.merge(&census);
            merge(value);
            context.monitor.progress("reading", all.rows(), data.source.rows());
            Ok(())
        },
    )?;
    Ok(all)
}

/// The rows that `wanted` accepts, given how many its block has yielded.
pub fn collect(
    data: &Dataset,
    context: &Context<'_>,
    rows: &mut Rows,
    wanted: impl Fn(&[f64], usize) -> bool + Sync,
) -> Result<Census> {
    let (width, largest) = (data.width(), data.source.largest_block());
    let fold = |found: &mut Rows, batch: &Batch| {
        let mut row = Vec::with_capacity(width);
        for (at, &id) in batch.ids.iter().enumerate() {
            row.clear();
            row.extend(batch.row(at, width));
            if wanted(&row, found.len()) {
                found.push(id, row.iter().copied());
            }
        }
    };
    scan(data, context, (|| Rows::new(width), Rows::bytes(largest, width)), fold, |found| rows.append(&found))
}

/// Loads the input, for a method that needs so many `copies` of it and `extra` bytes.
pub fn load(data: &Dataset, problem: &Problem, copies: u64, extra: u64, context: &Context<'_>) -> Result<Table> {
    let bytes = Rows::bytes(data.source.rows(), data.width()).saturating_mul(copies).saturating_add(extra);
    context.budget.require(&format!("--method {}, which holds all rows", context.settings.method), bytes)?;
    let mut rows = Rows::new(data.width());
    rows.reserve(data.source.rows() as usize);
    let census = context.monitor.timed("pricing", || collect(data, context, &mut rows, |_, _| true))?;
    let breaking =
        |basis: &Basis| Ok(rows.select((0..rows.len()).filter(|&i| basis.is_broken_by(rows.row(i))).take(WITNESSES)));
    let (basis, witnesses) = settle(data, problem, census.sample.clone(), breaking)?;
    Ok(Table { rows, basis, witnesses, census })
}

/// The basis of all rows, from some `witnesses` and a way to find rows that break a basis.
pub fn settle(
    data: &Dataset,
    problem: &Problem,
    mut witnesses: Rows,
    breaking: impl Fn(&Basis) -> Result<Rows>,
) -> Result<(Basis, Rows)> {
    let mut basis = Basis::fit(&witnesses, &data.rounding, &[]);
    while !basis.relations.is_empty()
        && let more = breaking(&basis)?
        && !more.is_empty()
    {
        witnesses.append(&more);
        basis = basis.refit(&witnesses, &data.rounding).ok_or_else(|| problem.singular())?;
    }
    if basis.rank() == 0 {
        return Err(problem.error("has no usable row with a value other than 0"));
    }
    problem.require_size(basis.rank())?;
    Ok((basis, witnesses))
}
