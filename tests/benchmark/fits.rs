//! The time of `fit`, and how often its intervals hold for a rare outcome.

use std::sync::Arc;

use dopt_stream::arrow_array::{ArrayRef, Float64Array, RecordBatch};
use dopt_stream::{Control, Error, Fit, Glm, Input, Settings};
use rand::{RngExt, SeedableRng};
use rand_distr::{StandardNormal, StudentT};
use rand_pcg::Pcg64;

use crate::run::{Data, medians, print_heading, print_row, program, scratch, threads, time};
use crate::speed::ROWS;

const TABLE_ROWS: usize = 30_000;
const LABELS: usize = 300;
const EVENT_SHARE: f64 = 0.05;
const SEEDS: u64 = 200;

pub fn times() {
    let data = Data::mixture(ROWS, 29, "");
    print_heading("labels | fit s | a sample of 1,000, s | beyond that, s | reads | peak MB");
    for labels in [1000, 100_000] {
        let run = scratch();
        data.job_into(run.path(), &format!("sample --response x0 --size {labels}"));
        let fit = || time(program("fit --json --run").arg(run.path()));
        let [fit, read] = medians(3, [&fit, &|| data.default_job("sample --response x0 --size 1000")]);
        print_row(&[
            labels.to_string(),
            format!("{:.2}", fit.seconds),
            format!("{:.2}", read.seconds),
            format!("{:.2}", fit.seconds - read.seconds),
            format!("{:.2}", fit.number("/work/rows_read") / ROWS as f64),
            format!("{:.0}", fit.peak_megabytes()),
        ]);
    }
}

pub fn coverage() {
    print_heading(
        "the logistic model | groups by outcome | coverage | worst coefficient | refused | median half width",
    );
    for (name, bend) in [("is true", 0.0), ("misses a square and a product", 0.5)] {
        let input = rare_events(bend);
        let truth = fit_to_sample(&input, TABLE_ROWS, false, 0).unwrap().coefficients;
        for has_groups in [false, true] {
            let fits = on_all_threads(|seed| fit_to_sample(&input, LABELS, has_groups, seed).ok());
            let intervals = |term: usize| {
                fits.iter()
                    .map(move |fit| fit.coefficients[term].clone())
                    .map(|own| own.low.unwrap()..own.high.unwrap())
            };
            let share_covered = |term: usize| {
                intervals(term).filter(|interval| interval.contains(&truth[term].coefficient)).count() as f64
                    / fits.len() as f64
            };
            let shares: Vec<f64> = (0..truth.len()).map(share_covered).collect();
            let mut margins: Vec<f64> =
                (0..truth.len()).flat_map(intervals).map(|own| 0.5 * (own.end - own.start)).collect();
            margins.sort_by(f64::total_cmp);
            print_row(&[
                name.to_owned(),
                (if has_groups { "yes" } else { "no" }).to_owned(),
                format!("{:.3}", shares.iter().sum::<f64>() / shares.len() as f64),
                format!("{:.3}", shares.iter().copied().fold(1.0, f64::min)),
                (SEEDS - fits.len() as u64).to_string(),
                format!("{:.2}", margins[margins.len() / 2]),
            ]);
        }
    }
}

fn on_all_threads(fit: impl Fn(u64) -> Option<Fit> + Sync) -> Vec<Fit> {
    let share = |first: u64| (first..SEEDS).step_by(threads()).filter_map(&fit).collect::<Vec<Fit>>();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads() as u64).map(|first| scope.spawn(move || share(first))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    })
}

fn fit_to_sample(input: &Input, size: usize, has_groups: bool, seed: u64) -> Result<Fit, Error> {
    let (run, control) = (scratch(), Control::new());
    let mut settings = Settings::default();
    (settings.size, settings.seed, settings.threads) = (Some(size), seed, Some(1));
    (settings.response, settings.output) = (vec!["y".to_owned()], Some(run.path().to_owned()));
    (settings.group, settings.per_group) = has_groups.then(|| ("y".to_owned(), size / 2)).unzip();
    dopt_stream::sample(input, &settings, &control)?;
    settings.glm = Some(Glm::Logistic);
    dopt_stream::fit(input, run.path(), &settings, &control)
}

/// A skewed predictor, one of 0 and 1, one with heavy tails, two normal ones, and the outcome y.
fn rare_events(bend: f64) -> Input {
    let mut random = Pcg64::seed_from_u64(0);
    let row = |_| {
        let [a, b, d, e]: [f64; 4] = std::array::from_fn(|_| random.sample(StandardNormal));
        let c: f64 = random.sample(StudentT::new(4.0).unwrap());
        let (a, b) = ((0.8 * a).exp(), f64::from(b > 0.5));
        let chance: f64 = random.random();
        let noise = (chance / (1.0 - chance)).ln();
        [a, b, c, d, e, 0.4 * a + 0.7 * b - 0.4 * c + 0.5 * d + bend * (d * d - b * e) + noise]
    };
    let mut rows: Vec<[f64; 6]> = (0..TABLE_ROWS).map(row).collect();
    let mut latent: Vec<f64> = rows.iter().map(|row| row[5]).collect();
    latent.sort_by(f64::total_cmp);
    let threshold = latent[((1.0 - EVENT_SHARE) * TABLE_ROWS as f64) as usize];
    rows.iter_mut().for_each(|row| row[5] = f64::from(row[5] >= threshold));
    let column = |at: usize| Arc::new(Float64Array::from_iter_values(rows.iter().map(|row| row[at]))) as ArrayRef;
    let columns = ["a", "b", "c", "d", "e", "y"].into_iter().enumerate().map(|(at, name)| (name, column(at)));
    Input::batches([RecordBatch::try_from_iter(columns).unwrap()])
}
