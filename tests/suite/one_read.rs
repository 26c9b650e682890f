//! The one-read method against the paper's, on rows in random order and in the worst orders for it.

use dopt_stream::{Criterion, Method, Search};

use crate::common::*;

const ROWS: usize = 400_000;

/// Asserts that `auto` proves the optimum of `colgen` with less reading, and returns how often it read the table.
fn reads_to_match_colgen(table: &Table) -> f64 {
    let relax = |method| {
        solve(table, |settings| {
            settings.method = method;
            settings.search = Search::None;
        })
    };
    let auto = relax(Method::Auto);
    let colgen = relax(Method::Colgen);
    assert_proved(table, &auto);
    assert_proved(table, &colgen);
    assert_near(log_det(&auto), log_det(&colgen), 1e-5);
    assert!(auto.report.work.rows_read < colgen.report.work.rows_read);
    auto.report.work.rows_read as f64 / table.len() as f64
}

#[test]
fn random_rows_are_read_once() {
    for (seed, n) in [(1, 3), (2, 8), (3, 14)] {
        assert!(reads_to_match_colgen(&gaussian(ROWS, n, seed)) < 1.1);
    }
}

fn sort_by_norm(table: &mut [Vec<f64>]) {
    table.sort_by(|a, b| squared_norm(a).total_cmp(&squared_norm(b)));
}

fn make_the_last_rows_outliers(table: &mut [Vec<f64>]) {
    for x in table[ROWS - 50..].iter_mut().flatten() {
        *x *= 100.0;
    }
}

fn shift_the_second_half(table: &mut [Vec<f64>]) {
    for row in &mut table[ROWS / 2..] {
        row[0] += 50.0;
    }
}

fn zero_a_column_until_the_last_rows(table: &mut [Vec<f64>]) {
    for row in &mut table[..ROWS - 20] {
        row[4] = 0.0;
    }
}

#[test]
fn misleading_orders_reach_the_same_optimum() {
    let changes = [sort_by_norm, make_the_last_rows_outliers, shift_the_second_half, zero_a_column_until_the_last_rows];
    for change in changes {
        let mut table = gaussian(ROWS, 5, 4);
        change(&mut table);
        assert!(reads_to_match_colgen(&table) < 2.1);
    }
}

/// A large design of distinct rows has a far lower threshold than the first run, so it needs rows that the first
/// run left out of the candidate file.
#[test]
fn a_block_whose_proof_fails_is_read_again() {
    let sandbox = Sandbox::new();
    let table = gaussian(ROWS, 2, 5);
    sandbox.raw("data/a", &table);
    let first = sandbox.report("--input data --raw-columns 2 --search none");
    sandbox.raw("data/b", &[vec![40.0, 0.0], vec![30.0, 4.0], vec![-35.0, 3.0]]);
    let distinct = "--input data --raw-columns 2 --search none --distinct --size 50000";
    let grown = sandbox.report(distinct);
    assert!(number(&first, "/work/candidates") < 50_000.0);
    assert!(number(&grown, "/work/rows_read") >= ROWS as f64);
    let fresh = sandbox.report(&format!("{distinct} --fresh"));
    assert_near(number(&grown, "/relaxation/log_det"), number(&fresh, "/relaxation/log_det"), 2e-4);
}

/// The first run sees a thin lens of points. Then a far row turns the ellipsoid, so that a row which was deep
/// inside it may now be on its surface.
#[test]
fn rows_left_behind_return_when_the_ellipsoid_turns() {
    let sandbox = Sandbox::new().for_the_paper();
    let into_lens = |row: &Vec<f64>| {
        let x = row[0].tanh();
        vec![x, 0.3 * row[1].tanh() * (1.0 - x.powi(2))]
    };
    let mut table: Table = gaussian(ROWS, 2, 7).iter().map(into_lens).collect();
    table.extend([vec![0.9, 0.31], vec![-0.9, -0.31]]);
    sandbox.raw("data/a", &table);
    sandbox.report("--input data --raw-columns 2 --search none");
    sandbox.raw("data/b", &[vec![900.0, 300.0]]);
    let grown = sandbox.report("--input data --raw-columns 2 --search none");
    table.push(vec![900.0, 300.0]);
    let whole = solve(&table, |settings| settings.search = Search::None);
    assert_proved(&table, &whole);
    assert_near(number(&grown, "/relaxation/log_det"), log_det(&whole), 1e-5);
}

#[test]
fn the_other_modes_agree_with_colgen() {
    struct Mode {
        criterion: Criterion,
        distinct: bool,
        has_forced_rows: bool,
    }
    let modes = [
        Mode { criterion: Criterion::A, distinct: false, has_forced_rows: false },
        Mode { criterion: Criterion::I, distinct: true, has_forced_rows: false },
        Mode { criterion: Criterion::D, distinct: true, has_forced_rows: true },
        Mode { criterion: Criterion::A, distinct: false, has_forced_rows: true },
    ];
    let table = gaussian(ROWS / 2, 5, 6);
    let sandbox = Sandbox::new();
    sandbox.write("forced.txt", "7\n7000\n150000\n");
    for mode in modes {
        let bound_by = |method| {
            let outcome = solve(&table, |settings| {
                settings.method = method;
                settings.criterion = mode.criterion;
                settings.distinct = mode.distinct;
                settings.size = Some(60);
                if mode.has_forced_rows {
                    settings.include = Some(sandbox.path("forced.txt"));
                }
                settings.search = Search::Best;
            });
            outcome.report.design.unwrap().bound.unwrap()
        };
        assert_near(bound_by(Method::Auto) / bound_by(Method::Colgen), 1.0, 1e-5);
    }
}

#[test]
fn threads_memory_kernel_and_io_do_not_change_the_rows() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 300000 --cols 12 --output in.parquet");
    for mode in ["--effort 0.1", "--distinct --size 2000"] {
        let run = |flags: &str| sandbox.report(&format!("--input in.parquet --fresh {mode} {flags}"));
        let first = run("--threads 1");
        for flags in ["--threads 2", "--threads 5 --io read", "--threads 5 --mem 100MB"] {
            let other = run(flags);
            assert_eq!(rows(&other), rows(&first));
            assert_eq!(other["relaxation"], first["relaxation"]);
        }
        let scalar = run("--kernel scalar");
        assert_eq!(scalar["work"]["kernel"], "scalar");
        assert_near(number(&scalar, "/design/log_det"), number(&first, "/design/log_det"), 1e-4);
    }
}
