//! A result that the user has edited is never lost.

use std::fs;

use crate::common::*;

const RESULTS: [&str; 6] =
    ["design.csv", "design.parquet", "weights.csv", "ellipsoid.json", "report.html", "report.json"];

/// Types a column of labels into the CSV file `name`, and returns its new content.
fn add_labels(sandbox: &Sandbox, name: &str) -> String {
    let text = sandbox.read(name);
    let labels = ["label"].into_iter().chain(["yes", "no"].into_iter().cycle());
    let labelled: String = text.lines().zip(labels).map(|(line, label)| format!("{line},{label}\n")).collect();
    sandbox.write(name, &labelled);
    labelled
}

/// The names under which edited results were kept in `folder`, in order.
fn kept_files(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let names = fs::read_dir(sandbox.path(folder)).unwrap().map(|entry| entry.unwrap().file_name());
    let mut kept: Vec<String> = names.map(|name| name.into_string().unwrap()).collect();
    kept.retain(|name| name.contains(".edited-"));
    kept.sort();
    kept
}

#[test]
fn labels_in_the_design_survive_any_later_run() {
    let sandbox = Sandbox::with(GRID).for_the_paper();
    let later_runs =
        ["--input in.csv", "--input in.csv --fresh", "--input in.csv --search none", "ellipsoid --input in.csv"];
    for (number, later) in (1..).zip(later_runs) {
        let unedited = sandbox.report(&format!("--input in.csv --size {}", number + 1));
        assert_eq!(unedited["warnings"], serde_json::json!([]));
        let labelled = add_labels(&sandbox, "in.dopt/design.csv");
        let kept_as = format!("design.edited-{number}.csv");
        let report = sandbox.run(&format!("{later} --json")).says(&["warning", &kept_as]).json();
        assert!(report["warnings"][0].as_str().unwrap().contains(&kept_as));
        assert_eq!(sandbox.read(&format!("in.dopt/{kept_as}")), labelled);
    }
    assert_eq!(kept_files(&sandbox, "in.dopt").len(), later_runs.len());
}

#[test]
fn every_kind_of_result_is_kept_once_it_is_edited() {
    let sandbox = Sandbox::with(GRID);
    sandbox.run("--input in.csv").exits(0);
    for name in RESULTS {
        sandbox.write(&format!("in.dopt/{name}"), name);
    }
    sandbox.run("--input in.csv").exits(0);
    for name in RESULTS {
        assert_eq!(sandbox.read(&format!("in.dopt/{}", name.replace('.', ".edited-1."))), name);
    }
}

#[test]
fn a_file_of_the_users_own_is_not_overwritten() {
    let sandbox = Sandbox::with(GRID);
    sandbox.write("out/design.csv", "mine");
    sandbox.run("--input in.csv --output out").exits(0);
    assert_eq!(sandbox.read("out/design.edited-1.csv"), "mine");
}

#[test]
fn results_of_version_1_are_kept_only_if_they_were_edited() {
    for is_edited in [false, true] {
        let sandbox = Sandbox::new();
        sandbox.copy_fixture("version-1");
        if is_edited {
            add_labels(&sandbox, "version-1/run/design.csv");
        }
        sandbox.run("--input version-1/plots.csv --output version-1/run").exits(0);
        let expected: &[&str] = if is_edited { &["design.edited-1.csv"] } else { &[] };
        assert_eq!(kept_files(&sandbox, "version-1/run"), expected);
    }
}

#[test]
fn a_kill_while_results_are_replaced_loses_no_label_and_keeps_nothing_else() {
    let sandbox = Sandbox::with(GRID);
    for step in 1.. {
        let output = format!("out-{step}");
        sandbox.run(&format!("--input in.csv --output {output} --size 3")).exits(0);
        let labelled = add_labels(&sandbox, &format!("{output}/design.csv"));
        let job = format!("--input in.csv --output {output}");
        let killed = sandbox.run_killed_at(step, &job);
        sandbox.run(&job).exits(0);
        assert_eq!(kept_files(&sandbox, &output), ["design.edited-1.csv"], "step {step}");
        assert_eq!(sandbox.read(&format!("{output}/design.edited-1.csv")), labelled);
        // A run that is not killed has fewer steps than this, so every step has been tried.
        if killed.code == Some(0) {
            assert!(step > 15);
            break;
        }
    }
}
