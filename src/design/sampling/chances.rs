//! Each row's chance of being drawn from the pool, and its weight if it is.
//!
//! A row of leverage ℓ is meant to have the chance π = min(1, c·ℓ) in all, with c such that the chances sum to N.
//! If an earlier round gave it π₁, it must now get p = (π − π₁)/(1 − π₁), and that over its chance of being in the pool.
//!
//! The earlier sample and the new rows each estimate any sum without bias, the new ones with the earlier rows added
//! once. So does any mixture of the two whose shares do not depend on what was drawn. Giving the new rows the share p/π
//! makes every weight 1/π, if the earlier round was drawn as this one would draw it. If not, they are still right.
//!
//! An update then draws from the earlier rows too, as from a pool. Their chance is π times their weight.

use crate::design::linalg;

/// An update replaces at most so many times the share of its rows that the added rows have of the table.
const MAX_TURNOVER: f64 = 2.0;
/// It drops no row if that leaves the new rows this share of their due.
const ENOUGH_ROOM: f64 = 0.9;

/// Rows that stand for all usable rows but those of the earlier round.
#[derive(Default)]
pub struct Pool {
    pub leverages: Vec<f64>,
    /// The chance that each had of being in the pool.
    pub chances: Vec<f64>,
}

impl Pool {
    pub fn select(&self, rows: &[usize]) -> Self {
        Self { leverages: linalg::select(&self.leverages, rows), chances: linalg::select(&self.chances, rows) }
    }
}

/// The rows of the earlier round, and how they bear on a pool.
#[derive(Default)]
pub struct EarlierRound {
    pub leverages: Vec<f64>,
    /// `None` for a row that was not sampled, but chosen.
    pub weights: Vec<Option<f64>>,
    /// For each row of the pool, whether the earlier sample stands for it.
    pub covers: Vec<bool>,
    /// The rows that the earlier sample was due to have.
    pub size: f64,
    /// The least share of the new rows in the estimate for covered rows. At 0, they have no share in it at all.
    pub least_share: f64,
    pub may_drop: bool,
}

impl EarlierRound {
    pub fn sampled_rows(&self) -> usize {
        self.weights.iter().flatten().count()
    }
}

pub struct Chances {
    /// For each row of the pool, and in an update then for each earlier row, the chance of being drawn.
    pub of_rows: Vec<f64>,
    /// For each, its weight times that chance.
    pub weight_shares: Vec<f64>,
    /// The weights of the earlier rows, if they are forced.
    pub forced_weights: Vec<f64>,
}

/// A pool and an earlier round, which together stand for all rows.
#[derive(Clone, Copy)]
pub struct Rounds<'a> {
    pool: &'a Pool,
    earlier: &'a EarlierRound,
    /// The c of the earlier round.
    pub earlier_scale: f64,
}

impl<'a> Rounds<'a> {
    pub fn new(pool: &'a Pool, earlier: &'a EarlierRound) -> Self {
        let rounds = Self { pool, earlier, earlier_scale: 0.0 };
        Self { earlier_scale: scale_of(rounds.rows(true), earlier.size), ..rounds }
    }

    /// The leverage of each row that is `covered`, or of each that is not, and for how many rows it stands.
    fn rows(self, covered: bool) -> impl Iterator<Item = (f64, f64)> + Clone {
        let Self { pool, earlier, .. } = self;
        // An update that draws only added rows may not have read the others. The earlier sample stands for those.
        let by_weights = earlier.may_drop && earlier.least_share == 0.0;
        let in_pool =
            (0..pool.chances.len()).filter(move |&row| earlier.covers[row] == covered && !(covered && by_weights));
        let copies = move |weight: f64| if by_weights { weight } else { 1.0 };
        let sampled = earlier.leverages.iter().zip(&earlier.weights).filter(move |_| covered);
        let sampled = sampled.filter_map(move |(&leverage, weight)| Some((leverage, weight.map(copies)?)));
        in_pool.map(|row| (pool.leverages[row], pool.chances[row].recip())).chain(sampled)
    }

    /// The picks that the `covered` rows, or the others, are due if c is `scale`.
    pub fn due_of(self, covered: bool, scale: f64) -> f64 {
        self.rows(covered).map(|(leverage, copies)| (scale * leverage).min(1.0) * copies).sum()
    }

    /// The picks that all rows are due if c is `scale`. Only an update lowers a chance that the earlier round gave.
    pub fn due_at(self, scale: f64) -> f64 {
        let of_covered = if self.earlier.may_drop { scale } else { scale.max(self.earlier_scale) };
        self.due_of(true, of_covered) + self.due_of(false, scale)
    }

    /// The c at which all rows are due `size`.
    fn scale_for(self, size: f64) -> f64 {
        let scale = scale_of(self.rows(false).chain(self.rows(true)), size);
        if scale >= self.earlier_scale || self.earlier.may_drop {
            return scale;
        }
        // A row that is not covered must have some chance, however many the earlier round has taken.
        scale_of(self.rows(false), size - self.earlier.size).max(self.earlier.least_share * scale)
    }

    /// The share of the estimate that the new rows have at a covered row's leverage.
    fn share_of_new(self, scale: f64, leverage: f64) -> f64 {
        let earlier = (self.earlier_scale * leverage).min(1.0);
        let both = (scale * leverage).min(1.0);
        match self.earlier.least_share {
            0.0 => 0.0,
            least if scale <= self.earlier_scale => least,
            _ if both == 1.0 => 1.0,
            least => ((both - earlier) / (1.0 - earlier) / both).max(least),
        }
    }

    /// The chances under which all rounds together have about `size` sampled rows, which must not depend on their luck.
    pub fn plan(self, size: f64) -> Chances {
        let Self { pool, earlier, earlier_scale } = self;
        let scale = self.scale_for(size);
        let scale_of_covered = if earlier.may_drop { scale } else { scale.max(earlier_scale) };
        let mut chances = Chances { of_rows: Vec::new(), weight_shares: Vec::new(), forced_weights: Vec::new() };
        for ((&leverage, in_pool), &is_covered) in pool.leverages.iter().zip(&pool.chances).zip(&earlier.covers) {
            let (share, scale) =
                if is_covered { (self.share_of_new(scale, leverage), scale_of_covered) } else { (1.0, scale) };
            chances.of_rows.push(share * (scale * leverage).min(1.0) / in_pool);
            chances.weight_shares.push(share / in_pool);
        }
        for (&leverage, weight) in earlier.leverages.iter().zip(&earlier.weights) {
            let share = self.share_of_new(scale, leverage);
            let mixed = weight.map_or(1.0, |weight| (1.0 - share) * weight + share);
            if earlier.may_drop {
                chances.of_rows.push(weight.map_or(1.0, |_| (scale * leverage).min(1.0) * mixed));
                chances.weight_shares.push(mixed);
            } else {
                chances.forced_weights.push(mixed);
            }
        }
        chances
    }

    /// The `plan`, with chances that are at most 1 and sum to `picks`.
    pub fn fit(self, mut plan: Chances, picks: f64) -> Chances {
        let (of_pool, of_earlier) = plan.of_rows.split_at(self.pool.chances.len());
        let new_picks =
            if of_earlier.is_empty() { picks } else { self.new_picks(of_pool, of_earlier.len() as f64, picks) };
        // Up to these caps, no weight is below 1.
        let caps: Vec<f64> = plan.weight_shares[..of_pool.len()].iter().map(|share| share.min(1.0)).collect();
        let kept = scaled_to_total(of_earlier, &vec![1.0; of_earlier.len()], picks - new_picks);
        plan.of_rows = scaled_to_total(of_pool, &caps, new_picks);
        plan.of_rows.extend(kept);
        plan
    }

    /// How many of the `picks` of an update go to the pool, whose rows are `due` so much, and not to the rows `held`.
    fn new_picks(self, due: &[f64], held: f64, picks: f64) -> f64 {
        let due_of = |covered: bool| {
            due.iter().zip(&self.earlier.covers).filter(move |row| *row.1 == covered).map(|row| row.0.min(1.0))
        };
        let rows_of = |covered: bool| self.rows(covered).map(|(_, copies)| copies).sum::<f64>();
        let growth = rows_of(false) / (rows_of(false) + rows_of(true)).max(1.0);
        // An added row may be certain because no other has its level.
        let most_added = MAX_TURNOVER * growth * picks + due_of(false).filter(|&due| due == 1.0).count() as f64;
        let wanted = due_of(true).sum::<f64>() + due_of(false).sum::<f64>().min(most_added);
        let room = picks - held;
        // The rows that are held must keep some chance.
        if room >= ENOUGH_ROOM * wanted { room } else { wanted.min(ENOUGH_ROOM * picks).max(room) }
    }
}

/// The c with which `rows`, each a leverage and its copies, are due `size`.
fn scale_of(rows: impl Iterator<Item = (f64, f64)> + Clone, size: f64) -> f64 {
    scale_to_total(rows.map(|(leverage, copies)| (leverage * copies, copies)), size)
}

/// The c with which the chances of all rows sum to `size`, as far as `pool` and the `others` can tell.
pub fn scale_for_size(pool: &Pool, others: &[f64], size: f64) -> f64 {
    let in_pool = pool.leverages.iter().zip(&pool.chances).map(|(&leverage, chance)| (leverage, chance.recip()));
    scale_of(in_pool.chain(others.iter().map(|&leverage| (leverage, 1.0))), size)
}

/// By how many picks the rows of `pool` fall short of their chances, because too few like them are in it.
pub fn shortage(pool: &Pool, picks: usize) -> f64 {
    let scale = scale_for_size(pool, &[], picks as f64);
    let wanted = |(leverage, chance): (&f64, &f64)| (scale * leverage).min(1.0) / chance;
    pool.leverages.iter().zip(&pool.chances).map(|row| (wanted(row) - 1.0).max(0.0)).sum()
}

/// `sizes` times one factor, each cut off at its cap, so that they sum to `total`. If the caps do not allow that, they
/// are all 1.
pub fn scaled_to_total(sizes: &[f64], caps: &[f64], total: f64) -> Vec<f64> {
    let caps_suffice = caps.iter().sum::<f64>() >= total;
    let cap = |i: usize| if caps_suffice || sizes[i] == 0.0 { caps[i] } else { 1.0 };
    let scale = scale_to_total((0..sizes.len()).map(|i| (sizes[i], cap(i))), total);
    (0..sizes.len()).map(|i| (scale * sizes[i]).min(cap(i))).collect()
}

/// The s with Σ min(cap, s·size) = `total` over the pairs of a size and a cap, or the largest double if there is none.
fn scale_to_total(sizes_and_caps: impl Iterator<Item = (f64, f64)> + Clone, total: f64) -> f64 {
    // Each round finds which rows reach their cap, and shares the rest among the others. The scale only rises.
    let mut scale = 0.0;
    loop {
        let mut capped_total = 0.0;
        let mut other_sizes = 0.0;
        for (size, cap) in sizes_and_caps.clone() {
            if scale * size >= cap {
                capped_total += cap;
            } else {
                other_sizes += size;
            }
        }
        let next = ((total - capped_total) / other_sizes).min(f64::MAX);
        if next <= scale || total <= capped_total {
            return scale;
        }
        scale = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::assert_close;

    const LEVERAGES: usize = 40;
    const EARLIER_ROWS: [usize; 4] = [12, 25, 33, 39];

    fn leverage(row: usize) -> f64 {
        ((row + 1) * (row + 1)) as f64
    }

    fn pool_of(rows: impl Iterator<Item = usize>) -> Pool {
        let leverages: Vec<f64> = rows.map(leverage).collect();
        Pool { chances: vec![1.0; leverages.len()], leverages }
    }

    fn at_once(rows: usize, size: f64) -> Vec<f64> {
        let none = EarlierRound { covers: vec![false; rows], ..EarlierRound::default() };
        Rounds::new(&pool_of(0..rows), &none).plan(size).of_rows
    }

    /// A first round of the first 40 rows, and the pool of the others among so many `rows`.
    fn after_first_round(rows: usize) -> (Pool, EarlierRound) {
        let others = (0..rows).filter(|row| !EARLIER_ROWS.contains(row));
        let earlier = EarlierRound {
            leverages: EARLIER_ROWS.map(leverage).to_vec(),
            weights: EARLIER_ROWS.map(|row| Some(1.0 / at_once(LEVERAGES, 4.0)[row])).to_vec(),
            covers: others.clone().map(|row| row < LEVERAGES).collect(),
            size: 4.0,
            ..EarlierRound::default()
        };
        (pool_of(others), earlier)
    }

    #[test]
    fn chances_follow_the_sizes_up_to_their_caps() {
        assert_eq!(scaled_to_total(&[100.0, 6.0, 1.0, 1.0, 0.0], &[1.0; 5], 3.0), [1.0, 1.0, 0.5, 0.5, 0.0]);
        assert_eq!(scaled_to_total(&[3.0, 1.0], &[0.25, 1.0], 1.0), [0.25, 0.75]);
        assert!(scaled_to_total(&[3.0, 1e-9], &[0.25, 1.0], 2.0).iter().all(|&chance| chance > 1.0 - 1e-12));
    }

    #[test]
    fn a_second_round_gives_every_row_the_weight_of_one_larger_round() {
        let (pool, earlier) = after_first_round(44);
        let earlier = EarlierRound { least_share: 1e-3, ..earlier };
        let second = Rounds::new(&pool, &earlier).plan(20.0);
        let at_once = at_once(44, 20.0);
        for (row, &weight) in EARLIER_ROWS.iter().zip(&second.forced_weights) {
            assert_close(weight, 1.0 / at_once[*row], 1e-9);
        }
        for (in_pool, row) in [(5, 5), (38, 42)] {
            assert_close(second.weight_shares[in_pool] / second.of_rows[in_pool], 1.0 / at_once[row], 1e-9);
        }
    }

    #[test]
    fn an_update_keeps_a_row_by_the_ratio_of_its_chances_and_draws_only_added_rows() {
        let (pool, earlier) = after_first_round(42);
        let earlier = EarlierRound { may_drop: true, ..earlier };
        let rounds = Rounds::new(&pool, &earlier);
        let plan = rounds.plan(4.0);
        assert_close(plan.of_rows[38], at_once(42, 4.0)[12] / at_once(LEVERAGES, 4.0)[12], 1e-9);
        let chances = rounds.fit(plan, 4.0).of_rows;
        assert_eq!(chances[..36], [0.0; 36]);
        let rows: f64 = 2.0 + earlier.weights.iter().flatten().sum::<f64>();
        assert_close(chances[36] + chances[37], MAX_TURNOVER * 4.0 * 2.0 / rows, 1e-9);
        assert_close(chances.iter().sum(), 4.0, 1e-9);
    }
}
