//! Small designs whose answers are known from exhaustive search or closed form.

use dopt_stream::Search;

use crate::common::*;

/// The report of a job with an intercept on the points of [`LINE`].
fn on_line(flags: &str) -> serde_json::Value {
    Sandbox::with(LINE).for_the_paper().report(&format!("--input in.csv --intercept {flags}"))
}

#[test]
fn a_line_is_measured_at_its_ends() {
    for search in ["auto", "best", "first"] {
        let report = on_line(&format!("--size 4 --search {search}"));
        assert_eq!(rows(&report), [0, 0, 4, 4]);
        assert_near(determinant(&report), 16.0, 1e-9);
    }
    Sandbox::with(LINE).run("--input in.csv --repeats --size 4").says(&["dopt_count", "proven optimal"]);
}

#[test]
fn distinct_rows_move_inward() {
    let report = on_line("--size 4 --distinct");
    assert_eq!(rows(&report), [0, 1, 3, 4]);
    assert_near(determinant(&report), 10.0, 1e-9);
    assert_eq!(rows(&on_line("--size 5 --distinct")), [0, 1, 2, 3, 4]);
}

#[test]
fn impossible_sizes_are_refused() {
    let sandbox = Sandbox::with(LINE);
    sandbox.run("--input in.csv --intercept --distinct --size 6").exits(3).says(&["only 5 rows"]);
    sandbox.run("--input in.csv --intercept --size 1").exits(3).says(&["--size 1", "2 terms"]);
}

#[test]
fn a_parabola_takes_three_points_evenly() {
    let report = on_line("--model quadratic --size 9");
    assert_eq!(rows(&report), [0, 0, 0, 2, 2, 2, 4, 4, 4]);
    assert_near(determinant(&report), 108.0, 1e-8);
    assert_eq!(report["design"]["proven_optimal"], true);
}

#[test]
fn a_proof_closes_the_gap_that_rounding_leaves() {
    let plain = on_line("--model quadratic --size 4");
    assert_near(determinant(&plain), 8.0, 1e-9);
    assert_near(number(&plain, "/design/efficiency"), 0.94494, 1e-5);
    assert_eq!(plain["design"]["proven_optimal"], false);

    let proved = on_line("--model quadratic --size 4 --prove");
    assert_near(number(&proved, "/design/efficiency"), 1.0, 1e-5);
    assert_eq!(proved["design"]["proven_optimal"], true);
    assert_eq!(proved["design"]["bound_kind"], "branch_and_bound");
}

#[test]
fn the_a_and_i_criteria_have_their_own_designs() {
    let report = on_line("--model quadratic --size 8 --criterion A");
    assert_eq!(rows(&report), [0, 0, 2, 2, 2, 2, 4, 4]);
    assert_near(number(&report, "/design/value") / 8.0, 1.0, 1e-9);

    let report = on_line("--model quadratic --size 9 --criterion I");
    assert_near(number(&report, "/design/value") / 9.0, 0.2958333, 1e-7);

    let corners = Sandbox::with(GRID).report("--input in.csv --intercept --size 4 --criterion A");
    assert_eq!(rows(&corners), [0, 2, 6, 8]);
    assert_near(number(&corners, "/design/value") / 4.0, 0.75, 1e-9);
}

#[test]
fn forced_rows_stay_and_count() {
    let sandbox = Sandbox::with(LINE).for_the_paper();
    sandbox.write("rows.txt", "0\r\n1\r\n\r\n");
    let report = sandbox.report("--input in.csv --intercept --size 3 --include rows.txt");
    assert_eq!(rows(&report), [0, 1, 4]);
    assert_eq!(number(&report, "/settings/included"), 2.0);
    assert_near(determinant(&report), 6.5, 1e-9);
    assert_eq!(rows(&sandbox.report("--input in.csv --intercept --size 2 --include rows.txt")), [0, 1]);

    sandbox.write("rows.txt", "0\n0\n");
    sandbox.run("--input in.csv --intercept --size 2 --include rows.txt").exits(3).says(&["--include", "--size"]);
    sandbox.run("--input in.csv --intercept --size 3 --include rows.txt --distinct").exits(3).says(&["--repeats"]);

    sandbox.write("rows.txt", "0\n5\n");
    sandbox.run("--input in.csv --include rows.txt").exits(3).says(&["rows.txt, line 2", "past the end"]);
}

#[test]
fn an_earlier_design_is_found_by_shard_and_checked() {
    let sandbox = Sandbox::new();
    sandbox.write("data/m.csv", "x,note\n-1,=a\n0.1,b\n1,c\n");
    assert_eq!(rows(&sandbox.report("--input data --intercept --output first")), [0, 2]);

    // The new shard sorts first, so the forced rows are now 2 and 4.
    sandbox.write("data/a.csv", "x,note\n0.5,d\n3,e\n");
    let again = "--input data --intercept --size 3 --include first/design.csv";
    assert_eq!(rows(&sandbox.report(again)), [1, 2, 4]);
    sandbox.write("data/m.csv", "x,note\n-1,=a\n0.1,b\n2,c\n");
    sandbox.run(again).exits(3).says(&["design.csv, line 3", "has changed"]);
}

#[test]
fn row_weights_scale_the_rows() {
    let sandbox = Sandbox::with("x,w\n-1,0.01\n-0.5,1\n0,1\n0.5,1\n1,0.01\n");
    let report = sandbox.report("--input in.csv --intercept --row-weight w");
    assert_eq!(rows(&report), [1, 3]);
    assert_eq!(terms(&report).len(), 2);
    assert_near(determinant(&report), 1.0, 1e-9);
    Sandbox::with("x,w\n1,1\n2,-1\n").run("--input in.csv --row-weight w").exits(3).says(&["line 3", "negative"]);
}

#[test]
fn a_quadratic_on_a_grid_has_the_published_weights() {
    let sandbox = Sandbox::with(GRID);
    let report = sandbox.report("--input in.csv --intercept --model quadratic");
    assert_eq!(terms(&report), ["(intercept)", "a", "b", "a*b", "a^2", "b^2"]);
    assert_near(number(&report, "/relaxation/log_det"), -4.4717764, 1e-6);
    assert_near(determinant(&report), 256.0, 1e-7);

    let corner = 0.1458;
    let edge = 0.0802;
    let centre = 0.0962;
    let published = [corner, edge, corner, edge, centre, edge, corner, edge, corner];
    let weights = sandbox.read("in.dopt/weights.csv");
    assert_eq!(weights.lines().count(), 10);
    for (line, expected) in weights.lines().skip(1).zip(published) {
        let (_row, weight) = line.split_once(',').unwrap();
        assert_near(weight.parse().unwrap(), expected, 1e-4);
    }

    let nine_rows = sandbox.report("--input in.csv --intercept --model quadratic --size 9");
    assert_near(determinant(&nine_rows), 5184.0, 1e-6);
}

/// Every row of `n` signs that starts with +1. A row and its negative carry the same information.
fn sign_vectors(n: u32) -> Table {
    let signs = |bits: u32| (0..n).map(|j| if (bits >> j) & 1 == 0 { 1.0 } else { -1.0 }).collect();
    (0..1 << n).step_by(2).map(signs).collect()
}

/// The largest determinants of n × n matrices of ±1, from n = 6, are those of OEIS A003433.
#[test]
fn the_search_reaches_the_maximal_determinants_through_order_16() {
    let known = [160u64, 576, 4096, 14336, 73728, 327680, 2985984, 14929920, 77635584, 418037760, 4294967296];
    for (n, expected) in (6..).zip(known) {
        let design = solve(&sign_vectors(n), |settings| settings.effort = 10.0).report.design.unwrap();
        // The picked rows form a square matrix X, and det G = (det X)².
        let log_det_g = design.log_det + f64::from(n) * f64::from(n).ln();
        assert_eq!((0.5 * log_det_g).exp().round() as u64, expected);
    }
}

#[test]
fn large_designs_are_all_but_optimal_with_and_without_repeats() {
    let table = gaussian(60_000, 6, 1);
    for (distinct, size) in [(true, 300), (true, 5000), (true, 59_000), (false, 100_000)] {
        let outcome = solve(&table, |settings| {
            settings.distinct = distinct;
            settings.size = Some(size);
        });
        let design = outcome.report.design.unwrap();
        assert!(design.efficiency.unwrap() > 0.9995, "{size}: {:?}", design.efficiency);
        assert_eq!(design.rows.len(), size);
        assert_eq!(design.rows.windows(2).all(|pair| pair[0] < pair[1]), distinct);
    }
}

#[test]
fn the_tabu_search_beats_the_first_local_optimum() {
    let table = gaussian(3000, 20, 2);
    let value = |search| solve(&table, |settings| settings.search = search).report.design.unwrap().log_det;
    assert!(value(Search::Auto) > value(Search::Best) + 0.1);
}
