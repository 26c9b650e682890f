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
    let sandbox = doses().for_the_paper();
    sandbox.write("fit.csv", "term,coefficient\n(intercept),0\ndose,1\n");
    // The logistic optimum has the linear predictor at ±1.5434, and Poisson's has it at its top and 2 below.
    let logistic = sandbox.report("--input in.csv --columns dose --intercept --glm logistic --coefficients fit.csv");
    assert!(rows(&logistic).iter().zip([346, 654]).all(|(row, best)| row.abs_diff(best) <= 1));
    assert_eq!(logistic["settings"]["glm"], "logistic");
    let poisson =
        sandbox.report("--input in.csv --columns dose --intercept --glm poisson --coefficients fit.csv --output run");
    assert_eq!(rows(&poisson), [800, 1000]);
    assert_eq!(sandbox.read_csv("run/design.csv")[1][5], "3");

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
    let sandbox = doses().for_the_paper();
    let cases: [(&str, &[&str]); 6] = [
        ("term,coefficient\ndose,1\n", &["no coefficient for (intercept)"]),
        ("term,coefficient\n\n(intercept),0\ndoze,1\n", &["line 4", "no term \"doze\"", "dose"]),
        ("(intercept),0\ndose,1\nconst,2\n", &["line 3", "already"]),
        ("(intercept),0\ndose,NaN\n", &["line 2", "no finite number"]),
        ("term,coefficient\n(intercept),0\ndose,1,5\n", &["line 3", "quotes"]),
        ("(intercept),0\ndose,400\n", &["in.csv, line", "too large"]),
    ];
    for (text, words) in cases {
        sandbox.write("fit.csv", text);
        sandbox
            .run("--input in.csv --columns dose --intercept --glm poisson --coefficients fit.csv")
            .exits(3)
            .says(words);
    }
    sandbox.run("--input in.csv --glm poisson").exits(2).says(&["--coefficients"]);
    sandbox.run("--input in.csv --coefficients fit.csv").exits(2).says(&["--glm"]);
}

/// The ln det of the relaxation for a logistic model of `formula` at these `coefficients`.
fn log_det_at(sandbox: &Sandbox, formula: &str, coefficients: &[(&str, f64)]) -> f64 {
    let lines: String =
        coefficients.iter().map(|(term, value)| format!("\"{}\",{value}\n", term.replace('"', "\"\""))).collect();
    sandbox.write("fit.csv", format!("term,coefficient\n{lines}"));
    let flags = format!("--input in.csv --formula {formula} --glm logistic --coefficients fit.csv --search none");
    number(&sandbox.report(&flags), "/relaxation/log_det")
}

#[test]
fn a_fit_may_have_another_reference_level_and_levels_that_the_input_lacks() {
    let sandbox = doses();
    let ours = [("(intercept)", 0.5), ("dose", 1.0), ("site=b", -1.0), ("dose*site=b", 0.5)];
    let expected = log_det_at(&sandbox, "~dose*site", &ours);
    let fits: [&[(&str, f64)]; 4] = [
        &[("(Intercept)", -0.5), ("dose", 1.5), ("sitea", 1.0), ("dose:sitea", -0.5)],
        &[
            ("Intercept", -0.5),
            ("C(site, Treatment('b'))[T.a]", 1.0),
            ("dose", 1.5),
            ("C(site, Treatment('b'))[T.a]:dose", -0.5),
        ],
        &[("site[a]", 0.5), ("site[b]", -0.5), ("dose:site[a]", 1.0), ("dose:site[b]", 1.5)],
        &[("const", 0.5), ("dose", 1.0), ("site_b", -1.0), ("site_c", 7.0), ("dose:relevel(site, ref = \"a\")b", 0.5)],
    ];
    for fit in fits {
        assert_near(log_det_at(&sandbox, "~dose*site", fit), expected, 1e-6);
    }
    sandbox.write("fit.csv", "term,coefficient\n(Intercept),1\ndose,1\nsitebb,1\n");
    sandbox.run("--input in.csv --glm logistic --coefficients fit.csv").exits(3).says(&["no coefficient for site=b"]);
}
