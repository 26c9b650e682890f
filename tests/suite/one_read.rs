//! The one-read method against the paper's, on friendly and on hostile orders of rows.

use dopt_stream::{Criterion, Method, Search};

use crate::common::*;

const ROWS: usize = 400_000;

/// The reads that `auto` took.
fn agree(table: &Table) -> f64 {
    let [auto, colgen] = [Method::Auto, Method::Colgen]
        .map(|method| solve(table, |settings| (settings.method, settings.search) = (method, Search::None)));
    assert_proved(table, &auto);
    assert_proved(table, &colgen);
    assert_near(log_det(&auto), log_det(&colgen), 1e-5);
    assert!(auto.report.work.rows_read < colgen.report.work.rows_read);
    auto.report.work.rows_read as f64 / table.len() as f64
}

#[test]
fn random_rows_are_read_once() {
    for (seed, n) in [(1, 3), (2, 8), (3, 14)] {
        assert!(agree(&gaussian(ROWS, n, seed)) < 1.1);
    }
}

#[test]
fn hostile_orders_reach_the_same_optimum() {
    let hostile: [fn(&mut Table); 4] = [
        |table| table.sort_by(|a, b| a.iter().map(|x| x * x).sum::<f64>().total_cmp(&b.iter().map(|x| x * x).sum())),
        |table| table[ROWS - 50..].iter_mut().flatten().for_each(|x| *x *= 100.0),
        |table| table[ROWS / 2..].iter_mut().for_each(|row| row[0] += 50.0),
        |table| table[..ROWS - 20].iter_mut().for_each(|row| row[4] = 0.0),
    ];
    for change in hostile {
        let mut table = gaussian(ROWS, 5, 4);
        change(&mut table);
        assert!(agree(&table) < 2.1);
    }
}

/// Many distinct rows have a threshold far below that for which the rows were left behind.
#[test]
fn a_block_whose_proof_fails_is_read_again() {
    let sandbox = Sandbox::new();
    let table = gaussian(ROWS, 2, 5);
    sandbox.raw("data/a", &table);
    let first = sandbox.report("--input data --raw-columns 2 --search none");
    sandbox.raw("data/b", &[vec![40.0, 0.0], vec![30.0, 4.0], vec![-35.0, 3.0]]);
    let distinct = "--input data --raw-columns 2 --search none --distinct --size 50000";
    let grown = sandbox.report(distinct);
    assert!(number(&first, "/work/candidates") < 50_000.0 && number(&grown, "/work/rows_read") >= ROWS as f64);
    assert_near(
        number(&grown, "/relaxation/log_det"),
        number(&sandbox.report(&format!("{distinct} --fresh")), "/relaxation/log_det"),
        2e-4,
    );
}

/// A thin cloud is read first. Then a far row turns the ellipsoid, and its rim can be any old row.
#[test]
fn rows_left_behind_return_when_the_ellipsoid_turns() {
    let (sandbox, mut table) = (Sandbox::new(), gaussian(ROWS, 2, 7));
    table.iter_mut().for_each(|row| *row = vec![row[0].tanh(), 0.3 * row[1].tanh() * (1.0 - row[0].tanh().powi(2))]);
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
    let (table, sandbox) = (gaussian(ROWS / 2, 5, 6), Sandbox::new());
    sandbox.write("forced.txt", "7\n7000\n150000\n");
    for (criterion, distinct, forced) in [
        (Criterion::A, false, false),
        (Criterion::I, true, false),
        (Criterion::D, true, true),
        (Criterion::A, false, true),
    ] {
        let [auto, colgen] = [Method::Auto, Method::Colgen].map(|method| {
            let outcome = solve(&table, |settings| {
                (settings.method, settings.criterion, settings.distinct, settings.size) =
                    (method, criterion, distinct, Some(60));
                (settings.include, settings.search) = (forced.then(|| sandbox.path("forced.txt")), Search::Best);
            });
            outcome.report.design.unwrap().bound.unwrap()
        });
        assert_near(auto / colgen, 1.0, 1e-5);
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
            assert_eq!((rows(&other), &other["relaxation"]), (rows(&first), &first["relaxation"]));
        }
        let scalar = run("--kernel scalar");
        assert_eq!(scalar["work"]["kernel"], "scalar");
        assert_near(number(&scalar, "/design/log_det"), number(&first, "/design/log_det"), 1e-4);
    }
}
