//! The job in report.json: it says all that was asked, and `--job` runs it again.

use serde_json::json;

use crate::common::*;

fn sites() -> Sandbox {
    let table = gaussian(300, 3, 1);
    let line =
        |(row, x): (usize, &Vec<f64>)| format!("{},{},{},{}\n", x[0], x[1], 1.0 + x[2].abs(), ["n", "s"][row % 2]);
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "a,b,w,site\n".to_owned() + &table.iter().enumerate().map(line).collect::<String>());
    sandbox.write("q.csv", "level,min,max\nn,2,3\ns,0,20\n");
    sandbox
}

const FLAGS: &str =
    "--input t.csv --size 12 --group site --quota q.csv --row-weight w --where a>-1 --seed 3 --output o";

#[test]
fn a_job_runs_again_from_any_folder_and_flags_override_it() {
    let sandbox = sites();
    for command in ["", "sample "] {
        let flags = if command.is_empty() { FLAGS.to_owned() } else { FLAGS.replace("--row-weight w ", "") };
        let first = sandbox.report(&format!("{command}{flags} --fresh"));
        let script = format!("mkdir -p away && cd away && {PROGRAM} --job ../o/report.json --output again --json");
        let again = sandbox.shell(&script).exits(0).json();
        assert_eq!((rows(&again), &again["warnings"]), (rows(&first), &first["warnings"]));
        assert_eq!(rows(&sandbox.report("--job o/report.json --size 14 --output more")).len(), 14);
        std::fs::remove_dir_all(sandbox.path("o")).unwrap();
    }
}

#[test]
fn the_report_has_the_quotas_the_weights_and_what_the_files_were() {
    let sandbox = sites();
    let report = sandbox.report(FLAGS);
    assert_eq!((&report["job"]["row_weight"], &report["job"]["command"]), (&json!("w"), &json!("select")));
    assert_eq!(report["job"]["quota"]["rows"], json!([["n", "2", "3"], ["s", "0", "20"]]));
    assert!(report["input"]["files"].get(report["job"]["input"][0].as_str().unwrap()).is_some());

    sandbox.write("t.csv", sandbox.read("t.csv") + "0,0,1,n\n");
    sandbox.run("--job o/report.json").exits(0).says(&["t.csv is new or has changed"]);
}

#[test]
fn the_page_says_what_was_done_and_names_no_folder() {
    let sandbox = sites();
    sandbox.report(FLAGS);
    let page = sandbox.read("o/report.html");
    let said = "The rows came from t.csv. Only those with a&gt;-1 counted. Each row was weighted by w. \
                The groups were the levels of site. Their quotas came from a table of 2 lines. Other settings: --seed 3.";
    assert!(page.contains(said), "{page}");
    assert!(!page.contains(sandbox.path("").to_str().unwrap()));
}

#[test]
fn a_job_file_that_cannot_be_used_is_refused_with_the_cause() {
    let sandbox = sites();
    sandbox.write("text.json", "size: 3");
    sandbox.run("--job text.json").exits(3).says(&["text.json", "no JSON"]);
    sandbox.write("job.json", r#"{"command": "select", "input": "t.csv", "size": "many"}"#);
    sandbox.run("--job job.json").exits(2).says(&["--size", "many"]);
    sandbox.write("job.json", r#"{"command": "select", "input": "t.csv", "size": 9}"#);
    sandbox.run("sample --job job.json").exits(2).says(&["--job", "select"]);
    assert_eq!(rows(&sandbox.report("--job job.json")).len(), 9);
}
