//! The ordered pivotal method of Deville and Tillé: exactly as many rows as the chances sum to, each with its own.
//!
//! Along the order, the one undecided row meets the next, and they pool their chances until one of them is decided.
//! So any stretch of the order gets within two of its due, and neighbours never crowd.

use rand::RngExt;
use rand_pcg::Pcg64;

/// Draws `count` of the rows in `order`, whose `chances` must be at most 1 and sum to that.
pub fn draw(order: &[usize], chances: &[f64], count: usize, random: &mut Pcg64) -> Vec<usize> {
    draw_whole_part(order, chances, count, random).0
}

/// [`draw`] for chances that sum to `count` and a fraction. Also returns the row that is left with that fraction.
pub fn draw_whole_part(
    order: &[usize],
    chances: &[f64],
    count: usize,
    random: &mut Pcg64,
) -> (Vec<usize>, Option<usize>) {
    let mut drawn = Vec::with_capacity(count);
    let mut undecided = None;
    let mut held = 0.0;
    for &row in order {
        let chance = chances[row];
        let pooled = held + chance;
        let luck: f64 = random.random();
        if pooled < 1.0 {
            // One of the two is out, and the other has the chance of both.
            if luck * pooled < chance {
                undecided = Some(row);
            }
            held = pooled;
        } else {
            // One of the two is in, and the other has what is left.
            let earlier_is_in = luck * (2.0 - pooled) < 1.0 - chance;
            drawn.extend(if earlier_is_in { undecided.replace(row) } else { Some(row) });
            held = pooled - 1.0;
        }
    }
    // Rounding may have left the last row with a chance just short of 1.
    if drawn.len() < count {
        drawn.extend(undecided.take());
    }
    (drawn, undecided)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_count_is_exact_and_each_row_has_its_chance() {
        const DRAWS: usize = 40_000;
        let chances = [0.1, 0.7, 0.2, 1.0, 0.05, 0.9, 0.3, 0.35, 0.4];
        let order = [3, 0, 1, 2, 8, 7, 6, 5, 4];
        let mut random = Pcg64::seed_from_u64(0);
        let mut frequencies = [0.0; 9];
        for _ in 0..DRAWS {
            let drawn = draw(&order, &chances, 4, &mut random);
            assert_eq!(drawn.len(), 4);
            assert_eq!(drawn.iter().filter(|&&row| row <= 2).count(), 1, "a stretch with a chance of 1 gets one row");
            for row in drawn {
                frequencies[row] += 1.0 / DRAWS as f64;
            }
        }
        for (frequency, chance) in frequencies.into_iter().zip(chances) {
            assert!((frequency - chance).abs() < 0.01, "{frequency} for {chance}");
        }
    }
}
