//! `--glm` and its file of coefficients.

use crate::common::*;

/// Doses from −5 to 5 in steps of 0.01, at two sites.
fn doses() -> Sandbox {
    let lines: String =
        (-500..=500).map(|at: i32| format!("{},{}\n", f64::from(at) / 100.0, ["a", "b"][at as usize % 2])).collect();
    Sandbox::with(&format!("dose,site\n{lines}"))
}

#[test]
fn the_known_optimal_designs_are_found_and_scored() {
    let sandbox = doses();
    sandbox.write("fit.csv", "term,coefficient\n(intercept),0\ndose,1\n");
    // The logistic optimum has the linear predictor at ±1.5434, and Poisson's has it at its top and 2 below.
    let logistic = sandbox.report("--input in.csv --intercept --glm logistic --coefficients fit.csv");
    assert!(rows(&logistic).iter().zip([346, 654]).all(|(row, best)| row.abs_diff(best) <= 1));
    assert_eq!(logistic["settings"]["glm"], "logistic");
    let poisson = sandbox.report("--input in.csv --intercept --glm poisson --coefficients fit.csv --output run");
    assert_eq!(rows(&poisson), [800, 1000]);
    assert_eq!(sandbox.read_csv("run/design.csv")[1][4], "3.0");

    sandbox.write("new.csv", "dose\n3\n6\n");
    let tally = sandbox.report("score --input new.csv --run run --output scores.csv");
    assert_eq!(tally["outside"], 1);
}

#[test]
fn coefficients_are_read_as_r_and_pandas_write_them() {
    let sandbox = doses();
    let files = [
        "term,coefficient\n(intercept),0.5\ndose,1\nsite=b,-1\ndose*site=b,0\n",
        "\"\",\"x\"\n\"(Intercept)\",0.5\n\"dose\",1\n\"siteb\",-1\n\"dose:siteb\",NA\n",
        ",0\r\nIntercept,0.5\r\nsite[T.b],-1\r\ndose,1.0\r\nsite[T.b]:dose,0\r\n",
        "\u{feff}Term;Estimate;p\n\n(Intercept);0,5;0\ndose;1;0\nsiteb;-1;0\ndose:siteb;0;1\n",
    ];
    let reports = files.map(|text| {
        sandbox.write("fit.csv", text);
        sandbox.report("--input in.csv --formula ~dose*site --glm logistic --coefficients fit.csv --search none")
    });
    assert!(reports.iter().all(|report| report["relaxation"]["log_det"] == reports[0]["relaxation"]["log_det"]));
}

#[test]
fn coefficients_that_do_not_fit_the_terms_are_refused() {
    let sandbox = doses();
    let cases: [(&str, &[&str]); 6] = [
        ("term,coefficient\ndose,1\n", &["no coefficient for (intercept)"]),
        ("term,coefficient\n\n(intercept),0\ndoze,1\n", &["line 4", "no term \"doze\"", "dose"]),
        ("(intercept),0\ndose,1\nconst,2\n", &["line 3", "already"]),
        ("(intercept),0\ndose,NaN\n", &["line 2", "no finite number"]),
        ("(intercept),0\ndose,1,5\n", &["line 2", "term,coefficient"]),
        ("(intercept),0\ndose,400\n", &["in.csv, line", "too large"]),
    ];
    for (text, words) in cases {
        sandbox.write("fit.csv", text);
        sandbox.run("--input in.csv --intercept --glm poisson --coefficients fit.csv").exits(3).says(words);
    }
    sandbox.run("--input in.csv --glm poisson").exits(2).says(&["--coefficients"]);
    sandbox.run("--input in.csv --coefficients fit.csv").exits(2).says(&["--glm"]);
}
