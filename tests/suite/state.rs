//! Saved state between runs that finish: reused, grown, outdated and damaged.

use std::fs;

use crate::common::*;

const JOB: &str = "--input data --effort 0.1";

fn nightly() -> (Sandbox, serde_json::Value) {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 550000 --cols 8 --shards 11 --output data");
    fs::rename(sandbox.path("data/part-00010.parquet"), sandbox.path("late.parquet")).unwrap();
    let report = sandbox.report(JOB);
    (sandbox, report)
}

#[test]
fn a_rerun_reads_nothing_and_gives_the_same_design() {
    let (sandbox, first) = nightly();
    for flags in ["--size 30", "--seed 0 --search best", ""] {
        let again = sandbox.report(&format!("{} {flags}", if flags.contains("best") { "--input data" } else { JOB }));
        assert_eq!((number(&again, "/work/rows_read"), &again["relaxation"]), (0.0, &first["relaxation"]));
        assert!(!flags.is_empty() || again["design"] == first["design"]);
    }
    assert!(number(&sandbox.report(&format!("{JOB} --fresh")), "/work/rows_read") >= 500_000.0);
}

#[test]
fn an_added_shard_is_read_alone_even_when_it_sorts_first() {
    let (sandbox, _) = nightly();
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/a.parquet")).unwrap();
    let (grown, weights) = (sandbox.report(JOB), sandbox.read("data.dopt/weights.csv"));
    assert!((50_000.0..=100_000.0).contains(&number(&grown, "/work/rows_read")));
    let fresh = sandbox.report(&format!("{JOB} --fresh"));
    assert_same_optimum(&grown, &fresh);
    let support = |text: &str| text.lines().map(|line| line.split(',').next().unwrap().to_owned()).collect::<Vec<_>>();
    assert_eq!((support(&weights), rows(&grown)), (support(&sandbox.read("data.dopt/weights.csv")), rows(&fresh)));
}

#[test]
fn a_ledger_without_its_master_still_spares_the_reading() {
    let (sandbox, first) = nightly();
    fs::remove_file(sandbox.path("data.dopt/state/master.dopt")).unwrap();
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/z.parquet")).unwrap();
    let grown = sandbox.report(JOB);
    assert!(number(&grown, "/work/rows_read") <= 100_000.0);
    assert!(number(&grown, "/work/candidates") < number(&first, "/work/candidates") + 10_000.0);
}

#[test]
fn rows_that_were_eliminated_return_when_shards_are_added() {
    for method in ["auto", "colgen"] {
        let sandbox = Sandbox::new();
        // Only the first two rows matter until the far one arrives. Then the third beats both.
        sandbox.write("data/a.csv", "a,b\n1,0\n0,1\n0.65,-0.65\n0.1,0.1\n");
        assert_eq!(rows(&sandbox.report(&format!("--input data --method {method}"))), [0, 1]);
        sandbox.write("data/b.csv", "a,b\n100,100\n");
        assert_eq!(rows(&sandbox.report(&format!("--input data --method {method}"))), [2, 4]);
    }
}

#[test]
fn any_other_change_is_said_and_recomputed() {
    let (sandbox, first) = nightly();
    let recomputed = |flags: &str, words: &[&str]| {
        let report = sandbox.run(&format!("{JOB} {flags} --json")).says(words).json();
        assert_eq!(
            report["relaxation"],
            sandbox.report(&format!("{JOB} {flags} --output fresh --fresh"))["relaxation"]
        );
        assert!(report["relaxation"] != first["relaxation"] || number(&report, "/work/rows_read") > 400_000.0);
    };
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/part-00003.parquet")).unwrap();
    recomputed("", &["part-00003.parquet has changed"]);
    fs::remove_file(sandbox.path("data/part-00004.parquet")).unwrap();
    recomputed("", &["part-00004.parquet was removed"]);
    recomputed("--exclude x1", &["columns or the model"]);
    recomputed("--exclude x1 --intercept", &["columns or the model"]);
}

#[test]
fn damaged_state_is_reported_and_rebuilt() {
    let (sandbox, first) = nightly();
    for (stem, cut) in ["ledger", "master", "candidates"].into_iter().flat_map(|stem| [(stem, false), (stem, true)]) {
        let mut paths = fs::read_dir(sandbox.path("data.dopt/state")).unwrap().map(|entry| entry.unwrap().path());
        let path = paths.find(|path| path.file_name().unwrap().to_str().unwrap().starts_with(stem)).unwrap();
        let mut bytes = fs::read(&path).unwrap();
        let middle = bytes.len() / 2;
        if cut {
            bytes.truncate(middle)
        } else {
            bytes[middle..].iter_mut().step_by(1000).for_each(|byte| *byte ^= 0x55)
        }
        fs::write(&path, bytes).unwrap();
        assert_same_optimum(&sandbox.run(&format!("{JOB} --json")).says(&[stem, "damaged"]).json(), &first);
        assert_eq!(number(&sandbox.report(JOB), "/work/rows_read"), 0.0);
    }
}

#[test]
fn only_our_own_files_are_ever_deleted() {
    let sandbox = Sandbox::with(LINE);
    let foreign = ["out/notes.txt", "out/design.csv", "out/state/ledger-of-mine.dopt", "out/state/candidates-9.dopt"];
    foreign.iter().for_each(|name| sandbox.write(name, "mine"));
    sandbox.run("--input in.csv --output out --search none --fresh").exits(0);
    assert!(foreign.iter().all(|name| sandbox.read(name) == "mine"));
    sandbox.run("--input in.csv --output own").exits(0);
    sandbox.run("--input in.csv --output own --search none").exits(0);
    assert!(!sandbox.path("own/design.csv").exists() && !sandbox.path("own/design.parquet").exists());
}
