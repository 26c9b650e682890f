//! No proof is published that rests on state which does not fit the input.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use dopt_stream::{Control, Ellipsoid, Error, Event, Input, Settings};

use crate::common::*;

#[test]
fn large_files_of_one_name_and_size_are_told_apart() {
    let sandbox = Sandbox::new();
    let tables = [gaussian(50_000, 3, 1), gaussian(50_000, 3, 2)];
    let names = ["a/data.bin", "b/data.bin"];
    for (name, table) in names.iter().zip(&tables) {
        sandbox.raw(name, table);
    }
    // Both files get the same time of modification. That is set in quick succession, so their times of status
    // change nearly always agree too.
    let files = names.map(|name| File::options().write(true).open(sandbox.path(name)).unwrap());
    for file in &files {
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    sandbox.run("--input a/data.bin --raw-columns 3 --search best").exits(0);
    let job = "--input b/data.bin --raw-columns 3 --search best --json";
    let second = sandbox.run(job).says(&["data.bin has changed"]).json();
    assert_eq!(second["design"], sandbox.run(&format!("{job} --fresh")).json()["design"]);
}

#[test]
fn gzip_files_with_the_same_crc_are_told_apart() {
    let sandbox = Sandbox::new().for_the_paper();
    let [first, second] = ["x\n1\n9\n2\n", "x\n7\n3\n2\n"].map(stored_gzip);
    assert_eq!(crc32fast::hash(&first), crc32fast::hash(&second));
    sandbox.write("in.csv.gz", first);
    assert_eq!(rows(&sandbox.report("--input in.csv.gz")), [1]);
    sandbox.write("in.csv.gz", second);
    assert_eq!(rows(&sandbox.report("--input in.csv.gz")), [0]);
}

/// Multiplies `value` by 2¹⁶ in the text copy, in a way that no checksum notices. That stands for any change of the
/// input that the state's other checks miss.
///
/// Adding the CRC's own polynomial to a message leaves its CRC the same. Here the polynomial's last bit sets the bit
/// of the exponent that is worth 16, which is clear if `value` is from 2 to 2¹⁶.
fn enlarge_unnoticed(sandbox: &Sandbox, folder: &str, value: f64) {
    const CRC_POLYNOMIAL: [u8; 5] = [0x41, 0x06, 0x71, 0xDB, 0x01];
    let path = sandbox.find(folder, "text-");
    let mut bytes = fs::read(&path).unwrap();
    let offset = bytes.windows(8).position(|window| window == value.to_le_bytes()).unwrap();
    for (byte, flip) in bytes[offset + 3..].iter_mut().zip(CRC_POLYNOMIAL) {
        *byte ^= flip;
    }
    fs::write(path, bytes).unwrap();
}

/// One column of 2.5, 3.5, and so on.
fn ramp() -> Sandbox {
    Sandbox::with(&csv(&(0..100).map(|row| vec![f64::from(row) + 2.5]).collect::<Table>()))
}

#[test]
fn a_design_that_beats_its_bound_is_an_internal_error() {
    let sandbox = ramp().for_the_paper();
    sandbox.write("rows.txt", "1\n");
    let job = "evaluate --input in.csv --design rows.txt --work-dir work";
    sandbox.run(job).exits(0);
    enlarge_unnoticed(&sandbox, "work", 3.5);
    let run = sandbox.run(job);
    run.exits(70).says(&["internal error", "better than the bound", "--fresh"]);
    assert_eq!(run.stdout, "");
    sandbox.run(&format!("{job} --fresh")).exits(0);
}

#[test]
fn state_whose_rows_are_not_the_inputs_is_discarded() {
    let sandbox = ramp();
    let first = sandbox.report("--input in.csv");
    enlarge_unnoticed(&sandbox, "in.dopt/state", 101.5);
    let again = sandbox.run("--input in.csv --json").says(&["row 99 is not what the saved state holds"]).json();
    assert!(number(&again, "/design/log_det") > number(&first, "/design/log_det") + 10.0);
}

#[test]
fn a_design_whose_fetched_rows_differ_is_not_published() {
    for with_files in [true, false] {
        let sandbox = Sandbox::new();
        sandbox.raw("in.bin", &[vec![1.0], vec![5.0], vec![2.0]]);
        let file = File::options().write(true).open(sandbox.path("in.bin")).unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        // The picked row changes after it was priced, and the file's time is put back.
        let control = Control::new().on_event(move |event| {
            if matches!(event, Event::Round(_)) {
                file.write_all_at(&4f64.to_le_bytes(), 8).unwrap();
                file.set_modified(modified).unwrap();
            }
        });
        let mut settings = Settings::default();
        settings.raw_columns = Some(1);
        if with_files {
            settings.output = Some(sandbox.path("out"));
        }
        let error = dopt_stream::select(&Input::files([sandbox.path("in.bin")]), &settings, &control).unwrap_err();
        assert!(matches!(error, Error::Internal { .. }), "{error}");
        assert!(error.to_string().contains("row 1 "), "{error}");
        assert!(!sandbox.path("out/design.csv").exists());
    }
}

#[test]
fn columns_that_are_fetched_in_another_form_pass_the_last_check() {
    let sandbox = Sandbox::with("code;x\n007;1,5\n1.200;2,5\n0300;-4,5\n").for_the_paper();
    assert_eq!(rows(&sandbox.report("--input in.csv")), [1, 2]);
}

#[test]
fn a_panic_during_a_job_is_reported_as_our_bug() {
    let control = Control::new().on_event(|event| {
        assert!(!matches!(event, Event::Progress { stage: "checking", .. }), "no more prices");
    });
    let input = Input::files(["fixtures/mixture.parquet"]);
    let error = dopt_stream::select(&input, &Settings::default(), &control).unwrap_err();
    assert_eq!(error.exit_code(), 70);
    assert!(error.to_string().contains("no more prices"), "{error}");
    assert!(error.to_string().contains("bug"), "{error}");
}

#[test]
fn the_report_records_the_size_and_the_forced_rows() {
    let sandbox = Sandbox::with(GRID).for_the_paper();
    sandbox.write("rows.txt", "4\n1\n4\n");
    let report = sandbox.report("--input in.csv --include rows.txt --size 7 --search none");
    assert_eq!(report["settings"]["size"], 7);
    assert_eq!(report["settings"]["included_rows"], serde_json::json!([1, 4, 4]));
    assert_eq!(sandbox.report("--input in.csv")["settings"]["size"], 2);
}

fn through_json(ellipsoid: &Ellipsoid) -> Ellipsoid {
    let text = serde_json::to_string(ellipsoid).unwrap();
    serde_json::from_str(&text).unwrap()
}

#[test]
fn an_ellipsoid_is_whole_when_it_is_read_back() {
    let ellipsoid = solve(&gaussian(50, 3, 0), |_| ()).ellipsoid.unwrap();
    let back = through_json(&ellipsoid);
    assert_eq!(back.semi_axes.len(), 3);
    assert_eq!(format!("{back:?}"), format!("{ellipsoid:?}"));

    // The squares of this one's factor overflow, and JSON has null for them.
    let tiny = solve(&[vec![1e-200], vec![-2e-200]], |_| ()).ellipsoid.unwrap();
    let back = through_json(&tiny);
    assert_eq!(back.factor, tiny.factor);
    assert!(back.matrix[0][0].is_nan());
}
