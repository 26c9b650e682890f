//! Times against the floor and against `--method colgen`.

use crate::run::{Data, Timing, heading, medians, threads};

const RELAX: &str = "--search none";
const ROWS: u64 = 11_000_000;

pub fn headline() {
    let (data, all) = (Data::mixture(ROWS, 29, ""), threads());
    let [read, mapped, read_1, mapped_1, relax, relax_1, small, whole] = medians(
        7,
        [
            &|| data.floor("parquet-read", all),
            &|| data.floor("parquet-map", all),
            &|| data.floor("parquet-read", 1),
            &|| data.floor("parquet-map", 1),
            &|| data.job("--search none --mem 2GB"),
            &|| data.job("--search none --mem 2GB --threads 1"),
            &|| data.job("--search none --mem 256MB"),
            &|| data.job("--mem 2GB"),
        ],
    );
    let million = Data::mixture(1_000_000, 29, "");
    let [colgen, large, default, half] = medians(
        3,
        [
            &|| data.job("--search none --method colgen"),
            &|| data.job("--distinct --size 100000 --mem 256MB"),
            &|| million.job(""),
            &|| million.job("--distinct --size 50000"),
        ],
    );

    heading("run | seconds | × decoding a file | × decoding a map | reads | peak MB");
    println!("| the parquet crate on the open file | {:.2} | 1 | | | |", read.seconds);
    println!("| the parquet crate on one map of it | {:.2} | | 1 | | |", mapped.seconds);
    let runs = [
        ("relaxation", &relax),
        ("relaxation, `--mem 256MB`", &small),
        ("whole job", &whole),
        ("relaxation, `--method colgen`", &colgen),
        ("100,000 distinct rows, `--mem 256MB`", &large),
    ];
    for (name, run) in runs {
        println!(
            "| {name} | {:.2} | {:.2} | {:.2} | {:.2} | {:.0} |",
            run.seconds,
            run.seconds / read.seconds,
            run.seconds / mapped.seconds,
            run.reads(),
            run.number("/work/peak_rss_bytes") / 1e6
        );
    }
    let [gain, file, map] =
        [(&relax_1, &relax), (&read_1, &read), (&mapped_1, &mapped)].map(|(one, all)| one.seconds / all.seconds);
    println!(
        "\n{all} threads speed up the relaxation {gain:.2} times, decoding a file {file:.2} times and a map {map:.2} times."
    );
    for (name, run, usual) in
        [("100,000 distinct rows of 11 million", &large, &whole), ("50,000 of a million", &half, &default)]
    {
        println!(
            "{name}: efficiency {:.5}, in {:.1} times the default job's time.",
            run.number("/design/efficiency"),
            run.seconds / usual.seconds
        );
    }
}

const AGAINST_COLGEN: &str = "input | floor s | auto s | × floor | reads | kept | colgen s | reads | colgen / auto";

fn against_colgen(name: &str, data: &Data, repeats: usize) {
    let hows = if data.path.extension().is_some_and(|extension| extension == "npy") {
        ["sum"; 2]
    } else {
        ["parquet-read", "parquet-map"]
    };
    let floor = |at: usize| data.floor(hows[at], threads());
    let [first, second, auto, colgen] = medians(
        repeats,
        [&|| floor(0), &|| floor(1), &|| data.job(RELAX), &|| data.job("--search none --method colgen")],
    );
    let (floor, kept) =
        (first.seconds.min(second.seconds), 100.0 * auto.number("/work/candidates") / auto.number("/input/rows"));
    let own = format!("{:.3} | {:.1} | {:.2} | {kept:.0}%", auto.seconds, auto.seconds / floor, auto.reads());
    println!(
        "| {name} | {floor:.3} | {own} | {:.3} | {:.1} | {:.1} |",
        colgen.seconds,
        colgen.reads(),
        colgen.seconds / auto.seconds
    );
}

pub fn shapes() {
    heading(AGAINST_COLGEN);
    let shapes = [
        ("sorted by cluster", "--sorted"),
        ("p = 100", "--sinh-arcsinh 100"),
        ("f32", "--type f32"),
        ("zstd", "--compression zstd"),
    ];
    for (name, flags) in shapes {
        against_colgen(name, &Data::mixture(ROWS, 29, flags), 1);
    }
    against_colgen("npy", &Data::generate("npy", &format!("--kind mixture --rows {ROWS} --cols 29")), 3);
    Data::real().iter().for_each(|(name, data)| against_colgen(name, data, 9));
}

pub fn grid() {
    heading(AGAINST_COLGEN);
    for (rows, name, repeats) in [(100_000, "100K", 3), (1_000_000, "1M", 1), (10_000_000, "10M", 1)] {
        for (n, p) in [10, 30, 50].into_iter().flat_map(|n| [(n, 1), (n, 100)]).chain([(20, 3), (40, 10)]) {
            against_colgen(
                &format!("{name} × {n}, p = {p}"),
                &Data::mixture(rows, n, &format!("--sinh-arcsinh {p}")),
                repeats,
            );
        }
    }
}

pub fn text() {
    let data = Data::generate("csv", "--kind mixture --rows 1000000 --cols 29");
    let [parse, relax] = medians(3, [&|| data.floor("csv", 1), &|| data.job(RELAX)]);
    let (parse, relax) = (parse.seconds, relax.seconds);
    println!(
        "\nA CSV of 1M × 29: arrow's reader parses it in {parse:.2} s, and the relaxation takes {relax:.2} s: a ratio of {:.2}.",
        relax / parse
    );
}

/// Needs 15 GB of disk.
pub fn scale() {
    heading("rows of f32 | warm s | cold s | reading alone, cold s | reads | kept | rounds | peak MB");
    for rows in [ROWS, 10 * ROWS] {
        let data = Data::mixture(rows, 29, "--type f32");
        let cold = |run: &dyn Fn() -> Timing| {
            data.evict();
            run().seconds
        };
        let (read, job) = (cold(&|| data.floor("bytes", 1)), cold(&|| data.job(RELAX)));
        let [warm] = medians(3, [&|| data.job(RELAX)]);
        println!(
            "| {}M | {:.2} | {job:.2} | {read:.2} | {:.2} | {:.1}% | {} | {:.0} |",
            rows / 1_000_000,
            warm.seconds,
            warm.reads(),
            100.0 * warm.number("/work/candidates") / rows as f64,
            warm.number("/relaxation/rounds"),
            warm.number("/work/peak_rss_bytes") / 1e6
        );
    }
}
