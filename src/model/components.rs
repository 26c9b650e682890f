//! The principal components of the centred number columns, over all usable rows. Finding them takes a read.

use super::Dataset;
use super::numbers::NumberColumns;
use super::scan::{Fold, Stage};
use crate::design::linalg::{self, Matrix, ROUNDOFF, Vector};
use crate::design::rows::{Rows, hash_values};
use crate::io::batch::Batch;
use crate::io::table::MAX_COLUMNS;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::pool;
use crate::runtime::setting::COMPONENTS;
use crate::runtime::words::counted;

/// Component k of a row x is row k of the loadings times x − center.
#[derive(Clone, Debug, PartialEq)]
pub struct Components {
    pub center: Vec<f64>,
    /// Orthonormal rows, by falling variance. The largest entry of each is positive.
    pub loadings: Matrix,
}

impl Components {
    /// So many components, which are yet to be found.
    pub fn unknown(count: usize) -> Self {
        Self { center: Vec::new(), loadings: Matrix::zeros(count, 0) }
    }

    pub fn count(&self) -> usize {
        self.loadings.nrows()
    }

    /// Components with the same hash give the same terms.
    pub fn hash(&self) -> u64 {
        hash_values(self.center.iter().chain(&self.loadings).copied())
    }

    /// The first `count` components of the number columns of `data`.
    pub fn find(data: &Dataset, count: usize, context: &Context<'_>) -> Result<Self> {
        let columns = NumberColumns::of(data, COMPONENTS)?;
        let width = columns.slots.len();
        let asked = COMPONENTS.set_to(count);
        let refuse = |problem: String| Err(Error::input(&data.source.name, problem));
        if width > MAX_COLUMNS {
            return refuse(format!("has {width} number columns or more; the limit for {COMPONENTS} is {MAX_COLUMNS}"));
        }
        if width < count {
            return refuse(format!("has only {}, too few for {asked}", counted(width as u64, "number column")));
        }
        let has_few_rows = data.source.rows() < width as u64;
        let Spread { rows, mean, products, centred_rows } = if has_few_rows {
            Spread::of_rows(data, &columns, context)?
        } else {
            Spread::of_columns(data, &columns, context)?
        };
        if !products.trace().is_finite() {
            return refuse(format!("its values are too large for {COMPONENTS}; rescale the columns"));
        }

        // A component must stand out from the rounding of the stored values, and from that of the decomposition.
        let largest_square = rows as f64 * mean.amax().powi(2) + products.diagonal().max();
        let noise = (4.0 * columns.rounding).powi(2) * largest_square + 100.0 * ROUNDOFF * products.trace();
        let wanted = count.min(products.nrows());
        let (eigenvalues, mut axes) = linalg::leading_eigenvectors(products, wanted);
        let rank = eigenvalues.iter().filter(|&&value| value > noise.max(f64::MIN_POSITIVE)).count();
        if rank < count {
            let directions = counted(rank as u64, "direction");
            let finding = format!("its number columns vary in only {directions} beyond rounding");
            return refuse(format!("{finding}, too few for {asked}"));
        }
        if let Some(centred_rows) = centred_rows {
            axes = linalg::product(linalg::view(&centred_rows).transpose(), linalg::view(&axes));
        }
        for mut axis in axes.column_iter_mut() {
            let signed_length = axis.norm().copysign(axis[axis.iamax()]);
            axis /= signed_length;
        }
        Ok(Self { center: mean.as_slice().to_vec(), loadings: axes.transpose() })
    }

    /// Centres the slots from `first_number` on, and writes their components to those from `first_term` on.
    pub fn apply(&self, batch: &mut Batch, first_number: usize, first_term: usize) {
        for (slot, center) in (first_number..).zip(&self.center) {
            for value in batch.column_mut(slot) {
                *value -= center;
            }
        }
        batch.map_slots(first_number, &self.loadings, first_term);
    }
}

/// How some rows lie about their mean.
struct Spread {
    rows: u64,
    mean: Vector,
    /// XᵀX of the centred rows X, or else XXᵀ, which has the same eigenvalues.
    products: Matrix,
    /// X, if the `products` are XXᵀ.
    centred_rows: Option<Matrix>,
}

impl Spread {
    fn of_columns(data: &Dataset, columns: &NumberColumns, context: &Context<'_>) -> Result<Self> {
        let width = columns.slots.len();
        let bytes = Rows::bytes(width as u64, width);
        context.memory.require(&COMPONENTS.to_string(), 2 * bytes)?;
        let blank =
            || Self { rows: 0, mean: Vector::zeros(width), products: Matrix::zeros(width, width), centred_rows: None };
        let add = |spread: &mut Self, batch: &Batch| {
            if batch.len() > 0 {
                let mut rows = columns.rows_of(batch, false);
                let mean = centre(&mut rows);
                spread.merge(batch.len() as u64, &mean, rows);
            }
        };
        let mut all = blank();
        let merge = |of_block: Self| {
            all.products += of_block.products;
            all.merge(of_block.rows, &of_block.mean, Matrix::zeros(0, width));
        };
        // Small inputs have too few blocks to keep several sums waiting.
        let bytes = bytes * data.source.blocks.len().min(pool::DEPTH) as u64 / pool::DEPTH as u64;
        let stats = data.scan(Fold { stage: Stage::Inputs, blank: &blank, add: &add, bytes }, merge, context)?;
        data.require_usable_rows(&stats)?;
        all.products.fill_upper_triangle_with_lower_triangle();
        Ok(all)
    }

    /// Takes in so many `rows` about their own `mean`. Their products are those of `centred`, or were added before.
    fn merge(&mut self, rows: u64, mean: &Vector, centred: Matrix) {
        let share = rows as f64 / (self.rows + rows).max(1) as f64;
        let shift = mean - &self.mean;
        // The two means' distance from the joint one counts as one more row.
        let between = &shift * (self.rows as f64 * share).sqrt();
        let all = linalg::stacked(&centred, &Matrix::from_row_slice(1, between.len(), between.as_slice()));
        linalg::add_lower_product(linalg::view(&all).transpose(), linalg::view(&all), &mut self.products);
        self.mean += shift * share;
        self.rows += rows;
    }

    /// For a table of fewer rows than columns, which is held whole.
    fn of_rows(data: &Dataset, columns: &NumberColumns, context: &Context<'_>) -> Result<Self> {
        let width = columns.slots.len();
        context.memory.require(&COMPONENTS.to_string(), 3 * Rows::bytes(data.source.rows(), width))?;
        let add = |values: &mut Vec<f64>, batch: &Batch| values.extend(&columns.rows_of(batch, false).transpose());
        let mut by_row = Vec::new();
        let fold = Fold { stage: Stage::Inputs, blank: &Vec::new, add: &add, bytes: 0 };
        let stats = data.scan(fold, |of_block| by_row.extend(of_block), context)?;
        data.require_usable_rows(&stats)?;
        let mut rows = Matrix::from_vec(width, stats.usable as usize, by_row).transpose();
        let mean = centre(&mut rows);
        let products = linalg::map_rows(&rows, &rows);
        Ok(Self { rows: stats.usable, mean, products, centred_rows: Some(rows) })
    }
}

/// Takes the mean off each column, and returns the means.
fn centre(rows: &mut Matrix) -> Vector {
    let means = Vector::from_fn(rows.ncols(), |j, _| rows.column(j).mean());
    for (mut column, mean) in rows.column_iter_mut().zip(&means) {
        column.add_scalar_mut(-mean);
    }
    means
}
