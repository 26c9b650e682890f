//! An upper bound on the price of each row of a batch, with the kernel's rounding allowed for.

use super::kernel::{Coordinate, Isa, Triangle};
use crate::geometry::basis::{LEEWAY, Relation};
use crate::geometry::linalg::{self, Matrix, ROUNDOFF};
use crate::geometry::metric::Metric;
use crate::source::batch::{BATCH_ROWS, Batch};

const SINGLE_ROUNDOFF: f64 = f32::EPSILON as f64 / 2.0;
/// Single precision serves while its error in a row's length is below this.
const SINGLE_ERROR: f64 = 0.003;

pub struct Screen<'a> {
    triangle: Triangle,
    /// What makes a computed square a bound.
    margin: f64,
    relations: &'a [Relation],
}

impl<'a> Screen<'a> {
    pub fn new(metric: &'a Metric, isa: Isa) -> Self {
        let (frame, reaches) = (&metric.frame, metric.reaches());
        // Scaled by their reach, the coordinates are far from the ends of single precision.
        let coordinate =
            |j: usize| Coordinate { slot: frame.kept[j], shift: frame.shift[j], scale: reaches[j].recip() };
        let lower = Matrix::from_fn(frame.rank(), frame.rank(), |i, j| metric.screen[(i, j)] * reaches[j]);
        let single = metric.error(SINGLE_ROUNDOFF) < SINGLE_ERROR;
        let triangle = Triangle::new(isa, single, (0..frame.rank()).map(coordinate).collect(), lower);
        let error = 1.5 * metric.error(if triangle.is_single() { SINGLE_ROUNDOFF } else { ROUNDOFF });
        let margin = if error < 0.5 { (1.0 - error).powi(-2) } else { f64::INFINITY };
        Self { triangle, margin, relations: &metric.basis.relations }
    }

    /// A bound for each row. It is infinite just for those that break a relation.
    pub fn bounds<'o>(&self, batch: &Batch, out: &'o mut [f64; BATCH_ROWS]) -> &'o [f64] {
        self.triangle.squares(batch, self.margin, out);
        mark_broken(self.relations, batch, out);
        &out[..batch.len()]
    }
}

/// Sets `out` to infinity for each row that breaks one of the `relations`.
pub fn mark_broken(relations: &[Relation], batch: &Batch, out: &mut [f64]) {
    for relation in relations {
        let (mut misses, mut allowed) = ([0.0; BATCH_ROWS], [relation.tolerance; BATCH_ROWS]);
        linalg::wide(
            #[inline(always)]
            || {
                for part in &relation.parts {
                    for ((miss, allowed), x) in misses.iter_mut().zip(&mut allowed).zip(batch.column(part.term)) {
                        (*miss, *allowed) = (*miss + part.coefficient * x, *allowed + part.tolerance * x.abs());
                    }
                }
                for ((bound, miss), allowed) in out.iter_mut().zip(&misses).zip(&allowed) {
                    *bound = if miss.abs() > LEEWAY * allowed { f64::INFINITY } else { *bound };
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::geometry::basis::Basis;
    use crate::geometry::frame::Frame;
    use crate::geometry::rows::Rows;

    /// `blur` is how far the last term is from the one before it.
    fn case(n: usize, blur: f64, seed: u64) -> (Rows, Metric) {
        let (mut random, mut rows) = (rand_pcg::Pcg64::seed_from_u64(seed), Rows::new(n));
        for id in 0..BATCH_ROWS as u64 {
            let mut row: Vec<f64> =
                (0..n).map(|j| random.random_range(-1.0..1.0) * 1e9f64.powi(j as i32 % 7 - 3)).collect();
            row[0] = 1.0;
            if n > 2 {
                row[1] = 1.7e9 + row[1] * 1e18;
            }
            if n > 3 {
                row[n - 1] = row[n - 2] * (1.0 + blur * random.random::<f64>());
            }
            rows.push(id, row);
        }
        let basis = Basis::fit(&rows, &vec![0.0; n], &[]);
        assert_eq!(basis.rank(), n);
        let frame = Frame::fit(rows.iter(), &basis.kept, true).unwrap();
        let gauge = Matrix::from_fn(n, n, |i, j| f64::from(i == j) + random.random_range(-0.05..0.05));
        (rows, Metric::new(basis, frame, gauge, 0.0).unwrap())
    }

    #[test]
    fn every_kernel_bounds_the_exact_price_closely_at_every_length() {
        println!("kernels that run here: {:?}", Isa::available().iter().map(|isa| isa.name).collect::<Vec<_>>());
        for (n, blur) in [1, 2, 3, 4, 5, 27, 28, 29, 30, 50].into_iter().flat_map(|n| [(n, 1.0), (n, 1e-7)]) {
            let (rows, metric) = case(n, blur, n as u64);
            let exact: Vec<f64> = rows.iter().map(|row| metric.price(row, &mut vec![0.0; 2 * n])).collect();
            for (isa, len) in
                Isa::available().into_iter().flat_map(|isa| (0..=65).chain([BATCH_ROWS]).map(move |len| (isa, len)))
            {
                let mut batch = Batch::new(n);
                batch.values_mut().fill(f64::NAN);
                batch.begin(0, len);
                (0..n).for_each(|j| batch.column_mut(j).iter_mut().zip(rows.column(j)).for_each(|(to, x)| *to = x));
                let bounds = Screen::new(&metric, isa).bounds(&batch, &mut [0.0; BATCH_ROWS]).to_vec();
                assert_eq!(bounds.len(), len);
                for (bound, price) in bounds.iter().zip(&exact) {
                    assert!(bound >= price && *bound <= price * 1.02, "{:?}, n = {n}: {bound} for {price}", isa.name);
                }
            }
        }
    }

    #[test]
    fn a_bound_under_one_metric_stretches_to_a_bound_under_another() {
        for n in [1, 3, 8] {
            let ((rows, old), (_, new)) = (case(n, 1.0, 1), case(n, 1.0, 2));
            let (stretch, mut scratch) = (new.stretch(&old.shape()), vec![0.0; 2 * n]);
            for row in rows.iter() {
                let (then, now) = (old.price(row, &mut scratch), new.price(row, &mut scratch));
                assert!(stretch.bound(then) >= now && stretch.bound(then) < 5.0 * now);
            }
        }
    }
}
