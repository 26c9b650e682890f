//! The ledger's bounds against the prices of all rows, worked out one by one.

use std::sync::Arc;

use super::pricer::{MemoryNeeds, Pricer};
use super::request::{Keep, Reach, Request};
use crate::design::linalg::{self, Matrix};
use crate::design::rows::Rows;
use crate::design::sensitivity::SensitivityFunction;
use crate::design::testing::{random_matrix, sensitivity_of};
use crate::io::Source;
use crate::model::Dataset;
use crate::runtime::context::testing::with_context;
use crate::runtime::input::Input;
use crate::scan::pricing::top_k::TopKQuery;
use crate::scan::problem::{Problem, Setup};

const ROWS: usize = 120_000;
const TERMS: usize = 4;

/// Runs `test` with a pricer on seeded rows, and with those rows.
fn with_pricer(seed: u64, test: impl FnOnce(&mut Pricer<'_>, &Rows)) {
    let matrix = random_matrix(ROWS, TERMS, seed);
    let input = Input::matrix(matrix.transpose().as_slice(), TERMS).unwrap();
    with_context(|context| {
        let data = Dataset::new(Source::open(&input, &context).unwrap(), &context).unwrap();
        assert!(data.source.blocks.len() > 1);
        let problem = Problem::of_rows("rows", context.options, Rows::new(TERMS));
        let setup = Setup { data: &data, problem: &problem, context };
        let mut pricer = Pricer::open(setup, MemoryNeeds { other_bytes: 0, listed_rows: 50 }).unwrap();
        test(&mut pricer, &Rows::from_matrix(&matrix));
    });
}

/// The prices of equal weights on `rows`, tilted at random as those of a later round would be.
fn tilted_prices(rows: &Rows, seed: u64) -> Arc<SensitivityFunction> {
    let SensitivityFunction { basis, whitening, .. } = sensitivity_of(&rows.select(0..500), false);
    let factor = Matrix::identity(TERMS, TERMS) + random_matrix(TERMS, TERMS, seed) * 0.15;
    SensitivityFunction::new(basis, whitening, factor, 0.0).unwrap().into()
}

#[test]
fn no_row_is_above_the_bound_of_a_pass_whatever_was_kept_before() {
    let reaches = [Reach::Nothing, Reach::Live, Reach::Candidates, Reach::Everything];
    for seed in 0..4 {
        with_pricer(seed, |pricer, rows| {
            for round in 0..9 {
                let sensitivity = tilted_prices(rows, 10 * seed + round);
                let prices = sensitivity.prices(rows.iter());
                let ranking = linalg::descending(&prices);
                let query = TopKQuery::new(50, 0.0);
                let reach = reaches[round as usize % reaches.len()];
                let cutoff = prices[ranking[ROWS >> (2 + round)]];
                let keep = match seed % 2 {
                    0 => Keep::From(cutoff),
                    _ => Keep::WithSketch { exact: prices[ranking[ROWS >> (6 + round)]], sketched: cutoff },
                };
                let floor = prices[ranking[60]];
                let request = Request { sensitivity, share_to_see: 1.0, reach, floor, keep, query, worth: None };

                let summary = pricer.pass(&request).unwrap();
                let bound = summary.unlisted_bound(&request.query);
                let listed = summary.top.finish().rows.ids.clone();
                let highest_unlisted = ranking.iter().find(|&&row| !listed.contains(&(row as u64))).unwrap();
                assert!(bound.is_finite() && prices[*highest_unlisted] <= bound, "seed {seed}, round {round}");
                if reach == Reach::Everything {
                    assert!(listed.iter().zip(&ranking).all(|(&id, &row)| id == row as u64));
                    assert_eq!(listed.len(), 50);
                }
            }
        });
    }
}

#[test]
fn nothing_is_proved_while_a_block_is_unseen() {
    with_pricer(0, |pricer, rows| {
        let query = TopKQuery::new(5, 0.0);
        let request =
            Request { share_to_see: 0.3, ..Request::listing(tilted_prices(rows, 0), Reach::Everything, query) };
        let summary = pricer.pass(&request).unwrap();
        assert!(summary.rows_seen > 0 && summary.rows_seen < ROWS as u64);
        assert_eq!(summary.unread_bound, f64::INFINITY);
    });
}
