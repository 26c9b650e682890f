//! The first read: a pool of rows that stands for the whole input, the rank of all rows, and their leverages.
//!
//! The pool is drawn by the leverages of a pilot sample. Weighted by their chances, its rows then give the mean M
//! of x xᵀ, and a row's *leverage* is xᵀM⁻¹x. A poor pilot can cost another read, but never makes a weight wrong.

use std::borrow::Cow;

use rand::RngExt;
use rand_pcg::Pcg64;
use roaring::RoaringTreemap;

use super::dues;
use super::pass::{Harvest, LEAST_LEVERAGE, Reader, Request};
use super::reservoir::{Kept, Reservoir};
use super::saved::{Checkpoint, Saved};
use crate::design::basis::{Basis, new_witnesses};
use crate::design::design_problem::DesignProblem;
use crate::design::is_wide;
use crate::design::linalg::{self, Matrix};
use crate::design::objective::Objective;
use crate::design::rows::{Rows, scramble};
use crate::design::sampling::chances::{self, Pool};
use crate::design::sensitivity::SensitivityFunction;
use crate::design::sides::SideColumns;
use crate::design::tuning::sample::{MAX_SHORTAGE, POOL_PER_PICK, needs_spanning_rows, pool_rows};
use crate::design::whitening::Whitening;
use crate::model::stats::ScanStats;
use crate::runtime::error::{Error, Result};
use crate::scan::problem::{Problem, Setup};
use crate::stored;

/// About so many rows of the pool give it its first coordinates.
const WHITENING_ROWS: usize = 2048;
/// If those leave a row with a larger square, all rows are used.
const MAX_WHITENED_SQUARE: f64 = 1e7;
/// With a focus, it has this share in a row's chance. The rest keeps the weights of all rows within bounds.
const FOCUS_SHARE: f64 = 0.6;
/// A pool that is short of some rows is drawn again at most so often.
const MAX_REDRAWS: u32 = 2;

pub struct Survey {
    /// The pool, which has no row of an earlier round.
    pub rows: Rows,
    pub pool: Pool,
    /// Its prices are the leverages, with any focus mixed in.
    pub sensitivity: SensitivityFunction,
    /// From the coordinates of its whitening to those of the pool, and with a focus from there to its own.
    inverse_root: Matrix,
    focusing: Option<Matrix>,
    sides: SideColumns,
    /// The rows of the pool, in coordinates in which M is the identity.
    pub whitened: Matrix,
    pub earlier_leverages: Vec<f64>,
    pub stats: ScanStats,
    /// The rows that can never be drawn.
    pub holes: RoaringTreemap,
    /// Whether the pool may have come by the same luck as an earlier round.
    pub is_reused: bool,
    /// Whether the pool has every usable row.
    is_complete: bool,
}

/// The most rows of the pool. It is large enough for a single read, if that takes at most a quarter of the memory.
/// A later round needs the rest for the table of the earlier rows.
pub fn capacity(setup: Setup<'_>) -> usize {
    let picks = setup.problem.free(0);
    // A budget needs the rows' costs, so its sample cannot be drawn in a second read.
    let least = pool_rows(setup.data.width(), picks).max(setup.problem.budget.map_or(0, |_| picks + picks / 2));
    let for_one_read = least.max(POOL_PER_PICK * picks);
    if 4 * bytes_at(setup, for_one_read) <= setup.context.memory.cap { for_one_read } else { least }
}

/// The memory of a survey at its peak, and of the draw from it.
pub fn bytes(setup: Setup<'_>) -> u64 {
    bytes_at(setup, capacity(setup))
}

fn bytes_at(setup: Setup<'_>, capacity: usize) -> u64 {
    /// The guide, the pool's own sensitivity function, the witnesses, and what they are made from.
    const SQUARE_MATRICES: usize = 20;
    let width = setup.data.width();
    let reserved: usize = dues::first_reserves(setup).iter().sum();
    let capacity = setup.data.source.rows().min((capacity + reserved) as u64) as usize;
    // Beside the reservoirs there are the whitened rows, and half as much again in single precision.
    let whitened = Rows::bytes(capacity as u64, width + width / 2 + 8);
    Reservoir::bytes(capacity + capacity / 4, width)
        + dues::bytes(setup, capacity)
        + whitened
        + Rows::bytes(if is_wide(width) { (SQUARE_MATRICES * width) as u64 } else { 0 }, width)
        + 2 * Rows::bytes(setup.problem.forced.len() as u64, width)
}

/// What a pass is guided by.
struct Guide {
    sensitivity: Option<SensitivityFunction>,
    /// Rows that span what is known so far. They join the pool for certain, so that it has that rank too.
    anchors: Rows,
    threshold: f64,
}

/// All that decides a pass of a survey.
struct Stage<'a> {
    guide: Guide,
    rank: RankFinder<'a>,
    reserves: Vec<usize>,
    /// The seed of the job that began the pass, and that of the rows' luck.
    job_seed: u64,
    seed: u64,
    passes: u32,
    redraws: u32,
}

impl<'a> Stage<'a> {
    fn first(setup: Setup<'a>, threads: usize, job_seed: u64, seed: u64) -> Result<Self> {
        let mut rank = RankFinder::new(setup);
        let mut guide = Guide { sensitivity: None, anchors: Rows::new(setup.data.width()), threshold: 0.0 };
        if setup.data.source.rows() > capacity(setup) as u64 {
            guide = setup.context.monitor.timed("pricing", || pilot_guide(setup, threads, &mut rank))?.unwrap_or(guide);
        }
        Ok(Self { guide, rank, reserves: dues::first_reserves(setup), job_seed, seed, passes: 1, redraws: 0 })
    }

    fn request(&self) -> Request {
        let setup = self.rank.setup;
        let mut except = [setup.problem.forced.ids.as_slice(), &self.guide.anchors.ids].concat();
        except.sort_unstable();
        Request {
            guide: self.guide.sensitivity.clone(),
            tree: None,
            capacity: capacity(setup),
            reserves: self.reserves.clone(),
            threshold: self.guide.threshold,
            except,
            seed: self.seed,
        }
    }

    fn to_record(&self) -> stored::SurveyStage {
        let Self { guide, rank, .. } = self;
        stored::SurveyStage {
            job_seed: self.job_seed,
            seed: self.seed,
            passes: self.passes,
            redraws: self.redraws,
            guide: guide.sensitivity.as_ref().map(Into::into),
            anchors: (&guide.anchors).into(),
            threshold: guide.threshold,
            reserves: self.reserves.clone(),
            basis: (&rank.basis).into(),
            witnesses: (&rank.witnesses).into(),
        }
    }

    fn resumed(setup: Setup<'a>, Saved { mut record, has_grown }: Saved) -> Option<(Self, Harvest)> {
        let saved = record.stage.take()?;
        let stored::SurveyStage { job_seed, seed, passes, redraws, threshold, .. } = saved;
        let guide = Guide { sensitivity: saved.guide.map(Into::into), anchors: saved.anchors.into(), threshold };
        let rank = RankFinder { setup, basis: saved.basis.into(), witnesses: saved.witnesses.into() };
        // An added row may have the number that another had, and must not have its luck.
        let seed = if has_grown { scramble(seed ^ setup.data.source.rows()) } else { seed };
        let stage = Self { guide, rank, reserves: saved.reserves, job_seed, seed, passes, redraws };
        let harvest = Harvest::resumed(record, &stage.request(), setup)?;
        Some((stage, harvest))
    }
}

impl Survey {
    /// `random` has just been given `job_seed`. With `may_reuse`, the saved pool of any other seed will do too.
    pub fn take(
        setup: Setup<'_>,
        reader: &mut Reader<'_>,
        job_seed: u64,
        may_reuse: bool,
        random: &mut Pcg64,
    ) -> Result<Self> {
        let Setup { data, problem, context } = setup;
        let capacity = capacity(setup);
        let size_under_quotas = problem.quotas.as_ref().map(|_| problem.size(0));
        let forced = problem.forced.ids.iter().fold(0, |hash, &row| scramble(hash ^ row));
        let checkpoint = Checkpoint::new(setup, "survey", stored::as_setting(&(capacity, size_under_quotas, forced)));
        let saved = checkpoint.load().filter(|saved| problem.forced.is_empty() || !saved.has_grown);
        let resumed = saved.and_then(|saved| Stage::resumed(setup, saved));
        let (mut stage, mut start) = match resumed.filter(|(stage, _)| may_reuse || stage.job_seed == job_seed) {
            Some((stage, harvest)) => {
                (0..stage.passes).for_each(|_| _ = random.random::<u64>());
                (stage, Some(harvest))
            }
            None => (Stage::first(setup, reader.threads, job_seed, random.random())?, None),
        };
        loop {
            let request = stage.request();
            let save = |harvest: &Harvest| checkpoint.save(harvest, Some(stage.to_record()));
            let start = start.take().unwrap_or_else(|| Harvest::empty(&request, setup));
            let was_complete = start.blocks.len() == data.source.blocks.len();
            let harvest = reader.pass(&request, start, &save)?;
            data.require_usable_rows(&harvest.stats)?;
            problem.require_rows(&harvest.stats, 0)?;
            if !was_complete {
                save(&harvest)?;
            }
            // At a threshold of 0, every row was checked against the relations, or is in the pool.
            let checked = if request.guide.is_some() { &harvest.breaking } else { &harvest.main };
            let has_all_breaking_rows = checked.threshold == 0.0;

            let Stage { guide, rank, .. } = &mut stage;
            let survey = context.monitor.timed("master", || Self::of_harvest(setup, harvest, &guide.anchors, rank))?;
            let knows_rank = has_all_breaking_rows || rank.basis.relations.is_empty();
            let better_reserves = dues::better_reserves(setup, &survey.pool, &survey.rows, &survey.stats);
            let lacks_rows = better_reserves.is_some() || survey.is_short(problem.free(0), capacity);
            let is_short = lacks_rows && stage.redraws < MAX_REDRAWS;
            if knows_rank && !is_short {
                match survey.sensitivity.basis.rank() {
                    0 => return Err(problem.all_zeros()),
                    rank => problem.require_size(rank)?,
                }
                return Ok(Self { is_reused: stage.job_seed != job_seed && !survey.is_complete, ..survey });
            }
            let anchors = anchors_of(&survey.rows, &survey.whitened);
            stage = Stage {
                guide: Guide { sensitivity: Some(survey.sensitivity), anchors, threshold: 0.0 },
                rank: stage.rank,
                reserves: better_reserves.unwrap_or(stage.reserves),
                job_seed,
                seed: random.random(),
                passes: stage.passes + 1,
                redraws: stage.redraws + u32::from(is_short),
            };
        }
    }

    fn of_harvest(setup: Setup<'_>, harvest: Harvest, anchors: &Rows, rank: &mut RankFinder<'_>) -> Result<Self> {
        let problem = setup.problem;
        let Harvest { main, breaking, stats, holes, .. } = harvest;
        let is_complete = main.threshold == 0.0 && breaking.threshold == 0.0;
        let Kept { mut rows, mut chances, .. } = main.finish();
        let breaking = breaking.finish();
        rows.reserve(breaking.rows.len() + anchors.len());
        rows.append(&breaking.rows);
        chances.extend(breaking.chances);
        rows.append(anchors);
        chances.resize(rows.len(), 1.0);

        rank.grow(&rows)?;
        rank.grow(&problem.forced)?;
        let row_share = 1.0 / stats.usable as f64;
        let (whitening, mut on_pool) = rank.whiten(&rows, row_share)?;
        let shares: Vec<f64> = chances.iter().map(|chance| row_share / chance).collect();
        let inverse_root = on_pool.evaluate(&shares).ok_or_else(|| problem.singular())?.inverse_root;
        linalg::map_rows_in_place(&mut on_pool.rows, &inverse_root);

        let focusing = focusing(problem, &rank.basis, &whitening, &inverse_root)?;
        let factor = focusing.as_ref().map_or_else(|| inverse_root.clone(), |map| linalg::multiply(map, &inverse_root));
        let sensitivity = SensitivityFunction::new(rank.basis.clone(), whitening, factor, 0.0);
        let mut survey = Self {
            rows,
            pool: Pool { leverages: Vec::new(), chances },
            earlier_leverages: Vec::new(),
            sensitivity: sensitivity.ok_or_else(|| problem.singular())?,
            inverse_root,
            focusing,
            sides: problem.sides.clone(),
            whitened: on_pool.rows,
            stats,
            holes,
            is_reused: false,
            is_complete,
        };
        survey.pool.leverages = survey.sizes_of(&survey.rows, linalg::row_squares(&survey.focused(&survey.whitened)));
        survey.earlier_leverages = survey.sizes_of(&problem.forced, survey.sensitivity.prices(problem.forced.iter()));
        Ok(survey)
    }

    /// Whether so many `picks` can be drawn from this pool, without a second read.
    pub fn can_supply(&self, picks: usize) -> bool {
        let must = needs_spanning_rows(self.rows.width, picks) && picks < self.rows.len();
        self.is_complete || must || picks * POOL_PER_PICK <= self.rows.len()
    }

    /// Whether the pool has too few rows, in all or of some kind, for the guide's leverages to have been good.
    fn is_short(&self, picks: usize, capacity: usize) -> bool {
        if self.is_complete {
            return false;
        }
        let picks = picks.min(capacity / POOL_PER_PICK);
        2 * self.rows.len() < capacity || chances::shortage(&self.pool, picks) > MAX_SHORTAGE * picks as f64
    }

    /// Makes these `rows`, which are not forced, those of the earlier round.
    pub fn set_apart(&mut self, rows: &Rows) {
        let others: Vec<usize> =
            (0..self.rows.len()).filter(|&at| rows.ids.binary_search(&self.rows.ids[at]).is_err()).collect();
        self.rows.retain(&others);
        self.whitened = self.whitened.select_rows(&others);
        self.pool = self.pool.select(&others);
        self.earlier_leverages = self.sizes_of(rows, self.sensitivity.prices(rows.iter()));
    }

    /// What the chances of `rows` go with, if they have these `prices`. A dear row is drawn less often.
    fn sizes_of(&self, rows: &Rows, prices: Vec<f64>) -> Vec<f64> {
        let root_of_cost = |row: &[f64]| self.sides.cost.map_or(1.0, |slot| row[slot].sqrt());
        rows.iter().zip(prices).map(|(row, price)| (price + LEAST_LEVERAGE) / root_of_cost(row)).collect()
    }

    /// `whitened` rows in the coordinates of the sensitivity function.
    pub fn focused<'m>(&self, whitened: &'m Matrix) -> Cow<'m, Matrix> {
        self.focusing.as_ref().map_or(Cow::Borrowed(whitened), |map| Cow::Owned(linalg::map_rows(whitened, map)))
    }

    /// `rows` in the coordinates of the pool.
    pub fn whiten<'r>(&self, rows: impl Iterator<Item = &'r [f64]>) -> Matrix {
        linalg::map_rows(&self.sensitivity.whitening.apply(&rows.collect::<Vec<_>>()), &self.inverse_root)
    }

    pub fn whitened_fixed_rows(&self, problem: &Problem) -> Matrix {
        self.whiten(problem.forced.iter().chain(problem.prior.iter()))
    }

    /// Frees the memory of the pool's rows.
    pub fn release_pool(&mut self) {
        self.rows = Rows::new(self.rows.width);
        self.whitened = Matrix::zeros(0, 0);
    }

    /// The terms of `ids`, which ascend and are each in the pool or among the `earlier` rows.
    pub fn terms_of(&self, ids: &[u64], earlier: &Rows) -> Rows {
        let wanted = |rows: &Rows| rows.select((0..rows.len()).filter(|&i| ids.binary_search(&rows.ids[i]).is_ok()));
        let mut rows = wanted(&self.rows);
        rows.append(&wanted(earlier));
        rows.reorder(&rows.order());
        rows
    }
}

/// With a focus, the map of the pool's coordinates under which a row's square is a mixture of its leverage and of its
/// squared influence on those coefficients, with the mean of the leverages.
fn focusing(problem: &Problem, basis: &Basis, whitening: &Whitening, inverse_root: &Matrix) -> Result<Option<Matrix>> {
    if problem.focus.is_empty() {
        return Ok(None);
    }
    let objective = problem.objective(basis, || Err(Error::internal("a focus needs no moments")))?;
    let n = basis.rank();
    Ok(objective.whitened(whitening).mapped(inverse_root).loss().map(|loss| {
        let of_focus = loss * ((FOCUS_SHARE * n as f64).sqrt() / loss.norm());
        linalg::qr_upper(linalg::stacked(&of_focus, &(Matrix::identity(n, n) * (1.0 - FOCUS_SHARE).sqrt())))
    }))
}

/// A guide from a pilot sample, unless that is all zeros.
///
/// The pilot ignores how the input is stored, so that a table gives the same sample in any format and any shards.
fn pilot_guide(setup: Setup<'_>, threads: usize, rank: &mut RankFinder<'_>) -> Result<Option<Guide>> {
    let Setup { data, problem, .. } = setup;
    let read_before = data.rows_read();
    let mut pilot = data.pilot_sample(&data.source.even_stretches(), threads)?;
    let usable_share = pilot.len() as f64 / (data.rows_read() - read_before) as f64;
    let unforced: Vec<usize> =
        (0..pilot.len()).filter(|&i| problem.forced.ids.binary_search(&pilot.ids[i]).is_err()).collect();
    pilot.retain(&unforced);
    rank.grow(&pilot)?;
    let n = rank.basis.rank();
    let usable_rows = usable_share * data.source.rows() as f64;
    // The pilot is a share of the rows, and so gets a like share of the prior.
    let prior = Rows::from_matrix(&(problem.prior.to_matrix() * (pilot.len() as f64 / usable_rows).sqrt()));
    let whitening = Whitening::fit(pilot.iter().chain(prior.iter()), &rank.basis.kept, problem.intercept);
    let Some(whitening) = whitening.filter(|_| n > 0 && !pilot.is_empty()) else { return Ok(None) };
    let whitened = whitening.apply_to_rows(&pilot);
    let anchors = anchors_of(&pilot, &whitened);
    // If the other rows have the pilot's mean leverage, this threshold lets a few more through than the pool can hold.
    let total_leverage = usable_rows * whitened.norm_squared() / pilot.len() as f64;
    let rows_let_through = 1.2 * capacity(setup) as f64;
    let has_few_rows = usable_rows < 2.0 * rows_let_through;
    let threshold = if has_few_rows { 0.0 } else { total_leverage / rows_let_through };
    let sensitivity = SensitivityFunction::new(rank.basis.clone(), whitening, Matrix::identity(n, n), 0.0);
    Ok(sensitivity.map(|sensitivity| Guide { sensitivity: Some(sensitivity), anchors, threshold }))
}

fn anchors_of(rows: &Rows, whitened: &Matrix) -> Rows {
    rows.select(linalg::spanning_rows(whitened, &Matrix::zeros(0, whitened.ncols()), whitened.ncols()))
}

/// The basis of all rows that have been shown to it.
struct RankFinder<'a> {
    setup: Setup<'a>,
    basis: Basis,
    witnesses: Rows,
}

impl<'a> RankFinder<'a> {
    fn new(setup: Setup<'a>) -> Self {
        let witnesses = Rows::new(setup.data.width());
        let basis = match setup.problem.has_ridge() {
            true => Basis::whole(setup.data.rounding.len()),
            false => Basis::fit(&setup.problem.with_measured(&witnesses), &setup.data.rounding, &[]),
        };
        Self { setup, basis, witnesses }
    }

    fn grow(&mut self, rows: &Rows) -> Result<()> {
        while !self.basis.relations.is_empty() {
            let breaking: Vec<usize> = (0..rows.len()).filter(|&i| self.basis.is_broken_by(rows.row(i))).collect();
            if breaking.is_empty() {
                break;
            }
            // The rows may be sorted, so witnesses are taken from all over them.
            let step = breaking.len().div_ceil(new_witnesses(rows.width));
            self.witnesses.append(&rows.select(breaking.into_iter().step_by(step)));
            self.basis = self.setup.problem.refit(&self.basis, &self.witnesses, &self.setup.data.rounding)?;
        }
        Ok(())
    }

    /// A whitening that suits `rows`, and the D problem on them, with the forced rows and the prior at `fixed_weight`.
    fn whiten(&self, rows: &Rows, fixed_weight: f64) -> Result<(Whitening, DesignProblem)> {
        let problem = self.setup.problem;
        let fitted_on_every = |step: usize| {
            let some = rows.iter().step_by(step).chain(self.witnesses.iter()).chain(problem.prior.iter());
            let whitening = Whitening::fit(some, &self.basis.kept, problem.intercept)?;
            let on_rows = problem.on_rows(&whitening, rows, &Objective::LogDet, fixed_weight);
            Some((whitening, on_rows))
        };
        let is_good = |(_, on_rows): &(Whitening, DesignProblem)| {
            linalg::row_squares(&on_rows.rows).iter().all(|&square| square <= MAX_WHITENED_SQUARE)
        };
        let from_few = fitted_on_every(rows.len() / WHITENING_ROWS + 1).filter(is_good);
        from_few.or_else(|| fitted_on_every(1)).ok_or_else(|| problem.singular())
    }
}
