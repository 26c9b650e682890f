//! Warns where the order of the shards' bytes is not that of their numbers.

use super::ShardPath;
use crate::runtime::input::name_of;
use crate::runtime::monitor::Monitor;

/// Dask writes part.0 to part.11, and reads them back by their numbers. Here part.10 comes before part.2.
pub fn warn_of_unpadded_numbers(shards: &[ShardPath], monitor: &Monitor) {
    let names: Vec<String> = shards.iter().map(|shard| name_of(&shard.path)).collect();
    if let Some([earlier, later]) = names.windows(2).find(|pair| pair[0] < pair[1] && is_higher(&pair[0], &pair[1])) {
        monitor.warn(format!(
            "{earlier} is read before {later}, so dopt_row may not be the row number that their writer would give; \
             dopt_shard and dopt_shard_row hold in any order"
        ));
    }
}

/// Whether two names differ only in their numbers, and the first number that differs is higher in `a`.
fn is_higher(a: &str, b: &str) -> bool {
    let [a, b] = [a, b]
        .map(|name| name.as_bytes().chunk_by(|x, y| x.is_ascii_digit() == y.is_ascii_digit()).collect::<Vec<_>>());
    let number = |piece: &[u8]| std::str::from_utf8(piece).ok()?.parse::<u64>().ok();
    let differing = a.iter().zip(&b).filter(|(x, y)| x != y);
    let numbers: Option<Vec<(u64, u64)>> = differing.map(|(x, y)| number(x).zip(number(y))).collect();
    a.len() == b.len() && numbers.is_some_and(|numbers| numbers.first().is_some_and(|(x, y)| x > y))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_of_one_pattern_are_compared_by_their_numbers() {
        assert!(is_higher("t/part.11.parquet", "t/part.2.parquet"));
        assert!(is_higher("month=12/p0.csv", "month=2/p0.csv"));
        assert!(!is_higher("part-01.csv", "part-02.csv"));
        assert!(!is_higher("part-12ab.parquet", "part-3cd.parquet"));
    }
}
