//! Limits of the machine, other processes, and the flags themselves.

use std::fs::File;

use crate::common::*;

#[test]
fn a_cap_that_is_too_small_names_one_that_does() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 700000 --cols 20 --row-group-rows 700000 --output in.parquet");
    for flags in ["--effort 0.1", "--distinct --size 30000"] {
        let refusal = sandbox.run(&format!("--input in.parquet {flags} --fresh --mem 10MB"));
        refusal.exits(4);
        let (_, advice) = refusal.stderr.split_once("--mem ").unwrap();
        let (megabytes, _) = advice.split_once("MB").unwrap();
        let megabytes: f64 = megabytes.parse().unwrap();

        let report = sandbox.report(&format!("--input in.parquet {flags} --mem {megabytes}MB"));
        assert!(number(&report, "/work/peak_rss_bytes") <= megabytes * 1e6, "{megabytes}: {}", report["work"]);
        assert!(megabytes < 150.0, "{megabytes}: {}", report["work"]);
    }
}

#[test]
fn large_footers_of_many_shards_stay_under_the_cap() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 2000 --cols 20 --row-group-rows 4 --output shard.parquet");
    std::fs::create_dir(sandbox.path("in")).unwrap();
    for number in 0..40 {
        std::fs::copy(sandbox.path("shard.parquet"), sandbox.path(&format!("in/{number}.parquet"))).unwrap();
    }
    let report = sandbox.report("--input in --search none --mem 100MB");
    assert_eq!(number(&report, "/input/rows"), 80_000.0);
    assert!(number(&report, "/work/peak_rss_bytes") <= 100e6, "{}", report["work"]);
}

#[test]
fn a_limit_on_address_space_below_the_size_of_the_file_is_no_obstacle() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 4000000 --cols 12 --output in.npy");
    let report = sandbox.shell("ulimit -v 300000; \"$0\" --input in.npy --threads 2 --search best --json").json();
    assert_eq!(report["status"], "converged");
}

#[test]
fn thousands_of_shards_need_few_open_files() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 20000 --cols 4 --shards 2000 --output parts");
    sandbox.generate("--rows 20000 --cols 4 --output in.npy");
    let report = sandbox.shell("ulimit -n 256; \"$0\" --input parts --json").json();
    assert_eq!(number(&report, "/input/shards"), 2000.0);
    assert_eq!(rows(&report), rows(&sandbox.report("--input in.npy")));
}

#[test]
fn a_second_run_on_a_folder_exits_4() {
    let sandbox = Sandbox::with(LINE);
    sandbox.run("--input in.csv").exits(0);
    for (name, flag) in [("in.dopt/.lock", "--output"), ("in.dopt/state/.state.lock", "--work-dir")] {
        let held = File::open(sandbox.path(name)).unwrap();
        held.lock().unwrap();
        sandbox.run("--input in.csv").exits(4).says(&["another run", flag]);
        held.unlock().unwrap();
    }
    sandbox.run("--input in.csv").exits(0);
}

#[test]
fn a_full_disk_or_a_folder_that_cannot_be_made_leaves_the_last_results() {
    let sandbox = Sandbox::new();
    sandbox.generate("--rows 3000 --cols 5 --output in.npy");
    sandbox.run("--input in.npy").exits(0);
    let results =
        || ["in.dopt/report.json", "in.dopt/design.csv", "in.dopt/report.html"].map(|name| sandbox.read(name));
    let earlier = results();

    // A limit on file size stands for a full disk. A short table first exceeds it with report.html, and a longer
    // one with the candidate file.
    sandbox.generate("--rows 500 --cols 2 --output short.npy");
    sandbox
        .shell("ulimit -f 100; \"$0\" --input short.npy --output in.dopt")
        .exits(4)
        .says(&["report.html", "--output"]);
    sandbox.shell("ulimit -f 100; \"$0\" --input in.npy --size 8 --fresh").exits(4).says(&["--work-dir"]);
    sandbox.run("--input in.npy --work-dir in.npy/state").exits(4).says(&["--work-dir"]);
    assert!(results() == earlier);
}

#[test]
fn a_closed_pipe_is_no_fault() {
    let sandbox = Sandbox::with(GRID);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status = sandbox.command("--input in.csv").stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
    assert!(status.success());
    assert!(sandbox.path("in.dopt/report.json").exists());
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_to_be_several_ranks() {
    let sandbox = Sandbox::with(LINE);
    sandbox.shell("OMPI_COMM_WORLD_SIZE=3 \"$0\" --input in.csv").exits(2).says(&["3 ranks", "mpi"]);
    assert!(!sandbox.path("in.dopt").exists());
}

#[test]
fn wrong_flags_are_named() {
    let sandbox = Sandbox::with(LINE);
    let wrong_values = [
        "--size 0",
        "--tol 0",
        "--mem lots",
        "--threads 0",
        "--effort 0",
        "--time-limit soon",
        "--criterion E",
        "--delimiter ab",
    ];
    let wrong_combinations = [
        "--prove --search none",
        "--distinct --method ipm",
        "--criterion A --method iboss",
        "--effort 2 --search best",
    ];
    for flags in wrong_values.into_iter().chain(wrong_combinations) {
        let first_flag = flags.split(' ').next().unwrap();
        sandbox.run(&format!("--input in.csv {flags}")).exits(2).says(&[first_flag]);
    }
    sandbox.run("--input absent.parquet").exits(3).says(&["absent.parquet"]);
    assert!(!sandbox.path("absent.dopt").exists());
}

#[test]
fn quiet_prints_nothing_and_completions_know_the_flags() {
    let sandbox = Sandbox::with(GRID);
    let run = sandbox.run("--input in.csv --quiet");
    run.exits(0);
    assert_eq!(run.stdout, "");
    assert_eq!(run.stderr, "");
    sandbox.run("completions bash").exits(0).says(&["--criterion", "ellipsoid"]);
    sandbox.run("--help").exits(0).says(&["Examples:", "Design:", "--row-weight"]);
}
