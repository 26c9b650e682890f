//! How good the designs are, how far proofs reach, and the paper's four comparisons.

use crate::run::{Data, Timing, heading};

pub fn search() {
    heading(
        "input | n | N | efficiency: `best` | `auto` | `--effort 10` | ln det(G/N): `auto` | `--effort 10` | `auto` s",
    );
    let mixtures = [10, 29, 50].into_iter().map(|n| ("mixture, 1M rows".to_owned(), Data::mixture(1_000_000, n, "")));
    for (name, data) in Data::real().into_iter().chain(mixtures) {
        let n = data.job("--search none").report["input"]["terms"].as_array().unwrap().len();
        for size in [n, n + 10] {
            let runs = ["--search best", "", "--effort 10"].map(|flags| data.job(&format!("--size {size} {flags}")));
            let [best, auto, more] = runs.each_ref().map(|run| run.number("/design/efficiency"));
            let [_, value, higher] = runs.each_ref().map(|run| run.number("/design/log_det"));
            println!(
                "| {name} | {n} | {size} | {best:.3} | {auto:.3} | {more:.3} | {value:.5} | {higher:.5} | {:.1} |",
                runs[1].seconds
            );
        }
    }
}

pub fn proof() {
    heading("rows | n | N | seconds | efficiency before | after");
    for (rows, n, size) in
        [(100, 10, 10), (100, 10, 15), (500, 10, 10), (500, 10, 20), (1_000_000, 5, 7), (100, 20, 20), (500, 30, 40)]
    {
        let data = Data::generate("npy", &format!("--kind correlated --rows {rows} --cols {n}"));
        let [before, after] = ["", "--prove --time-limit 20s"].map(|flags| data.job(&format!("--size {size} {flags}")));
        let [plain, proved] = [&before, &after].map(|run| run.number("/design/efficiency"));
        println!("| {rows} | {n} | {size} | {:.1} | {plain:.4} | {proved:.4} |", after.seconds);
    }
}

/// One line that sets `rival` beside `colgen` and `auto`.
fn duel(name: &str, data: &Data, rival: &str, flags: &str) {
    let found = data.compare(&format!("--methods {rival},colgen,auto --time-limit 30s {flags}"));
    let seconds = |at: usize| found.number(&format!("/runs/{at}/work/seconds/total"));
    let finished = |found: &Timing| found.report["runs"][0]["status"] != "time_limit";
    let (sign, own) = if finished(&found) { ("", seconds(0)) } else { ("> ", 30.0) };
    let gap = |at: usize| {
        Some(found.number(&format!("/runs/{at}/gap")))
            .filter(|gap| gap.is_finite())
            .map_or(String::new(), |gap| format!("{gap:.4}"))
    };
    let ratios = format!("{sign}{:.1} | {sign}{:.1}", own / seconds(1), own / seconds(2));
    println!(
        "| {rival} | {name} | {:.2} | {sign}{own:.3} | {ratios} | {} | {} |",
        found.number("/log_kurtosis"),
        gap(0),
        gap(1)
    );
}

pub fn paper() {
    heading("rival | input | log kurtosis | its seconds | × `colgen` | × `auto` | its gap | `colgen`'s gap");
    for n in [20, 50] {
        let data = Data::mixture(100_000, n, "");
        for p in [1, 10, 100] {
            duel(&format!("100K × {n}, p = {p}"), &data, "frank-wolfe", &format!("--search none --sinh-arcsinh {p}"));
        }
    }
    for times in [10, 40, 120] {
        duel(&format!("{times}n × 50"), &Data::mixture(50 * times, 50, ""), "ipm", "--search none");
    }
    for (rows, name) in [(100_000, "100K × 20"), (1_000_000, "1M × 20")] {
        let data = Data::mixture(rows, 20, "");
        duel(&format!("{name}, N = n"), &data, "full-exchange", "--search best");
        duel(&format!("{name}, N = 2n"), &data, "iboss", "--search best --size 40");
    }
}
