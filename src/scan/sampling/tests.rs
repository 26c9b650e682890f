//! Whole draws from small tables in memory, many thousands of times over.

use super::{Earlier, Sample, sample};
use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;
use crate::design::testing::{assert_close, random_matrix};
use crate::io::Source;
use crate::model::Dataset;
use crate::model::row_list::Listed;
use crate::runtime::context::Context;
use crate::runtime::context::testing::with_context;
use crate::runtime::input::Input;
use crate::scan::problem::{Problem, Setup};

struct Table<'a> {
    data: Dataset,
    all: Rows,
    context: Context<'a>,
}

fn with_table(matrix: &Matrix, test: impl FnOnce(&Table<'_>)) {
    let input = Input::matrix(matrix.transpose().as_slice(), matrix.ncols()).unwrap();
    with_context(|context| {
        let data = Dataset::new(Source::open(&input, &context).unwrap(), &context).unwrap();
        test(&Table { data, all: Rows::from_matrix(matrix), context });
    });
}

impl Table<'_> {
    fn draw(&self, size: usize, seed: u64, forced: &[u64], weights: &[Option<f64>]) -> Sample {
        let mut options = self.context.options.clone();
        options.design.size = Some(size);
        options.design.distinct = true;
        options.solver.seed = seed;
        let problem = Problem::of_rows("table", &options, self.all.select(forced.iter().map(|&row| row as usize)));
        let setup =
            Setup { data: &self.data, problem: &problem, context: Context { options: &options, ..self.context } };
        let listed = Listed::default();
        let drawn =
            sample(setup, Earlier { rows: &problem.forced, weights, listed: &listed, may_drop: false }).unwrap().sample;
        assert!(drawn.ids.len() == size && drawn.ids.windows(2).all(|pair| pair[0] < pair[1]));
        assert!(forced.iter().all(|row| drawn.ids.contains(row)));
        drawn
    }

    /// Asserts that each row's weight is 1 on average over all draws, within four standard errors.
    fn assert_unbiased(&self, draw: impl Fn(u64) -> Sample) {
        const DRAWS: u64 = 4000;
        let mut means = vec![0.0; self.all.len()];
        let mut mean_squares = means.clone();
        for seed in 0..DRAWS {
            let Sample { ids, weights, .. } = draw(seed);
            for (row, weight) in ids.into_iter().zip(weights) {
                assert!(weight >= 1.0 - 1e-9, "seed {seed}: {weight}");
                means[row as usize] += weight / DRAWS as f64;
                mean_squares[row as usize] += weight * weight / DRAWS as f64;
            }
        }
        for (row, (mean, mean_square)) in means.into_iter().zip(mean_squares).enumerate() {
            let standard_error = ((mean_square - mean * mean).max(0.0) / DRAWS as f64).sqrt();
            assert!((mean - 1.0).abs() <= 4.0 * standard_error + 1e-6, "row {row}: {mean} ± {standard_error}");
        }
    }
}

/// An intercept, a heavy-tailed column, a level of two rows and a level of one.
fn small_table() -> Matrix {
    let heavy = random_matrix(30, 1, 2);
    Matrix::from_fn(30, 4, |i, j| [1.0, heavy[i], f64::from(i == 3 || i == 20), f64::from(i == 11)][j])
}

#[test]
fn rows_are_drawn_as_often_as_their_weights_say_and_always_have_full_rank() {
    with_table(&small_table(), |table| {
        for size in [4, 5, 9, 22] {
            table.assert_unbiased(|seed| {
                let drawn = table.draw(size, seed, &[], &[]);
                assert!(drawn.ids.contains(&11) && (drawn.ids.contains(&3) || drawn.ids.contains(&20)));
                drawn
            });
        }
    });
}

#[test]
fn so_they_are_over_two_rounds_with_the_same_seed() {
    with_table(&small_table(), |table| {
        table.assert_unbiased(|seed| {
            let first = table.draw(6, seed, &[], &[]);
            let weights: Vec<Option<f64>> = first.weights.iter().copied().map(Some).collect();
            table.draw(13, seed, &first.ids, &weights)
        });
    });
}

#[test]
fn rows_that_were_chosen_stand_only_for_themselves() {
    with_table(&small_table(), |table| {
        table.assert_unbiased(|seed| {
            let drawn = table.draw(8, seed, &[0, 1, 2], &[None; 3]);
            assert_eq!(drawn.weights[..3], [1.0; 3]);
            drawn
        });
    });
}

#[test]
fn a_sample_of_all_rows_has_them_all_with_a_weight_of_one() {
    let mut matrix = random_matrix(25, 3, 1);
    matrix.row_mut(7).fill(0.0);
    with_table(&matrix, |table| {
        let drawn = table.draw(25, 0, &[], &[]);
        assert!(drawn.weights.iter().all(|weight| (weight - 1.0).abs() < 1e-6), "{:?}", drawn.weights);
    });
}

#[test]
fn the_standard_errors_are_those_of_the_weighted_fit() {
    with_table(&random_matrix(200, 3, 1), |table| {
        let drawn = table.draw(20, 0, &[], &[]);
        let x = drawn.rows.to_matrix();
        let weighted = Matrix::from_fn(20, 3, |i, j| drawn.weights[i] * x[(i, j)]);
        let estimator = x.tr_mul(&weighted).cholesky().unwrap().solve(&weighted.transpose());
        for (square, &error) in linalg::row_squares(&estimator).into_iter().zip(&drawn.standard_errors) {
            assert_close(error, square.sqrt(), 1e-10);
        }
    });
}
