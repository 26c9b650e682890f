//! How good the designs are, how far proofs reach, and the paper's four comparisons.

use crate::run::{Data, Timing, print_heading, print_row};

/// The time limit of each method in a comparison.
const COMPARISON_SECONDS: f64 = 30.0;

pub fn search() {
    print_heading(
        "input | n | N | efficiency: `best` | `auto` | `--effort 10` | ln det(G/N): `auto` | `--effort 10` | `auto` s",
    );
    for data in Data::real() {
        print_searches(&data.file_name(), &data);
    }
    for n in [10, 29, 50] {
        print_searches("mixture, 1M rows", &Data::mixture(1_000_000, n, ""));
    }
}

fn print_searches(name: &str, data: &Data) {
    let n = data.job("--search none").report["input"]["terms"].as_array().unwrap().len();
    for size in [n, n + 10] {
        let best = data.job(&format!("--size {size} --search best"));
        let auto = data.job(&format!("--size {size}"));
        let longer = data.job(&format!("--size {size} --effort 10"));
        print_row(&[
            name.to_owned(),
            n.to_string(),
            size.to_string(),
            format!("{:.3}", best.efficiency()),
            format!("{:.3}", auto.efficiency()),
            format!("{:.3}", longer.efficiency()),
            format!("{:.5}", auto.number("/design/log_det")),
            format!("{:.5}", longer.number("/design/log_det")),
            format!("{:.1}", auto.seconds),
        ]);
    }
}

/// The maximal determinants of matrices of ±1, from OEIS A003433.
pub fn ties() {
    const ORDERS: [(usize, f64); 6] = [
        (17, 21_474_836_480.0),
        (18, 146_028_888_064.0),
        (19, 894_426_939_392.0),
        (20, 10_240_000_000_000.0),
        (21, 59_392_000_000_000.0),
        (22, 409_600_000_000_000.0),
    ];
    print_heading("order | rows | share of the maximal determinant: default | `--effort 10` | its search, s");
    for (n, maximal) in ORDERS {
        let data = Data::of_signs(n);
        let [usual, longer] = ["", "--effort 10"].map(|flags| data.job(flags));
        let share = |run: &Timing| {
            let log_det = run.number("/design/log_det") + n as f64 * (n as f64).ln();
            format!("{:.3}", (0.5 * log_det).exp() / maximal)
        };
        let seconds = format!("{:.1}", longer.number("/work/seconds/search"));
        print_row(&[n.to_string(), (1 << (n - 1)).to_string(), share(&usual), share(&longer), seconds]);
    }
}

pub fn proof() {
    struct Problem {
        rows: u64,
        n: usize,
        size: usize,
    }
    let problems = [
        Problem { rows: 100, n: 10, size: 10 },
        Problem { rows: 100, n: 10, size: 15 },
        Problem { rows: 500, n: 10, size: 10 },
        Problem { rows: 500, n: 10, size: 20 },
        Problem { rows: 1_000_000, n: 5, size: 7 },
        Problem { rows: 100, n: 20, size: 20 },
        Problem { rows: 500, n: 30, size: 40 },
    ];
    print_heading("rows | n | N | seconds | efficiency before | after");
    for Problem { rows, n, size } in problems {
        let data = Data::generate("npy", &format!("--kind correlated --rows {rows} --cols {n}"));
        let plain = data.job(&format!("--size {size}"));
        let proved = data.job(&format!("--size {size} --prove --time-limit 20s"));
        print_row(&[
            rows.to_string(),
            n.to_string(),
            size.to_string(),
            format!("{:.1}", proved.seconds),
            format!("{:.4}", plain.efficiency()),
            format!("{:.4}", proved.efficiency()),
        ]);
    }
}

pub fn paper() {
    print_heading("rival | input | log kurtosis | its seconds | × `colgen` | × `auto` | its gap | `colgen`'s gap");
    for n in [20, 50] {
        let data = Data::mixture(100_000, n, "");
        for p in [1, 10, 100] {
            let flags = format!("--search none --sinh-arcsinh {p}");
            print_comparison(&format!("100K × {n}, p = {p}"), &data, "frank-wolfe", &flags);
        }
    }
    for rows_per_term in [10, 40, 120] {
        let data = Data::mixture(50 * rows_per_term, 50, "");
        print_comparison(&format!("{rows_per_term}n × 50"), &data, "ipm", "--search none");
    }
    for (rows, name) in [(100_000, "100K × 20"), (1_000_000, "1M × 20")] {
        let data = Data::mixture(rows, 20, "");
        print_comparison(&format!("{name}, N = n"), &data, "full-exchange", "--search best");
        print_comparison(&format!("{name}, N = 2n"), &data, "iboss", "--search best --size 40");
    }
}

/// Prints one line that sets the method `rival` beside `colgen` and `auto`.
fn print_comparison(name: &str, data: &Data, rival: &str, flags: &str) {
    // The runs come back in the order of `--methods`.
    const RIVAL: usize = 0;
    const COLGEN: usize = 1;
    const AUTO: usize = 2;
    let comparison = data.compare(&format!("--methods {rival},colgen,auto --time-limit {COMPARISON_SECONDS}s {flags}"));
    let seconds = |run: usize| comparison.number(&format!("/runs/{run}/work/seconds/total"));
    let gap = |run: usize| {
        let gap = comparison.number(&format!("/runs/{run}/gap"));
        if gap.is_finite() { format!("{gap:.4}") } else { String::new() }
    };
    let timed_out = comparison.report["runs"][RIVAL]["status"] == "time_limit";
    let rival_seconds = if timed_out { COMPARISON_SECONDS } else { seconds(RIVAL) };
    let more_than = if timed_out { "> " } else { "" };
    print_row(&[
        rival.to_owned(),
        name.to_owned(),
        format!("{:.2}", comparison.number("/log_kurtosis")),
        format!("{more_than}{rival_seconds:.3}"),
        format!("{more_than}{:.1}", rival_seconds / seconds(COLGEN)),
        format!("{more_than}{:.1}", rival_seconds / seconds(AUTO)),
        gap(RIVAL),
        gap(COLGEN),
    ]);
}
