//! The constants that were set by trial, and what they were tried on.
//!
//! None of them can make a result wrong. They decide how much is read, how long a solve takes, and
//! how good a design the search finds. Limits and rounding margins stand beside their code instead.
//! After changing one, run `cargo bench` and the checks on real data in `.ci/run`.

/// Whether there are *many terms*, so that the master takes gradient steps and the search starts from greedy designs.
///
/// Gradient steps overtake the interior-point method at about 30 terms on Gaussians and token vectors, and at about 65
/// in quadratic models and on rows with near twins.
pub fn has_many_terms(rank: usize) -> bool {
    rank > 64
}

/// Whether so many `indicators` are quicker to price by their codes, beside so many `others`: numbers and factors.
pub fn has_many_indicators(indicators: usize, others: usize) -> bool {
    indicators >= 12.max(3 * others / 2)
}

/// What the one-read method keeps and reads again.
///
/// These were fitted on the generated mixtures of the benchmark, with 10 to 50 terms and heavy to
/// light tails, for the fewest reads with the smallest candidate file. The sketches were also tried on
/// jittered rows of HIGGS.
pub mod one_read {
    use super::has_many_terms;

    /// A smaller input gets no pilot sample, and goes to the candidate file whole in one wave.
    pub const PILOT_FROM_ROWS: u64 = 100_000;

    /// The rows of the pilot sample, for an input of so many `rows` and `terms`.
    pub fn pilot_rows(rows: u64, terms: usize) -> u64 {
        (rows / 50).min(6000).max(3 * terms as u64)
    }

    /// The blocks that the pilot sample is taken from.
    pub const PILOT_BLOCKS: usize = 12;

    /// The first wave has this many rows, or this share of all if that is fewer.
    pub const FIRST_WAVE_ROWS: f64 = 200_000.0;
    pub const FIRST_WAVE_SHARE: f64 = 0.15;
    /// Each further wave multiplies the rows seen by this.
    pub const WAVE_GROWTH: f64 = 4.0;
    /// A wave that would pass this share of the rows takes all that are left.
    pub const LAST_WAVE_FROM: f64 = 0.7;

    /// The cut-off that is safe on most data, as a share of the threshold. With more terms, there is
    /// more often a direction in which prices still grow a lot, so the cut-off is lower.
    pub fn usual_cutoff(rank: usize) -> f64 {
        0.78 - 0.045 * (rank.max(1) as f64).ln()
    }

    /// The cut-off that the last wave could have had is lowered by this factor for the next.
    pub const CUTOFF_SAFETY: f64 = 0.92;
    /// The next wave's cut-off is at most this far below what the last could have had, and at most `MAX_CUTOFF`.
    pub const MAX_CUTOFF_MARGIN: f64 = 0.12;
    pub const MAX_CUTOFF: f64 = 0.9;
    /// Above this share of a wave, writing the sketches costs more than reading the block again, so
    /// the cut-off is raised, by using `SLIM_CUTOFF_SAFETY`.
    pub const COSTLY_KEPT_SHARE: f64 = 0.45;
    pub const SLIM_CUTOFF_SAFETY: f64 = 0.98;
    /// At least this share of the rows is kept. Under heavy tails that lowers the cut-off a long way.
    pub const LEAST_KEPT_SHARE: f64 = 0.01;
    /// Each wave keeps about this share of all rows exactly, and only a sketch of its other candidates.
    pub const EXACT_ROWS_SHARE: f64 = 0.003;
    /// But sketches go no farther than this share of the way from the cut-off to the threshold. A sketched row that
    /// turns out to be needed costs a read of its block.
    pub const SKETCH_REACH: f64 = 0.55;
    /// No sketch is made if its rounding could change a row's length by this share.
    pub const MAX_SKETCH_ERROR: f64 = 0.005;
    /// Once all rows are seen, the tiers below the first are cut at this share of the threshold or more.
    pub const LATE_CUTOFF: f64 = 0.75;
    /// About this many rows of the input are kept whatever their price, for the search to draw on.
    pub const RESERVE_ROWS: u64 = 16_384;

    /// Copies are counted while the input seems to have no more different rows than this.
    pub const MOST_COUNTED_ROWS: usize = 1 << 16;
    /// If the useful copies of all different rows have no more values than this, they are all kept.
    pub const FEW_ROWS_VALUES: u64 = 1 << 20;

    /// Rows enter the master from this share of the threshold. With many terms, prices differ less.
    pub fn entering_from(rank: usize) -> f64 {
        (1.0 - 2.0 / (rank as f64).sqrt()).max(0.8)
    }

    /// The most rows that enter the master in a round, beside those that a constraint needs.
    pub fn entering_rows(rank: usize) -> usize {
        const MOST_VALUES: usize = 1 << 25;
        let per_term = if has_many_terms(rank) { 20 } else { 30 };
        (512 + per_term * rank).min(MOST_VALUES / rank.max(1))
    }

    /// With many terms, the largest share of the input's `rows` that is kept, if a pass lists so many. `None` if the
    /// input is so small that a pass over it costs less than a solve of the master, and then no row is kept.
    pub fn kept_share(listed: usize, rows: u64) -> Option<f64> {
        let share = 6.0 * listed as f64 / rows as f64;
        (share < 0.25).then_some(share.max(0.02))
    }

    /// With few terms, the limit of `kept_share` applies once a pass would write more than this share of the `rows`.
    pub fn most_written(kept_share: f64, rows: u64) -> f64 {
        (1.5 * kept_share).max(300_000.0 / rows as f64)
    }

    /// The violation, for each term, to which the master is solved between waves.
    pub const LOOSE_VIOLATION: f64 = 0.02;
    /// From 65 to 200 terms, it is solved to this share of the violation that the last pass found, until that is low.
    pub const ROUGH_SHARE_OF_VIOLATION: f64 = 0.1;
    pub const ROUGH_SHARE_OF_TOLERANCE: f64 = 0.7;
    /// Below this violation for each term, solving the master to the tolerance saves rounds.
    pub const TIGHT_FROM_VIOLATION: f64 = 0.7;
}

/// What the one-read method does for groups.
///
/// These were set on the benchmark's mixture with 100 and 10,000 groups, both sorted and at random.
pub mod groups {
    /// So many more rows enter the master, and stay, for each group that must have a pick.
    pub const ROWS_PER_GROUP: usize = 2;
    /// While the input is being read, each group gets all its picks up to about so many. Fewer would foretell little.
    pub const EARLY_PICKS_PER_GROUP: usize = 32;
    /// A group is known if it has at least this share of the rows that a shuffled input would have shown.
    pub const KNOWN_SHARE: f64 = 0.25;
    /// Small groups, which together have no more than this share of the rows, may as well be kept whole.
    pub const SMALL_SHARE: f64 = 0.02;

    /// The spare rows that a group may list in a round, if it has this `share` of the picks and so many rows enter.
    pub fn spare_rows(share: f64, entering_rows: usize) -> usize {
        (2.0 * share * entering_rows as f64) as usize + 2
    }
}

/// How the master shares its work between its two solvers.
///
/// These were set for the master's time on the benchmark's generated mixtures.
pub mod master {
    /// The largest order of a Newton matrix. A larger active set is left to the pairwise solver.
    ///
    /// A factor of many levels has about three rows of the support for each, and gradient steps are slow on it.
    pub fn max_newton_order(rank: usize) -> usize {
        (4 * rank).clamp(3000, 6500)
    }

    /// Below this violation for each term, the interior-point method takes over from pairwise steps.
    pub const NEWTON_FROM_VIOLATION: f64 = 0.004;
    /// How much of the way to the boundary an interior-point step may go.
    pub const FRACTION_TO_BOUNDARY: f64 = 0.995;

    /// The rows at each bound that join the active set for an interior-point solve.
    pub fn newton_margin(rank: usize) -> usize {
        2 * rank + 16
    }

    /// The rows at each bound that join the active set for first-order steps, which take far less time for each.
    pub fn first_order_margin(rank: usize, rows: usize) -> usize {
        10 * rank + 64 + rows / 64
    }
}

/// The gradient steps of the master.
///
/// These were set on token vectors of 100 to 768 numbers, on Gaussian, uniform and log-normal columns, on quadratic
/// models, and on rows with near twins.
pub mod gradient {
    /// The least violation for each term that is sought in single precision.
    pub const FINEST_IN_SINGLE: f64 = 1e-5;
    /// A step must end above the lowest of so many earlier values of φ.
    pub const REMEMBERED_VALUES: usize = 8;
    /// If so many steps do not halve the violation, another way takes a turn.
    pub const PATIENCE: usize = 24;

    /// The patience of the last turn before the interior-point method. The more terms, the fewer steps it is worth.
    pub fn last_patience(rank: usize) -> usize {
        (24_000 / rank.max(1)).clamp(12, 60)
    }

    /// Two rows are twins if the square of their cosine under M⁻¹ is above this.
    pub const TWIN_SQUARED_COSINE: f32 = 0.6;
    /// Of a group's rows without weight, so many more stay in play than it has with weight.
    pub const SPARE_TWINS: usize = 2;
    /// Twins are not looked for among more rows than so many for each term.
    pub const MOST_GROUPED_PER_TERM: usize = 200;
}

/// What keeps the A and I criteria solvable when the optimal weights span many orders of magnitude.
///
/// These were set on generated amounts from 10² to 10⁶ that are often 0, in quadratic models.
pub mod trace {
    /// The least share of the trace that the ridge on L may cost. The smallest weights are of this
    /// order, and prices have a relative error of the roundoff over the smallest weight.
    pub const LEAST_RIDGE_SHARE: f64 = 1e-9;
    /// The largest share, beyond which the weights would be those of another criterion.
    pub const MOST_RIDGE_SHARE: f64 = 0.1;
    /// The largest share of the information in any direction that one interior-point step may remove.
    pub const MAX_SHRINK: f64 = 0.5;
}

/// The size of the search, and how its walks move.
///
/// These were fitted, for the D criterion at N = n and a little above, on an excerpt of HIGGS, on the
/// SGEMM and CASP tables, on correlated Gaussians of 10 to 50 columns, and on generated mixtures of 29 and 50.
pub mod search {
    use super::has_many_terms;

    /// The rows in the pool at effort 1.
    pub const POOL_ROWS: f64 = 5000.0;
    /// How often the search starts again after rows from outside the pool have improved the design.
    pub const WIDENINGS: usize = 2;
    /// Of many distinct rows, the search leaves all but this many where the relaxation put them.
    pub const UNFIXED_ROWS: usize = 1024;

    /// With more picks, the relaxation's weights lead to as good a design as restarts or a coarse search do.
    pub const FEW_PICKS_PER_TERM: usize = 3;
    /// A coarse search chooses from so many times the rows of a pool. It takes no two with such a squared cosine.
    pub const COARSE_DEPTH: usize = 4;
    pub const TWIN_SQUARED_COSINE: f32 = 0.88;

    /// The entries of the swap table that a search at effort 1 may update. From a greedy start, fewer do as well.
    pub fn table_updates(rank: usize) -> f64 {
        if has_many_terms(rank) { 1e9 } else { 2e9 }
    }

    /// A design that is within this share of the bound has little to gain, and gets fewer table updates in proportion.
    pub const SMALL_GAP: f64 = 0.01;

    /// The rounds of a tournament. Each has a third of the walks of the one before, and the same steps in all.
    pub const ROUNDS: usize = 3;
    /// The walks of the first round at effort 1. There are fewer if each would have less than `STEPS_PER_SLOT`.
    pub const FIRST_WALKS: usize = 32;
    pub const STEPS_PER_SLOT: usize = 30;
    pub const FEWEST_WALKS: usize = 4;

    pub fn window_rows(rank: usize, slots: usize) -> usize {
        let per_term = if has_many_terms(rank) { 5 } else { 12 };
        512.max(per_term * rank).max(2 * slots)
    }

    /// The steps after which a window is chosen again.
    pub fn window_steps(rank: usize) -> usize {
        (8 * rank).clamp(256, FRESH_TABLE_STEPS)
    }

    /// One in so many rows of a window is chosen by the gain of its best swap alone.
    pub const WINDOW_ONE_IN_BY_GAIN: usize = 8;

    /// Under a budget, the idle picks that have a slot beside so many others. A walk can add that many rows.
    pub fn idle_slots(slots: usize) -> usize {
        slots / 4 + 3
    }

    /// How a walk moves.
    pub struct Profile {
        /// The most noise on the rise of φ of a swap, in a design of as many rows as terms.
        pub noise: f64,
        /// About how many steps a row that left the design stays out.
        pub tenure: usize,
        /// See [`Proposal`](crate::design::search::walk::Proposal).
        pub price_power: i32,
        /// Under a budget, a swap is charged this share of what the relaxation charges for a unit of cost.
        pub charged_share: f64,
    }

    /// No profile suits all data. Where rows have near twins, a walk with little noise only swaps one twin for another.
    pub const PROFILES: [Profile; 4] = [
        Profile { noise: 0.25, tenure: 8, price_power: 15, charged_share: 0.9 },
        Profile { noise: 0.5, tenure: 6, price_power: 15, charged_share: 0.3 },
        Profile { noise: 0.25, tenure: 8, price_power: 120, charged_share: 0.6 },
        Profile { noise: 0.6, tenure: 14, price_power: 60, charged_share: 0.8 },
    ];
    /// The share of the noise that is left at the end of a walk.
    pub const FINAL_NOISE_SHARE: f32 = 0.4;
    /// A random swap must leave this much of the determinant.
    pub const RANDOM_SWAP_RATIO: f32 = 0.3;
    /// The steps after which the swap table is made afresh, before its rounding errors matter.
    pub const FRESH_TABLE_STEPS: usize = 1024;
}

/// The passes that let rows into the pool by their worth.
///
/// These were set on log-normal, heavy-tailed and zero-heavy columns, on grids, and on token vectors.
pub mod closing {
    use super::has_many_terms;

    /// The most rows that one pass lets in.
    pub const TRIED_ROWS: usize = 4096;
    /// A row is listed if its worth is at least this share of the break-even.
    pub const NEAR_MISS: f64 = 0.8;
    /// The most passes of a search that may go back to the input.
    pub const MOST_READS: usize = 12;
    /// So many rows above the break-even try their swaps, before the worths of the pool's rows are worked out again.
    pub const SWEPT_ROWS: usize = 256;

    /// Whether a pool of so many `rows` costs enough to go through for a shortlist to pay.
    pub fn has_shortlist(rank: usize, rows: usize) -> bool {
        has_many_terms(rank) && rows > 4 * SWEPT_ROWS
    }

    /// The most passes in a row.
    pub fn rounds(rank: usize) -> usize {
        (2e9 / (rank as f64).powi(3)).clamp(1.0, 40.0) as usize
    }

    /// The most times that the worths of the pool's rows are worked out between two passes.
    pub fn sweeps(rank: usize) -> usize {
        (3e9 / (rank as f64).powi(3)).clamp(1.0, 1000.0) as usize
    }

    /// Whether to bound worths by an eigenvalue for each pick. With many picks, the price is nearly as sharp.
    pub fn has_sharp_worth_bounds(rank: usize, picks: usize) -> bool {
        !has_many_terms(rank) && picks <= 10 * rank
    }
}

/// The restarts of a search for the A and I criteria.
///
/// These were set on the same tables, at N = n and 1.5n, against an exchange over all rows from random starts.
pub mod restarts {
    /// The places in a large input that rows are taken from.
    pub const STRETCHES: u64 = 12;

    /// After the first round, so many of the best designs have this share of their picks drawn again.
    pub const PARENTS: usize = 3;
    pub const REDRAWN_SHARE: f64 = 0.3;
    /// The windows of a walk, the steps in each, and about how many steps a row that left stays out.
    pub const WINDOWS: usize = 5;
    pub const WINDOW_STEPS_PER_SLOT: usize = 2;
    pub const TENURE: usize = 4;

    /// The most rows that are taken, if they have so many `terms`.
    pub fn rows(terms: usize, effort: f64) -> u64 {
        (1e6 * effort.min(4.0)) as u64 / terms.max(5) as u64
    }

    /// The rows that a window has for each slot.
    pub fn rows_per_slot(slots: usize) -> usize {
        (256 / slots).max(8)
    }

    /// The walks of each round. Most of their time goes to choosing windows among all `rows`.
    pub fn walks(rows: usize, rank: usize, slots: usize, effort: f64) -> usize {
        let per_window = (rows + 2000) * (rank + slots) * (rank + 12);
        (effort * (5e8 / per_window as f64).min(32.0)).max(2.0) as usize
    }
}

/// The walks among all rows where those tie.
///
/// These were set on the vectors of ±1 with 14 to 22 entries, and checked on grids of three levels and on factors.
pub mod neighbours {
    /// At effort 1, the most values of an input that is held, and the entries of the swap table that may be updated.
    pub const VALUES: f64 = 5e6;
    pub const TABLE_UPDATES: f64 = 1.2e9;

    /// The rows that a window has for each slot.
    pub fn neighbours(rank: usize, slots: usize) -> usize {
        (rank + 2).min(2048 / slots)
    }

    /// The steps in each window, and the most of one walk.
    pub const WINDOW_STEPS: usize = 6;
    pub const STEPS_PER_SLOT: usize = 2000;

    /// The noise and the tenure of each [`Profile`](super::search::Profile).
    pub const PROFILES: [(f64, usize); 2] = [(0.1, 6), (0.05, 20)];
}

/// The search when there are many terms.
///
/// These were set on token vectors and Gaussians of 100 to 768 columns, at N = n to 5n.
pub mod greedy {
    /// So many rows of the highest merit compete for the next few picks, before all rows are brought up to date.
    pub const CONTENDERS: usize = 128;
    pub const PICKS_PER_UPDATE: usize = 24;
    /// The update comes sooner if the best contender has only this share of the merit that the other rows had.
    pub const LEAST_MERIT_SHARE: f64 = 0.7;

    /// With more picks, the largest weights are as good a start.
    pub const MOST_PICKS_PER_TERM: usize = 4;
    /// G starts as this share of the relaxation's information, times the share of the picks that the rank leaves spare.
    pub const START_SHARE: f64 = 0.3;
    pub const LEAST_START_SHARE: f64 = 1e-4;
    /// A row's merit is its leverage times a power of its weight. The starts take these in turn.
    pub const WEIGHT_POWERS: [f64; 6] = [0.04, 0.015, 0.1, 0.0, 0.005, 0.25];
    /// Later starts also change each merit at random, by up to this share.
    pub const JITTER: f64 = 0.02;

    /// The starts at effort 1, for a support of so many rows. Exchanges are quickest in a saturated D design.
    pub fn starts(rows: usize, rank: usize, is_saturated: bool) -> usize {
        let work = if is_saturated { 2.5e9 } else { 4e8 };
        (work / (rows * rank * rank).max(1) as f64).clamp(1.0, 3.0) as usize
    }

    /// The rows that a table of exchanges has beside the picks.
    pub fn entering_rows(rank: usize) -> usize {
        rank.max(256)
    }

    /// The most tables of one descent. Each takes several products of the order of the terms.
    pub fn tables(rank: usize) -> usize {
        (3e10 / (rank as f64).powi(3)).clamp(3.0, 50.0) as usize
    }
}

/// How branch and bound spends its time.
///
/// These were set on the small correlated Gaussians of the benchmark's table of proofs.
pub mod proof {
    /// The first stage closes this share of the gap.
    pub const FIRST_STAGE: f64 = 1.0 / 64.0;
    /// Each stage aims at this many times the nodes of the last, so that little work is repeated, and
    /// little is lost to a stop.
    pub const NODE_GROWTH: f64 = 5.0;
    /// A node that cannot be closed is solved to this violation for each term, enough to choose a row.
    pub const BRANCHING_VIOLATION: f64 = 0.05;
    /// A node that still might be closed is solved to this violation.
    pub const CLOSING_VIOLATION: f64 = 1e-4;

    /// The rows that are listed at first, and the factor by which the list grows when a stage needs more.
    pub const FIRST_LISTED_ROWS: usize = 5000;
    pub const LIST_GROWTH: usize = 4;

    /// A node with more rows takes its steps on those with weight and so many of the highest price.
    pub fn working_rows(rank: usize) -> usize {
        64 + 10 * rank
    }

    /// A node chooses its working rows up to so many times.
    pub const WORKING_SETS: usize = 4;

    /// The most branches that are worked on side by side.
    pub const WAVE_BRANCHES: usize = 128;
    /// The work on each, if there are that many. That of a node is its rows times its terms, and `NODE_WORK`.
    pub const BRANCH_WORK: usize = 1 << 18;
    pub const NODE_WORK: usize = 500;
}

/// The pools and the tree of a sample.
///
/// These were set for the time of 10,000 rows from the benchmark's mixture of 11 million, and checked for the error of
/// fits to diamonds, CASP, SGEMM and an excerpt of HIGGS.
pub mod sample {
    /// The rows of the survey's pool, for so many `picks`. It does not depend on the memory cap.
    pub fn pool_rows(terms: usize, picks: usize) -> usize {
        let usual = (2_400_000 / terms.max(1)).clamp(20_000, 80_000);
        if needs_spanning_rows(terms, picks) { usual.max(picks + picks / 2) } else { usual }
    }

    /// Whether so few picks might miss a direction. They then come from the survey's pool, which ensures their rank.
    pub fn needs_spanning_rows(terms: usize, picks: usize) -> bool {
        picks < 20 * terms
    }

    /// The survey's pool supplies a sample if it has so many rows for each pick. Chance alone decides which rows
    /// are in the pool, so that share of the variance is beyond the reach of spreading.
    pub const POOL_PER_PICK: usize = 4;
    /// The pool is drawn again if more than this share of the picks is due to rows of which it has too few.
    pub const MAX_SHORTAGE: f64 = 0.1;

    /// The rows of the second pool, for a sample that is too large for the first.
    pub fn large_pool_rows(picks: usize) -> usize {
        (POOL_PER_PICK * picks).min(1_000_000).max(picks + picks / 2)
    }

    /// The tree for the second pool has about so many rows of the survey's pool in each leaf.
    pub const ROWS_PER_LEAF: usize = 4;
    /// A split of the tree finds its direction from up to so many rows, in so many steps of the power method.
    pub const COMPONENT_ROWS: usize = 128;
    pub const POWER_STEPS: usize = 4;
}
