//! Runs that are killed, signalled or timed out, and what the next one makes of them.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rand::{RngExt, SeedableRng};
use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

/// Starts the program, and sends `signal` once a line of its log starts with `cue` and `delay` is over.
fn signal_after(sandbox: &Sandbox, flags: &str, (cue, delay): (&str, u64), signal: Signal) -> Option<i32> {
    let mut child = sandbox.command(flags).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.take().unwrap()).lines().find(|line| line.as_ref().unwrap().starts_with(cue));
    std::thread::sleep(std::time::Duration::from_micros(delay));
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait().unwrap().code()
}

/// If there is a report, the results beside it are its own.
fn assert_consistent(sandbox: &Sandbox) {
    if sandbox.path("in.dopt/report.json").exists() {
        let picked = rows(&sandbox.read_json("in.dopt/report.json")).chunk_by(|a, b| a == b).count();
        assert_eq!(sandbox.read("in.dopt/design.csv").lines().count(), picked + 1);
    }
}

#[test]
fn a_kill_at_each_step_of_saving_loses_nothing() {
    let (sandbox, job) = (Sandbox::new(), "--input in.npy --search best");
    sandbox.generate("--rows 70000 --cols 5 --output in.npy");
    let (expected, mut saved_work) = (sandbox.report(&format!("{job} --output whole")), 0);
    for step in 1.. {
        sandbox.run(&format!("{job} --size 9")).exits(0);
        let killed: Run = sandbox
            .command(&format!("{job} --fresh"))
            .env("DOPT_STREAM_KILL_AT", step.to_string())
            .output()
            .unwrap()
            .into();
        if killed.code.is_some() {
            assert!(killed.code == Some(0) && step > 30 && saved_work > step / 2);
            break;
        }
        assert_consistent(&sandbox);
        let resumed = sandbox.report(job);
        assert_same_optimum(&resumed, &expected);
        assert_eq!(
            (&resumed["warnings"], &resumed["input"]),
            (&expected["warnings"], &expected["input"]),
            "step {step}"
        );
        saved_work += usize::from(number(&resumed, "/work/rows_read") < 70_000.0);
    }
}

#[test]
fn kills_and_signals_at_random_moments_lose_nothing() {
    let (sandbox, mut random) = (Sandbox::new(), rand_pcg::Pcg64::seed_from_u64(1));
    sandbox.generate("--rows 600000 --cols 12 --compression zstd --output in.parquet");
    for mode in ["", "--criterion I", "--distinct --size 50", "--method colgen"] {
        let job = format!("--input in.parquet --search best {mode}");
        let expected = sandbox.report(&format!("{job} --output whole --fresh"));
        for signal in [Signal::KILL, Signal::TERM, Signal::INT] {
            let code =
                signal_after(&sandbox, &format!("{job} --fresh"), ("round", random.random_range(0..80_000)), signal);
            assert!(matches!(code, Some(0 | 5)) || signal == Signal::KILL, "{code:?}");
            assert_consistent(&sandbox);
            assert_near(number(&sandbox.report(&job), "/design/bound"), number(&expected, "/design/bound"), 2e-5);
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
    let sandbox = Sandbox::with(&csv(&gaussian(1000, 20, 2)));
    let whole = sandbox.report("--input in.csv --effort 0.2");
    assert_eq!(signal_after(&sandbox, "--input in.csv --effort 100000", ("round", 200_000), Signal::TERM), Some(5));
    assert_eq!(sandbox.read_json("in.dopt/report.json")["status"], "interrupted");
    let limited = sandbox.report("--input in.csv --effort 100000 --time-limit 2s");
    assert_eq!((&limited["status"], rows(&limited).len()), (&"time_limit".into(), 20));
    assert_eq!(sandbox.report("--input in.csv --effort 0.2")["design"], whole["design"]);
}

#[test]
fn a_proof_that_runs_out_of_time_leaves_a_tighter_bound() {
    let sandbox = Sandbox::with(&csv(&gaussian(400, 24, 3)));
    let (plain, cut) = (
        sandbox.report("--input in.csv --search best"),
        sandbox.report("--input in.csv --search best --prove --time-limit 3s"),
    );
    assert!(
        number(&cut, "/design/bound") < number(&plain, "/design/bound")
            && number(&cut, "/design/bound") > number(&cut, "/design/value")
    );
    assert_eq!((&cut["status"], &cut["design"]["bound_kind"]), (&"time_limit".into(), &"branch_and_bound".into()));
}

#[test]
fn a_cancelled_relaxation_that_has_seen_every_row_has_a_valid_bound() {
    let (table, control) = (gaussian(30_000, 10, 4), dopt_stream::Control::new());
    let canceller = control.clone();
    let control = control.on_event(move |event| {
        if matches!(event, dopt_stream::Event::Round(round) if round.rows_read >= 30_000) {
            canceller.cancel();
        }
    });
    let input = dopt_stream::Input::matrix(&table.concat(), 10).unwrap();
    let report = dopt_stream::select(&input, &Default::default(), &control).unwrap().report;
    assert_eq!(report.status, dopt_stream::Status::Interrupted);
    assert!(report.design.unwrap().bound.unwrap() >= log_det(&solve(&table, |_| ())));
}

#[test]
fn each_run_gets_further_in_finding_levels() {
    let sandbox = Sandbox::new();
    let table: Table = (0..70_000).map(|row| vec![f64::from(row % 101), f64::from(row / 20_000)]).collect();
    sandbox.raw("in.bin", &table);
    let job = "--input in.bin --raw-columns 2 --categorical x1 --search best";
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
    const SWITCH: &str = "DOPT_STREAM_KILL_AT";
    if std::env::var_os(SWITCH).is_some() {
        let sandbox = Sandbox::new();
        solve(&gaussian(20, 2, 0), |settings| settings.output = Some(sandbox.path("out")));
        return;
    }
    // This test runs itself again as that program.
    let name = "resume::the_crash_switch_does_not_kill_a_program_that_uses_the_library";
    let mut host = std::process::Command::new(std::env::current_exe().unwrap());
    Run::from(host.args(["--exact", name]).env(SWITCH, "1").output().unwrap()).exits(0).says(&["1 passed"]);
}
