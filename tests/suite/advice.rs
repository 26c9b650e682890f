//! What a new user is told: of wild rows, of what a design is worth, and after a slip.

use crate::common::*;

#[test]
fn wild_rows_are_named_with_their_column_and_come_first_on_the_page() {
    let mut table = gaussian(5000, 3, 0);
    for row in &mut table {
        row[2] = 10.0 + row[0] + 0.01 * row[2];
    }
    let sandbox = Sandbox::with(&csv(&table));
    let job = "--input in.csv --intercept --effort 0.1";
    assert_eq!(sandbox.report(job)["warnings"], serde_json::json!([]));

    table[4321][1] = 900.0;
    // This one is ordinary in each column alone.
    table[17] = vec![0.0, 0.0, 11.0];
    sandbox.write("in.csv", csv(&table));
    for command in [job, "sample --input in.csv --intercept --size 20"] {
        let help =
            ["2 picked rows lie wildly far", "row 4321 (x1 = 900), row 17 (x", "--where", "--exclude-rows", "--trim"];
        sandbox.run(command).exits(0).says(&help);
        let page = sandbox.read("in.dopt/report.html");
        assert!(page.find("<tr><td>4321</td>").unwrap() < page.find("<tr><td>17</td>").unwrap());
        assert!(!page.contains("price"));
    }
    assert_eq!(sandbox.report(&format!("{job} --trim 0.01"))["warnings"], serde_json::json!([]));
}

#[test]
fn the_gain_is_stated_with_its_condition_and_a_large_design_points_to_sample() {
    let sandbox = Sandbox::with(&csv(&gaussian(3000, 3, 1))).for_the_paper();
    let summary = |flags: &str| sandbox.run(&format!("--input in.csv --search best {flags}")).stdout;
    assert!(summary("--size 6 --distinct").contains("if the model is true, 6 random rows would give"));
    assert!(number(&sandbox.read_json("in.dopt/report.json"), "/design/gain_over_random") > 2.0);
    for (flags, points) in [("--size 6 --distinct", false), ("--size 7", true), ("--size 100 --distinct", true)] {
        assert_eq!(summary(flags).contains("dopt-stream sample"), points, "{flags}");
    }
}

#[test]
fn the_summary_and_the_page_lead_with_the_answer_and_the_next_step_works() {
    let sandbox = Sandbox::with(&csv(&gaussian(300, 3, 1)));
    let summary = sandbox.shell("\"$0\" --input in.csv --response x0 --size 6 --output 'my run'").stdout;
    let labels: Vec<&str> = summary.lines().map(|line| line.split(' ').next().unwrap()).collect();
    let answer = ["Design", "Model", "Terms", "Ignored", "Efficiency", "Gain", "Results", "Next"];
    assert_eq!(labels, [&answer[..], &["", "Input", "Criterion", "Bound", "Relaxation", "Work"]].concat());
    assert!(summary.starts_with("Design      6 rows of 300\nModel       linear regression of x0\n"), "{summary}");
    let next = summary.split('`').nth(1).unwrap().replace("dopt-stream", "\"$0\"");
    sandbox.shell(&next).exits(0).says(&["least squares for x0"]);

    let page = sandbox.read("my run/report.html");
    let parts = ["<h1>6 rows picked", "linear regression of x0", "efficiency is", "Next:", "The picked rows", "ln det"];
    assert!(parts.map(|part| page.find(part).unwrap()).is_sorted());
}

#[test]
fn the_brief_help_fits_on_a_screen_and_the_full_one_has_the_rest() {
    let sandbox = Sandbox::new();
    for command in ["", "sample", "fit", "evaluate", "score", "ellipsoid", "compare", "generate"] {
        let brief = sandbox.run(&format!("{command} -h")).stdout;
        assert!(brief.lines().count() <= 30 && brief.contains("--help shows"), "{brief}");
        assert!(!brief.contains("--threads"), "{brief}");
        sandbox.run(&format!("{command} --help")).exits(0).says(&["--threads"]);
    }
}

#[test]
fn each_slip_gets_the_help_that_mends_it() {
    let sandbox = Sandbox::with("a,b,c,price\n1,2,3,4\n2,1,5,3\n7,7,1,1\n").for_the_paper();
    sandbox.run("in.csv").exits(2).says(&["dopt-stream --input in.csv"]);
    sandbox.run("sample in.csv --size 2").exits(2).says(&["--input in.csv"]);
    sandbox.run("--size 2 in.csv").exits(2).says(&["--input in.csv"]);
    sandbox.run("--input in.csv --exclude a b --size 2").exits(2).says(&["--exclude a,b"]);
    sandbox.run("sample --input in.csv --size 2 --response a, b").exits(2).says(&["--response a,b"]);
    sandbox.run("--input in.csv --where a = 1").exits(2).says(&["--where \"a = 1\""]);
    sandbox.run("smaple --input in.csv").exits(2).says(&["sample"]);
    sandbox.run("--input in.csv --exclude Prise").exits(3).says(&["did you mean \"price\"?"]);
    sandbox.run("--input in.csv --response prize").exits(3).says(&["--response", "did you mean \"price\"?"]);
    sandbox.shell("\"$0\" --input in.csv --exclude 'a b'").exits(3).says(&["did you mean a,b?"]);
    assert_eq!(terms(&sandbox.shell("\"$0\" --input in.csv --exclude 'a, b' --json").json())[1..], ["c", "price"]);

    sandbox
        .run("--input in.csv --columns a --output picked.csv")
        .exits(2)
        .says(&["names a folder", "picked/design.csv"]);
    assert!(!sandbox.path("picked.csv").exists());
    sandbox.write("notes", "");
    sandbox.run("--input in.csv --columns a --output notes").exits(4).says(&["is a file", "names a folder"]);
    sandbox.write("rows.csv", "row\n1\n");
    sandbox.run("--input in.csv --columns a --include rows.csv").exits(3).says(&[
        "line 1",
        "looks like a header",
        "dopt_row",
    ]);
}
