//! Exact quantiles of more values than memory holds.
//!
//! A read counts the values in buckets, which it widens until they are few. The next read looks only into those buckets
//! that hold a wanted rank. Few different values take one read, and millions two.

/// The most buckets that are left after a widening.
const MOST_BUCKETS: usize = 1 << 15;

/// Counts of values, by the high bits of a key that has their order.
#[derive(Clone, Default)]
pub struct Tally {
    /// How many low bits the keys have lost.
    shift: u32,
    buckets: Vec<(u64, u64)>,
}

/// Where the value of one rank is known to lie.
#[derive(Clone, Copy)]
struct Bracket {
    bucket: u64,
    /// Its rank within that, from 0.
    rank: u64,
}

/// The search for the quantiles at some shares, which are those of R's `quantile`.
pub struct Quantiles {
    shares: Vec<f64>,
    count: u64,
    shift: u32,
    /// For each share the ranks just below and just above it. It is empty before the first read.
    brackets: Vec<Bracket>,
    /// Their buckets, ascending.
    wanted: Vec<u64>,
}

impl Tally {
    pub const BYTES: u64 = 4 * 16 * MOST_BUCKETS as u64;

    fn count(&mut self, key: u64, times: u64) {
        self.buckets.push((key >> self.shift, times));
        if self.buckets.len() >= 2 * MOST_BUCKETS {
            self.widen(self.shift);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.widen(other.shift);
        for &(bucket, times) in &other.buckets {
            self.count(bucket << other.shift, times);
        }
    }

    /// Sorts the buckets, and joins them until they are few and have lost at least `least_shift` bits.
    fn widen(&mut self, least_shift: u32) {
        self.buckets.sort_unstable();
        let mut more = least_shift.saturating_sub(self.shift);
        loop {
            let joined = self.buckets.chunk_by(|a, b| a.0 >> more == b.0 >> more);
            self.buckets = joined.map(|alike| (alike[0].0 >> more, alike.iter().map(|own| own.1).sum())).collect();
            self.shift += more;
            if self.buckets.len() <= MOST_BUCKETS {
                return;
            }
            more = 2;
        }
    }
}

impl Quantiles {
    /// The `shares` ascend.
    pub fn new(shares: Vec<f64>) -> Self {
        Self { shares, count: 0, shift: u64::BITS - 1, brackets: Vec::new(), wanted: vec![0, 1] }
    }

    pub fn is_done(&self) -> bool {
        self.shift == 0 || self.shares.is_empty()
    }

    /// Counts those of `values` that may still matter.
    pub fn observe(&self, values: impl Iterator<Item = f64>, tally: &mut Tally) {
        for key in values.map(key_of).filter(|key| self.wanted.binary_search(&(key >> self.shift)).is_ok()) {
            tally.count(key, 1);
        }
    }

    /// Takes in the `tally` of a whole read. `None` if it lacks a wanted value.
    pub fn narrow(&mut self, mut tally: Tally) -> Option<()> {
        tally.widen(0);
        let is_first_read = self.brackets.is_empty();
        if is_first_read {
            self.count = tally.buckets.iter().map(|own| own.1).sum();
            let ranks = self.positions().flat_map(|position| [position.floor(), position.ceil()]);
            self.brackets = ranks.map(|rank| Bracket { bucket: 0, rank: rank as u64 }).collect();
        }
        for bracket in &mut self.brackets {
            let first = tally.buckets.partition_point(|own| own.0 << tally.shift < bracket.bucket << self.shift);
            let mut later = tally.buckets[first..].iter();
            bracket.bucket = loop {
                let &(bucket, times) = later.next()?;
                let Some(rank) = bracket.rank.checked_sub(times) else { break bucket };
                bracket.rank = rank;
            };
        }
        self.shift = tally.shift;
        self.wanted = self.brackets.iter().map(|bracket| bracket.bucket).collect();
        self.wanted.sort_unstable();
        Some(())
    }

    fn positions(&self) -> impl Iterator<Item = f64> {
        self.shares.iter().map(|share| share * self.count.saturating_sub(1) as f64)
    }

    /// The quantiles, once it is done.
    pub fn values(&self) -> Vec<f64> {
        let between = |(position, ends): (f64, &[Bracket])| {
            let (low, high) = (value_of(ends[0].bucket), value_of(ends[1].bucket));
            low + position.fract() * (high - low)
        };
        self.positions().zip(self.brackets.chunks(2)).map(between).collect()
    }
}

const SIGN: u64 = 1 << 63;

fn key_of(value: f64) -> u64 {
    if value < 0.0 { !value.to_bits() } else { value.to_bits() | SIGN }
}

fn value_of(key: u64) -> f64 {
    f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The quantiles at 0, 1/4, 1/2, 3/4 and 1, and the reads that they took.
    fn quartiles(values: &[f64]) -> (Vec<f64>, usize) {
        let mut quantiles = Quantiles::new(vec![0.0, 0.25, 0.5, 0.75, 1.0]);
        let mut reads = 0;
        while !quantiles.is_done() {
            let mut all = Tally::default();
            for block in values.chunks(90_000) {
                let mut tally = Tally::default();
                quantiles.observe(block.iter().copied(), &mut tally);
                all.merge(&tally);
            }
            quantiles.narrow(all).unwrap();
            reads += 1;
        }
        (quantiles.values(), reads)
    }

    #[test]
    fn few_different_values_take_one_read() {
        assert_eq!(quartiles(&[4.0, -1.0, 0.0, 2.0]), (vec![-1.0, -0.25, 1.0, 2.5, 4.0], 1));
        let ages: Vec<f64> = (0..300_000).map(|row| f64::from(row % 3)).collect();
        assert_eq!(quartiles(&ages), (vec![0.0, 0.0, 1.0, 2.0, 2.0], 1));
    }

    #[test]
    fn many_different_values_take_two() {
        let values: Vec<f64> = (0..200_001).map(|row| f64::from(row * 7_919 % 200_001) - 60_000.0).collect();
        assert_eq!(quartiles(&values), (vec![-60_000.0, -10_000.0, 40_000.0, 90_000.0, 140_000.0], 2));
    }
}
