//! The distributions of the synthetic rows.
//!
//! Each row has its own seed, so any range of rows can be drawn without those before it. The order in which
//! random numbers are taken decides the data of a seed, so it must not change.

use std::ops::Range;

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::{Kind, Recipe, SEED};
use crate::runtime::error::{Error, Result, require};
use crate::runtime::setting::SINH_ARCSINH;
use crate::runtime::settings::Float;

const CLUSTERS: usize = 5;
/// The rows of B in the covariance BᵀB, and so the most columns for which that covariance has full rank.
pub const CORRELATED_RANK: usize = 500;

/// The distribution of mean + Fz, where z is standard normal.
struct Gaussian {
    mean: Vec<f64>,
    /// F, column by column.
    factor: Vec<f64>,
}

impl Gaussian {
    /// One cluster of a mixture. Each column has a variance of about `columns`, within a cluster and among their means.
    fn cluster(random: &mut Pcg64Mcg, columns: usize) -> Self {
        let mean = normals(random, columns, (columns as f64).sqrt());
        let factor = normals(random, columns * columns, 1.0);
        Self { mean, factor }
    }

    /// The covariance is BᵀB. The entries of B are uniform from 0 to 1, so all columns are positively correlated.
    fn correlated(random: &mut Pcg64Mcg, columns: usize) -> Result<Self> {
        let uniform = DMatrix::<f64>::from_fn(CORRELATED_RANK, columns, |_, _| random.random());
        let Some(cholesky) = uniform.tr_mul(&uniform).cholesky() else {
            return Err(Error::setting(SEED, "gives a singular covariance; try another"));
        };
        let mean = normals(random, columns, 1.0);
        Ok(Self { mean, factor: cholesky.l().as_slice().to_vec() })
    }

    fn draw_into(&self, row: &mut [f64], random: &mut Pcg64Mcg) {
        row.copy_from_slice(&self.mean);
        for column in self.factor.chunks_exact(row.len()) {
            let normal: f64 = random.sample(StandardNormal);
            for (value, entry) in row.iter_mut().zip(column) {
                *value += normal * entry;
            }
        }
    }
}

fn normals(random: &mut Pcg64Mcg, count: usize, standard_deviation: f64) -> Vec<f64> {
    (0..count).map(|_| standard_deviation * random.sample::<f64, _>(StandardNormal)).collect()
}

/// The Gaussians of a recipe, each of which is equally likely.
pub struct Population<'a> {
    recipe: &'a Recipe,
    gaussians: Vec<Gaussian>,
    /// A row's seed is this plus the row's number.
    first_row_seed: u64,
}

impl<'a> Population<'a> {
    pub fn new(recipe: &'a Recipe) -> Result<Self> {
        let mut random = Pcg64Mcg::seed_from_u64(recipe.seed);
        let gaussians = match recipe.kind {
            Kind::Mixture => (0..CLUSTERS).map(|_| Gaussian::cluster(&mut random, recipe.cols)).collect(),
            Kind::Correlated => vec![Gaussian::correlated(&mut random, recipe.cols)?],
        };
        Ok(Self { recipe, gaussians, first_row_seed: random.random() })
    }

    /// The values of `rows`, row by row, already rounded to the recipe's type.
    pub fn draw(&self, rows: Range<u64>) -> Result<Vec<f64>> {
        let columns = self.recipe.cols;
        let mut values = vec![0.0; (rows.end - rows.start) as usize * columns];
        for (number, row) in rows.zip(values.chunks_exact_mut(columns)) {
            self.draw_row(number, row);
        }
        if let Some(parameter) = self.recipe.sinh_arcsinh {
            for value in &mut values {
                *value = (value.asinh() / parameter).sinh();
            }
        }
        if self.recipe.float == Float::F32 {
            for value in &mut values {
                *value = f64::from(*value as f32);
            }
        }
        let all_finite = values.iter().all(|value| value.is_finite());
        require(all_finite, SINH_ARCSINH, "is so small that the values overflow")?;
        Ok(values)
    }

    fn draw_row(&self, number: u64, row: &mut [f64]) {
        let mut random = Pcg64Mcg::seed_from_u64(self.first_row_seed.wrapping_add(number));
        let clusters = self.gaussians.len() as u64;
        let cluster =
            if self.recipe.sorted { number * clusters / self.recipe.rows } else { random.random_range(0..clusters) };
        self.gaussians[cluster as usize].draw_into(row, &mut random);
    }
}
