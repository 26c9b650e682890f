//! Times against the floor and against `--method colgen`.

use crate::floor::Floor;
use crate::run::{Data, medians, print_heading, print_row, threads};

pub const RELAXATION: &str = "--search none";
const RELAXATION_BY_COLGEN: &str = "--search none --method colgen";
/// The rows of the HIGGS table.
pub const ROWS: u64 = 11_000_000;

/// Samples and filters on a mixture, against its relaxation.
pub fn sample() {
    let data = Data::mixture(ROWS, 29, "");
    let [relaxation, small, usual, filtered] = medians(
        7,
        [
            &|| data.job("--search none --mem 256MB"),
            &|| data.job("sample --size 1000 --mem 256MB"),
            &|| data.job("sample --size 10000 --mem 256MB"),
            &|| data.job("--search none --mem 256MB --where x0>x1"),
        ],
    );
    let trimmed = data.job("--search none --mem 256MB --trim 0.01");
    let million = data.job("sample --size 1000000 --mem 256MB");

    print_heading("run | seconds | × relaxation | reads | peak MB");
    let runs = [
        ("relaxation", &relaxation),
        ("sample of 1,000", &small),
        ("sample of 10,000", &usual),
        ("sample of 1,000,000", &million),
        ("relaxation, `--where x0>x1`", &filtered),
        ("relaxation, `--trim 0.01`", &trimmed),
    ];
    for (name, run) in runs {
        print_row(&[
            name.to_owned(),
            format!("{:.2}", run.seconds),
            format!("{:.2}", run.seconds / relaxation.seconds),
            format!("{:.2}", run.reads()),
            format!("{:.0}", run.peak_megabytes()),
        ]);
    }
}

const AGAINST_COLGEN: &str = "input | floor s | auto s | × floor | reads | kept | colgen s | reads | colgen / auto";

/// Prints one line under the heading [`AGAINST_COLGEN`].
fn print_against_colgen(name: &str, data: &Data, repeats: usize) {
    // The floor is the faster of two ways to decode. An npy file has only one, which is then timed twice.
    let ways = if data.has_extension("npy") { [Floor::Sum; 2] } else { [Floor::ParquetRead, Floor::ParquetMap] };
    let [first_floor, second_floor, auto, colgen] = medians(
        repeats,
        [&|| data.floor(ways[0], threads()), &|| data.floor(ways[1], threads()), &|| data.job(RELAXATION), &|| {
            data.job(RELAXATION_BY_COLGEN)
        }],
    );
    let floor = first_floor.seconds.min(second_floor.seconds);
    print_row(&[
        name.to_owned(),
        format!("{floor:.3}"),
        format!("{:.3}", auto.seconds),
        format!("{:.1}", auto.seconds / floor),
        format!("{:.2}", auto.reads()),
        format!("{:.0}%", auto.percent_kept()),
        format!("{:.3}", colgen.seconds),
        format!("{:.1}", colgen.reads()),
        format!("{:.1}", colgen.seconds / auto.seconds),
    ]);
}

pub fn shapes() {
    print_heading(AGAINST_COLGEN);
    let shapes = [
        ("sorted by cluster", "--sorted"),
        ("p = 100", "--sinh-arcsinh 100"),
        ("f32", "--type f32"),
        ("zstd", "--compression zstd"),
    ];
    for (name, flags) in shapes {
        print_against_colgen(name, &Data::mixture(ROWS, 29, flags), 1);
    }
    print_against_colgen("npy", &Data::generate("npy", &format!("--kind mixture --rows {ROWS} --cols 29")), 3);
    for (rows, name) in [(100_000, "100K"), (10_000_000, "10M")] {
        print_against_colgen(&format!("{name} × 50, p = 100"), &Data::mixture(rows, 50, "--sinh-arcsinh 100"), 1);
    }
}

pub fn text() {
    let data = Data::generate("csv", "--kind mixture --rows 1000000 --cols 29");
    let [parse, relaxation] = medians(3, [&|| data.floor(Floor::Csv, 1), &|| data.job(RELAXATION)]);
    println!(
        "\nA CSV of 1M × 29: the csv crate parses it in {:.2} s, and the relaxation takes {:.2} s: a ratio of {:.2}.",
        parse.seconds,
        relaxation.seconds,
        relaxation.seconds / parse.seconds,
    );
}

/// This section needs 15 GB of disk.
pub fn scale() {
    print_heading("rows of f32 | warm s | cold s | reading alone, cold s | reads | kept | rounds | peak MB");
    for rows in [ROWS, 10 * ROWS] {
        let data = Data::mixture(rows, 29, "--type f32");
        data.evict();
        let cold_read = data.floor(Floor::Bytes, 1);
        data.evict();
        let cold = data.job(RELAXATION);
        let [warm] = medians(3, [&|| data.job(RELAXATION)]);
        print_row(&[
            format!("{}M", rows / 1_000_000),
            format!("{:.2}", warm.seconds),
            format!("{:.2}", cold.seconds),
            format!("{:.2}", cold_read.seconds),
            format!("{:.2}", warm.reads()),
            format!("{:.1}%", warm.percent_kept()),
            warm.number("/relaxation/rounds").to_string(),
            format!("{:.0}", warm.peak_megabytes()),
        ]);
    }
}
