//! Our blocked factorisations beside nalgebra's, on one thread. They stay only while they are much quicker.

use std::hint::black_box;
use std::time::Instant;

use dopt_stream::factorisations::{cholesky, lower_gram, lower_inverse, qr_upper, view};
use nalgebra::DMatrix;

fn best_seconds<T>(work: impl Fn() -> T) -> f64 {
    let once = |_| {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64()
    };
    (0..5).map(once).fold(f64::INFINITY, f64::min)
}

pub fn factorisations() {
    println!(
        "\nnalgebra's time over ours.\n\n| order | Cholesky | QR | triangular inverse |\n| --- | --- | --- | --- |"
    );
    for order in [128, 435, 1024] {
        let rows = DMatrix::from_fn(2 * order, order, |i, j| (((i + 1) * (j + 1) % 8191) as f64).sin());
        let gram = rows.transpose() * &rows + DMatrix::identity(order, order);
        let lower = cholesky(gram.clone()).unwrap();
        let identity = DMatrix::identity(order, order);
        let ratios = [
            best_seconds(|| gram.clone().cholesky()) / best_seconds(|| cholesky(gram.clone())),
            best_seconds(|| rows.clone().qr().r()) / best_seconds(|| qr_upper(rows.clone())),
            best_seconds(|| lower.solve_lower_triangular(&identity)) / best_seconds(|| lower_inverse(&lower)),
        ];
        println!("| {order} | {} |", ratios.map(|ratio| format!("{ratio:.1}")).join(" | "));
    }
    let batch = DMatrix::from_fn(1024, 30, |i, j| ((i * j) as f64).sin());
    let transposed = batch.transpose();
    let ours = best_seconds(|| lower_gram(&mut DMatrix::zeros(30, 30), view(&batch)));
    println!("\nFor the moments of 1,024 rows of 30 terms it is {:.1}.", best_seconds(|| &transposed * &batch) / ours);
}
