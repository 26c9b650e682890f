//! The results of `fit`: fit.json, fit.csv and fit.html. docs/reference/results.md explains each key.

mod page;

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::csv_text::csv_lines;
use super::recipe::Recipe;
use super::staging::Staging;
use super::{edits, write_json};
use crate::io::cells::escape_formula;
use crate::runtime::error::Result;
use crate::runtime::monitor::Monitor;
use crate::runtime::settings::Glm;
use crate::runtime::words::{grouped, shortest};

pub const FIT_CSV: &str = "fit.csv";
const FIT_JSON: &str = "fit.json";
const FIT_PAGE: &str = "fit.html";
pub const MAX_COVARIANCE_TERMS: usize = 500;
const HEADER: [&str; 5] = ["term", "coefficient", "standard_error", "low", "high"];

/// A fitted model. It is the content of `fit.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// The version of dopt-stream.
    pub version: String,
    /// The version of this format.
    pub format_version: u32,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The job as it was understood.
    pub job: Map<String, Value>,
    /// The column that was fitted, or the left side of the formula.
    pub response: String,
    /// `None` is least squares.
    pub glm: Option<Glm>,
    /// The label that counts as 1 in a logistic model, unless the labels were 0 and 1.
    pub event: Option<String>,
    /// With a `glm`, the labels that are above 0.
    pub events: Option<usize>,
    /// How the coefficients were found.
    pub estimator: Estimator,
    /// The run's penalty.
    pub ridge: f64,
    /// The chance with which each interval is to hold.
    pub level: f64,
    /// One for each term that does not follow from others.
    pub coefficients: Vec<Coefficient>,
    /// Their covariance, row by row. It is empty above 500 terms, or if there are no standard errors.
    pub covariance: Vec<Vec<f64>>,
    /// After a design, the variance of the noise. With a `glm` it is a multiple of that model's own.
    pub dispersion: Option<f64>,
    /// After a design, a test of the model if the rows allow one.
    pub lack_of_fit: Option<LackOfFit>,
    /// The row of each label. Those that were measured before the run come last, with their numbers in their own table.
    pub rows: Vec<u64>,
    /// The labels.
    pub labels: Vec<f64>,
    /// The model's mean for each.
    pub fitted: Vec<f64>,
    /// The picks that have no label.
    pub missing_rows: Vec<u64>,
    pub(crate) model: Recipe,
    /// What the fit cost.
    pub work: FitWork,
}

/// How the coefficients of a [`Fit`] were found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Estimator {
    /// The usual fit to the rows of a design. Its intervals hold if the model is true.
    Ordinary,
    /// The weighted fit to a sample, which estimates the fit to all rows.
    Weighted,
    /// The same, made more precise by predictions for the rows without a label.
    Assisted,
}

/// A line of `fit.csv`. With as many labels as terms, there is only the coefficient.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// The term's name.
    pub term: String,
    /// The estimate.
    pub coefficient: f64,
    /// Its standard error.
    pub standard_error: Option<f64>,
    /// Where its interval starts.
    pub low: Option<f64>,
    /// Where that ends.
    pub high: Option<f64>,
}

/// A test of the model.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LackOfFit {
    /// Whether it is against the scatter among replicates. If not, it is against a model with squares.
    pub uses_replicates: bool,
    /// The chance of so poor a fit if the model is true.
    pub p_value: f64,
}

/// The cost of a fit.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FitWork {
    /// Input rows decoded, beside the picked ones.
    pub rows_read: u64,
    /// The peak resident memory of this process, where the system tells.
    pub peak_rss_bytes: Option<u64>,
    /// The time of each stage, and the `total`.
    pub seconds: BTreeMap<String, f64>,
}

impl LackOfFit {
    /// The p-value to two digits.
    pub(crate) fn rounded(&self) -> f64 {
        format!("{:.1e}", self.p_value).parse().unwrap_or(self.p_value)
    }
}

impl Fit {
    pub(crate) fn write(&self, folder: &Path, monitor: &Monitor) -> Result<()> {
        let mut staging = Staging::new(folder);
        // People save the coefficients of other programs under this very name.
        if let Ok(present) = fs::read(folder.join(FIT_CSV)) {
            let earlier =
                fs::read(folder.join(FIT_JSON)).ok().and_then(|json| serde_json::from_slice::<Self>(&json).ok());
            if earlier.and_then(|fit| fit.csv().ok()).is_none_or(|own| own != present) {
                let kept_as = edits::spare_name(folder, FIT_CSV, "edited");
                monitor.warn(format!("{FIT_CSV} was edited, or not written by dopt-stream, and is kept as {kept_as}"));
                staging.write(&kept_as, |out| out.write_all(&present))?;
            }
        }
        staging.write(FIT_CSV, |out| out.write_all(&self.csv()?))?;
        staging.write(FIT_PAGE, |out| out.write_all(self.page().as_bytes()))?;
        staging.write(FIT_JSON, |out| write_json(out, self))?;
        staging.publish()
    }

    /// As in R, a term that follows from others has NA.
    fn csv(&self) -> io::Result<Vec<u8>> {
        let mut columns = HEADER.map(|name| vec![name.to_owned()]);
        for term in &self.model.all_terms {
            columns[0].push(escape_formula(term.clone()));
            let numbers =
                self.coefficients.iter().find(|own| own.term == *term).map_or([None; 4], Coefficient::numbers);
            for (column, number) in columns[1..].iter_mut().zip(numbers) {
                column.push(number.map_or("NA".to_owned(), |number| format!("{number:?}")));
            }
        }
        csv_lines(&columns, 0..columns[0].len())
    }

    /// The coefficients for people to read. The first line is the header.
    pub(crate) fn table(&self) -> Vec<Vec<String>> {
        let share = shortest(100.0 * self.level);
        let header = ["term", "coefficient", "standard error", &format!("{share}% low"), &format!("{share}% high")];
        let line = |own: &Coefficient| {
            let cells = own
                .numbers()
                .map(|number| number.map_or("NA".to_owned(), |number| to_digits(number, own.standard_error)));
            [own.term.clone()].into_iter().chain(cells).collect()
        };
        [header.map(str::to_owned).to_vec()].into_iter().chain(self.coefficients.iter().map(line)).collect()
    }

    /// What was fitted and what the intervals mean, as labelled sentences.
    pub(crate) fn account(&self) -> Vec<(&'static str, String)> {
        let kind = match self.glm {
            None => "least squares",
            Some(Glm::Logistic) => "a logistic model",
            Some(Glm::Poisson) => "a Poisson model",
        };
        let mut model = format!("{kind} for {}", self.response);
        model.extend(self.event.as_ref().map(|event| format!(", where {event:?} counts as 1")));
        model.extend((self.ridge > 0.0).then(|| format!(", with a ridge of {}", shortest(self.ridge))));
        let mut labels = grouped(self.labels.len() as u64);
        labels.extend(self.events.map(|events| format!(", {} of them above 0", grouped(events as u64))));
        labels.extend(
            (!self.missing_rows.is_empty()).then(|| format!("; {} missing", grouped(self.missing_rows.len() as u64))),
        );
        let intervals = match self.estimator {
            Estimator::Ordinary if self.ridge > 0.0 => {
                "they hold only if the model is true, with the ridge as its prior"
            }
            Estimator::Ordinary => "they hold only if the model is true",
            _ => "they are for the fit to all rows of the table, whether or not the model is true",
        };
        let mut lines = vec![("Model", model), ("Labels", labels), ("Intervals", intervals.to_owned())];
        let method = match (self.estimator, &self.lack_of_fit) {
            (Estimator::Weighted, _) => ("Method", "the weighted fit to the sample".to_owned()),
            (Estimator::Assisted, _) => {
                ("Method", "the weighted fit, made more precise by the rows without a label".to_owned())
            }
            (Estimator::Ordinary, None) => ("Lack of fit", "these rows allow no test".to_owned()),
            (Estimator::Ordinary, Some(test)) => {
                let against =
                    if test.uses_replicates { "the scatter among replicates" } else { "a model with squares" };
                ("Lack of fit", format!("p = {}, against {against}", shortest(test.rounded())))
            }
        };
        lines.push(method);
        match self.dispersion {
            Some(variance) if self.glm.is_none() => {
                lines.push(("Noise", format!("a standard deviation of {}", to_digits(variance.sqrt(), None))))
            }
            Some(ratio) if ratio != 1.0 => {
                lines.push(("Noise", format!("{ratio:.2} times the model's variance, which the intervals allow for")))
            }
            _ => {}
        }
        lines
    }
}

impl Coefficient {
    fn numbers(&self) -> [Option<f64>; 4] {
        [Some(self.coefficient), self.standard_error, self.low, self.high]
    }
}

/// `number` as far as the third digit of its `error`. Without that it has four digits of its own.
fn to_digits(number: f64, error: Option<f64>) -> String {
    let magnitude = |value: f64| value.abs().log10().floor();
    let last_place = error.map_or(f64::NEG_INFINITY, |error| magnitude(error) - 2.0);
    match last_place.max(magnitude(number) - if error.is_some() { 6.0 } else { 3.0 }) {
        f64::NEG_INFINITY => "0".to_owned(),
        place @ -8.0..=4.0 => format!("{number:.*}", -place.min(0.0) as usize),
        place => format!("{number:.*e}", (magnitude(number) - place).max(0.0) as usize),
    }
}
