//! Tables of many columns. The unit is one product of the table with a square matrix, by numpy in single precision.

use crate::run::{Data, Timing, medians, print_heading, print_row};

pub fn products() {
    print_heading("input | job | product s | job s | products | reads | value | peak MB");
    let tokens = Data::of_embeddings("tokens");
    for (name, flags) in [
        ("N = n", ""),
        ("2,000 distinct", "--distinct --size 2000"),
        ("A", "--criterion A"),
        ("sample of 2,000", "sample --size 2000"),
    ] {
        print_job("30,522 × 384 token vectors", name, medians(5, [&|| tokens.product(), &|| tokens.job(flags)]));
    }

    let phrases = Data::of_embeddings("phrases");
    let lists = phrases.as_lists();
    for (input, data) in [("1M × 384 phrases", &phrases), ("the same in a Parquet list", &lists)] {
        for (name, flags) in [("N = n", "--mem 2GB"), ("sample of 2,000", "sample --size 2000 --mem 2GB")] {
            print_job(input, name, medians(3, [&|| phrases.product(), &|| data.job(flags)]));
        }
    }

    for (rows, columns, repeats) in [(200_000, 100, 5), (200_000, 200, 5), (1_000_000, 384, 1), (10_000, 2048, 1)] {
        let data = Data::of_embeddings(&format!("gaussian {rows} {columns}"));
        let input = format!("{rows} × {columns} Gaussian");
        print_job(&input, "N = n", medians(repeats, [&|| data.product(), &|| data.job("--mem 2GB")]));
    }
}

fn print_job(input: &str, name: &str, [product, job]: [Timing; 2]) {
    print_row(&[
        input.to_owned(),
        name.to_owned(),
        format!("{:.3}", product.seconds),
        format!("{:.2}", job.seconds),
        format!("{:.1}", job.seconds / product.seconds),
        format!("{:.2}", job.reads()),
        format!("{:.2}", job.number("/design/value")),
        format!("{:.0}", job.peak_megabytes()),
    ]);
}
