//! `fit`: from a run and its labels to coefficients.

use std::fs;

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use crate::common::{LINE, Sandbox, Table, assert_near, csv, gaussian, number, rows};

/// Two predictors, and as x2 a response that is far from linear in them.
fn curved(len: usize) -> Table {
    let respond = |row: Vec<f64>| vec![row[0], row[1], row[0].exp() + row[0] * row[1] + 0.05 * row[2]];
    gaussian(len, 3, 1).into_iter().map(respond).collect()
}

/// Of the last column on an intercept and the first two.
fn least_squares(table: &[Vec<f64>]) -> Vec<f64> {
    let terms = DMatrix::from_fn(table.len(), 3, |row, term| if term == 0 { 1.0 } else { table[row][term - 1] });
    let responses = DVector::from_iterator(table.len(), table.iter().map(|row| row[row.len() - 1]));
    terms.svd(true, true).solve(&responses, 0.0).unwrap().as_slice().to_vec()
}

fn column(fit: &Value, name: &str) -> Vec<f64> {
    fit["coefficients"].as_array().unwrap().iter().map(|line| line[name].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_within(fit: &Value, truth: &[f64], errors: f64) {
    for ((found, error), truth) in column(fit, "coefficient").iter().zip(column(fit, "standard_error")).zip(truth) {
        assert_near(*found, *truth, errors * error + 1e-9);
    }
}

fn labels(rows: &[u64], value: impl Fn(usize) -> String) -> String {
    rows.iter().fold("dopt_row,y\n".to_owned(), |text, &row| text + &format!("{row},{}\n", value(row as usize)))
}

/// The predictors of `table` in in.csv, and a sample of them in `run`.
fn sampled(table: &[Vec<f64>], size: usize) -> (Sandbox, Vec<u64>) {
    let sandbox = Sandbox::with(&csv(&table.iter().map(|row| row[..2].to_vec()).collect::<Table>()));
    let picked = rows(&sandbox.report(&format!("sample --input in.csv --size {size} --output run")));
    sandbox.write("labels.csv", labels(&picked, |row| table[row][2].to_string()));
    (sandbox, picked)
}

#[test]
fn a_sample_gives_the_fit_to_all_rows_in_one_read_whatever_the_threads() {
    let table = curved(80_000);
    let (sandbox, _) = sampled(&table, 150);
    let fit = sandbox.report("fit --run run --labels labels.csv");
    assert_eq!((&fit["estimator"], &fit["work"]["rows_read"]), (&"assisted".into(), &80_000.into()));
    assert_within(&fit, &least_squares(&table), 3.0);
    assert!(column(&fit, "standard_error").iter().all(|&error| error < 0.08), "{fit}");
    assert_eq!(sandbox.report("fit --job run/fit.json --threads 1")["coefficients"], fit["coefficients"]);

    let lines = sandbox.read_csv("run/fit.csv");
    assert_eq!(lines[0], ["term", "coefficient", "standard_error", "low", "high"]);
    assert_eq!((lines[2][0].as_str(), lines[2][4].parse().unwrap()), ("x0", column(&fit, "high")[1]));
    assert_eq!(sandbox.read("run/fit.html").matches("<svg").count(), 2);
    let narrower = sandbox.report("fit --run run --labels labels.csv --level 50%");
    assert!(column(&narrower, "high")[1] < column(&fit, "high")[1]);
    sandbox.run("fit --run run --labels labels.csv --level 1").exits(2).says(&["--level"]);
}

#[test]
fn with_few_labels_it_is_the_weighted_fit_and_reads_nothing() {
    let table = curved(2000);
    let (sandbox, picked) = sampled(&table, 9);
    let fit = sandbox.report("fit --run run --labels labels.csv");
    assert_eq!((&fit["estimator"], &fit["work"]["rows_read"]), (&"weighted".into(), &0.into()));
    let coefficients = column(&fit, "coefficient");
    let weights =
        sandbox.read_csv("run/design.csv").split_off(1).into_iter().map(|line| line[4].parse::<f64>().unwrap());
    let score = |(&row, weight): (&u64, f64)| {
        let [a, b, y] = table[row as usize][..] else { unreachable!() };
        weight * a * (y - coefficients[0] - coefficients[1] * a - coefficients[2] * b)
    };
    assert_near(picked.iter().zip(weights).map(score).sum(), 0.0, 1e-8);
}

#[test]
fn a_good_proxy_narrows_the_intervals_and_a_wild_one_does_no_harm() {
    let with_proxies = |row: &Vec<f64>| {
        let response = row[0] + 3.0 * row[2];
        vec![row[0], row[1], 1e6 + response + 0.3 * row[3], (4.0 * row[4]).exp(), response]
    };
    let mut table: Table = gaussian(20_000, 5, 2).iter().map(with_proxies).collect();
    let sandbox = Sandbox::with(&csv(&table));
    sandbox.report("sample --input in.csv --columns x0,x1 --response x4 --size 200 --output run");
    let [plain, good, wild] =
        ["", "--proxy x2", "--proxy x3"].map(|flags| sandbox.report(&format!("fit --run run {flags}")));
    let error = |fit: &Value| column(fit, "standard_error")[1];
    assert!(error(&good) < 0.2 * error(&plain) && error(&wild) < 1.05 * error(&plain));
    [good, wild].iter().for_each(|fit| assert_within(fit, &least_squares(&table), 3.0));

    // A proxy may be made anew after the sample, and must then still be there in every row.
    table.iter_mut().for_each(|row| row[2] *= 2.0);
    table[7][3] = f64::NAN;
    sandbox.write("in.csv", csv(&table));
    assert_eq!(sandbox.report("fit --run run --proxy x2")["estimator"], "assisted");
    sandbox.run("fit --run run --proxy x3").exits(3).says(&["line 9", "x3", "--proxy"]);
    sandbox.run("fit --run run --proxy x9").exits(2).says(&["--proxy", "x9"]);
}

#[test]
fn missing_labels_are_named_and_rows_like_them_stand_in() {
    let table = curved(20_000);
    let (sandbox, picked) = sampled(&table, 400);
    let is_missing = |row: usize| table[row][0] > 0.5 && !row.is_multiple_of(4);
    sandbox.write(
        "labels.csv",
        labels(&picked, |row| if is_missing(row) { "NA".into() } else { table[row][2].to_string() }),
    );
    let missing: Vec<u64> = picked.iter().copied().filter(|&row| is_missing(row as usize)).collect();
    let run = sandbox.run("fit --run run --labels labels.csv --json");
    let fit = run.says(&[&format!("missing for {} of the 400 picks (rows {}, ", missing.len(), missing[0])]).json();
    assert_eq!(fit["missing_rows"], Value::from(missing));
    assert_within(&fit, &least_squares(&table), 3.0);
    sandbox.run("fit --run run --labels labels.csv --missing error").exits(3).says(&["missing for"]);

    sandbox
        .write("labels.csv", labels(&picked, |row| if row as u64 == picked[5] { "<0.5".into() } else { "1".into() }));
    sandbox.run("fit --run run --labels labels.csv").exits(3).says(&[&format!("row {}", picked[5]), "<0.5", "--na"]);
    assert_eq!(sandbox.report("fit --run run --labels labels.csv --na <0.5")["missing_rows"][0], picked[5]);
    sandbox.run("fit --run run").exits(2).says(&["--response", "--labels"]);
    sandbox.run("fit --run run --labels labels.csv --response z").exits(2).says(&["\"z\"", "there are y"]);

    let design = sandbox.read("run/design.csv");
    sandbox.write("run/design.csv", design.trim_end().rsplit_once('\n').unwrap().0);
    sandbox.run("fit --run run --labels labels.csv").exits(3).says(&["399", "keep the line"]);
}

#[test]
fn the_fit_is_to_the_rows_that_the_sample_stands_for() {
    let mut table = curved(10_000);
    let sandbox = Sandbox::with(&csv(&table));
    sandbox.report("sample --input in.csv --response x2 --size 20 --output run");
    sandbox.report(
        "sample --input in.csv --response x2 --where x0<1 --exclude-rows run/design.csv --size 200 --output run",
    );
    let kept: Table = table.iter().filter(|row| row[0] < 1.0).cloned().collect();
    table.extend((0..5000).map(|at| vec![-9.0, f64::from(at % 7), 500.0]));
    sandbox.write("in.csv", csv(&table));
    let run = sandbox.run("fit --run run --json");
    let fit = run.says(&["has grown by 5,000 rows"]).json();
    assert_eq!(fit["estimator"], "assisted");
    column(&fit, "coefficient")
        .iter()
        .zip(least_squares(&kept))
        .for_each(|(found, truth)| assert_near(*found, truth, 0.03));

    fs::rename(sandbox.path("in.csv"), sandbox.path("moved.csv")).unwrap();
    assert_eq!(sandbox.report("fit --run run --input moved.csv")["coefficients"], fit["coefficients"]);
    table.reverse();
    sandbox.write("in.csv", csv(&table));
    sandbox.run("fit --run run").exits(3).says(&["has changed"]);
}

#[test]
fn a_design_with_repeats_takes_a_label_for_each_and_tests_the_model() {
    let sandbox = Sandbox::with(LINE);
    sandbox.write("forced.txt", "2\n2\n");
    sandbox.report("--input in.csv --repeats --include forced.txt --size 6 --output run");
    sandbox.write("labels.csv", "dopt_row;y\n0;2,0\n2;-1,0\n4;2,0\n0;4,0\n2;1,0\n4;4,0\n");
    let fit = sandbox.report("fit --run run --labels labels.csv");
    assert_within(&fit, &[2.0, 0.0], 0.0);
    // The residual variance is 18/4, and t has four degrees of freedom.
    assert_near(column(&fit, "high")[1], 2.776445 * (4.5f64 / 4.0).sqrt(), 1e-5);
    assert_near(number(&fit, "/lack_of_fit/p_value"), 0.091721, 1e-5);
    sandbox.run("fit --run run --labels labels.csv").says(&["only if the model is true", "p = 0.092", "replicates"]);

    sandbox.write("labels.csv", "dopt_row,y\n0,1\n4,5\n");
    sandbox.run("fit --run run --labels labels.csv").exits(0).says(&["missing for 4 of the 6", "no intervals"]);
    assert_eq!(sandbox.read_csv("run/fit.csv")[2][2..], ["NA", "NA", "NA"]);
    sandbox.write("labels.csv", "dopt_row,y\n0,1\n0,5\n");
    sandbox.run("fit --run run --labels labels.csv").exits(3).says(&["cannot tell x"]);
}

#[test]
fn labels_are_found_in_new_csv_and_the_left_side_of_the_formula_is_worked_out() {
    let sandbox = Sandbox::with("x,twice,base\n1,2,3\n2,4,1\n3,6,2\n4,8,5\n");
    sandbox.report("--input in.csv --formula log(y/base)~x+twice --size 4 --output run");
    let lines = sandbox.read_csv("run/new.csv");
    let at = |name: &str| lines[0].iter().position(|own| own == name).unwrap();
    let label = |line: &Vec<String>| {
        line[at("base")].parse::<f64>().unwrap() * (0.5 * line[at("x")].parse::<f64>().unwrap()).exp()
    };
    let typed: String = lines[1..].iter().map(|line| format!("{},{}\n", line[0], label(line))).collect();
    sandbox.write("run/new.csv", format!("dopt_row,y\n{typed}"));
    sandbox.write("run/fit.csv", "mine");
    let run = sandbox.run("fit --run run --json");
    let fit = run.says(&["kept as fit.edited-1.csv"]).json();
    assert_within(&fit, &[0.0, 0.5], 0.0);
    assert_eq!(sandbox.read_csv("run/fit.csv")[3][..2], ["twice", "NA"]);
    assert!(!sandbox.run("fit --run run").stderr.contains("kept as") && sandbox.read("run/fit.edited-1.csv") == "mine");
}

#[test]
fn rows_that_were_measured_before_count_and_so_do_weights_and_a_ridge() {
    let sandbox = Sandbox::with("x,w,y\n0,1,9\n1,3,2\n");
    sandbox.write("before.csv", "x,w,y\n0,1,1\n0,3,5\n-1,0,99\n");
    let picked =
        rows(&sandbox.report("--input in.csv --response y --row-weight w --measured before.csv --size 1 --output run"));
    assert_eq!(picked, [1]);
    assert_within(&sandbox.report("fit --run run"), &[4.0, -2.0], 0.0);

    sandbox.report("--input in.csv --exclude w --ridge 1 --size 2 --output run");
    sandbox.run("fit --run run --response y").exits(3).says(&["picked by the values of \"y\""]);

    // The slope is Σ(x − x̄)y / (Σ(x − x̄)² + 1.5).
    sandbox.report("--input in.csv --response y --exclude w --ridge 1.5 --size 2 --output run");
    assert_near(column(&sandbox.report("fit --run run"), "coefficient")[1], -3.5 / 2.0, 1e-12);
}

/// Two predictors, a site, and whether a rare event came about.
fn events(len: usize) -> String {
    let line = |(at, row): (usize, Vec<f64>)| {
        let answer = if 0.6 * row[0] + row[2] > 1.8 { "Yes" } else { "no" };
        format!("{},{},{},{answer}\n", row[0], row[1], ["=a", "b"][at % 2])
    };
    gaussian(len, 3, 3).into_iter().enumerate().map(line).fold("x,z,site,ill\n".to_owned(), |text, line| text + &line)
}

#[test]
fn a_logistic_fit_under_quotas_finds_that_to_all_rows_and_guides_the_next_round() {
    let sandbox = Sandbox::with(&events(8000));
    let job = "sample --input in.csv --response ill";
    sandbox.report(&format!("{job} --size 8000 --output all"));
    let truth = sandbox.report("fit --run all --glm logistic");
    assert_eq!((&truth["event"], column(&truth, "standard_error")), (&"yes".into(), vec![0.0; 4]));
    sandbox.run("fit --run all").exits(3).says(&["--glm logistic"]);

    sandbox.report(&format!("{job} --group ill --per-group 100 --output run"));
    let first = sandbox.report("fit --run run --glm logistic");
    assert_within(&first, &column(&truth, "coefficient"), 3.0);
    let guided = "--glm logistic --coefficients run/fit.csv --include run/design.csv --output run";
    sandbox.report(&format!("{job} --group ill --per-group 250 {guided}"));
    let second = sandbox.report("fit --run run");
    assert_eq!((&second["glm"], &second["events"]), (&"logistic".into(), &250.into()));
    assert_within(&second, &column(&truth, "coefficient"), 3.0);
    assert!(column(&second, "standard_error")[1] < 0.8 * column(&first, "standard_error")[1]);
}

#[test]
fn separation_and_too_few_events_are_refused_with_the_counts() {
    let table = curved(3000);
    let (sandbox, picked) = sampled(&table, 100);
    let refusal = |is_event: &dyn Fn(usize) -> bool, glm: &str| {
        sandbox.write("labels.csv", labels(&picked, |row| u8::from(is_event(row)).to_string()));
        let run = sandbox.run(&format!("fit --run run --labels labels.csv --glm {glm}"));
        run.exits(3);
        run
    };
    let events = picked.iter().filter(|&&row| table[row as usize][1] > 0.0).count();
    refusal(&|row| table[row][1] > 0.0, "logistic").says(&["separated by x1", &format!("{events} events")]);
    refusal(&|row| picked[..3].contains(&(row as u64)), "logistic").says(&["3 events and 97 without", "at least 5"]);
    refusal(&|_| false, "poisson").says(&["0 of them above 0"]);
    assert!(!sandbox.path("run/fit.csv").exists());
}

#[test]
fn a_poisson_fit_takes_the_offset_and_text_stays_text() {
    let sandbox = Sandbox::with("=<b>,years,cases\n0,10,5\n0,30,15\n1,10,21\n1,20,39\n");
    sandbox.report("--input in.csv --formula cases~`=<b>`+offset(log(years)) --size 4 --output run");
    let fit = sandbox.report("fit --run run --glm poisson");
    assert_within(&fit, &[0.5f64.ln(), 4f64.ln()], 0.0);
    assert_near(column(&fit, "standard_error")[1], (1.0f64 / 20.0 + 1.0 / 60.0).sqrt(), 1e-8);
    assert!(sandbox.read_csv("run/fit.csv")[2][0].starts_with('\'') && !sandbox.read("run/fit.html").contains("=<b>"));
    sandbox.report("--input in.csv --formula ~`=<b>`+offset(log(years)) --glm poisson --coefficients run/fit.csv");
}
