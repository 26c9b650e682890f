//! The cube method of Deville and Tillé, for a draw that keeps each group's count and the total cost.
//!
//! Each step moves the chances of a few undecided rows in a direction that keeps those sums, up or down at random, until
//! one row is decided. So each row is drawn with its own chance. Only the last steps cannot keep the cost.

use rand::RngExt;
use rand_pcg::Pcg64;

/// A chance this close to 0 or to 1 is decided.
const DECIDED: f64 = 1e-10;

/// The most by which a draw from so many `groups` costs more than its mean, if no two costs differ by more than `range`.
pub fn most_excess(groups: usize, range: f64) -> f64 {
    if groups > 1 { 2.0 * range } else { range }
}

/// Draws from the rows of each group, which come in their `orders`. The `chances` must sum to a whole number.
pub fn draw(orders: &[Vec<usize>], chances: &[f64], costs: &[f64], random: &mut Pcg64) -> Vec<usize> {
    let mut cube = Cube { chances: chances.to_vec(), costs, random };
    // Each group is left with at most two undecided rows. A move within one such pair pays for a move within another.
    let mut singles = Vec::new();
    let mut pairs: Vec<Vec<usize>> = Vec::new();
    for order in orders {
        pairs.push(cube.fly(order));
        if let [first, second] = &pairs[..]
            && let (&[a, b], &[c, d]) = (&first[..], &second[..])
        {
            let (of_first, of_second) = (costs[a] - costs[b], costs[c] - costs[d]);
            let speed = if of_first == 0.0 { 1.0 } else { of_second };
            cube.step(&[(a, speed), (b, -speed), (c, -of_first), (d, of_first)]);
        }
        pairs.iter_mut().for_each(|pair| pair.retain(|&row| cube.is_undecided(row)));
        singles.extend(pairs.extract_if(.., |pair| pair.len() < 2).flatten());
    }
    singles.extend(pairs.concat());
    if !pairs.is_empty() {
        cube.land(&pairs[0]);
    }
    let last = cube.fly(&singles);
    cube.land(&last);
    orders.iter().flatten().copied().filter(|&row| cube.chances[row] > 0.5).collect()
}

struct Cube<'a> {
    chances: Vec<f64>,
    costs: &'a [f64],
    random: &'a mut Pcg64,
}

impl Cube<'_> {
    fn is_undecided(&self, row: usize) -> bool {
        self.chances[row] > DECIDED && self.chances[row] < 1.0 - DECIDED
    }

    /// Decides all but at most two of `rows`, three at a time, keeping their count and their cost. Returns those two.
    fn fly(&mut self, rows: &[usize]) -> Vec<usize> {
        let mut open = Vec::new();
        for &row in rows {
            open.extend(self.is_undecided(row).then_some(row));
            if let [a, b, c] = open[..] {
                let cost = |row: usize| self.costs[row];
                if cost(a) == cost(b) {
                    self.step(&[(a, 1.0), (b, -1.0)]);
                } else {
                    self.step(&[(a, cost(b) - cost(c)), (b, cost(c) - cost(a)), (c, cost(a) - cost(b))]);
                }
                open.retain(|&row| self.is_undecided(row));
            }
        }
        open
    }

    /// Decides one of two `rows`, keeping only their count.
    fn land(&mut self, rows: &[usize]) {
        if let [a, b] = *rows {
            self.step(&[(a, 1.0), (b, -1.0)]);
        }
    }

    /// Moves each row's chance at its speed, forward or back, until one is decided. The mean move is 0.
    fn step(&mut self, speeds: &[(usize, f64)]) {
        let reach = |sign: f64| {
            let distance =
                |row: usize, speed: f64| if sign * speed > 0.0 { 1.0 - self.chances[row] } else { self.chances[row] };
            speeds.iter().map(|&(row, speed)| distance(row, speed) / speed.abs()).fold(f64::INFINITY, f64::min)
        };
        let (forward, back) = (reach(1.0), reach(-1.0));
        let length = if self.random.random::<f64>() * (forward + back) < back { forward } else { -back };
        for &(row, speed) in speeds {
            self.chances[row] += length * speed;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::design::linalg::dot;
    use crate::design::testing::random_weights;

    #[test]
    fn each_row_has_its_chance_each_group_its_due_and_the_cost_is_nearly_fixed() {
        const DRAWS: usize = 4000;
        let chances: Vec<f64> = random_weights(60, 0).iter().map(|weight| 15.0 * weight).collect();
        let costs: Vec<f64> = (0..60).map(|row| f64::from(1 + row * row % 7)).collect();
        let mut random = Pcg64::seed_from_u64(0);
        for groups in [1, 7] {
            let orders: Vec<Vec<usize>> = (0..groups).map(|group| (group..60).step_by(groups).collect()).collect();
            let mut shares = vec![0.0; 60];
            for _ in 0..DRAWS {
                let drawn = draw(&orders, &chances, &costs, &mut random);
                assert_eq!(drawn.len(), 15);
                assert!(
                    drawn.iter().map(|&row| costs[row]).sum::<f64>()
                        <= dot(&chances, &costs) + most_excess(groups, 4.0)
                );
                for order in &orders {
                    let due: f64 = order.iter().map(|&row| chances[row]).sum();
                    assert!((drawn.iter().filter(|row| order.contains(row)).count() as f64 - due).abs() < 1.0);
                }
                drawn.iter().for_each(|&row| shares[row] += 1.0 / DRAWS as f64);
            }
            assert!(shares.iter().zip(&chances).all(|(share, chance)| (share - chance).abs() < 0.03));
        }
    }
}
