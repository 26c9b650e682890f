//! `ellipsoid`, `evaluate`, `score`, and the page.

use crate::common::*;

#[test]
fn the_ellipsoid_of_a_far_cube_is_its_sphere() {
    let corner = |bits: u32| (0..3).map(|j| if (bits >> j) & 1 == 0 { 999.0 } else { 1001.0 }).collect();
    let corners: Table = (0..8).map(corner).collect();
    let sandbox = Sandbox::with(&csv(&corners));
    sandbox.run("ellipsoid --input in.csv").exits(0).says(&["Centre", "Volume      21.76559"]);
    let found = sandbox.read_json("in.dopt/ellipsoid.json");
    assert_near(number(&found, "/log_volume").exp(), 21.765592, 1e-5);
    for j in 0..3 {
        assert_near(number(&found, &format!("/center/{j}")), 1000.0, 1e-6);
        assert_near(number(&found, &format!("/semi_axes/{j}")), 3f64.sqrt(), 1e-6);
    }
    let scored = sandbox.report("score --input in.csv --run in.dopt --output s.parquet");
    assert_eq!(number(&scored, "/outside"), 0.0);
}

#[test]
fn flat_points_have_no_ellipsoid() {
    Sandbox::with(&csv(&gaussian(7, 8, 1)))
        .run("ellipsoid --input in.csv")
        .exits(3)
        .says(&["flat", "rank 6 in 8 dimensions"]);
    Sandbox::with("a,b\n1,5\n2,5\n3,5\n4,5\n").run("ellipsoid --input in.csv").exits(3).says(&["flat", "rank 1"]);
}

#[test]
fn evaluate_agrees_with_the_run_and_refuses_a_singular_design() {
    let sandbox = Sandbox::with(&csv(&gaussian(2000, 5, 2))).for_the_paper();
    for flags in ["", "--distinct", "--criterion A", "--criterion I --intercept"] {
        let run = sandbox.report(&format!("--input in.csv --size 30 --effort 0.1 {flags}"));
        let judged = sandbox.report(&format!("evaluate --input in.csv --design in.dopt/design.csv {flags}"));
        assert_eq!(rows(&judged), rows(&run));
        for key in ["/design/value", "/design/efficiency"] {
            assert_near(number(&judged, key), number(&run, key), 1e-6);
        }
    }
    sandbox.write("rows.txt", "1\n2\n3\n4\n4\n4\n");
    sandbox.run("evaluate --input in.csv --design rows.txt").exits(3).says(&["rows.txt", "singular", "rank 4"]);
}

/// The score of each row of `input` under the run in `in.dopt`. `None` is an empty cell.
fn scores(sandbox: &Sandbox, input: &str) -> Vec<Option<f64>> {
    sandbox.run(&format!("score --input {input} --run in.dopt --output s.csv")).exits(0);
    let score_in = |line: &str| {
        let (_row, score) = line.split_once(',').unwrap();
        score.parse().ok()
    };
    sandbox.read("s.csv").lines().skip(1).map(score_in).collect()
}

#[test]
fn scores_are_at_most_1_on_the_run_and_mark_what_is_new() {
    let sandbox = Sandbox::with("x,f,twice\n-1,a,-2\n1,a,2\n0,a,0\n-1,b,-2\n1,b,2\n");
    sandbox.run("--input in.csv --intercept --categorical f").exits(0);
    let own: Vec<f64> = scores(&sandbox, "in.csv").into_iter().flatten().collect();
    assert_eq!(own.len(), 5);
    for (score, expected) in own.into_iter().zip([1.0, 1.0, 2.0 / 3.0, 1.0, 1.0]) {
        assert_near(score, expected, 1e-6);
        assert!(score <= 1.0);
    }

    // These rows have a far value, an unseen level, a broken dependency and a missing value.
    sandbox.write("new.csv", "twice,f,x\n4,b,2\n0,c,0\n1,a,0\n0,a,NA\n");
    let new = scores(&sandbox, "new.csv");
    assert_near(new[0].unwrap(), 2.0, 1e-6);
    assert_eq!(new[1..], [Some(f64::INFINITY), Some(f64::INFINITY), None]);
    sandbox.run("score --input new.csv --run in.dopt --output new.csv").exits(2).says(&["--output"]);
}

#[test]
fn the_page_is_self_contained_and_names_stay_text() {
    let body: String = gaussian(300, 2, 3).iter().map(|row| format!("{},{},<i>note</i>\n", row[0], row[1])).collect();
    let sandbox = Sandbox::with(&format!("<script>x</script>,<img src=x>,</table>\n{body}"));
    sandbox.run("--input in.csv --intercept --size 5").exits(0);
    let page = sandbox.read("in.dopt/report.html");
    for forbidden in ["<script", "<img", "<i>", "http:", "https:", "NaN"] {
        assert!(!page.contains(forbidden), "{forbidden}");
    }
    assert!(page.contains("&lt;script&gt;x&lt;/script&gt;"));
    assert!(page.contains("&lt;i&gt;note"));
    assert_eq!(page.matches("<svg").count(), 5);
    assert_eq!(page.matches("</table>").count(), 2);
}
