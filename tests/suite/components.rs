//! Principal components in place of the number columns.

use nalgebra::DMatrix;

use crate::common::*;

/// Columns of different spreads, far from 0.
fn table(rows: usize, columns: usize) -> Table {
    let stretch = |row: Vec<f64>| row.iter().zip(1..).map(|(x, j)| 1e4 + x * f64::from(j)).collect();
    gaussian(rows, columns, 1).into_iter().map(stretch).collect()
}

/// The first `count` components of each row, by a singular value decomposition.
fn components(table: &Table, count: usize) -> Table {
    let all = matrix(table);
    let centred = DMatrix::from_fn(all.nrows(), all.ncols(), |i, j| all[(i, j)] - all.column(j).mean());
    let axes = centred.clone().svd(false, true).v_t.unwrap();
    (centred * axes.rows(0, count).transpose()).row_iter().map(|row| row.iter().copied().collect()).collect()
}

#[test]
fn they_are_those_of_the_centred_columns_in_a_tall_table_and_in_a_fat_one() {
    for (rows, columns, count) in [(40_000, 6, 3), (700, 230, 7), (25, 90, 4), (50, 5, 5)] {
        let table = table(rows, columns);
        let outcome = solve(&table, |settings| (settings.components, settings.effort) = (Some(count), 0.1));
        assert_eq!(outcome.report.input.terms.last(), Some(&format!("pc{count}")));
        assert_near(
            log_det(&outcome),
            log_det(&solve(&components(&table, count), |settings| settings.effort = 0.1)),
            1e-5,
        );
    }
}

#[test]
fn they_combine_with_factors_booleans_and_products() {
    let line =
        |(row, x): (usize, &Vec<f64>)| format!("{},{},{},{},{}\n", ["u", "v"][row % 2], x[0], row % 3 == 0, x[1], x[2]);
    let sandbox =
        Sandbox::with(&format!("site,a,flag,b,c\n{}", table(200, 3).iter().enumerate().map(line).collect::<String>()));
    let report = sandbox.report("--input in.csv --components 2 --categorical site --intercept --model quadratic");
    let expected =
        "(intercept) site=v pc1 pc2 flag site=v*pc1 site=v*pc2 site=v*flag pc1*pc2 pc1*flag pc2*flag pc1^2 pc2^2";
    assert_eq!(terms(&report).join(" "), expected);
    assert_eq!(sandbox.read_csv("in.dopt/design.csv")[0][5..], ["site", "a", "flag", "b", "c"]);
}

fn scores(sandbox: &Sandbox, input: &str, run: &str) -> Vec<f64> {
    sandbox.run(&format!("score --input {input} --run {run} --output scores.csv")).exits(0);
    sandbox.read_csv("scores.csv")[1..].iter().map(|line| line[1].parse().unwrap()).collect()
}

#[test]
fn score_applies_the_map_of_the_run_to_any_rows() {
    let table = table(300, 70);
    let sandbox = Sandbox::with(&csv(&table));
    sandbox.write("some.csv", csv(&table[37..50]));
    sandbox.run("--input in.csv --components 9").exits(0);
    let all = scores(&sandbox, "in.csv", "in.dopt");
    assert_near(all.iter().copied().fold(0.0, f64::max), 1.0, 1e-5);
    for (score, expected) in scores(&sandbox, "some.csv", "in.dopt").into_iter().zip(&all[37..50]) {
        assert_near(score, *expected, 1e-12);
    }
    sandbox.write("few.csv", "x0,x1\n1,2\n");
    sandbox
        .run("score --input few.csv --run in.dopt --output scores.csv")
        .exits(3)
        .says(&["\"x2\"", "the run's terms"]);
}

#[test]
fn the_first_ellipsoid_with_components_still_scores() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("ellipsoid-2");
    let scores = scores(&sandbox, "ellipsoid-2/table.csv", "ellipsoid-2");
    assert_eq!(scores.len(), 12);
    assert_near(scores.into_iter().fold(0.0, f64::max), 1.0, 1e-5);
}

#[test]
fn a_new_shard_changes_them_and_the_saved_state_with_them() {
    let table = table(400, 6);
    let sandbox = Sandbox::new();
    sandbox.write("t/a.csv", csv(&table[..200]));
    sandbox.run("--input t --components 3").exits(0);
    sandbox.write("t/b.csv", csv(&table[200..]));
    let resumed = sandbox.report("--input t --components 3");
    assert_same_optimum(&resumed, &sandbox.report("--input t --components 3 --fresh"));
}

#[test]
fn more_than_the_table_has_are_refused() {
    let sandbox = Sandbox::with("a,b,c,site\n1,2,3,x\n2,4,1,y\n3,6,7,x\n5,10,2,y\n");
    sandbox.run("--input in.csv --components 4").exits(3).says(&["only 3 number columns"]);
    sandbox.run("--input in.csv --components 3").exits(3).says(&["only 2 directions"]);
    sandbox.run("--input in.csv --components 0").exits(2).says(&["--components"]);
    sandbox.run("--input in.csv --components 99999999999").exits(3).says(&["2048"]);
    sandbox.run("--input in.csv --components 1 --columns site --categorical site").exits(3).says(&["no number column"]);
}
