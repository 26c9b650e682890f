//! Runs that are killed, signalled or timed out, and what the next one makes of them.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use dopt_stream::{Control, Event, Input, Settings, Status};
use rand::{RngExt, SeedableRng};
use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

/// Starts the program, sends it `signal` when `delay` has passed since its first round, and returns its exit code.
fn signal_after_first_round(sandbox: &Sandbox, flags: &str, delay: Duration, signal: Signal) -> Option<i32> {
    let mut child = sandbox.command(flags).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    for line in BufReader::new(child.stderr.take().unwrap()).lines() {
        if line.unwrap().starts_with("round") {
            break;
        }
    }
    std::thread::sleep(delay);
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait().unwrap().code()
}

/// Asserts that report.json, if there is one, comes from the same run as design.csv.
fn assert_consistent(sandbox: &Sandbox) {
    if sandbox.path("in.dopt/report.json").exists() {
        let mut different_rows = rows(&sandbox.read_json("in.dopt/report.json"));
        different_rows.dedup();
        assert_eq!(sandbox.read("in.dopt/design.csv").lines().count(), different_rows.len() + 1);
    }
}

#[test]
fn a_kill_at_each_step_of_saving_loses_nothing() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 70000 --cols 5 --output in.npy");
    let job = "--input in.npy --search best";
    let expected = sandbox.report(&job.replace("output out", "output whole"));
    let mut kills_that_left_progress = 0;
    for step in 1.. {
        // This leaves results of another size, which the killed run must not mix with its own.
        sandbox.run(&format!("{job} --size 9")).exits(0);
        let run = sandbox.run_killed_at(step, &format!("{job} --fresh"));
        // A run that is not killed has fewer steps than this, so every step has been tried.
        if run.code.is_some() {
            run.exits(0);
            assert!(step > 30);
            assert!(kills_that_left_progress > step / 2);
            break;
        }
        assert_consistent(&sandbox);

        let resumed = sandbox.report(job);
        assert_same_optimum(&resumed, &expected);
        assert_eq!(resumed["warnings"], expected["warnings"], "step {step}");
        assert_eq!(resumed["input"], expected["input"], "step {step}");
        if number(&resumed, "/work/rows_read") < 70_000.0 {
            kills_that_left_progress += 1;
        }
    }
}

#[test]
fn kills_and_signals_at_random_moments_lose_nothing() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 600000 --cols 12 --compression zstd --output in.parquet");
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for mode in ["", "--criterion I", "--distinct --size 50", "--method colgen"] {
        let job = format!("--input in.parquet --search best {mode}");
        let expected = sandbox.report(&format!("{job} --output whole --fresh"));
        for signal in [Signal::KILL, Signal::TERM, Signal::INT] {
            let delay = Duration::from_micros(random.random_range(0..80_000));
            let code = signal_after_first_round(&sandbox, &format!("{job} --fresh"), delay, signal);
            if signal != Signal::KILL {
                assert!(matches!(code, Some(0 | 5)), "{code:?}");
            }
            assert_consistent(&sandbox);
            let resumed = sandbox.report(&job);
            assert_near(number(&resumed, "/design/bound"), number(&expected, "/design/bound"), 2e-5);
        }
    }
}

#[test]
fn a_stop_before_every_row_was_seen_keeps_the_earlier_results() {
    let sandbox = Sandbox::with(LINE);
    sandbox.run("--input in.csv").exits(0);
    let earlier = sandbox.read("in.dopt/report.json");
    sandbox.run("--input in.csv --fresh --time-limit 0s").exits(5).says(&["same command"]);
    assert_eq!(sandbox.read("in.dopt/report.json"), earlier);
}

#[test]
fn a_search_that_was_cut_short_says_so_and_is_not_reused() {
    let sandbox = Sandbox::with(&csv(&gaussian(1000, 20, 2))).for_the_paper();
    let whole = sandbox.report("--input in.csv --effort 0.2");

    let delay = Duration::from_millis(200);
    let code = signal_after_first_round(&sandbox, "--input in.csv --effort 100000", delay, Signal::TERM);
    assert_eq!(code, Some(5));
    assert_eq!(sandbox.read_json("in.dopt/report.json")["status"], "interrupted");

    let limited = sandbox.report("--input in.csv --effort 100000 --time-limit 2s");
    assert_eq!(limited["status"], "time_limit");
    assert_eq!(rows(&limited).len(), 20);

    assert_eq!(sandbox.report("--input in.csv --effort 0.2")["design"], whole["design"]);
}

#[test]
fn a_proof_that_runs_out_of_time_leaves_a_tighter_bound() {
    let sandbox = Sandbox::with(&csv(&gaussian(400, 24, 3)));
    let plain = sandbox.report("--input in.csv --search best");
    let cut_short = sandbox.report("--input in.csv --search best --prove --time-limit 3s");
    let bound = number(&cut_short, "/design/bound");
    assert!(bound < number(&plain, "/design/bound"));
    assert!(bound > number(&cut_short, "/design/value"));
    assert_eq!(cut_short["status"], "time_limit");
    assert_eq!(cut_short["design"]["bound_kind"], "branch_and_bound");
}

#[test]
fn a_cancelled_relaxation_that_has_seen_every_row_has_a_valid_bound() {
    let table = gaussian(30_000, 10, 4);
    let control = Control::new();
    let canceller = control.clone();
    let control = control.on_event(move |event| {
        if matches!(event, Event::Round(round) if round.rows_read >= 30_000) {
            canceller.cancel();
        }
    });
    let input = Input::matrix(&table.concat(), 10).unwrap();
    let report = dopt_stream::select(&input, &Settings::default(), &control).unwrap().report;
    assert_eq!(report.status, Status::Interrupted);
    assert!(report.design.unwrap().bound.unwrap() >= log_det(&solve(&table, |_| ())));
}

#[test]
fn each_run_gets_further_in_finding_levels() {
    let sandbox = Sandbox::new().for_the_paper();
    let table: Table = (0..70_000).map(|row| vec![f64::from(row % 101), f64::from(row / 20_000)]).collect();
    sandbox.raw("in.bin", &table);
    let job = "--input in.bin --raw-columns 2 --categorical x1 --search best";
    // With no time at all, each run still searches one block of 16,384 rows.
    for rows_left in ["53,616", "37,232", "20,848", "4,464"] {
        sandbox.run(&format!("{job} --time-limit 0s")).exits(5).says(&[&format!("{rows_left} rows to go")]);
    }
    let resumed = sandbox.report(job);
    let fresh = sandbox.report(&format!("{job} --fresh"));
    assert_eq!(terms(&resumed), ["x0", "x1=0", "x1=1", "x1=2", "x1=3"]);
    assert_eq!(number(&fresh, "/work/rows_read") - number(&resumed, "/work/rows_read"), 65_536.0);
}

#[test]
fn a_stop_says_how_much_was_read() {
    let sandbox = Sandbox::new();
    sandbox.raw("long.bin", &gaussian(40_000, 2, 0));
    sandbox.run("--input long.bin --raw-columns 2 --time-limit 0s").exits(5).says(&["of 40,000 rows have been read"]);
    // The only block is read, and the time is up before its rows have given the model its rank.
    sandbox.raw("short.bin", &gaussian(100, 2, 0));
    let run = sandbox.run("--input short.bin --raw-columns 2 --time-limit 0s");
    run.exits(5).says(&["every row has been read", "same command"]);
    assert!(!run.stderr.contains("before every row"));
}

#[test]
fn the_crash_switch_does_not_kill_a_program_that_uses_the_library() {
    const KILL_VARIABLE: &str = "DOPT_STREAM_KILL_AT";
    if std::env::var_os(KILL_VARIABLE).is_some() {
        let sandbox = Sandbox::new();
        solve(&gaussian(20, 2, 0), |settings| settings.output = Some(sandbox.path("out")));
        return;
    }
    // This test runs itself again as that program.
    let name = "resume::the_crash_switch_does_not_kill_a_program_that_uses_the_library";
    let mut host = Command::new(std::env::current_exe().unwrap());
    let output = host.args(["--exact", name]).env(KILL_VARIABLE, "1").output().unwrap();
    Run::from(output).exits(0).says(&["1 passed"]);
}

#[test]
fn a_killed_search_goes_on_from_its_walks_to_the_same_design() {
    let sandbox = Sandbox::with(&csv(&gaussian(3000, 12, 0)));
    let job = "--input in.csv --criterion A --effort 0.2 --output out";
    let whole = sandbox.report(&job.replace("output out", "output whole"));
    assert_eq!(sandbox.run_killed_at(60, job).code, None);
    let resumed = sandbox.run(job);
    resumed.exits(0).says(&["the search went on from"]);
    assert_eq!(rows(&sandbox.read_json("out/report.json")), rows(&whole));

    let other_seed = sandbox.run(&format!("{job} --seed 1"));
    assert!(!other_seed.exits(0).stderr.contains("the search went on from"));
}

#[test]
fn a_proof_that_is_killed_again_and_again_ends_as_a_whole_one_does() {
    let sandbox = Sandbox::with(&csv(&gaussian(100, 9, 1))).for_the_paper();
    let job = "--input in.csv --size 9 --distinct --search first --prove --output out";
    let stages = |log: &str| log.lines().filter(|line| line.contains("proof: ")).map(str::to_owned).collect::<Vec<_>>();
    let whole = sandbox.run(&job.replace("output out", "output whole --threads 1"));
    let mut log = String::new();
    let kills = (0..200).take_while(|_| {
        let run = sandbox.run_killed_at(30, job);
        log += &run.stderr;
        run.code.is_none()
    });
    let kills = kills.count();
    assert!((2..200).contains(&kills), "{kills} kills");
    assert!(log.contains("the proof goes on from an earlier run"));
    // A stage that ends just before a kill is reported again.
    let mut resumed_stages = stages(&log);
    resumed_stages.dedup();
    assert_eq!(resumed_stages, stages(&whole.stderr));
    let report = sandbox.read_json("out/report.json");
    assert_eq!(report["design"]["proven_optimal"], true);
    assert_eq!(rows(&report), rows(&sandbox.read_json("whole/report.json")));

    for other in ["--size 10", "--size 9 --where x0>-1"] {
        let run = sandbox.run(&job.replace("--size 9", other));
        assert!(!run.exits(0).stderr.contains("the proof goes on"), "{other}");
    }
}
