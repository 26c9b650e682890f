//! What earlier versions stored, and what later ones may store.

use std::fs;

use crate::common::*;

/// The flags, other than `--output`, of the run that each `fixtures/version-N` holds.
fn stored_job(fixture: &str) -> String {
    format!("--input {fixture}/plots.csv --intercept --categorical soil --exclude note")
}

#[test]
fn what_each_version_stored_opens_whole_and_is_used() {
    for fixture in ["version-1", "version-2", "version-3"] {
        let sandbox = Sandbox::new().for_the_paper();
        sandbox.copy_fixture(fixture);
        let stored = sandbox.read_json(&format!("{fixture}/run/report.json"));
        serde_json::from_value::<dopt_stream::Report>(stored.clone()).unwrap();

        let scores = sandbox.report(&format!("score --input {fixture}/plots.csv --run {fixture}/run --output s.csv"));
        assert_eq!(scores["rows"], stored["input"]["rows"]);
        assert_eq!(scores["outside"], 0);

        let job = stored_job(fixture);
        let judged = sandbox.report(&format!("evaluate {job} --design {fixture}/run/design.csv"));
        assert_near(number(&judged, "/design/log_det"), number(&stored, "/design/log_det"), 1e-9);

        let copy = sandbox.path(&format!("{fixture}/run/state/text-7f3c1c1183798d31.dopt"));
        let modified = || fs::metadata(&copy).unwrap().modified().unwrap();
        let copied_at = modified();
        // The second run opens what the first made of the old state.
        for _ in 0..2 {
            let run = sandbox.run(&format!("{job} --output {fixture}/run --json"));
            for complaint in ["damaged", "starting again", "edited"] {
                assert!(!run.stderr.contains(complaint), "{}", run.stderr);
            }
            assert_eq!(run.json()["work"]["rows_read"], 0);
            assert_eq!(run.json()["relaxation"], stored["relaxation"]);
            assert_eq!(modified(), copied_at, "the text was parsed again");
        }
    }
}

#[test]
fn a_search_and_a_proof_under_quotas_go_on_from_what_version_2_stored() {
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.copy_fixture("version-2-stopped");
    let job = "--input version-2-stopped/sites.csv --group site --per-group 5 --prove --json";
    let run = sandbox.run(&format!("{job} --work-dir version-2-stopped/state"));
    run.says(&["the proof goes on"]);
    for complaint in ["damaged", "starting again"] {
        assert!(!run.stderr.contains(complaint), "{}", run.stderr);
    }
    let resumed = run.json();
    let fresh = sandbox.run(job).json();
    assert_eq!(resumed["work"]["rows_read"], 0);
    assert_eq!(resumed["design"]["proven_optimal"], true);
    assert_near(number(&resumed, "/design/log_det"), number(&fresh, "/design/log_det"), 1e-9);
}

#[test]
fn version_1_state_is_not_trusted_under_other_flags_for_parsing() {
    let cases = [
        ("marks", "--decimal comma", "not what the saved state holds"),
        ("rare-marks", "--decimal point", "decimal mark"),
        ("towns", "--categorical town --encoding windows-1251", "not what the saved state holds"),
    ];
    for (name, flags, reason) in cases {
        let sandbox = Sandbox::new().for_the_paper();
        sandbox.copy_fixture("version-1-parsing");
        let job = format!("--input version-1-parsing/{name}.csv {flags} --json");
        let again = sandbox.run(&format!("{job} --work-dir version-1-parsing/{name}")).says(&[reason]).json();
        let fresh = sandbox.run(&format!("{job} --fresh")).json();
        assert_eq!(again["input"], fresh["input"]);
        assert_eq!(again["design"], fresh["design"]);
    }
}

#[test]
fn a_version_1_copy_of_gzip_is_used_only_for_the_text_that_it_came_from() {
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.copy_fixture("version-1-parsing");
    let job = "--input version-1-parsing/stored.csv.gz --work-dir version-1-parsing/stored";
    let same = sandbox.report(job);
    assert_eq!(same["work"]["rows_read"], 0);
    assert_eq!(rows(&same), [1]);

    sandbox.copy_fixture("version-1-parsing");
    sandbox.write("version-1-parsing/stored.csv.gz", stored_gzip("x\n7\n3\n2\n"));
    assert_eq!(rows(&sandbox.report(job)), [0]);
}

#[test]
fn state_of_a_newer_format_is_left_alone() {
    let sandbox = Sandbox::with(LINE);
    let newer = b"DOPTSTAT\x63\0\0\0 from the future";
    sandbox.write("in.dopt/state/ledger.dopt", newer);
    sandbox.run("--input in.csv").exits(4).says(&["ledger.dopt", "newer", "--work-dir"]);
    assert_eq!(fs::read(sandbox.path("in.dopt/state/ledger.dopt")).unwrap(), newer);
}

#[test]
fn what_version_1_misread_is_parsed_again() {
    let sandbox = Sandbox::new().for_the_paper();
    sandbox.copy_fixture("version-1-header");
    let report = sandbox.report("--input version-1-header/spectra.csv --work-dir version-1-header/state");
    assert_eq!(terms(&report), ["700", "650", "600"]);
    assert_eq!(report["input"]["rows"], 5);
}

#[test]
fn state_of_the_old_defaults_is_not_taken_for_the_new_ones() {
    for fixture in ["version-1", "version-2"] {
        for flags in ["--size 30", "--no-intercept"] {
            let sandbox = Sandbox::new();
            sandbox.copy_fixture(fixture);
            let job = format!("--input {fixture}/plots.csv {flags}");
            assert_same_optimum(&sandbox.report(&format!("{job} --output {fixture}/run")), &sandbox.report(&job));
        }
    }
}

#[test]
fn a_sample_of_each_version_serves_a_later_round() {
    for (fixture, flags) in [("version-2-sample", ""), ("version-3-sample", "--id plot")] {
        let sandbox = Sandbox::new();
        sandbox.copy_fixture(fixture);
        let job = format!("sample --input {fixture}/data --columns dose,rain {flags} --output {fixture}/run");
        let first = sandbox.read_json(&format!("{fixture}/run/report.json"));
        let same = sandbox.report(&format!("{job} --update {fixture}/run/design.csv"));
        assert_eq!(rows(&same), rows(&first));
        assert_eq!(same["work"]["rows_read"] == 0, fixture == "version-3-sample");

        let more = sandbox.report(&format!("{job} --size 30 --include {fixture}/run/design.csv"));
        assert!(rows(&first).iter().all(|row| rows(&more).contains(row)));
        let lines = sandbox.read_csv(&format!("{fixture}/run/design.csv"));
        assert_near(lines[1..].iter().map(|line| line[4].parse::<f64>().unwrap()).sum(), 72.0, 12.0);
    }
}

/// The input of `version-3-sketch`, which is too large to keep: 120,000 whole numbers that are spread evenly.
fn sketched_input() -> Vec<u8> {
    let states = std::iter::successors(Some(1u64), |state| Some(state * 48_271 % 2_147_483_647));
    states.skip(1).take(120_000).flat_map(|state| ((state % 1_000_003) as f32).to_le_bytes()).collect()
}

#[test]
fn a_sketch_of_version_3_bounds_its_rows_for_another_size() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("version-3-sketch");
    sandbox.write("data.bin", sketched_input());
    let candidates = "version-3-sketch/run/state/candidates-0.dopt";
    let packed = fs::File::open(sandbox.path(&format!("{candidates}.zst"))).unwrap();
    sandbox.write(candidates, zstd::decode_all(packed).unwrap());

    let job = "--input data.bin --raw-columns 1 --raw-type f32 --size 20 --json";
    let run = sandbox.run(&format!("{job} --output version-3-sketch/run"));
    for complaint in ["damaged", "starting again"] {
        assert!(!run.stderr.contains(complaint), "{}", run.stderr);
    }
    assert_eq!(run.json()["work"]["rows_read"], 0);
    assert_same_optimum(&run.json(), &sandbox.run(job).json());
}

#[test]
fn the_job_the_costs_and_the_fit_of_version_3_serve_again() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("version-3-budget");
    let stored = sandbox.read_json("version-3-budget/run/report.json");
    let stored_fit = sandbox.read_json("version-3-budget/run/fit.json");
    serde_json::from_value::<dopt_stream::Fit>(stored_fit.clone()).unwrap();

    let input = "--input version-3-budget/plots.csv";
    let fit = sandbox.report(&format!("fit --run version-3-budget/run {input}"));
    let slope = "/coefficients/1/coefficient";
    assert_near(number(&fit, slope), number(&stored_fit, slope), 1e-9);

    let again =
        sandbox.report(&format!("--job version-3-budget/run/report.json {input} --output version-3-budget/run"));
    assert_eq!(again["relaxation"], stored["relaxation"]);
    assert_near(number(&again, "/design/log_det"), number(&stored, "/design/log_det"), 1e-9);
}
