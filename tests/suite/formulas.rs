//! `--formula`: its terms, its refusals, and scoring with it. `.ci/formulas.py` compares its spans with R's.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::common::*;

/// Sixty rows of a response, two numbers, a truth, two columns of text and a date.
fn shop() -> Sandbox {
    let mut text = "price,carat,depth,new,cut,note,day\n".to_owned();
    for (at, row) in gaussian(60, 3, 1).into_iter().enumerate() {
        let cut = ["Fair", "Good", "Ideal"][at % 3];
        let (carat, is_new) = (row[1].exp(), at % 4 == 0);
        text += &format!("{},{carat},{},{is_new},{cut},n{},2024-01-{:02}\n", row[0], row[2], at % 2, 1 + at % 5);
    }
    Sandbox::with(&text)
}

#[test]
fn the_terms_have_the_names_and_the_order_of_the_formula() {
    let sandbox = shop();
    let cases: [(&str, &[&str]); 6] = [
        (
            "log(price)~log(carat)*cut",
            &["(intercept)", "log(carat)", "cut=Good", "cut=Ideal", "log(carat)*cut=Good", "log(carat)*cut=Ideal"],
        ),
        ("price~.", &["(intercept)", "carat", "depth", "new", "cut=Good", "cut=Ideal", "note=n1"]),
        ("~0+new+note", &["new=false", "new", "note=n1"]),
        ("~note:depth-1", &["note=n0*depth", "note=n1*depth"]),
        ("~poly(depth,2)+I(cut=='Good')", &["(intercept)", "poly(depth,2)1", "poly(depth,2)2", "I(cut=='Good')"]),
        ("~.-cut --columns carat,cut", &["(intercept)", "carat"]),
    ];
    for (formula, expected) in cases {
        assert_eq!(terms(&sandbox.report(&format!("--input in.csv --formula {formula}"))), expected, "{formula}");
    }
    let report = sandbox.report("--input in.csv --formula log(price)~carat");
    assert_eq!(report["settings"]["response"][0], "price");
    assert_eq!(report["input"]["ignored"]["price"], "a response");
    assert_eq!(report["input"]["ignored"]["cut"], "not in --formula");
}

#[test]
fn a_formula_gives_what_the_flags_give() {
    let sandbox = shop();
    let by_flags = sandbox
        .report("--input in.csv --columns carat,depth --categorical cut --intercept --model quadratic --size 20");
    let by_formula = sandbox.report("--input in.csv --formula ~(carat+depth+cut)^2+I(carat^2)+I(depth^2) --size 20");
    assert_same_optimum(&by_flags, &by_formula);
    assert_eq!(rows(&by_flags), rows(&by_formula));
}

#[test]
fn a_polynomial_keeps_its_rank_on_timestamps() {
    let times: Table = (0..500).map(|at| vec![1.7e9 + f64::from(at)]).collect();
    let report = Sandbox::with(&csv(&times)).report("--input in.csv --formula ~poly(x0,6)");
    assert_eq!(terms(&report).len(), 7);
    // The optimal points of a polynomial lie evenly about the middle, and include both ends.
    assert!(
        rows(&report).iter().zip(rows(&report).iter().rev()).all(|(low, high)| (498..=500).contains(&(low + high)))
    );
}

#[test]
fn a_value_that_is_not_finite_is_refused_with_its_row_and_term() {
    let sandbox = Sandbox::with("x,y\n1,2\n2,3\n0,1\n3,-1\n4,\n");
    sandbox.run("--input in.csv --formula ~y+log(x)").exits(3).says(&["line 4", "log(x)", "infinite", "--where"]);
    sandbox.run("--input in.csv --formula ~poly(sqrt(y),1)").exits(3).says(&[
        "line 5",
        "poly(sqrt(y),1)",
        "no real number",
    ]);
    let report = sandbox.report("--input in.csv --formula ~log(x)+y --where x>0");
    assert_eq!(report["input"]["rows_skipped"], 1);
    sandbox.parquet("in.parquet", &batch([("x", doubles([3.0, 1.0, 2.0]))]));
    sandbox.run("--input in.parquet --formula ~I(1/(x-2))").exits(3).says(&["row 2", "I(1/(x-2))"]);
}

#[test]
fn what_cannot_be_meant_is_refused_with_its_place() {
    let sandbox = shop().for_the_paper();
    let cases: [(&str, &[&str]); 12] = [
        ("~carrat", &["did you mean \"carat\"", "character 2"]),
        ("price~.-nnote", &["no column \"nnote\""]),
        ("price~price+carat", &["is a response"]),
        ("~log(cut)", &["holds text"]),
        ("~carat^2", &["I(carat^2)"]),
        ("~tanh(carat)", &["no function tanh", "poly"]),
        ("~carat^0.5", &["I(x^0.5)"]),
        ("~1", &["no term uses a column"]),
        ("~carat+(1|cut)", &["character"]),
        ("~carat --model quadratic", &["--model", "--formula"]),
        ("~carat-1 --intercept", &["no intercept"]),
        ("~carat --columns carat", &["--columns"]),
    ];
    for (formula, words) in cases {
        sandbox.run(&format!("--input in.csv --formula {formula}")).exits(2).says(words);
    }
    sandbox.run("--input in.csv --formula prize~.").exits(3).says(&["did you mean \"price\""]);
    sandbox.run("--input in.csv --formula label~carat").exits(0).says(&["no column \"label\""]);
    sandbox.run("--input in.csv --formula ~poly(new,2)").exits(3).says(&["3 clearly different values"]);
}

#[test]
fn random_formulas_end_in_a_design_or_a_refusal() {
    let atoms = "carat cut new . 0 1 log(depth) poly(carat,2) factor(new) I(note>'n0') I(new) ns(depth,2) scale(new) offset(depth) exp(carat^9) day x"
        .split(' ')
        .collect::<Vec<_>>();
    let sandbox = shop();
    let mut random = Pcg64::seed_from_u64(0);
    let mut designs = 0;
    for _ in 0..120 {
        let mut formula = format!("~{}", atoms.choose(&mut random).unwrap());
        for _ in 0..random.random_range(0..4) {
            formula += ["+", "-", ":", "*", "/", "^2+"].choose(&mut random).unwrap();
            formula += atoms.choose(&mut random).unwrap();
        }
        let run = sandbox.run(&format!("--input in.csv --search none --formula {formula}"));
        assert!(matches!(run.code, Some(0 | 2 | 3)), "{formula}: {}", run.stderr);
        designs += usize::from(run.code == Some(0));
    }
    assert!(designs > 20);
}

#[test]
fn score_applies_the_formula_of_the_run_to_another_table() {
    let sandbox = shop();
    sandbox.report("--input in.csv --formula price~poly(log(carat),2)+cut+I(note=='n1'):depth --output run");
    let scores_of = |input: &str| {
        sandbox.run(&format!("score --input {input} --run run --output scores.csv")).exits(0);
        sandbox.read_csv("scores.csv").into_iter().skip(1).map(|line| line[1].parse().unwrap()).collect::<Vec<f64>>()
    };
    let all = scores_of("in.csv");
    assert_near(all.iter().copied().fold(0.0, f64::max), 1.0, 1e-6);
    // The polynomials are those of the run, and the other table needs no response.
    let few =
        sandbox.read_csv("in.csv").into_iter().take(3).map(|line| line[1..6].join(",") + "\n").collect::<String>();
    sandbox.write("few.csv", few + "1,0,true,Poor,n7\n");
    assert_eq!(scores_of("few.csv"), [all[0], all[1], f64::INFINITY]);

    sandbox.write(
        "run/ellipsoid.json",
        sandbox.read("run/ellipsoid.json").replace("price~poly(log(carat),2)", "~poly(carat,3)"),
    );
    sandbox.run("score --input in.csv --run run --output scores.csv").exits(3).says(&["do not fit together"]);
}

#[test]
fn an_ellipsoid_of_format_3_to_5_still_scores_its_table() {
    for fixture in ["ellipsoid-3", "ellipsoid-4", "ellipsoid-5"] {
        let sandbox = Sandbox::new();
        sandbox.copy_fixture(fixture);
        sandbox.run(&format!("score --input {fixture}/table.csv --run {fixture} --output scores.csv")).exits(0);
        let scores = sandbox.read_csv("scores.csv").into_iter().skip(1).map(|line| line[1].parse::<f64>().unwrap());
        assert_near(scores.fold(0.0, f64::max), 1.0, 1e-6);
    }
}
