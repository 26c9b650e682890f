//! The baselines, and `compare`.

use dopt_stream::{Method, Search, Status};

use crate::common::*;

#[test]
fn all_relaxation_methods_agree() {
    for (seed, n) in [(1, 1), (2, 4), (3, 9)] {
        let table = gaussian(900, n, seed);
        let expected = solve(&table, |settings| settings.search = Search::Best);
        for method in [Method::Colgen, Method::PureColgen, Method::Bib, Method::FrankWolfe, Method::Ipm] {
            let outcome = solve(&table, |settings| {
                settings.method = method;
                settings.search = Search::Best;
            });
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
    assert_eq!(report["status"], "heuristic");
    assert!(report["relaxation"].is_null());
    assert!(report["design"]["bound"].is_null());
    assert!(!sandbox.path("in.dopt/weights.csv").exists());
    assert!(!sandbox.path("in.dopt/ellipsoid.json").exists());

    assert_eq!(rows(&sandbox.report("--input in.csv --method iboss --size 4 --intercept")), [0, 1, 2, 3]);
    sandbox.run("--input in.csv --method iboss --size 3").exits(3).says(&["--size from 4"]);
}

#[test]
fn full_exchange_ends_where_no_swap_helps() {
    let table = gaussian(80, 4, 4);
    let outcome = solve(&table, |settings| {
        settings.method = Method::FullExchange;
        settings.size = Some(6);
    });
    assert_eq!(outcome.report.status, Status::Heuristic);

    let picks: Vec<usize> = outcome.report.design.unwrap().rows.iter().map(|&row| row as usize).collect();
    let determinant = |picks: &[usize]| {
        let picked = matrix(&table).select_rows(picks);
        picked.tr_mul(&picked).determinant()
    };
    for slot in 0..6 {
        for row in 0..80 {
            let mut swapped = picks.clone();
            swapped[slot] = row;
            assert!(determinant(&swapped) <= determinant(&picks) * (1.0 + 1e-6));
        }
    }
}

#[test]
fn compare_measures_all_against_one_bound_and_shows_what_did_not_fit() {
    let sandbox = Sandbox::with(&csv(&gaussian(30_000, 4, 5))).for_the_paper();
    let found = sandbox.report("compare --input in.csv --mem 500MB");
    // A Gaussian has a kurtosis of 3.
    assert_near(number(&found, "/log_kurtosis"), 3f64.ln(), 0.03);
    let runs = found["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 8);
    for run in runs {
        if run["method"] == "ipm" {
            assert_eq!(run["status"], "out_of_memory");
            assert!(run["error"].as_str().unwrap().contains("--mem"));
        } else {
            let shortfall = number(&found, "/bound") - number(run, "/design/log_det");
            assert_near(number(run, "/efficiency"), (-shortfall / 4.0).exp(), 1e-9);
        }
    }

    let lighter = sandbox.report("compare --input in.csv --methods iboss --sinh-arcsinh 100");
    assert!(number(&lighter, "/log_kurtosis") < 0.8);
    assert!(lighter["bound"].is_number());

    sandbox.run("compare --input in.csv --methods auto,bib --time-limit 0s").exits(0).says(&["out of time"]);
}
