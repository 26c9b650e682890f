//! ellipsoid.json: the ellipsoid that the prices prove to enclose every row.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize};

use super::recipe::{self, Recipe, matrix_of, rows_of};
use super::{Findings, write_json};
use crate::design::enclosure::Enclosure;
use crate::design::is_wide;
use crate::design::linalg::{self, Matrix};
use crate::model::Dataset;
use crate::model::formula::Formula;
use crate::runtime::error::{Error, ErrorKind, Result};

/// Every row x has ‖R·(x − center)‖ ≤ 1, also when that is computed in double precision.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ellipsoid {
    /// The version of this format.
    pub format_version: u32,
    /// The names of the coordinates.
    pub terms: Vec<String>,
    pub(crate) model: Recipe,
    /// The centre.
    pub center: Vec<f64>,
    /// The rows of R, which is lower triangular.
    pub factor: Vec<Vec<f64>>,
    /// The rows of RᵀR. Above 200 terms it is left empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "rows_with_nulls")]
    pub matrix: Vec<Vec<f64>>,
    /// The lengths of the semi-axes, the longest first.
    #[serde(default, deserialize_with = "numbers_with_nulls")]
    pub semi_axes: Vec<f64>,
    /// The natural logarithm of the volume.
    pub log_volume: f64,
}

impl Ellipsoid {
    /// Reads the `ellipsoid.json` of an earlier run, for [`score`](crate::score).
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the file cannot be read, is damaged, or is of a later version.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display();
        let bytes = std::fs::read(&path).map_err(|cause| Error::read(&name, cause))?;
        Self::parse(&name.to_string(), &bytes)
    }

    /// Reads the ellipsoid among the results in `folder`.
    pub(crate) fn of_run(folder: &Path) -> Result<Self> {
        Self::read(folder.join("ellipsoid.json"))
    }

    /// Parses the content of an `ellipsoid.json`, which messages call `name`.
    pub(crate) fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let unparsable = |cause: serde_json::Error| damaged(name, &cause).with_source(cause);
        // The version is looked at first, since a later format may have other keys.
        let json: serde_json::Value = serde_json::from_slice(bytes).map_err(unparsable)?;
        if let Some(version) = json["format_version"].as_u64().filter(|&version| version > recipe::NEWEST_FORMAT.into())
        {
            let problem = format!("has format {version}, newer than this dopt-stream reads; upgrade");
            return Err(Error::input(name, problem).with_kind(ErrorKind::NewerFormat));
        }
        let ellipsoid: Self = serde_json::from_value(json).map_err(unparsable)?;
        ellipsoid.formula(name)?;
        Ok(ellipsoid)
    }

    /// The formula of its terms. An ellipsoid whose parts were changed so that they no longer fit together is refused.
    pub(crate) fn formula(&self, name: impl fmt::Display) -> Result<Formula> {
        let Recipe { all_terms, used, dropped, .. } = &self.model;
        let n = used.len();
        let has_one_size = n > 0 && self.center.len() == n && self.factor.iter().all(|row| row.len() == n);
        let in_relations = dropped.iter().flat_map(|relation| &relation.parts).map(|part| part.term);
        let terms_exist = used.iter().copied().chain(in_relations).all(|term| term < all_terms.len());
        let formula = self.model.to_formula().filter(|_| has_one_size && terms_exist);
        formula.ok_or_else(|| damaged(name, "its parts do not fit together"))
    }

    pub(crate) fn of(findings: &Findings, data: &Dataset) -> Option<Self> {
        let relaxation = findings.relaxation.as_ref()?;
        let sensitivity = &relaxation.solution.sensitivity;
        let enclosure = if findings.free_centre {
            Enclosure::with_free_centre(sensitivity, relaxation.top_price)?
        } else {
            Enclosure::about_origin(sensitivity, relaxation.top_price)?
        };
        let used = findings.terms(data);
        let model = Recipe::new(data, used.clone(), &findings.basis);
        Some(Self {
            format_version: model.format_version(),
            terms: used.iter().map(|&term| data.term_name(term).to_owned()).collect(),
            center: enclosure.center.iter().copied().collect(),
            factor: rows_of(&enclosure.factor),
            matrix: if is_wide(used.len()) { Vec::new() } else { rows_of(&linalg::gram(&enclosure.factor)) },
            semi_axes: enclosure.semi_axes(),
            log_volume: enclosure.log_volume(),
            model,
        })
    }

    /// Whether the formula's intercept stood for a centre, and so is no coordinate.
    pub(crate) fn has_free_centre(&self) -> bool {
        self.model.formula.intercept && !self.model.used.contains(&0)
    }

    pub(crate) fn factor_matrix(&self) -> Matrix {
        matrix_of(&self.factor, self.center.len())
    }

    /// Writes `ellipsoid.json`. One with a large matrix is not indented, which would double its size.
    pub(crate) fn write(&self, mut out: impl Write) -> io::Result<()> {
        if !is_wide(self.model.all_terms.len().max(self.model.formula.variables.len())) {
            return write_json(out, self);
        }
        serde_json::to_writer(&mut out, self)?;
        writeln!(out)
    }
}

fn damaged(name: impl fmt::Display, cause: impl fmt::Display) -> Error {
    Error::input(name, format!("is no ellipsoid of a dopt-stream run: {cause}")).with_kind(ErrorKind::Damaged)
}

/// JSON has null for a number that overflowed, as a square of R can. It is read as NaN.
fn numbers_with_nulls<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
    Vec::deserialize(deserializer).map(nulls_as_nan)
}

fn rows_with_nulls<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Vec<f64>>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(nulls_as_nan).collect())
}

fn nulls_as_nan(numbers: Vec<Option<f64>>) -> Vec<f64> {
    numbers.into_iter().map(|number| number.unwrap_or(f64::NAN)).collect()
}
