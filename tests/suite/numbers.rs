//! Scales, offsets, dependence and degenerate data.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array};
use dopt_stream::{Criterion, Method, Search, Status};
use rand::{RngExt, SeedableRng};

use crate::common::*;

#[test]
fn extreme_scales_neither_overflow_nor_look_singular() {
    for (scale, expected) in [(1e8, 1105.2408), (1e-8, -1105.2408), (1e200, 27631.0211), (1e-200, -27631.0211)] {
        let identity: Table = (0..30).map(|i| (0..30).map(|j| if i == j { scale } else { 0.0 }).collect()).collect();
        let report = Sandbox::with(&csv(&identity)).report("--input in.csv");
        assert_near(number(&report, "/design/log_det") + 30.0 * 30f64.ln(), expected, 1e-3);
    }
}

#[test]
fn units_and_offsets_move_only_what_they_should() {
    let table = gaussian(5000, 5, 1);
    let altered = |change: fn(f64) -> f64| {
        let mut table = table.clone();
        table.iter_mut().for_each(|row| row[2] = change(row[2]));
        solve(&table, |settings| settings.intercept = true)
    };
    let (plain, scaled, shifted) = (altered(|x| x), altered(|x| x * 1e9), altered(|x| x + 1.7e9));
    assert_near(log_det(&scaled) - log_det(&plain), 2.0 * 1e9f64.ln(), 1e-5);
    assert_near(log_det(&shifted), log_det(&plain), 1e-5);
    for outcome in [&scaled, &shifted] {
        assert!(outcome.report.warnings.is_empty() && outcome.report.input.terms.len() == 6);
        assert_eq!(outcome.report.design.as_ref().unwrap().rows, plain.report.design.as_ref().unwrap().rows);
    }
}

#[test]
fn the_one_row_of_a_million_that_has_a_column_is_picked() {
    let mut table = gaussian(1_000_000, 3, 2);
    table.iter_mut().for_each(|row| row[1] = 0.0);
    table[999_999][1] = 1e-3;
    for method in [Method::Auto, Method::Colgen] {
        let outcome = solve(&table, |settings| settings.method = method);
        assert_proved(&table, &outcome);
        assert!(outcome.report.design.unwrap().rows.contains(&999_999));
    }
}

#[test]
fn a_thousand_copies_are_as_good_as_one() {
    let table = gaussian(200, 6, 3);
    let copies: Table = table.iter().cycle().take(200_000).cloned().collect();
    let once = solve(&table, |_| ());
    for method in [Method::Auto, Method::Colgen] {
        let many = solve(&copies, |settings| settings.method = method);
        assert_near(log_det(&many), log_det(&once), 1e-5);
        assert_near(many.report.design.unwrap().log_det, once.report.design.as_ref().unwrap().log_det, 1e-9);
    }
    let distinct = solve(&copies, |settings| (settings.distinct, settings.size) = (true, Some(60)));
    assert_near(log_det(&distinct), log_det(&once), 1e-5);
}

#[test]
fn a_dependent_column_is_dropped_in_either_precision() {
    let (sandbox, table) = (Sandbox::new(), gaussian(150_000, 2, 4));
    let singles =
        |values: Vec<f64>| Arc::new(Float32Array::from_iter_values(values.into_iter().map(|x| x as f32))) as ArrayRef;
    for store in [&doubles as &dyn Fn(Vec<f64>) -> ArrayRef, &singles] {
        let column = |a: f64, b: f64| store(table.iter().map(|row| a * row[0] + b * row[1]).collect());
        sandbox.parquet(
            "in.parquet",
            &batch([("a", column(1.0, 0.0)), ("b", column(0.0, 1.0)), ("c", column(100.0, 1.0))]),
        );
        let with = sandbox.run("--input in.parquet --size 5 --json");
        let with = with.says(&["warning: the term c follows from a, b"]).json();
        assert_eq!(rows(&with), rows(&sandbox.report("--input in.parquet --size 5 --exclude c")));
        assert!(number(&with, "/work/rows_read") < 1.1 * 150_000.0);
        sandbox.run("--input in.parquet --dependent error").exits(3).says(&["\"c\"", "--dependent"]);
    }
}

/// The columns a, b and c, where a is below `tiny` and c = b, except in 10 rows of the second half.
fn tiny_but_for_ten_rows(rows: usize, tiny: f64) -> Table {
    let mut table: Table = gaussian(rows, 2, 13).iter().map(|row| vec![tiny * row[0].sin(), row[1], row[1]]).collect();
    for (row, noise) in table[rows / 2..].iter_mut().step_by(rows / 20).zip(gaussian(10, 2, 14)) {
        row[0] = 1.0 + 0.1 * noise[0];
        row[2] += 1.0 + 0.1 * noise[1];
    }
    table
}

/// The columns a = exp(40(t − 1)), b and c = b + a·noise.
fn growing_by_many_orders(rows: usize) -> Table {
    let row = |(i, noise): (usize, &Vec<f64>)| {
        let a = (40.0 * (i as f64 / rows as f64 - 1.0)).exp();
        vec![a, noise[0], noise[0] + a * noise[1]]
    };
    gaussian(rows, 2, 15).iter().enumerate().map(row).collect()
}

/// The report on three columns a, b and c with an intercept, stored in single or double precision.
fn report_with_intercept(table: &Table, single: bool) -> serde_json::Value {
    let column = |j: usize| match single {
        true => Arc::new(Float32Array::from_iter_values(table.iter().map(|row| row[j] as f32))) as ArrayRef,
        false => doubles(table.iter().map(|row| row[j])),
    };
    let sandbox = Sandbox::new();
    sandbox.parquet("in.parquet", &batch([("a", column(0)), ("b", column(1)), ("c", column(2))]));
    sandbox.report("--input in.parquet --intercept --search best")
}

#[test]
fn rows_on_which_a_column_is_tiny_do_not_decide_the_rank() {
    for rows in [20_000, 150_000] {
        for (single, tiny) in [(false, 1e-17), (true, 1e-8)] {
            for mut table in [tiny_but_for_ten_rows(rows, tiny), growing_by_many_orders(rows)] {
                let independent = report_with_intercept(&table, single);
                assert_eq!(terms(&independent), ["(intercept)", "a", "b", "c"], "{rows} rows, single {single}");
                for row in &mut table {
                    row[2] = row[1] + row[0];
                }
                let dependent = report_with_intercept(&table, single);
                assert_eq!(terms(&dependent), ["(intercept)", "a", "b"], "{rows} rows, single {single}");
                assert!(number(&dependent, "/work/rows_read") < 2.2 * rows as f64);
            }
        }
    }
}

#[test]
fn a_sum_is_dropped_despite_heavy_tails_an_outlier_or_an_offset() {
    let plain = gaussian(20_000, 3, 16);
    let heavy: Table = plain.iter().map(|row| row.iter().map(|x| x / row[2].powi(2)).collect()).collect();
    let offset: Table = plain.iter().map(|row| row.iter().map(|x| x + 1e3).collect()).collect();
    let mut outlier = plain.clone();
    outlier[15_000][0] = 1e12;
    for mut table in [heavy, offset, outlier] {
        for row in &mut table {
            row[2] = row[0] + row[1];
        }
        for single in [false, true] {
            assert_eq!(terms(&report_with_intercept(&table, single)), ["(intercept)", "a", "b"]);
        }
    }
}

#[test]
fn a_term_just_above_the_rounding_is_kept_with_a_warning() {
    let table: Table =
        gaussian(3000, 3, 12).iter().map(|row| vec![row[0], row[1], row[0] + row[1] + 1e-13 * row[2]]).collect();
    let run = Sandbox::with(&csv(&table)).run("--input in.csv --search none --tol 0.5");
    run.says(&["x2 all but follows", "3: x0, x1, x2"]);
}

#[test]
fn zero_rows_a_square_table_and_one_column_are_solved() {
    assert_eq!(rows(&Sandbox::with("a,b\n0,0\n1,0\n0,0\n0,2\n").report("--input in.csv")), [1, 3]);
    assert_eq!(
        rows(&Sandbox::with("a,b\n0,0\n1,0\n0,0\n0,2\n").report("--input in.csv --distinct --size 4")),
        [0, 1, 2, 3]
    );
    assert_eq!(rows(&Sandbox::with(&csv(&gaussian(7, 7, 5))).report("--input in.csv")), [0, 1, 2, 3, 4, 5, 6]);
    assert_eq!(rows(&Sandbox::with("a\n1\n-3\n2\n").report("--input in.csv")), [1]);
}

#[test]
fn unusable_numbers_are_refused_with_their_cause() {
    let cases = [
        ("a,b\n0,0\n0,0\n", "is 0"),
        ("a,b\n", "no rows"),
        ("a,b\nx,y\nz,w\n", "no usable column"),
        ("a,b\n1,2\n3,inf\n", "line 3, column \"b\": the value is infinite"),
        ("a,b\n1,NA\nNA,2\n", "missing"),
        ("a,b,c\n1,2,3\n4,5,7\n", "2 usable rows cannot determine 3 terms"),
    ];
    for (text, cause) in cases {
        let sandbox = Sandbox::with(text);
        sandbox.run("--input in.csv").exits(3).says(&["in.csv", cause]);
        assert!(!sandbox.path("in.dopt/report.json").exists());
    }
}

fn degenerate_tables() -> Vec<Table> {
    let grid = (0..7776u32).map(|i| (0..5).map(|j| f64::from(i / 6u32.pow(j) % 6) - 2.5).collect()).collect();
    let sphere = gaussian(40_000, 6, 6)
        .iter()
        .map(|row| row.iter().map(|x| x / row.iter().map(|x| x * x).sum::<f64>().sqrt()).collect())
        .collect();
    let cauchy =
        gaussian(120_000, 7, 7).iter().map(|row| row[1..].iter().map(|x| x / row[0].powi(2)).collect()).collect();
    let powers = (0..30_000).map(|i| (0..10).map(|power| (f64::from(i) / 30_000.0).powi(power)).collect()).collect();
    let scales = gaussian(20_000, 6, 8)
        .iter()
        .map(|row| row.iter().zip(0..).map(|(x, j)| (x + 3.0) * 30f64.powi(j)).collect())
        .collect();
    vec![grid, sphere, cauchy, powers, scales]
}

#[test]
fn grids_spheres_heavy_tails_and_polynomials_are_proved() {
    for table in degenerate_tables() {
        for method in [Method::Auto, Method::Colgen] {
            assert_proved(
                &table,
                &solve(&table, |settings| (settings.method, settings.search) = (method, Search::Best)),
            );
        }
    }
}

#[test]
fn the_same_data_converges_in_every_mode() {
    for (at, table) in degenerate_tables().iter().enumerate() {
        for (criterion, distinct) in
            [(Criterion::D, true), (Criterion::A, false), (Criterion::I, false), (Criterion::I, true)]
        {
            let report = solve(table, |settings| {
                (settings.criterion, settings.distinct, settings.size, settings.effort) =
                    (criterion, distinct, Some(40), 0.05)
            })
            .report;
            assert_eq!(
                report.status,
                Status::Converged,
                "table {at}, {criterion:?}, distinct {distinct}: {:?}",
                report.relaxation
            );
            assert!(report.design.unwrap().efficiency.unwrap() > 0.8);
        }
    }
}

/// Lognormal or gamma amounts that are 0 in 30% of the rows. The seed picks columns, skew and scale.
fn amounts(rows: usize, seed: u64) -> Table {
    let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
    let columns = random.random_range(2..=5);
    let scale = 10f64.powf(random.random_range(2.0..6.0));
    let skew: f64 = random.random_range(0.2..1.6);
    let lognormal = rand_distr::LogNormal::new(0.0, skew).unwrap();
    let gamma = rand_distr::Gamma::new(skew.powi(-2), skew.powi(2)).unwrap();
    let mut amount = || {
        let size = if seed % 3 == 0 { random.sample(gamma) } else { random.sample(lognormal) };
        if random.random_bool(0.3) { 0.0 } else { scale * size }
    };
    (0..rows).map(|_| (0..columns).map(|_| amount()).collect()).collect()
}

#[track_caller]
fn assert_a_converges_on_amounts(rows: usize, seed: u64) {
    let outcome = solve(&amounts(rows, seed), |settings| {
        settings.criterion = Criterion::A;
        settings.intercept = true;
        settings.model = dopt_stream::Model::Quadratic;
        settings.search = Search::Best;
    });
    assert_eq!(outcome.report.status, Status::Converged, "seed {seed}: {:?}", outcome.report.relaxation);
}

#[test]
fn the_a_criterion_converges_on_skewed_amounts_with_zeros() {
    for seed in 0..100 {
        assert_a_converges_on_amounts(300 + 30 * seed as usize, seed);
    }
    for seed in 100..104 {
        assert_a_converges_on_amounts(120_000, seed);
    }
}

#[test]
fn a_stall_publishes_the_violation_of_its_weights_over_all_rows() {
    for seed in 0..4 {
        let sandbox = Sandbox::with(&csv(&amounts(120_000, seed)));
        sandbox.run("--input in.csv --criterion A --intercept --model quadratic --tol 1e-17 --search none").exits(6);
        let violation = number(&sandbox.read_json("in.dopt/report.json"), "/relaxation/max_violation");
        assert!(violation < 1e-3, "seed {seed}: {violation}");
    }
}

#[test]
fn a_tolerance_below_rounding_stalls_with_results() {
    let sandbox = Sandbox::with(&csv(&gaussian(2000, 12, 9)));
    sandbox.run("--input in.csv --tol 1e-17 --search best").exits(6);
    let report = sandbox.read_json("in.dopt/report.json");
    assert!(report["status"] == "stalled" && number(&report, "/relaxation/max_violation") < 1e-7);
}

#[test]
fn a_hundred_terms_work_and_more_than_the_limit_are_refused() {
    let table = gaussian(1500, 100, 10);
    assert_proved(&table, &solve(&table, |settings| settings.effort = 0.1));
    Sandbox::with(&csv(&gaussian(3, 201, 11))).run("--input in.csv").exits(3).says(&["201 terms", "200"]);
}
