//! Saved state between runs that finish: reused, grown, outdated and damaged.

use std::fs;

use serde_json::Value;

use crate::common::*;

const JOB: &str = "--input data --effort 0.1";

/// A sandbox in which [`JOB`] has run on ten shards. An eleventh waits outside its input, as `late.parquet`.
struct FirstNight {
    sandbox: Sandbox,
    first: Value,
}

fn first_night() -> FirstNight {
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.generate("--rows 550000 --cols 8 --shards 11 --output data");
    fs::rename(sandbox.path("data/part-00010.parquet"), sandbox.path("late.parquet")).unwrap();
    let first = sandbox.report(JOB);
    FirstNight { sandbox, first }
}

#[test]
fn a_rerun_reads_nothing_and_gives_the_same_design() {
    let FirstNight { sandbox, first } = first_night();
    let rerun_without_reading = |flags: &str| {
        let again = sandbox.report(flags);
        assert_eq!(number(&again, "/work/rows_read"), 0.0);
        assert_eq!(again["relaxation"], first["relaxation"]);
        again
    };
    rerun_without_reading(&format!("{JOB} --size 30"));
    rerun_without_reading("--input data --seed 0 --search best");
    assert_eq!(rerun_without_reading(JOB)["design"], first["design"]);

    let fresh = sandbox.report(&format!("{JOB} --fresh"));
    assert!(number(&fresh, "/work/rows_read") >= 500_000.0);
}

/// The first column of the last run's weights.csv.
fn support(sandbox: &Sandbox) -> Vec<String> {
    let weights = sandbox.read("data.dopt/weights.csv");
    weights.lines().map(|line| line.split(',').next().unwrap().to_owned()).collect()
}

#[test]
fn an_added_shard_is_read_alone_even_when_it_sorts_first() {
    let sandbox = first_night().sandbox;
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/a.parquet")).unwrap();
    let grown = sandbox.report(JOB);
    let grown_support = support(&sandbox);
    assert!((50_000.0..=100_000.0).contains(&number(&grown, "/work/rows_read")));

    let fresh = sandbox.report(&format!("{JOB} --fresh"));
    assert_same_optimum(&grown, &fresh);
    assert_eq!(grown_support, support(&sandbox));
    assert_eq!(rows(&grown), rows(&fresh));
}

#[test]
fn a_ledger_without_its_master_still_spares_the_reading() {
    let FirstNight { sandbox, first } = first_night();
    fs::remove_file(sandbox.path("data.dopt/state/master.dopt")).unwrap();
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/z.parquet")).unwrap();
    let grown = sandbox.report(JOB);
    assert!(number(&grown, "/work/rows_read") <= 100_000.0);
    assert!(number(&grown, "/work/candidates") < number(&first, "/work/candidates") + 10_000.0);
}

#[test]
fn rows_that_were_eliminated_return_when_shards_are_added() {
    for method in ["auto", "colgen"] {
        let sandbox = Sandbox::new().for_the_paper();
        // Only the first two rows matter until the far one arrives. Then the third beats both.
        sandbox.write("data/a.csv", "a,b\n1,0\n0,1\n0.65,-0.65\n0.1,0.1\n");
        assert_eq!(rows(&sandbox.report(&format!("--input data --method {method}"))), [0, 1]);
        sandbox.write("data/b.csv", "a,b\n100,100\n");
        assert_eq!(rows(&sandbox.report(&format!("--input data --method {method}"))), [2, 4]);
    }
}

#[test]
fn any_other_change_is_said_and_recomputed() {
    let FirstNight { sandbox, first } = first_night();
    let assert_recomputed = |flags: &str, words: &[&str]| {
        let report = sandbox.run(&format!("{JOB} {flags} --json")).says(words).json();
        let fresh = sandbox.report(&format!("{JOB} {flags} --output fresh --fresh"));
        assert_eq!(report["relaxation"], fresh["relaxation"]);
        assert!(report["relaxation"] != first["relaxation"] || number(&report, "/work/rows_read") > 400_000.0);
    };
    fs::rename(sandbox.path("late.parquet"), sandbox.path("data/part-00003.parquet")).unwrap();
    assert_recomputed("", &["part-00003.parquet has changed"]);
    fs::remove_file(sandbox.path("data/part-00004.parquet")).unwrap();
    assert_recomputed("", &["part-00004.parquet was removed"]);
    assert_recomputed("--exclude x1", &["columns or the model"]);
    assert_recomputed("--exclude x1 --intercept", &["columns or the model"]);
}

fn flip_bits_in_second_half(bytes: &mut [u8]) {
    let middle = bytes.len() / 2;
    for byte in bytes[middle..].iter_mut().step_by(1000) {
        *byte ^= 0x55;
    }
}

#[test]
fn damaged_state_is_reported_and_rebuilt() {
    let FirstNight { sandbox, first } = first_night();
    for stem in ["ledger", "master", "candidates"] {
        for is_cut_short in [false, true] {
            let path = sandbox.find("data.dopt/state", stem);
            let mut bytes = fs::read(&path).unwrap();
            if is_cut_short {
                bytes.truncate(bytes.len() / 2);
            } else {
                flip_bits_in_second_half(&mut bytes);
            }
            fs::write(&path, bytes).unwrap();

            let rebuilt = sandbox.run(&format!("{JOB} --json")).says(&[stem, "damaged"]).json();
            assert_same_optimum(&rebuilt, &first);
            assert_eq!(number(&sandbox.report(JOB), "/work/rows_read"), 0.0);
        }
    }
}

#[test]
fn only_our_own_files_are_ever_deleted() {
    let sandbox = Sandbox::with(LINE);
    let foreign = ["out/notes.txt", "out/design.csv", "out/state/ledger-of-mine.dopt", "out/state/candidates-9.dopt"];
    for name in foreign {
        sandbox.write(name, "mine");
    }
    sandbox.run("--input in.csv --output out --search none --fresh").exits(0);
    for name in foreign {
        assert_eq!(sandbox.read(name), "mine", "{name}");
    }

    sandbox.run("--input in.csv --output own").exits(0);
    sandbox.run("--input in.csv --output own --search none").exits(0);
    assert!(!sandbox.path("own/design.csv").exists());
    assert!(!sandbox.path("own/design.parquet").exists());
}
