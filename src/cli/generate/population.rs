//! The distributions, from which any row can be drawn without those before it.

use std::ops::Range;

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::{Kind, Recipe};
use crate::runtime::error::require;
use crate::runtime::error::{Error, Result};
use crate::runtime::settings::Float;

const CLUSTERS: usize = 5;
/// The rows of B in the covariance BᵀB, and so the most columns for which that has full rank.
pub const CORRELATED_RANK: usize = 500;

/// The distribution of mean + Fz, where z is standard normal.
struct Gaussian {
    mean: Vec<f64>,
    /// F, column by column.
    factor: Vec<f64>,
}

pub struct Population<'a> {
    recipe: &'a Recipe,
    gaussians: Vec<Gaussian>,
    /// With a row's number, the seed of that row.
    key: u64,
}

fn normals(random: &mut Pcg64Mcg, count: usize, scale: f64) -> Vec<f64> {
    (0..count).map(|_| scale * random.sample::<f64, _>(StandardNormal)).collect()
}

impl<'a> Population<'a> {
    pub fn new(recipe: &'a Recipe) -> Result<Self> {
        let (mut random, n) = (Pcg64Mcg::seed_from_u64(recipe.seed), recipe.cols);
        let gaussians = match recipe.kind {
            // Each column of a cluster has a variance of about n, and the means are as far apart.
            Kind::Mixture => (0..CLUSTERS)
                .map(|_| Gaussian {
                    mean: normals(&mut random, n, (n as f64).sqrt()),
                    factor: normals(&mut random, n * n, 1.0),
                })
                .collect(),
            Kind::Correlated => {
                let uniform = DMatrix::<f64>::from_fn(CORRELATED_RANK, n, |_, _| random.random());
                let root = uniform.tr_mul(&uniform).cholesky();
                let root = root.ok_or_else(|| Error::setting("--seed", "gives a singular covariance; try another"))?;
                vec![Gaussian { mean: normals(&mut random, n, 1.0), factor: root.l().as_slice().to_vec() }]
            }
        };
        Ok(Self { recipe, gaussians, key: random.random() })
    }

    /// The values of `rows`, row by row, already rounded to the recipe's type.
    pub fn draw(&self, rows: Range<u64>) -> Result<Vec<f64>> {
        let Recipe { cols, sorted, sinh_arcsinh, float, .. } = *self.recipe;
        let mut values = vec![0.0; (rows.end - rows.start) as usize * cols];
        for (row, x) in rows.zip(values.chunks_exact_mut(cols)) {
            let (mut random, count) =
                (Pcg64Mcg::seed_from_u64(self.key.wrapping_add(row)), self.gaussians.len() as u64);
            let cluster = if sorted { row * count / self.recipe.rows } else { random.random_range(0..count) };
            let Gaussian { mean, factor } = &self.gaussians[cluster as usize];
            x.copy_from_slice(mean);
            for column in factor.chunks_exact(cols) {
                let z: f64 = random.sample(StandardNormal);
                x.iter_mut().zip(column).for_each(|(x, f)| *x += z * f);
            }
        }
        if let Some(p) = sinh_arcsinh {
            values.iter_mut().for_each(|x| *x = (x.asinh() / p).sinh());
        }
        if float == Float::F32 {
            values.iter_mut().for_each(|x| *x = f64::from(*x as f32));
        }
        require(values.iter().all(|x| x.is_finite()), "--sinh-arcsinh", "is so small that the values overflow")?;
        Ok(values)
    }
}
