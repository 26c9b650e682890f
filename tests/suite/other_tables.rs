//! `--measured` and `--target`.

use crate::common::*;

#[test]
fn measured_rows_give_what_forced_rows_give_but_do_not_count() {
    let table = gaussian(3000, 4, 1);
    let sandbox = Sandbox::with(&csv(&table)).for_the_paper();
    sandbox.write("old.csv", csv(&table[..2500]));
    sandbox.write("old.txt", (0..2500).map(|row| format!("{row}\n")).collect::<String>());
    let measured = sandbox.report("--input in.csv --measured old.csv --size 3 --prove");
    let forced = sandbox.report("--input in.csv --include old.txt --size 2503 --effort 2");
    assert_eq!((rows(&measured).len(), &measured["input"]["rows_measured"]), (3, &2500.into()));
    assert_near(determinant(&measured) / determinant(&forced), 1.0, 1e-4);

    sandbox.write("picks.txt", rows(&measured).iter().map(|row| format!("{row}\n")).collect::<String>());
    let judged = sandbox.report("evaluate --input in.csv --measured old.csv --design picks.txt");
    assert_near(number(&judged, "/design/value"), number(&measured, "/design/value"), 1e-9);
}

#[test]
fn measured_rows_bring_levels_and_directions_that_the_input_lacks() {
    let sandbox = Sandbox::with("x,z,site\n1,0,a\n2,0,a\n3,0,b\n4,0,b\n");
    // The only measured row with a z is not among those of which a sample is taken.
    let filler = "site,y,z,x\nc,5,,1\n".to_owned() + &"c,5,0,1\n".repeat(30_000);
    sandbox.write("old.csv", filler + "c,5,1,1\n" + &"c,5,0,1\n".repeat(30_000));
    for command in ["", "sample"] {
        let run = sandbox.run(&format!("{command} --input in.csv --formula ~. --measured old.csv --size 3 --json"));
        run.says(&["skipped 1 row of old.csv"]);
        assert_eq!(terms(&run.json()), ["(intercept)", "x", "z", "site=b", "site=c"]);
    }
    sandbox.run("--input in.csv --formula ~. --measured old.csv --size 2").exits(3).says(&["3 of the 5 terms"]);
    sandbox.write("bare.csv", "x,site\n1,a\n");
    sandbox.run("--input in.csv --formula ~. --measured bare.csv").exits(3).says(&["bare.csv", "\"z\"", "lacks"]);
}

#[test]
fn the_input_as_its_own_target_changes_nothing() {
    let sandbox = Sandbox::with(&csv(&gaussian(5000, 4, 2)));
    let plain = sandbox.report("--input in.csv --intercept --criterion I --size 30");
    let targeted = sandbox.report("--input in.csv --intercept --criterion I --size 30 --target in.csv");
    assert_near(number(&plain, "/design/bound"), number(&targeted, "/design/bound"), 1e-5);
    assert_eq!(targeted["input"]["rows_targeted"], 5000);
}

#[test]
fn a_target_beyond_the_input_gets_the_design_for_extrapolation() {
    let line: Table = (-10..=10).map(|at| vec![f64::from(at) / 10.0]).collect();
    let sandbox = Sandbox::with(&csv(&line)).for_the_paper();
    sandbox.write("far.csv", "x0\n2\n");
    // By Hoel and Levine, the two ends get picks in the ratio of their distances from the other's side: 1 to 3.
    let report = sandbox.report("--input in.csv --intercept --criterion I --target far.csv --size 8");
    assert_eq!(rows(&report), [0, 0, 20, 20, 20, 20, 20, 20]);
    assert_near(number(&report, "/design/value"), 4.0, 1e-9);
}

#[test]
fn a_target_that_no_design_can_predict_is_refused() {
    let sandbox = Sandbox::with("x,z,site\n1,2,a\n2,4,a\n3,6,b\n4,8,b\n").for_the_paper();
    let run = |target: &str| {
        sandbox.write("target.csv", format!("x,z,site\n1,2,a\n{target}\n"));
        sandbox.run("--input in.csv --categorical site --criterion I --target target.csv")
    };
    run("5,10,b").exits(0);
    run("5,10,c").exits(3).says(&["target.csv, line 3", "\"site\"", "level"]);
    run("5,11,b").exits(3).says(&["target.csv, row 1", "z follows from x"]);
    sandbox.run("--input in.csv --target target.csv").exits(2).says(&["--criterion I"]);
    sandbox.write("zeros.csv", "x\n0\n0\n");
    sandbox.run("--input in.csv --columns x --criterion I --target zeros.csv").exits(3).says(&["zeros.csv", "0"]);
}
