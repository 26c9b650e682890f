//! The products yᵢᵀ·A·yⱼ of the pool's rows under one matrix A: G⁻¹, or for a trace also G⁻¹LG⁻¹.

use crate::design::linalg::{self, Matrix};
use crate::design::search::lanes::{LANES, Lanes, Line, TILE};

/// The pool's rows in the order in which they are multiplied: tile by tile, and term by term within each.
pub struct TiledRows(Vec<[Lanes; TILE]>);

impl TiledRows {
    pub fn of(rows: &Matrix) -> Self {
        let terms = Line::of_columns(rows);
        let mut tiles = Vec::new();
        for tile in 0..rows.nrows().div_ceil(LANES * TILE) {
            tiles.extend(terms.iter().map(|term| term.0.as_chunks::<TILE>().0[tile]));
        }
        Self(tiles)
    }
}

pub struct Products {
    /// Of the row in each slot with all rows. They lag by the pending swap.
    pub of_slots: Vec<Line>,
    /// Of each row with itself.
    pub diagonal: Line,
    /// Of the two rows of the pending swap with all rows.
    pub gaining: Line,
    pub losing: Line,
}

impl Products {
    /// `images` has A·y for the row in each slot.
    pub fn new(rows: &Matrix, images: &Matrix, diagonal: &[f64]) -> Self {
        let zeros = Line::of(&vec![0.0; diagonal.len()]);
        Self {
            of_slots: Line::of_columns(&linalg::map_rows(rows, images)),
            diagonal: Line::of(diagonal),
            gaining: zeros.clone(),
            losing: zeros,
        }
    }

    /// Works out the products of a swap's two rows from their images, and gives `slot` to the gaining one.
    ///
    /// The losing row's products are in the table already. But taking them from there would feed the
    /// table's rounding errors back into it, and they would grow.
    #[inline(always)]
    pub fn begin_swap(&mut self, slot: usize, rows: &TiledRows, gaining_image: &[f64], losing_image: &[f64]) {
        let images: Vec<[f32; 2]> =
            gaining_image.iter().zip(losing_image).map(|(&a, &b)| [a as f32, b as f32]).collect();
        let outputs = self.gaining.tiles_mut().iter_mut().zip(self.losing.tiles_mut());
        for ((gaining, losing), terms) in outputs.zip(rows.0.chunks(images.len())) {
            let mut sums = [[Lanes::default(); TILE]; 2];
            for (term, factors) in terms.iter().zip(&images) {
                for (sums, factor) in sums.iter_mut().zip(factors) {
                    for (sum, values) in sums.iter_mut().zip(term) {
                        *sum = Lanes::from_fn(|i| factor.mul_add(values[i], sum[i]));
                    }
                }
            }
            *gaining = sums[0];
            *losing = sums[1];
        }
        self.of_slots[slot].0.copy_from_slice(&self.gaining.0);
    }

    /// The products of `row` with the gaining and the losing row of the pending swap.
    #[inline(always)]
    pub fn with_swap(&self, row: usize) -> [f64; 2] {
        [self.gaining.at(row).into(), self.losing.at(row).into()]
    }
}
