//! Models of many terms.

use dopt_stream::{Criterion, Method, Outcome, Search, Status};
use nalgebra::DMatrix;

use crate::common::*;

const TERMS: usize = 210;

fn picks(outcome: &Outcome) -> Vec<usize> {
    outcome.report.design.as_ref().unwrap().rows.iter().map(|&row| row as usize).collect()
}

/// The information matrix of the relaxation's weights.
fn information(all: &DMatrix<f64>, outcome: &Outcome) -> DMatrix<f64> {
    let weights = &outcome.weights;
    let scaled =
        DMatrix::from_fn(weights.len(), all.ncols(), |i, j| all[(weights[i].0 as usize, j)] * weights[i].1.sqrt());
    scaled.transpose() * scaled
}

#[test]
fn a_hundred_terms_are_solved_to_the_tolerance_with_a_small_candidate_file() {
    let table = gaussian(110_000, 100, 10);
    let outcome = solve(&table, |settings| settings.effort = 0.1);
    assert_proved(&table, &outcome);
    assert!((1..20_000).contains(&outcome.report.work.candidates), "{}", outcome.report.work.candidates);
}

#[test]
fn a_wide_design_is_proved_and_no_swap_improves_it() {
    let table = gaussian(3000, TERMS, 1);
    let outcome = solve(&table, |_| ());
    assert_proved(&table, &outcome);
    // At N = n, a swap multiplies det G by the square of the new row's coordinate along the old one.
    let all = matrix(&table);
    let coordinates = &all * all.select_rows(&picks(&outcome)).try_inverse().unwrap();
    assert!(coordinates.amax() < 1.001, "{}", coordinates.amax());

    let on_three_threads = solve(&table, |settings| settings.threads = Some(3));
    assert_eq!((&on_three_threads.weights, picks(&on_three_threads)), (&outcome.weights, picks(&outcome)));
    let tighter = solve(&table, |settings| (settings.tol, settings.search) = (1e-10, Search::None));
    assert!(tighter.report.relaxation.unwrap().max_violation < 1e-8 * TERMS as f64);
}

#[test]
fn the_bounds_of_a_and_i_hold_for_distinct_rows() {
    const SIZE: usize = 500;
    let table = gaussian(1500, TERMS, 2);
    let all = matrix(&table);
    for (criterion, loss) in
        [(Criterion::A, DMatrix::identity(TERMS, TERMS)), (Criterion::I, all.transpose() * &all / 1500.0)]
    {
        let outcome = solve(&table, |settings| {
            settings.criterion = criterion;
            settings.size = Some(SIZE);
            settings.distinct = true;
        });
        let inverse = information(&all, &outcome).try_inverse().unwrap();
        let trace = (&loss * &inverse).trace();
        let mut slopes: Vec<f64> = (&all * (&inverse * &loss * &inverse)).component_mul(&all).column_sum().data.into();
        slopes.sort_by(|a, b| b.total_cmp(a));
        let efficiency = trace / (slopes[..SIZE].iter().sum::<f64>() / SIZE as f64);
        assert!(efficiency > 0.999, "{efficiency}");

        let picked = all.select_rows(&picks(&outcome));
        let value = (&loss * (picked.transpose() * &picked / SIZE as f64).try_inverse().unwrap()).trace();
        let design = outcome.report.design.unwrap();
        assert_near(design.value / value, 1.0, 1e-9);
        assert!(design.bound.unwrap() <= trace * efficiency * (1.0 + 1e-9) && design.efficiency.unwrap() > 0.75);
        assert!(design.rows.windows(2).all(|pair| pair[0] < pair[1]));
    }
}

#[test]
fn a_factor_may_have_hundreds_of_levels_and_none_is_missed() {
    const LEVELS: usize = 260;
    let noise = gaussian(6000, 1, 3);
    // The first levels have hundreds of rows, and the last have one.
    let site = |row: usize| if row < LEVELS { row } else { LEVELS / (1 + row % LEVELS) - 1 };
    let lines = noise.iter().enumerate().map(|(row, x)| format!("s{},r{},{}\n", site(row), site(row) / 100, x[0]));
    let sandbox = Sandbox::with(&format!("site,region,x\n{}", lines.collect::<String>()));
    for command in ["", "sample --size 300"] {
        let report = sandbox.report(&format!("{command} --input in.csv --categorical site,region --intercept"));
        assert_eq!(terms(&report).len(), LEVELS + 1);
        let mut sites: Vec<usize> = rows(&report).into_iter().map(|row| site(row as usize)).collect();
        sites.sort_unstable();
        sites.dedup();
        assert_eq!(sites.len(), LEVELS);
    }
}

#[test]
fn the_results_stay_small_and_serve_every_command() {
    let sandbox = Sandbox::new();
    sandbox.raw("in.bin", &gaussian(1200, 300, 4));
    let input = "--input in.bin --raw-columns 300";
    let report = sandbox.report(&format!("{input} --output run"));
    assert!(sandbox.read("run/ellipsoid.json").len() < 1_500_000 && sandbox.read("run/report.html").len() < 500_000);
    assert!(sandbox.read_json("run/ellipsoid.json").get("matrix").is_none());

    assert_same_optimum(&sandbox.report(&format!("{input} --output run")), &report);
    let judged = sandbox.report(&format!("evaluate {input} --design run/design.csv"));
    assert_near(number(&judged, "/design/log_det"), number(&report, "/design/log_det"), 1e-8);
    sandbox.run(&format!("score {input} --run run --output scores.csv")).exits(0);
    let scores = sandbox.read_csv("scores.csv");
    let highest = scores[1..].iter().map(|line| line[1].parse::<f64>().unwrap()).fold(0.0, f64::max);
    assert!(highest > 0.999 && highest <= 1.0, "{highest}");
}

#[test]
fn a_sample_of_a_table_larger_than_its_pool_stands_for_all_rows() {
    let outcome =
        solve(&gaussian(25_000, TERMS, 5), |settings| (settings.method, settings.size) = (Method::Sample, Some(400)));
    assert_eq!((outcome.report.status, outcome.weights.len()), (Status::Sampled, 400));
    assert_near(outcome.weights.iter().map(|(_, weight)| weight).sum::<f64>() / 25_000.0, 1.0, 0.03);
}

#[test]
fn many_dependent_terms_get_one_warning() {
    let mixing = matrix(&gaussian(30, TERMS, 6));
    let table: Table =
        (matrix(&gaussian(900, 30, 7)) * mixing).row_iter().map(|row| row.iter().copied().collect()).collect();
    let sandbox = Sandbox::with(&csv(&table)).for_the_paper();
    let run = sandbox.run("--input in.csv --search best");
    run.exits(0).says(&["180 of the 210 terms follow", "--components", "--ridge"]);
    assert!(
        run.stdout.lines().count() < 20 && run.stderr.matches("warning").count() == 1,
        "{}{}",
        run.stdout,
        run.stderr
    );
}

#[test]
fn a_table_of_more_columns_than_rows_is_told_what_would_help() {
    for (rows, columns) in [(3, 8), (40, 500)] {
        let sandbox = Sandbox::with(&csv(&gaussian(rows, columns, 8))).for_the_paper();
        let words = format!("{rows} usable rows cannot determine {columns} terms");
        sandbox.run("--input in.csv").exits(3).says(&[&words, "--components", "--ridge"]);
        sandbox.run("--input in.csv --components 2").exits(0);
        sandbox.run("--input in.csv --ridge 1 --size 2").exits(0);
    }
}

#[test]
fn text_past_the_limit_is_refused_before_its_end_is_parsed() {
    let line = "1,2,".repeat(1024) + "3\n";
    let sandbox = Sandbox::with(&(line.repeat(2000) + "1,2\n")).for_the_paper();
    sandbox.run("--input in.csv").exits(3).says(&["2049 terms", "2048", "--components"]);
    sandbox.run("--input in.csv --exclude x0").exits(3).says(&["line 2001"]);
    Sandbox::with(&csv(&gaussian(3, 64, 9)))
        .run("--input in.csv --model interactions")
        .exits(3)
        .says(&["limit is 2048"]);
}
