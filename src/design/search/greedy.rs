//! Builds a design of many terms one row at a time, each the row of the highest leverage so far.
//!
//! G starts as a small share of the relaxation's information. Until the design has full rank, a row's leverage is then
//! its squared distance from the span of the picks, as in a QR factorisation with pivoting.

use crate::design::feasible::FeasibleSet;
use crate::design::linalg::{self, Matrix, add_scaled};
use crate::design::objective::Objective;
use crate::design::points::Points;
use crate::design::quota::Allotment;
use crate::design::tuning::greedy::{CONTENDERS, LEAST_MERIT_SHARE, PICKS_PER_UPDATE};
use crate::runtime::monitor::Monitor;

pub struct Greedy<'a> {
    rows: &'a Points<f32>,
    /// 0, 1, 2 and so on, for each of them.
    all: Vec<usize>,
    /// G⁻¹ at the start, and the rows' leverages under it.
    inverse: Matrix,
    leverages: Vec<f64>,
    feasible: &'a FeasibleSet,
}

/// Some rows of high merit. Only their leverages are kept current from pick to pick.
struct Contenders {
    rows: Vec<usize>,
    /// G⁻¹·y for each, as a row.
    images: Matrix,
    /// Their products under G⁻¹.
    products: Matrix,
    /// What a pick's merit must be, given that of the other rows.
    least_merit: f64,
}

impl<'a> Greedy<'a> {
    /// G starts as `information`. `None` if that is singular.
    pub fn new(rows: &'a Points<f32>, information: Matrix, feasible: &'a FeasibleSet) -> Option<Self> {
        let inverse_root = Objective::LogDet.evaluate(information)?.inverse_root;
        let all: Vec<usize> = (0..rows.len()).collect();
        let leverages = rows.mapped_squares(&all, &inverse_root);
        Some(Self { rows, all, inverse: linalg::gram(&inverse_root), leverages, feasible })
    }

    /// How often each row is picked. A row's *merit* is its leverage times its one of `preferences`.
    ///
    /// `None` if the rows are too few, or the job is stopping.
    pub fn counts(&self, preferences: &[f64], monitor: &Monitor) -> Option<Vec<f64>> {
        let mut counts = vec![0.0; self.rows.len()];
        let mut inverse = self.inverse.clone();
        let mut leverages = self.leverages.clone();
        let mut left = self.feasible.total as usize;
        let mut allotment = self.feasible.allotment();
        while left > 0 {
            let merits: Vec<f64> = leverages.iter().zip(preferences).map(|(leverage, bias)| leverage * bias).collect();
            let contenders = self.contenders(&merits, (&counts, &allotment), &inverse);
            let falls =
                self.pick_among(contenders, left.min(PICKS_PER_UPDATE), preferences, (&mut counts, &mut allotment));
            if falls.nrows() == 0 || monitor.stopping() {
                return None;
            }
            left -= falls.nrows();
            let n = inverse.nrows();
            linalg::subtract_product(linalg::view(&falls).transpose(), linalg::view(&falls), inverse.as_mut_slice(), n);
            add_scaled(&mut leverages, -1.0, &self.rows.mapped_squares(&self.all, &falls));
        }
        Some(counts)
    }

    fn may_pick(&self, row: usize, counts: &[f64], allotment: &Allotment) -> bool {
        counts[row] < self.feasible.cap_of(row) && self.feasible.admits(row, allotment)
    }

    fn contenders(&self, merits: &[f64], (counts, allotment): (&[f64], &Allotment), inverse: &Matrix) -> Contenders {
        let mut rows = linalg::descending(merits);
        rows.retain(|&row| self.may_pick(row, counts, allotment));
        let least_merit = rows.get(CONTENDERS).map_or(0.0, |&row| LEAST_MERIT_SHARE * merits[row]);
        rows.truncate(CONTENDERS);
        let values = self.rows.to_matrix(&rows);
        let images = linalg::map_rows(&values, inverse);
        let products = linalg::product(linalg::view(&values), linalg::view(&images).transpose());
        Contenders { rows, images, products, least_merit }
    }

    /// Makes up to `most` picks. Returns a row v for each, such that it takes v·vᵀ off G⁻¹.
    fn pick_among(
        &self,
        contenders: Contenders,
        most: usize,
        preferences: &[f64],
        (counts, allotment): (&mut [f64], &mut Allotment),
    ) -> Matrix {
        let Contenders { rows, images, mut products, least_merit } = contenders;
        // Each v is a combination of the contenders' images, and so is what each image has become.
        let mut images_now = Matrix::identity(rows.len(), rows.len());
        let mut falls = Vec::new();
        for number in 0..most {
            let merit = |at: usize| products[(at, at)] * preferences[rows[at]];
            let allowed = (0..rows.len()).rev().filter(|&at| self.may_pick(rows[at], counts, allotment));
            let best = allowed.max_by(|&a, &b| merit(a).total_cmp(&merit(b)));
            let Some(best) = best.filter(|&best| number == 0 || merit(best) >= least_merit) else { break };
            counts[rows[best]] += 1.0;
            allotment.give(self.feasible.side(rows[best]).group, 1.0);

            let scale = (1.0 + products[(best, best)]).sqrt();
            let along = products.column(best) / scale;
            let fall = images_now.column(best) / scale;
            products.ger(-1.0, &along, &along, 1.0);
            images_now.ger(-1.0, &fall, &along, 1.0);
            falls.extend(fall.iter());
        }
        let falls = Matrix::from_vec(rows.len(), falls.len() / rows.len().max(1), falls);
        linalg::product(linalg::view(&falls).transpose(), linalg::view(&images))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::{d_problem, random_matrix};

    #[test]
    fn among_few_rows_each_pick_is_the_row_of_the_highest_leverage() {
        let mut problem = d_problem(CONTENDERS, 20, 1);
        problem.fixed_information = Matrix::identity(20, 20) * 1e-3;
        let rows = Points::of(&problem.rows);
        for limits in [[f64::INFINITY; CONTENDERS], [1.0; CONTENDERS]] {
            let mut expected = vec![0.0; CONTENDERS];
            for _ in 0..90 {
                let by_leverage = linalg::descending(&problem.prices(&problem.evaluate(&expected).unwrap()));
                let next = by_leverage.into_iter().find(|&row| expected[row] < limits[row]).unwrap();
                expected[next] += 1.0;
            }
            let feasible = FeasibleSet::new(90.0, limits[0]);
            let greedy = Greedy::new(&rows, problem.fixed_information.clone(), &feasible).unwrap();
            assert_eq!(greedy.counts(&[1.0; CONTENDERS], &Monitor::default()), Some(expected));
        }
    }

    #[test]
    fn a_crowd_of_twins_does_not_cost_the_rank() {
        let mut problem = d_problem(600, 40, 0);
        let twins = random_matrix(400, 40, 3).map(|noise| 3.0 + 1e-6 * noise);
        problem.rows.rows_mut(0, 400).copy_from(&twins);
        let rows = Points::of(&problem.rows);
        let feasible = FeasibleSet::new(40.0, 1.0);
        let greedy = Greedy::new(&rows, Matrix::identity(40, 40) * 1e-3, &feasible).unwrap();
        let counts = greedy.counts(&[1.0; 600], &Monitor::default()).unwrap();
        assert_eq!(counts[..400].iter().sum::<f64>(), 1.0);
        assert!(problem.evaluate(&counts).is_some());
    }
}
