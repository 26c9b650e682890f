//! Scales, offsets, dependence and degenerate data.

use arrow_array::ArrayRef;
use dopt_stream::{Criterion, Method, Model, Search, Status};
use rand::{RngExt, SeedableRng};

use crate::common::*;

#[test]
fn extreme_scales_neither_overflow_nor_look_singular() {
    for (scale, expected) in [(1e8, 1105.2408), (1e-8, -1105.2408), (1e200, 27631.0211), (1e-200, -27631.0211)] {
        let identity: Table = (0..30).map(|i| (0..30).map(|j| if i == j { scale } else { 0.0 }).collect()).collect();
        let report = Sandbox::with(&csv(&identity)).for_the_paper().report("--input in.csv");
        assert_near(number(&report, "/design/log_det") + 30.0 * 30f64.ln(), expected, 1e-3);
    }
}

#[test]
fn units_and_offsets_move_only_what_they_should() {
    let table = gaussian(5000, 5, 1);
    let altered = |change: fn(f64) -> f64| {
        let mut table = table.clone();
        for row in &mut table {
            row[2] = change(row[2]);
        }
        solve(&table, |settings| settings.intercept = true)
    };
    let plain = altered(|x| x);
    let scaled = altered(|x| x * 1e9);
    let shifted = altered(|x| x + 1.7e9);
    assert_near(log_det(&scaled) - log_det(&plain), 2.0 * 1e9f64.ln(), 1e-5);
    assert_near(log_det(&shifted), log_det(&plain), 1e-5);
    for outcome in [&scaled, &shifted] {
        assert!(outcome.report.warnings.is_empty());
        assert_eq!(outcome.report.input.terms.len(), 6);
        assert_eq!(outcome.report.design.as_ref().unwrap().rows, plain.report.design.as_ref().unwrap().rows);
    }
}

#[test]
fn the_one_row_of_a_million_that_has_a_column_is_picked() {
    let mut table = gaussian(1_000_000, 3, 2);
    for row in &mut table {
        row[1] = 0.0;
    }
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
    let distinct = solve(&copies, |settings| {
        settings.distinct = true;
        settings.size = Some(60);
    });
    assert_near(log_det(&distinct), log_det(&once), 1e-5);
}

#[derive(Clone, Copy, Debug)]
enum Precision {
    Double,
    Single,
}

/// Writes the three columns of `table` to `in.parquet`, as a, b and c.
fn write_abc(sandbox: &Sandbox, table: &Table, precision: Precision) {
    let column = |j: usize| -> ArrayRef {
        let values = table.iter().map(|row| row[j]);
        match precision {
            Precision::Double => doubles(values),
            Precision::Single => singles(values),
        }
    };
    sandbox.parquet("in.parquet", &batch([("a", column(0)), ("b", column(1)), ("c", column(2))]));
}

#[test]
fn a_dependent_column_is_dropped_in_either_precision() {
    let sandbox = Sandbox::new();
    let table: Table =
        gaussian(150_000, 2, 4).iter().map(|row| vec![row[0], row[1], 100.0 * row[0] + row[1]]).collect();
    for precision in [Precision::Double, Precision::Single] {
        write_abc(&sandbox, &table, precision);
        let run = sandbox.run("--input in.parquet --size 5 --json");
        let dropped = run.says(&["warning: the term c follows from a, b"]).json();
        let excluded = sandbox.report("--input in.parquet --size 5 --exclude c");
        assert_eq!(rows(&dropped), rows(&excluded));
        assert!(number(&dropped, "/work/rows_read") < 1.1 * 150_000.0);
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

/// The columns a = exp(40(t − 1)), b and c = b + a·noise, where t rises from 0 to 1.
fn growing_by_many_orders(rows: usize) -> Table {
    let mut table = Table::new();
    for (i, noise) in gaussian(rows, 2, 15).iter().enumerate() {
        let t = i as f64 / rows as f64;
        let a = (40.0 * (t - 1.0)).exp();
        table.push(vec![a, noise[0], noise[0] + a * noise[1]]);
    }
    table
}

/// The report on the three columns of `table`, named a, b and c, with an intercept.
fn report_with_intercept(table: &Table, precision: Precision) -> serde_json::Value {
    let sandbox = Sandbox::new();
    write_abc(&sandbox, table, precision);
    sandbox.report("--input in.parquet --intercept --search best")
}

#[test]
fn rows_on_which_a_column_is_tiny_do_not_decide_the_rank() {
    for rows in [20_000, 150_000] {
        for (precision, tiny) in [(Precision::Double, 1e-17), (Precision::Single, 1e-8)] {
            for mut table in [tiny_but_for_ten_rows(rows, tiny), growing_by_many_orders(rows)] {
                let independent = report_with_intercept(&table, precision);
                assert_eq!(terms(&independent), ["(intercept)", "a", "b", "c"], "{rows} rows, {precision:?}");
                for row in &mut table {
                    row[2] = row[1] + row[0];
                }
                let dependent = report_with_intercept(&table, precision);
                assert_eq!(terms(&dependent), ["(intercept)", "a", "b"], "{rows} rows, {precision:?}");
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
        for precision in [Precision::Double, Precision::Single] {
            assert_eq!(terms(&report_with_intercept(&table, precision)), ["(intercept)", "a", "b"]);
        }
    }
}

#[test]
fn a_term_just_above_the_rounding_is_kept_with_a_warning() {
    let table: Table =
        gaussian(3000, 3, 12).iter().map(|row| vec![row[0], row[1], row[0] + row[1] + 1e-13 * row[2]]).collect();
    let run = Sandbox::with(&csv(&table)).run("--input in.csv --search none --tol 0.5");
    run.says(&["x2 all but follows", "4: (intercept), x0, x1, x2"]);
}

#[test]
fn zero_rows_a_square_table_and_one_column_are_solved() {
    let with_zero_rows = "a,b\n0,0\n1,0\n0,0\n0,2\n";
    assert_eq!(rows(&Sandbox::with(with_zero_rows).for_the_paper().report("--input in.csv")), [1, 3]);
    assert_eq!(
        rows(&Sandbox::with(with_zero_rows).for_the_paper().report("--input in.csv --distinct --size 4")),
        [0, 1, 2, 3]
    );

    let square = csv(&gaussian(7, 7, 5));
    assert_eq!(rows(&Sandbox::with(&square).for_the_paper().report("--input in.csv")), [0, 1, 2, 3, 4, 5, 6]);

    let one_column = "a\n1\n-3\n2\n";
    assert_eq!(rows(&Sandbox::with(one_column).for_the_paper().report("--input in.csv")), [1]);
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
        let sandbox = Sandbox::with(text).for_the_paper();
        sandbox.run("--input in.csv").exits(3).says(&["in.csv", cause]);
        assert!(!sandbox.path("in.dopt/report.json").exists());
    }
}

/// Every combination of five factors at six levels, so that many rows tie.
fn full_factorial() -> Table {
    let level = |row: u32, factor: u32| f64::from(row / 6u32.pow(factor) % 6) - 2.5;
    (0..7776).map(|row| (0..5).map(|factor| level(row, factor)).collect()).collect()
}

/// Points on a sphere, so that every row has the same price at the optimum.
fn sphere() -> Table {
    let normalised = |row: &Vec<f64>| {
        let norm = squared_norm(row).sqrt();
        row.iter().map(|x| x / norm).collect()
    };
    gaussian(40_000, 6, 6).iter().map(normalised).collect()
}

/// Gaussians divided by the square of another, so that a few rows are larger than the rest by many orders.
fn heavy_tails() -> Table {
    let divided = |row: &Vec<f64>| row[1..].iter().map(|x| x / row[0].powi(2)).collect();
    gaussian(120_000, 7, 7).iter().map(divided).collect()
}

/// The powers 0 to 9 of points from 0 to 1, which are nearly dependent.
fn polynomial() -> Table {
    let powers = |t: f64| (0..10).map(|power| t.powi(power)).collect();
    (0..30_000).map(|row| powers(f64::from(row) / 30_000.0)).collect()
}

/// Columns away from the origin, each 30 times the size of the one before.
fn uneven_scales() -> Table {
    let scaled = |row: &Vec<f64>| row.iter().zip(0..).map(|(x, j)| (x + 3.0) * 30f64.powi(j)).collect();
    gaussian(20_000, 6, 8).iter().map(scaled).collect()
}

fn degenerate_tables() -> [Table; 5] {
    [full_factorial(), sphere(), heavy_tails(), polynomial(), uneven_scales()]
}

#[test]
fn grids_spheres_heavy_tails_and_polynomials_are_proved() {
    for table in degenerate_tables() {
        for method in [Method::Auto, Method::Colgen] {
            let outcome = solve(&table, |settings| {
                settings.method = method;
                settings.search = Search::Best;
            });
            assert_proved(&table, &outcome);
        }
    }
}

#[test]
fn the_same_data_converges_in_every_mode() {
    let modes = [(Criterion::D, true), (Criterion::A, false), (Criterion::I, false), (Criterion::I, true)];
    for (index, table) in degenerate_tables().iter().enumerate() {
        for (criterion, distinct) in modes {
            let outcome = solve(table, |settings| {
                settings.criterion = criterion;
                settings.distinct = distinct;
                settings.size = Some(40);
                settings.effort = 0.05;
            });
            let report = outcome.report;
            let case = format!("table {index}, {criterion:?}, distinct {distinct}");
            assert_eq!(report.status, Status::Converged, "{case}: {:?}", report.relaxation);
            assert!(report.design.unwrap().efficiency.unwrap() > 0.8, "{case}");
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
        let size = if seed.is_multiple_of(3) { random.sample(gamma) } else { random.sample(lognormal) };
        if random.random_bool(0.3) { 0.0 } else { scale * size }
    };
    (0..rows).map(|_| (0..columns).map(|_| amount()).collect()).collect()
}

#[track_caller]
fn assert_a_converges_on_amounts(rows: usize, seed: u64) {
    let outcome = solve(&amounts(rows, seed), |settings| {
        settings.criterion = Criterion::A;
        settings.intercept = true;
        settings.model = Model::Quadratic;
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
    assert_eq!(report["status"], "stalled");
    assert!(number(&report, "/relaxation/max_violation") < 1e-7);
}
