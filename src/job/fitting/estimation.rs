//! Chooses how labels become an estimate, and refuses those from which none would hold.

use std::collections::BTreeSet;

use super::Run;
use super::labels::Labels;
use crate::design::basis::Basis;
use crate::design::fitting::Estimate;
use crate::design::fitting::ordinary::{self, SIGNIFICANCE};
use crate::design::fitting::regression::{Noise, Separation};
use crate::design::fitting::weighted::{Labelled, chances_of_label};
use crate::design::linalg;
use crate::design::rows::Rows;
use crate::job::output::fit::{Coefficient, Estimator, Fit, FitWork, LackOfFit, MAX_COVARIANCE_TERMS};
use crate::job::output::recipe::{Recipe, rows_of};
use crate::model::Dataset;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::machine;
use crate::runtime::setting::{GLM, PROXY, RESPONSE, RIDGE};
use crate::runtime::settings::{Glm, Settings};
use crate::runtime::words::{counted, listed, shortest};
use crate::scan::fitting::{self, Coordinates, Sampled};
use crate::scan::sampling::population_of;

/// With fewer events, or fewer than there are terms, the intervals of a sample do not hold.
const LEAST_EVENTS: usize = 5;

#[derive(Clone, Copy)]
struct Fitter<'a> {
    labels: &'a Labels,
    data: &'a Dataset,
    run: &'a Run,
    context: &'a Context<'a>,
    /// The terms of the run's model.
    used: &'a [usize],
    noise: Noise,
}

pub fn fit(labels: &Labels, data: &Dataset, run: &Run, asked: &Settings, context: &Context<'_>) -> Result<Fit> {
    let used = &terms_of_run(run, labels, data, context)?;
    let noise = labels.glm.map_or(Noise::Normal, Glm::noise);
    let fitter = Fitter { labels, data, run, context, used, noise };
    let coordinates = &fitter.coordinates()?;
    let is_sample = run.report.is_sample();
    let chances = if is_sample { fitter.chances(coordinates)? } else { vec![1.0; labels.rows.len()] };
    let rows = &coordinates.observations(&labels.rows, chances, noise);
    let model = &coordinates.regression(noise);
    let responses = &labels.values;
    let fit = &model.fit(rows, responses).map_err(|direction| fitter.separated(&direction))?;

    let has_proxy = asked.proxy.is_some() || asked.proxy_values.is_some();
    let (mut dispersion, mut misfit) = (None, None);
    let (estimate, estimator) = if is_sample {
        fitter.after_sample(Labelled { model, rows, responses, fit }, coordinates, has_proxy)?
    } else {
        let found = ordinary::estimate(model, rows, responses, fit, coordinates.free());
        (dispersion, misfit) = (found.dispersion, found.misfit);
        (found.estimate, Estimator::Ordinary)
    };
    let covariance = estimate.covariance.as_ref();
    if !estimate.coefficients.iter().chain(covariance.into_iter().flatten()).all(|value| value.is_finite()) {
        return Err(fitter.refusal("the fit is too large for a double; rescale the response or the columns"));
    }
    let lack_of_fit = misfit.map(|own| LackOfFit { uses_replicates: own.uses_replicates, p_value: own.p_value });
    fitter.warn(&estimate, estimator, has_proxy, lack_of_fit.as_ref());

    let mean_of = |row: &[f64]| {
        noise.mean(linalg::dot(&linalg::select(row, used), &estimate.coefficients) + fitting::offset_of(row))
    };
    let journal = context.monitor.journal().clone();
    Ok(Fit {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        format_version: 1,
        warnings: journal.warnings,
        job: journal.job,
        response: labels.response.name.clone(),
        glm: labels.glm,
        event: labels.event.clone(),
        events: labels.glm.map(|_| fitter.events()),
        estimator,
        ridge: context.options.design.ridge,
        level: asked.level,
        coefficients: (0..used.len()).map(|at| fitter.coefficient(&estimate, at, asked.level)).collect(),
        covariance: covariance.filter(|_| used.len() <= MAX_COVARIANCE_TERMS).map_or(Vec::new(), rows_of),
        dispersion,
        lack_of_fit,
        rows: labels.rows.ids.clone(),
        labels: responses.clone(),
        fitted: labels.rows.iter().map(mean_of).collect(),
        missing_rows: labels.missing.clone(),
        model: Recipe::for_prediction(data, used.clone()),
        work: FitWork {
            rows_read: data.rows_read(),
            peak_rss_bytes: machine::peak_resident_bytes(),
            seconds: context.monitor.seconds_by_stage(),
        },
    })
}

/// Which of the terms of `data` the run had.
fn terms_of_run(run: &Run, labels: &Labels, data: &Dataset, context: &Context<'_>) -> Result<Vec<usize>> {
    let options = &context.options.terms;
    let (then, now) = (&run.report.input.terms, &data.plan.names);
    let gone: Vec<&String> = then.iter().filter(|term| !now.contains(term)).collect();
    let used: Vec<usize> = (0..now.len()).filter(|&term| then.contains(&now[term])).collect();
    let is_of_response = |term: &&String| options.response.iter().any(|name| term.contains(name));
    if !gone.iter().all(is_of_response) || used.is_empty() {
        let problem = format!("does not give the run's terms {}; has the table changed?", listed(&gone));
        return Err(Error::input(&data.source.name, problem).with_kind(ErrorKind::Changed));
    }
    let is_grouped_by_response = options.group.iter().any(|name| labels.response.columns.contains(name));
    if !run.report.is_sample() && (is_grouped_by_response || !gone.is_empty()) {
        let sample = context.monitor.spelling().command("sample");
        let advice =
            format!("name it in {RESPONSE} when the rows are picked, or use {sample}, whose weights allow for that");
        let problem = format!(
            "its rows were picked by the values of {:?}, so a fit would be biased; {advice}",
            labels.response.name
        );
        return Err(Error::input(&run.picked.name, problem));
    }
    if !gone.is_empty() {
        context
            .monitor
            .warn(format!("the run took the response for a predictor, and the fit leaves out {}", listed(&gone)));
    }
    Ok(used)
}

impl Fitter<'_> {
    fn refusal(self, problem: impl std::fmt::Display) -> Error {
        Error::input(&self.run.picked.name, problem)
    }

    fn events(self) -> usize {
        self.labels.values.iter().filter(|&&value| value > 0.0).count()
    }

    /// The labels in words, with their events.
    fn counts(self) -> String {
        let (all, events) = (self.labels.values.len(), self.events());
        let (labels, terms) = (counted(all as u64, "label"), counted(self.used.len() as u64, "term"));
        match self.noise {
            Noise::Normal => format!("{labels} for {terms}"),
            Noise::Bernoulli => {
                format!("{labels} for {terms}, with {} and {} without", counted(events as u64, "event"), all - events)
            }
            Noise::Poisson => format!("{labels} for {terms}, {events} of them above 0"),
        }
    }

    fn coordinates(self) -> Result<Coordinates> {
        let Self { labels, data, used, .. } = self;
        let ridge = self.context.options.design.ridge;
        let (all, events) = (labels.values.len(), self.events());
        let rarer = if self.noise == Noise::Bernoulli { events.min(all - events) } else { events };
        let is_sample = self.run.report.is_sample();
        let least = if is_sample { LEAST_EVENTS.max(used.len()) } else { 1 };
        if self.noise != Noise::Normal && rarer < least {
            let need = format!("intervals that hold need at least {least} of the rarer kind");
            return Err(self.refusal(format!("there are {}; {need}, so label more rows", self.counts())));
        }
        if is_sample && all <= used.len() {
            return Err(self.refusal(format!("there are {}, and a sample needs more labels than terms", self.counts())));
        }
        self.context.memory.require("the fit", Rows::bytes((3 * all + 10 * used.len()) as u64, used.len()))?;

        let mut rows = Rows::new(used.len());
        labels.rows.numbered().for_each(|(id, row)| rows.push(id, linalg::select(row, used)));
        let basis = if ridge > 0.0 {
            Basis::whole(used.len())
        } else {
            Basis::fit(&rows, &linalg::select(&data.rounding, used), &[])
        };
        let untold: Vec<&str> = basis.relations.iter().map(|own| data.term_name(used[own.term])).collect();
        let coordinates = untold.is_empty().then(|| Coordinates::new(&labels.rows, used, ridge, data)).flatten();
        coordinates.ok_or_else(|| {
            let problem =
                format!("the {} cannot tell {} from the other terms; label more rows", self.counts(), listed(&untold));
            self.refusal(problem).with_kind(ErrorKind::Singular)
        })
    }

    /// The chance that each labelled row of a sample had of being drawn, and then of getting its label.
    fn chances(self, coordinates: &Coordinates) -> Result<Vec<f64>> {
        let Labels { picked, chances, missing, .. } = self.labels;
        if missing.is_empty() {
            return Ok(chances.clone());
        }
        let drawn = coordinates.observations(picked, chances.clone(), self.noise);
        let has_label: Vec<bool> = picked.ids.iter().map(|row| missing.binary_search(row).is_err()).collect();
        let labelled = || (0..picked.len()).filter(|&at| has_label[at]);
        let with_labels: BTreeSet<usize> = labelled().map(|at| drawn.groups[at]).collect();
        if let Some((group, groups)) =
            drawn.groups.iter().find(|group| !with_labels.contains(group)).zip(self.data.groups.as_ref())
        {
            let name = format!("{}={}", groups.column, groups.labels[*group]);
            return Err(self.refusal(format!("no row of the group {name} has a label, so none can stand for it")));
        }
        let of_label = chances_of_label(&drawn, &has_label);
        Ok(labelled().map(|at| chances[at] * of_label[at]).collect())
    }

    fn separated(self, Separation(direction): &Separation) -> Error {
        let Self { labels, data, used, .. } = self;
        let reach = |at: usize| {
            let first = labels.rows.row(0)[used[at]];
            direction[at].abs() * linalg::largest(labels.rows.column(used[at]).map(|value| value - first))
        };
        let reaches: Vec<f64> = (0..used.len()).map(reach).collect();
        let farthest = linalg::largest(reaches.iter().copied());
        let causes = linalg::descending(&reaches).into_iter().take_while(|&at| reaches[at] > 0.1 * farthest);
        let causes: Vec<&str> = causes.map(|at| data.term_name(used[at])).collect();
        let problem = match self.noise {
            _ if causes.is_empty() => format!("the weights of the {} differ too much for a fit", self.counts()),
            Noise::Normal => format!("the {} are too nearly singular for a fit", self.counts()),
            _ => format!(
                "the {} are separated by {}: some rows can be predicted without fail, so a coefficient would be infinite. \
                 Label more rows, leave the term out, or pick the rows with a {RIDGE}",
                self.counts(),
                listed(&causes)
            ),
        };
        self.refusal(problem).with_kind(ErrorKind::Singular)
    }

    fn after_sample(
        self,
        labelled: Labelled<'_>,
        coordinates: &Coordinates,
        has_proxy: bool,
    ) -> Result<(Estimate, Estimator)> {
        let Self { labels, data, run, context, .. } = self;
        let plain = labelled.plain();
        if data.source.rows() > run.report.input.rows {
            let added = counted(data.source.rows() - run.report.input.rows, "row");
            context
                .monitor
                .warn(format!("the table has grown by {added} since the sample, and the fit is to the others"));
        }
        let Some(population) = &population_of(&run.picked, &labels.listed, &data.source, context) else {
            context
                .monitor
                .warn("the record of the rows that the sample stands for is lost, so only its own rows are used");
            return Ok((plain, Estimator::Weighted));
        };
        let sampled = Sampled { labelled, rows: &labels.rows, coordinates, population, has_proxy };
        let assisted = fitting::assist(sampled, &plain, data, context)?;
        Ok(assisted.map_or((plain, Estimator::Weighted), |better| (better, Estimator::Assisted)))
    }

    fn warn(self, estimate: &Estimate, estimator: Estimator, has_proxy: bool, lack_of_fit: Option<&LackOfFit>) {
        let monitor = self.context.monitor;
        if estimate.covariance.is_none() {
            monitor.warn(format!("{} leave nothing to tell the noise by, so there are no intervals", self.counts()));
        }
        if let Some(test) = lack_of_fit.filter(|test| test.p_value < SIGNIFICANCE) {
            let (chance, sample) = (shortest(test.rounded()), monitor.spelling().command("sample"));
            monitor.warn(format!(
                "the model shows a lack of fit (p = {chance}), so the intervals may not hold; add terms, or use {sample}"
            ));
        }
        if has_proxy && estimator == Estimator::Ordinary {
            monitor.warn(format!("{PROXY} is of use only after a sample"));
        }
        if self.noise == Noise::Normal && self.labels.values.iter().all(|value| [0.0, 1.0].contains(value)) {
            monitor.note(format!(
                "the labels are 0 and 1, and this is least squares; there is also {}",
                GLM.set_to(Glm::Logistic)
            ));
        }
    }

    fn coefficient(self, estimate: &Estimate, at: usize, level: f64) -> Coefficient {
        let (coefficient, margin) = (estimate.coefficients[at], estimate.margin(at, level));
        Coefficient {
            term: self.data.term_name(self.used[at]).to_owned(),
            coefficient,
            standard_error: estimate.standard_error(at),
            low: margin.map(|margin| coefficient - margin),
            high: margin.map(|margin| coefficient + margin),
        }
    }
}
