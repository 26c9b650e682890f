//! Tables whose rows are mostly copies, or all tie in price.

use crate::common::{Sandbox, assert_near, csv, determinant, gaussian, number, rows, solve};

#[test]
fn a_large_distinct_design_takes_as_many_rows_of_each_level() {
    let level_of = |row: u64| row * row % 101 % 10;
    let levels: String = (0..50_000).map(|row| format!("l{}\n", level_of(row))).collect();
    let report =
        Sandbox::with(&format!("f\n{levels}")).report("--input in.csv --categorical f --distinct --size 10000");
    let picks = rows(&report);
    assert!(picks.windows(2).all(|pair| pair[0] < pair[1]));
    for level in 0..10 {
        assert_eq!(picks.iter().filter(|&&row| level_of(row) == level).count(), 1000);
    }
    assert_eq!(report["design"]["proven_optimal"], true);
}

#[test]
fn enough_copies_make_distinct_rows_as_good_as_repeats_and_as_easy_to_prove() {
    let (header, lines) = crate::common::GRID.split_once('\n').unwrap();
    let sandbox = Sandbox::with(&format!("{header}\n{}", lines.repeat(5)));
    let job = "--input in.csv --intercept --model quadratic --size 12 --prove";
    let distinct = sandbox.report(&format!("{job} --distinct"));
    assert_eq!(distinct["design"]["proven_optimal"], true);
    assert_near(number(&distinct, "/design/value"), number(&sandbox.report(job), "/design/value"), 1e-9);
}

#[test]
fn the_search_finds_the_proved_optimum_among_rows_that_are_stored_several_times() {
    for seed in 0..6 {
        let different = gaussian(30, 6, seed);
        let table: Vec<Vec<f64>> = (0..120).map(|row| different[row * row % 127 % 30].clone()).collect();
        let [found, proved] = [false, true].map(|prove| {
            let outcome = solve(&table, |settings| {
                settings.criterion = dopt_stream::Criterion::A;
                settings.distinct = true;
                settings.size = Some(9);
                settings.prove = prove;
            });
            outcome.report.design.unwrap()
        });
        assert!(proved.proven_optimal);
        assert_near(found.value, proved.value, 1e-9);
    }
}

#[test]
fn copies_that_no_design_could_use_are_not_kept() {
    let different = gaussian(100, 4, 0);
    let table: Vec<Vec<f64>> = (0..400_000).map(|row| different[row % 100].clone()).collect();
    let outcome = solve(&table, |_| ());
    assert!(outcome.report.work.candidates < 2000, "{}", outcome.report.work.candidates);
    assert_eq!(outcome.report.design.unwrap().rows, solve(&different, |_| ()).report.design.unwrap().rows);
}

#[test]
fn the_maximal_determinant_of_order_15_is_found_among_more_ties_than_a_pool_holds() {
    let signs = |number: usize| (0..15).map(|bit| if number >> bit & 1 == 0 { 1.0 } else { -1.0 }).collect();
    let sandbox = Sandbox::with(&csv(&(0..1 << 14).map(signs).collect::<Vec<_>>()));
    let report = sandbox.report("--input in.csv");
    // This is OEIS A003433.
    assert_near(determinant(&report).sqrt(), 418_037_760.0, 1.0);
    assert_eq!(rows(&sandbox.report("--input in.csv --fresh --threads 1")), rows(&report));
}
