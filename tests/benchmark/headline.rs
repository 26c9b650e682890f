//! Times on Parquet as other tools write it, against polars adding up the same file.

use crate::run::{Data, Timing, medians, print_heading, print_row, threads};
use crate::speed::{RELAXATION, ROWS};

const WRITERS: [&str; 3] = ["pyarrow", "polars", "duckdb"];

pub fn writers() {
    print_heading("table | writer | GB | scan s | relaxation, scans | whole job, scans | reads | bytes read | peak MB");
    let mixture = Data::mixture(ROWS, 29, "");
    let measured = mixture.rewritten("measured");
    let mut ratios = Vec::new();
    for (name, table) in [("mixture", &mixture), ("measured", &measured)] {
        for writer in WRITERS {
            let data = table.rewritten(&format!("rewrite {writer}"));
            let [scan, relaxation, whole_job] =
                medians(5, [&|| data.scan_by_polars(), &|| data.job(RELAXATION), &|| data.job("")]);
            let [relaxation_scans, job_scans] = [&relaxation, &whole_job].map(|run| run.seconds / scan.seconds);
            print_row(&[
                name.to_owned(),
                writer.to_owned(),
                format!("{:.1}", data.bytes() / 1e9),
                format!("{:.2}", scan.seconds),
                format!("{relaxation_scans:.2}"),
                format!("{job_scans:.2}"),
                format!("{:.2}", whole_job.reads()),
                format!("{:.2}", whole_job.number("/work/bytes_read") / data.bytes()),
                format!("{:.0}", whole_job.peak_megabytes()),
            ]);
            ratios.push([relaxation_scans, job_scans]);
        }
    }
    let mean = |at: usize| (ratios.iter().map(|pair| pair[at].ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("\nIn the geometric mean, the relaxation takes {:.2} scans, and the whole job {:.2}.", mean(0), mean(1));
}

/// Other jobs on the mixture as pyarrow writes it, against the default job.
pub fn variants() {
    let generated = Data::mixture(ROWS, 29, "");
    let data = generated.rewritten("rewrite pyarrow");
    let lists = generated.rewritten("lists");
    let names = [
        "the default job",
        "`--mem 256MB`",
        "`--threads 1`",
        "`--criterion A`",
        "`--criterion I`",
        "each row as one list",
        "`--distinct --size 100000`",
        "`--method colgen`",
    ];
    let runs = medians(
        3,
        [
            &|| data.job(""),
            &|| data.job("--mem 256MB"),
            &|| data.job("--threads 1"),
            &|| data.job("--criterion A"),
            &|| data.job("--criterion I"),
            &|| lists.job(""),
            &|| data.job("--distinct --size 100000"),
            &|| data.job("--method colgen"),
        ],
    );
    print_against_first(&names, &runs);
    println!("\nThe seconds of the default job's stages, on {} threads and on one:", threads());
    println!("{}\n{}", runs[0].report["work"]["seconds"], runs[2].report["work"]["seconds"]);
}

/// The jobs that people bring, with an intercept and distinct rows, on numbers alone and with factors.
pub fn everyday() {
    const JOBS: [&str; 6] = [
        "",
        "--size 1000",
        "--size 1000 --criterion I",
        "--size 60 --criterion A",
        "sample --size 1000",
        "sample --size 100000",
    ];
    print_heading("table | job | scan s | scans | reads | efficiency | peak MB");
    let measured = Data::mixture(ROWS, 29, "").rewritten("measured");
    let with_factors = Data::mixture(5_000_000, 8, "").rewritten("factors");
    for (name, data, jobs) in
        [("measured", &measured, &[0, 1, 2, 3, 4, 5][..]), ("factors", &with_factors, &[0, 1, 2, 4])]
    {
        for flags in jobs.iter().map(|&job| JOBS[job]) {
            let [scan, job] = medians(3, [&|| data.scan_by_polars(), &|| data.default_job(flags)]);
            print_row(&[
                name.to_owned(),
                if flags.is_empty() { "N = n".to_owned() } else { format!("`{flags}`") },
                format!("{:.2}", scan.seconds),
                format!("{:.1}", job.seconds / scan.seconds),
                format!("{:.2}", job.reads()),
                job.report["design"]["efficiency"].as_f64().map_or(String::new(), |share| format!("{share:.4}")),
                format!("{:.0}", job.peak_megabytes()),
            ]);
        }
    }
}

/// A formula and quotas on the same table with three columns of groups, against the default job.
pub fn models() {
    const LOGARITHMS: &str = "--formula ~.-x0-x1-x2+log(abs(x0))+log(abs(x1))+log(abs(x2))";
    let data = Data::mixture(ROWS, 29, "").rewritten("grouped");
    let job = |flags: &str| data.job(&format!("{flags} --exclude mixed,sorted,many"));
    let names = [
        "the default job",
        "a formula with three logarithms",
        "100 groups of text, 1 from each",
        "the same, 10 distinct from each",
        "the same, a sample of 10 from each",
        "100 sorted groups, 10 distinct from each",
        "10,000 groups, 1 from each",
    ];
    let runs = medians(
        5,
        [
            &|| job(""),
            &|| job(LOGARITHMS),
            &|| job("--group mixed --per-group 1"),
            &|| job("--group mixed --per-group 10 --distinct"),
            &|| job("sample --group mixed --per-group 10"),
            &|| job("--group sorted --per-group 10 --distinct"),
            &|| job("--group many --per-group 1"),
        ],
    );
    print_against_first(&names, &runs);
}

fn print_against_first(names: &[&str], runs: &[Timing]) {
    print_heading("job | seconds | × the default job | reads | GB read | peak MB");
    for (name, run) in names.iter().zip(runs) {
        print_row(&[
            (*name).to_owned(),
            format!("{:.2}", run.seconds),
            format!("{:.2}", run.seconds / runs[0].seconds),
            format!("{:.2}", run.reads()),
            format!("{:.1}", run.number("/work/bytes_read") / 1e9),
            format!("{:.0}", run.peak_megabytes()),
        ]);
    }
}
