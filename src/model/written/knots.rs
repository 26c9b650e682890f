//! Finds what the calls of a formula take from the usable rows: the knots of splines, the centres and spreads of `scale`,
//! and the polynomials of `poly`.

use std::collections::BTreeMap;

use super::polynomial::PowerMoments;
use super::quantiles::{Quantiles, Tally};
use super::{Calculated, Shape, Written};
use crate::expression::{SplineCall, spelling_key};
use crate::io::batch::Batch;
use crate::model::Dataset;
use crate::model::scan::{Fold, Stage};
use crate::runtime::context::Context;
use crate::runtime::error::{Place, Result};
use crate::runtime::options::{Options, RowList};
use crate::runtime::setting::COEFFICIENTS;
use crate::runtime::words::shortest;

/// By its call, the knots of each spline from boundary to boundary, and the centre and the spread of each `scale`.
pub type Knots = BTreeMap<String, Vec<f64>>;

impl Written {
    pub fn knots(&self) -> Knots {
        let of_call = |own: &Calculated| match &own.shape {
            Shape::Scaled { center, spread } => Some((own.name.clone(), vec![(*center)?, (*spread)?])),
            Shape::Spline(spline) => Some((own.name.clone(), spline.knots().to_vec())),
            _ => None,
        };
        self.calculated.iter().filter_map(of_call).collect()
    }

    /// Gives each call its `knots`, or says which has none that will do.
    pub fn set_knots(&mut self, knots: &Knots) -> Result<(), String> {
        for own in &mut self.calculated {
            let numbers = knots.get(&own.name).map_or(&[][..], Vec::as_slice);
            let shape = match (&own.shape, numbers) {
                (Shape::Scaled { .. }, &[center, spread]) if spread > 0.0 && spread.is_finite() => {
                    Some(Shape::Scaled { center: Some(center), spread: Some(spread) })
                }
                (Shape::Scaled { .. }, _) => None,
                (Shape::Spline(spline), _) => spline.with_knots(numbers).map(Shape::Spline),
                _ => continue,
            };
            own.shape = shape.ok_or_else(|| own.name.clone())?;
        }
        Ok(())
    }
}

/// The formula of `data` with its knots, which take a read or two, and its polynomials, which take another.
pub fn find(written: &Written, data: &Dataset, context: &Context<'_>) -> Result<Written> {
    let mut found = with_knots(written, data, context)?;
    let polynomials =
        written.calculated.iter().enumerate().filter(|(_, own)| matches!(own.shape, Shape::Orthogonal(_)));
    let mut searches: Vec<Search<'_>> = polynomials.map(|(at, own)| Search::new(at, own)).collect();
    if !searches.is_empty() {
        read_once(&mut searches, data, context)?;
    }
    for Search { at, call, moments, .. } in searches {
        let place = Place::file(&data.source.name).column(&call.name);
        found.calculated[at].shape = Shape::Orthogonal(moments.recurrence().map_err(|problem| place.error(problem))?);
    }
    Ok(found)
}

/// A call takes its knots from the formula, or else from an earlier round, or else from the rows.
fn with_knots(written: &Written, data: &Dataset, context: &Context<'_>) -> Result<Written> {
    let earlier = of_earlier_round(context.options);
    let mut knots = Knots::new();
    let mut searches = Vec::new();
    for (at, own) in written.calculated.iter().enumerate() {
        let same_call = earlier.iter().find(|(call, _)| spelling_key(call) == spelling_key(&own.name));
        let given = match own.shape {
            Shape::Scaled { center, spread } => center.zip(spread).map(|(center, spread)| vec![center, spread]),
            Shape::Spline(ref spline) => knots_of(&spline.call, None),
            _ => continue,
        };
        match given.or_else(|| Some(same_call?.1.clone())) {
            Some(numbers) => drop(knots.insert(own.name.clone(), numbers)),
            None => searches.push(Search::new(at, own)),
        }
    }
    while !searches.is_empty() {
        read_once(&mut searches, data, context)?;
        for search in searches.extract_if(.., |search| search.quantiles.is_done()) {
            let (name, numbers) = (&search.call.name, search.numbers());
            if data.formula.glm.is_some() {
                let found = in_words(&numbers);
                context.monitor.warn(format!(
                    "{name} takes {found} from this table, and {COEFFICIENTS} must be for those; \
                     if they were fitted to other rows, write that fit's knots or scales into the formula"
                ));
            }
            knots.insert(name.clone(), numbers);
        }
    }
    let mut written = written.clone();
    written.set_knots(&knots).map_err(|name| {
        let numbers = in_words(&knots[&name]);
        let problem = if name.contains("scale(") {
            format!("its centre and its spread would be {numbers}, and the spread must be above 0")
        } else {
            format!("its knots would be {numbers}, and the inner ones must lie between the first and the last")
        };
        Place::file(&data.source.name).column(&name).error(problem)
    })?;
    Ok(written)
}

pub fn in_words(numbers: &[f64]) -> String {
    numbers.iter().map(|&number| shortest(number)).collect::<Vec<_>>().join(", ")
}

/// The knots that the caller gives, and those in the report beside the file of the earlier rows.
fn of_earlier_round(options: &Options) -> Knots {
    let beside = || {
        let (RowList::Table(table), _) = options.design.earlier_rows()? else { return None };
        let report = std::fs::read(table.paths().first()?.with_file_name("report.json")).ok()?;
        let mut report: serde_json::Value = serde_json::from_slice(&report).ok()?;
        serde_json::from_value::<Knots>(report.pointer_mut("/input/knots")?.take()).ok()
    };
    beside().unwrap_or_default().into_iter().chain(options.terms.knots.clone()).collect()
}

/// The knots of `call`, unless they need the `quantiles` that [`Search::new`] asks for and those are not given.
fn knots_of(call: &SplineCall, quantiles: Option<Vec<f64>>) -> Option<Vec<f64>> {
    let last = call.inner_knots + 1;
    let is_given = call.boundary.is_some() && (call.knots.is_some() || last == 1);
    let mut knots = quantiles.or_else(|| is_given.then(|| vec![0.0; last + 1]))?;
    [knots[0], knots[last]] = call.boundary.unwrap_or([knots[0], knots[last]]);
    if let Some(given) = &call.knots {
        knots[1..last].copy_from_slice(given);
        return Some(knots);
    }
    // As in R 4.3, a quantile on the boundary moves an eighth of the way to the next inner knot.
    let (low, high) = (knots[0], knots[last]);
    let within: Vec<f64> = knots.iter().copied().filter(|&knot| knot > low && knot < high).collect();
    if let Some((lowest, highest)) = within.first().zip(within.last()) {
        for knot in &mut knots[1..last] {
            *knot = knot.clamp(low + (lowest - low) / 8.0, high - (high - highest) / 8.0);
        }
    }
    Some(knots)
}

/// What is known so far of the values of one call.
struct Search<'a> {
    at: usize,
    call: &'a Calculated,
    /// Only the values in this range count.
    range: [f64; 2],
    quantiles: Quantiles,
    /// The highest power in the `moments`.
    degree: usize,
    moments: PowerMoments,
}

impl<'a> Search<'a> {
    fn new(at: usize, call: &'a Calculated) -> Self {
        let mut range = [f64::MIN, f64::MAX];
        let mut shares = Vec::new();
        if let Shape::Spline(spline) = &call.shape {
            let last = spline.call.inner_knots + 1;
            shares.extend((0..=last).map(|knot| knot as f64 / last as f64));
            range = spline.call.boundary.unwrap_or(range);
        }
        let degree = if let Shape::Orthogonal(recurrence) = &call.shape { recurrence.degree() } else { 1 };
        Self { at, call, range, quantiles: Quantiles::new(shares), degree, moments: PowerMoments::of(&[], degree) }
    }

    fn numbers(&self) -> Vec<f64> {
        match self.call.shape {
            Shape::Scaled { center, spread } => {
                let center = center.unwrap_or(self.moments.mean);
                vec![center, spread.unwrap_or_else(|| self.moments.deviation_from(center))]
            }
            Shape::Spline(ref spline) => knots_of(&spline.call, Some(self.quantiles.values())).unwrap_or_default(),
            _ => Vec::new(),
        }
    }
}

fn read_once(searches: &mut [Search<'_>], data: &Dataset, context: &Context<'_>) -> Result<()> {
    type Seen = Vec<(Tally, PowerMoments)>;
    let blank = || searches.iter().map(|own| (Tally::default(), PowerMoments::of(&[], own.degree))).collect::<Seen>();
    let add = |seen: &mut Seen, batch: &Batch| {
        for ((tally, moments), search) in seen.iter_mut().zip(&*searches) {
            let mut values = data.plan.workings.calculate(search.at, batch);
            // A value that is not finite is refused by name when its row's terms are made.
            values.retain(|value| (search.range[0]..=search.range[1]).contains(value));
            if search.quantiles.is_done() {
                moments.merge(&PowerMoments::of(&values, search.degree));
            } else {
                search.quantiles.observe(values.into_iter(), tally);
            }
        }
    };
    let mut all = blank();
    let merge = |of_block: Seen| {
        for ((tally, moments), own) in all.iter_mut().zip(&of_block) {
            tally.merge(&own.0);
            moments.merge(&own.1);
        }
    };
    let tallies = searches.iter().filter(|search| !search.quantiles.is_done()).count() as u64;
    let fold = Fold { stage: Stage::Inputs, blank: &blank, add: &add, bytes: tallies * Tally::BYTES };
    data.require_usable_rows(&data.scan(fold, merge, context)?)?;
    for (search, (tally, moments)) in searches.iter_mut().zip(all) {
        search.moments = moments;
        let place = Place::file(&data.source.name).column(&search.call.name);
        search.quantiles.narrow(tally).ok_or_else(|| place.error("no row has a finite value within its boundary"))?;
    }
    Ok(())
}
