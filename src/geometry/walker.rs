//! Moves weight from one row to another, and keeps every price current by rank-two updates.
//!
//! A move of part of a weight is a step of the relaxation; a move of a whole row is an exchange.

use super::linalg::{self, Matrix, add_scaled};
use super::space::{Point, Space};

/// A move that shrinks the determinant below this ratio counts as singular.
const SINGULAR: f64 = 1e-9;

pub struct Walker {
    /// The rows, in coordinates where M was the identity at the start.
    pub rows: Matrix,
    /// M⁻¹.
    inverse: Matrix,
    /// yᵀM⁻¹y for each row.
    pub leverages: Vec<f64>,
    pub loss: Option<Loss>,
}

/// What A and I need beside the leverages.
pub struct Loss {
    matrix: Matrix,
    /// trace(L·M⁻¹), which was 1 at the start.
    pub trace: f64,
    /// yᵀM⁻¹LM⁻¹y for each row.
    pub slopes: Vec<f64>,
}

/// One row's images under M⁻¹ and M⁻¹LM⁻¹, and their products with every row.
#[derive(Clone, Default)]
pub struct Cross {
    pub row: usize,
    pub image: Vec<f64>,
    pub loss_image: Vec<f64>,
    products: Vec<f64>,
    loss_products: Vec<f64>,
}

/// The products of two rows under one matrix: the gaining row with itself, the losing one with
/// itself, and the two together.
#[derive(Clone, Copy, Default)]
pub struct Trio {
    pub gaining: f64,
    pub losing: f64,
    pub both: f64,
}

/// The criterion along one move.
#[derive(Clone, Copy)]
pub struct Pair {
    pub leverage: Trio,
    /// Relative to the trace.
    pub loss: Option<Trio>,
}

impl Pair {
    /// A step s multiplies det M by 1 + a·s − b·s².
    fn determinant(self) -> (f64, f64) {
        let Trio { gaining, losing, both } = self.leverage;
        (gaining - losing, (gaining * losing - both * both).max(0.0))
    }

    /// A step s takes (a·s − b·s²) / (the determinant's ratio) off the trace.
    fn trace(self, loss: Trio) -> (f64, f64) {
        let Trio { gaining, losing, both } = self.leverage;
        (loss.gaining - loss.losing, (loss.gaining * losing + loss.losing * gaining - 2.0 * both * loss.both).max(0.0))
    }

    /// The relative rise of the determinant, or fall of the trace, that `step` brings.
    pub fn gain(self, step: f64) -> f64 {
        let (a, b) = self.determinant();
        let rise = step * (a - b * step);
        match self.loss.map(|loss| self.trace(loss)) {
            _ if 1.0 + rise < SINGULAR => f64::NEG_INFINITY,
            None => rise,
            Some((a, b)) => step * (a - b * step) / (1.0 + rise),
        }
    }

    /// The step up to `room` with the largest gain, if the gaining row is the dearer.
    pub fn best_step(self, room: f64) -> f64 {
        let (a, b) = self.determinant();
        let step = match self.loss.map(|loss| self.trace(loss)) {
            None => a / (2.0 * b),
            Some((c, d)) => c / (d + (d * d - c * (c * b - d * a)).max(0.0).sqrt()),
        };
        step.min(room)
    }

    /// The S with which `step` makes M⁻¹ into M⁻¹ − U·S·Uᵀ, where U holds the two images.
    pub fn update(self, step: f64) -> Trio {
        let ((a, b), Trio { gaining, losing, both }) = (self.determinant(), self.leverage);
        let scale = step / (1.0 + step * (a - b * step));
        Trio {
            gaining: scale * (1.0 - step * losing),
            losing: -scale * (1.0 + step * gaining),
            both: scale * step * both,
        }
    }
}

impl Trio {
    /// As a symmetric matrix of order two, times a vector.
    #[inline(always)]
    pub fn times(self, first: f64, second: f64) -> (f64, f64) {
        (self.gaining * first + self.both * second, self.both * first + self.losing * second)
    }
}

impl Walker {
    pub fn new(space: &Space, point: &Point) -> Self {
        let rows = linalg::mapped(&space.rows, &point.whiten);
        let loss = space.loss.as_ref().map(|loss| {
            let half = linalg::mapped(loss, &point.whiten);
            let half = &half / linalg::length(half.iter().copied());
            Loss { matrix: linalg::gram(&half), trace: 1.0, slopes: linalg::row_squares(&linalg::mapped(&rows, &half)) }
        });
        Self {
            inverse: Matrix::identity(space.rank(), space.rank()),
            leverages: linalg::row_squares(&rows),
            rows,
            loss,
        }
    }

    /// Values that are the prices once multiplied by the factor beside them.
    pub fn prices(&self) -> (&[f64], f64) {
        match &self.loss {
            None => (&self.leverages, 1.0),
            Some(loss) => (&loss.slopes, self.rows.ncols() as f64 / loss.trace),
        }
    }

    /// Sets the images in `cross` to those of `row`.
    pub fn image(&self, row: usize, cross: &mut Cross) {
        let n = self.rows.ncols();
        cross.row = row;
        cross.image.resize(n, 0.0);
        cross.loss_image.clear();
        cross.loss_image.extend(self.rows.row(row).iter());
        linalg::apply(&self.inverse, &cross.loss_image, &mut cross.image);
        if let Some(loss) = &self.loss {
            let mut halfway = vec![0.0; n];
            linalg::apply(&loss.matrix, &cross.image, &mut halfway);
            linalg::apply(&self.inverse, &halfway, &mut cross.loss_image);
        }
    }

    /// Sets all of `cross` to that of `row`.
    pub fn cross(&self, row: usize, cross: &mut Cross) {
        self.image(row, cross);
        cross.products.resize(self.rows.nrows(), 0.0);
        linalg::apply(&self.rows, &cross.image, &mut cross.products);
        if self.loss.is_some() {
            cross.loss_products.resize(self.rows.nrows(), 0.0);
            linalg::apply(&self.rows, &cross.loss_image, &mut cross.loss_products);
        }
    }

    /// The move from `losing` to `gaining`. `cross` is that of either.
    #[inline(always)]
    pub fn pair(&self, gaining: usize, losing: usize, cross: &Cross) -> Pair {
        let other = if cross.row == gaining { losing } else { gaining };
        let trio = |own: &[f64], products: &[f64], scale: f64| Trio {
            gaining: own[gaining] * scale,
            losing: own[losing] * scale,
            both: products[other] * scale,
        };
        let loss = self.loss.as_ref().map(|loss| trio(&loss.slopes, &cross.loss_products, loss.trace.recip()));
        Pair { leverage: trio(&self.leverages, &cross.products, 1.0), loss }
    }

    /// The move between two rows of which only the images are known.
    pub fn pair_of_images(&self, gaining: &Cross, losing: &Cross) -> Pair {
        let with = |row: usize, image: &[f64]| self.rows.row(row).iter().zip(image).map(|(y, x)| y * x).sum::<f64>();
        let trio = |first: &[f64], second: &[f64], scale: f64| Trio {
            gaining: with(gaining.row, first) * scale,
            losing: with(losing.row, second) * scale,
            both: with(losing.row, first) * scale,
        };
        let loss = self.loss.as_ref().map(|loss| trio(&gaining.loss_image, &losing.loss_image, loss.trace.recip()));
        Pair { leverage: trio(&gaining.image, &losing.image, 1.0), loss }
    }

    /// Makes the move in M⁻¹ and the trace alone, which leaves the prices stale.
    pub fn move_inverse(&mut self, pair: Pair, step: f64, gaining: &Cross, losing: &Cross) {
        let update = pair.update(step);
        linalg::wide(
            #[inline(always)]
            || {
                for (j, column) in self.inverse.as_mut_slice().chunks_mut(gaining.image.len()).enumerate() {
                    let (first, second) = update.times(gaining.image[j], losing.image[j]);
                    add_scaled(column, -first, &gaining.image);
                    add_scaled(column, -second, &losing.image);
                }
            },
        );
        if let Some(loss) = &mut self.loss {
            loss.trace *= 1.0 - pair.gain(step);
        }
    }

    /// Moves `step` of weight between the rows of two crosses.
    pub fn step(&mut self, step: f64, gaining: &Cross, losing: &Cross) {
        let pair = self.pair(gaining.row, losing.row, gaining);
        let update = pair.update(step);
        let products = || gaining.products.iter().zip(&losing.products);
        linalg::wide(
            #[inline(always)]
            || {
                for (leverage, (&a, &b)) in self.leverages.iter_mut().zip(products()) {
                    let (first, second) = update.times(a, b);
                    *leverage -= first * a + second * b;
                }
                let (Some(loss), Some(own)) = (&mut self.loss, pair.loss) else { return };
                let mixed = gaining.loss_products.iter().zip(&losing.loss_products);
                for ((slope, (&a, &b)), (c, d)) in loss.slopes.iter_mut().zip(products()).zip(mixed) {
                    let (first, second) = update.times(a, b);
                    let (e, f) = own.times(first, second);
                    *slope += first * (e * loss.trace - 2.0 * c) + second * (f * loss.trace - 2.0 * d);
                }
            },
        );
        self.move_inverse(pair, step, gaining, losing);
    }
}
