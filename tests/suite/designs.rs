//! Small designs whose answers are known from exhaustive search or closed form.

use crate::common::*;

fn line(flags: &str) -> serde_json::Value {
    Sandbox::with(LINE).report(&format!("--input in.csv --intercept {flags}"))
}

#[test]
fn a_line_is_measured_at_its_ends() {
    for search in ["auto", "best", "first"] {
        let report = line(&format!("--size 4 --search {search}"));
        assert_eq!(rows(&report), [0, 0, 4, 4]);
        assert_near(determinant(&report), 16.0, 1e-9);
    }
    Sandbox::with(LINE).run("--input in.csv --intercept --size 4").says(&["--distinct", "proven optimal"]);
}

#[test]
fn distinct_rows_move_inward() {
    let report = line("--size 4 --distinct");
    assert_eq!(rows(&report), [0, 1, 3, 4]);
    assert_near(determinant(&report), 10.0, 1e-9);
    assert_eq!(rows(&line("--size 5 --distinct")), [0, 1, 2, 3, 4]);
}

#[test]
fn impossible_sizes_are_refused() {
    let sandbox = Sandbox::with(LINE);
    sandbox.run("--input in.csv --intercept --distinct --size 6").exits(3).says(&["only 5 rows"]);
    sandbox.run("--input in.csv --intercept --size 1").exits(3).says(&["--size 1", "2 terms"]);
}

#[test]
fn a_parabola_takes_three_points_evenly() {
    let report = line("--model quadratic --size 9");
    assert_eq!(rows(&report), [0, 0, 0, 2, 2, 2, 4, 4, 4]);
    assert_near(determinant(&report), 108.0, 1e-8);
    assert_eq!(report["design"]["proven_optimal"], true);
}

#[test]
fn a_proof_closes_the_gap_that_rounding_leaves() {
    let (plain, proved) = (line("--model quadratic --size 4"), line("--model quadratic --size 4 --prove"));
    assert_near(determinant(&plain), 8.0, 1e-9);
    assert_near(number(&plain, "/design/efficiency"), 0.94494, 1e-5);
    assert_near(number(&proved, "/design/efficiency"), 1.0, 1e-5);
    assert_eq!(
        (&plain["design"]["proven_optimal"], &proved["design"]["proven_optimal"]),
        (&false.into(), &true.into())
    );
    assert_eq!(proved["design"]["bound_kind"], "branch_and_bound");
}

#[test]
fn the_a_and_i_criteria_have_their_own_designs() {
    let report = line("--model quadratic --size 8 --criterion A");
    assert_eq!(rows(&report), [0, 0, 2, 2, 2, 2, 4, 4]);
    assert_near(number(&report, "/design/value") / 8.0, 1.0, 1e-9);
    assert_near(number(&line("--model quadratic --size 9 --criterion I"), "/design/value") / 9.0, 0.2958333, 1e-7);
    let corners = Sandbox::with(GRID).report("--input in.csv --intercept --size 4 --criterion A");
    assert_eq!(rows(&corners), [0, 2, 6, 8]);
    assert_near(number(&corners, "/design/value") / 4.0, 0.75, 1e-9);
}

#[test]
fn forced_rows_stay_and_count() {
    let sandbox = Sandbox::with(LINE);
    sandbox.write("rows.txt", "0\r\n1\r\n\r\n");
    let report = sandbox.report("--input in.csv --intercept --size 3 --include rows.txt");
    assert_eq!((rows(&report), number(&report, "/settings/included")), (vec![0, 1, 4], 2.0));
    assert_near(determinant(&report), 6.5, 1e-9);
    assert_eq!(rows(&sandbox.report("--input in.csv --intercept --size 2 --include rows.txt")), [0, 1]);
    sandbox.write("rows.txt", "0\n0\n");
    sandbox.run("--input in.csv --intercept --size 2 --include rows.txt").exits(3).says(&["--include", "--size"]);
    sandbox.run("--input in.csv --intercept --size 3 --include rows.txt --distinct").exits(3).says(&["--distinct"]);
    sandbox.write("rows.txt", "0\n5\n");
    sandbox.run("--input in.csv --include rows.txt").exits(3).says(&["rows.txt, line 2", "past the end"]);
}

#[test]
fn an_earlier_design_is_found_by_shard_and_checked() {
    let sandbox = Sandbox::new();
    sandbox.write("data/m.csv", "x,note\n-1,=a\n0.1,b\n1,c\n");
    assert_eq!(rows(&sandbox.report("--input data --intercept --output first")), [0, 2]);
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
    assert_eq!((rows(&report), terms(&report).len()), (vec![1, 3], 2));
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
    let (corner, edge, weights) = (0.1458, 0.0802, sandbox.read("in.dopt/weights.csv"));
    assert_eq!(weights.lines().count(), 10);
    for (line, expected) in
        weights.lines().skip(1).zip([corner, edge, corner, edge, 0.0962, edge, corner, edge, corner])
    {
        assert_near(line.split_once(',').unwrap().1.parse().unwrap(), expected, 1e-4);
    }
    assert_near(determinant(&sandbox.report("--input in.csv --intercept --model quadratic --size 9")), 5184.0, 1e-6);
}

/// OEIS A003433.
#[test]
fn the_search_reaches_the_maximal_determinants_through_order_16() {
    let known = [160u64, 576, 4096, 14336, 73728, 327680, 2985984, 14929920, 77635584, 418037760, 4294967296];
    for (n, root) in (6..).zip(known) {
        let signs: Table = (0..1u32 << (n - 1))
            .map(|bits| (0..n).map(|j| if bits << 1 >> j & 1 == 0 { 1.0 } else { -1.0 }).collect())
            .collect();
        let design = solve(&signs, |settings| settings.effort = 10.0).report.design.unwrap();
        assert_eq!((0.5 * (design.log_det + f64::from(n) * f64::from(n).ln())).exp().round() as u64, root);
    }
}

#[test]
fn large_designs_are_all_but_optimal_with_and_without_repeats() {
    let table = gaussian(60_000, 6, 1);
    for (distinct, size) in [(true, 300), (true, 5000), (true, 59_000), (false, 100_000)] {
        let report = solve(&table, |settings| (settings.distinct, settings.size) = (distinct, Some(size))).report;
        let design = report.design.unwrap();
        assert!(design.efficiency.unwrap() > 0.9995 && design.rows.len() == size, "{size}: {:?}", design.efficiency);
        assert_eq!(design.rows.windows(2).all(|pair| pair[0] < pair[1]), distinct);
    }
}

#[test]
fn the_tabu_search_beats_the_first_local_optimum() {
    let table = gaussian(3000, 20, 2);
    let value = |search| solve(&table, |settings| settings.search = search).report.design.unwrap().log_det;
    assert!(value(dopt_stream::Search::Auto) > value(dopt_stream::Search::Best) + 0.1);
}
