//! The baselines, and `compare`.

use dopt_stream::{Method, Search, Status};

use crate::common::*;

#[test]
fn all_relaxation_methods_agree() {
    for (seed, n) in [(1, 1), (2, 4), (3, 9)] {
        let table = gaussian(900, n, seed);
        let expected = solve(&table, |settings| settings.search = Search::Best);
        for method in [Method::Colgen, Method::PureColgen, Method::Bib, Method::FrankWolfe, Method::Ipm] {
            let outcome = solve(&table, |settings| (settings.method, settings.search) = (method, Search::Best));
            assert_proved(&table, &outcome);
            assert_near(log_det(&outcome), log_det(&expected), 1e-5);
        }
    }
}

#[test]
fn iboss_takes_the_extremes_of_each_column_in_turn() {
    // Row 0 is the lowest in both columns, so the second takes its next lowest.
    let sandbox = Sandbox::with("a,b\n-9,-9\n0,-5\n8,1\n1,7\n7,6\n-8,-4\n2,0\n");
    let report = sandbox.report("--input in.csv --method iboss --size 4");
    assert_eq!(rows(&report), [0, 1, 2, 3]);
    assert!(report["status"] == "heuristic" && report["relaxation"].is_null() && report["design"]["bound"].is_null());
    assert!(!sandbox.path("in.dopt/weights.csv").exists() && !sandbox.path("in.dopt/ellipsoid.json").exists());
    assert_eq!(rows(&sandbox.report("--input in.csv --method iboss --size 4 --intercept")), [0, 1, 2, 3]);
    sandbox.run("--input in.csv --method iboss --size 3").exits(3).says(&["--size from 4"]);
}

#[test]
fn full_exchange_ends_where_no_swap_helps() {
    let table = gaussian(80, 4, 4);
    let report = solve(&table, |settings| (settings.method, settings.size) = (Method::FullExchange, Some(6))).report;
    let picks: Vec<usize> = report.design.unwrap().rows.iter().map(|&row| row as usize).collect();
    let determinant =
        |picks: &[usize]| matrix(&table).select_rows(picks).tr_mul(&matrix(&table).select_rows(picks)).determinant();
    for (slot, row) in (0..6).flat_map(|slot| (0..80).map(move |row| (slot, row))) {
        let mut swapped = picks.clone();
        swapped[slot] = row;
        assert!(determinant(&swapped) <= determinant(&picks) * (1.0 + 1e-6));
    }
    assert_eq!(report.status, Status::Heuristic);
}

#[test]
fn compare_measures_all_against_one_bound_and_shows_what_did_not_fit() {
    let sandbox = Sandbox::with(&csv(&gaussian(30_000, 4, 5)));
    let found = sandbox.report("compare --input in.csv --mem 500MB");
    assert_near(number(&found, "/log_kurtosis"), 3f64.ln(), 0.03);
    assert_eq!(found["runs"].as_array().unwrap().len(), 8);
    for run in found["runs"].as_array().unwrap() {
        match run["method"].as_str().unwrap() {
            "ipm" => assert!(run["status"] == "out_of_memory" && run["error"].as_str().unwrap().contains("--mem")),
            _ => assert_near(
                number(run, "/efficiency"),
                ((number(run, "/design/log_det") - number(&found, "/bound")) / 4.0).exp(),
                1e-9,
            ),
        }
    }
    let lighter = sandbox.report("compare --input in.csv --methods iboss --sinh-arcsinh 100");
    assert!(number(&lighter, "/log_kurtosis") < 0.8 && lighter["bound"].is_number());
    sandbox.run("compare --input in.csv --methods auto,bib --time-limit 0s").exits(0).says(&["out of time"]);
}
