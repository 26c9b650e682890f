//! The part of ellipsoid.json that says how to make the same terms from another table.

use serde::{Deserialize, Serialize};

use crate::design::basis::Basis;
use crate::design::linalg::Matrix;
use crate::expression::{Abbreviations, ModelFormula, Rules};
use crate::model::Dataset;
use crate::model::components::Components;
use crate::model::formula::Formula;
use crate::model::glm::GlmWeights;
use crate::model::variable::Variable;
use crate::model::written::knots::Knots;
use crate::model::written::polynomial::Recurrence;
use crate::model::written::{self, Scales, Written};
use crate::stored;

/// A file has the oldest format that can hold it. Format 2 added the components, 3 written formulas and GLMs,
/// 4 the scales of the columns that a formula compares with quoted text, and 5 knots.
pub const NEWEST_FORMAT: u32 = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    #[serde(flatten)]
    pub formula: stored::Formula,
    /// The names of all the formula's terms. Terms are given below by their positions in this list.
    pub all_terms: Vec<String>,
    pub used: Vec<usize>,
    pub dropped: Vec<stored::Relation>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    components: Option<StoredComponents>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    written: Option<StoredWritten>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    glm: Option<GlmWeights>,
}

/// The fields are those of [`Components`], with the loadings as a list of rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredComponents {
    center: Vec<f64>,
    loadings: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredWritten {
    text: String,
    abbreviations: Abbreviations,
    polynomials: Vec<Recurrence>,
    #[serde(default, skip_serializing_if = "Scales::is_empty")]
    scales: Scales,
    #[serde(default, skip_serializing_if = "Knots::is_empty")]
    knots: Knots,
}

impl Recipe {
    pub fn new(data: &Dataset, used: Vec<usize>, basis: &Basis) -> Self {
        let formula = &data.formula;
        Self {
            formula: formula.into(),
            all_terms: data.plan.names.clone(),
            used,
            dropped: basis.relations.iter().map(Into::into).collect(),
            components: formula.components.as_ref().map(|Components { center, loadings }| StoredComponents {
                center: center.clone(),
                loadings: rows_of(loadings),
            }),
            written: formula.written.as_ref().map(|written| StoredWritten {
                text: written.text.clone(),
                abbreviations: written.abbreviations.clone(),
                polynomials: written.recurrences().cloned().collect(),
                scales: written.scales(),
                knots: written.knots(),
            }),
            glm: formula.glm.clone(),
        }
    }

    /// For the terms `used` of a fit, which need no weights.
    pub fn for_prediction(data: &Dataset, used: Vec<usize>) -> Self {
        let mut recipe = Self::new(data, used, &Basis::whole(0));
        recipe.formula.weight_column = None;
        recipe
    }

    pub fn format_version(&self) -> u32 {
        if self.written.as_ref().is_some_and(|written| !written.knots.is_empty()) {
            5
        } else if self.written.as_ref().is_some_and(|written| !written.scales.is_empty()) {
            4
        } else if self.written.is_some() || self.glm.is_some() {
            3
        } else if self.components.is_some() {
            2
        } else {
            1
        }
    }

    /// The whole formula, unless the parts were changed so that they no longer fit together.
    pub fn to_formula(&self) -> Option<Formula> {
        [Rules::OfR, Rules::OfFirstRelease].into_iter().find_map(|rules| self.formula_by(rules))
    }

    fn formula_by(&self, rules: Rules) -> Option<Formula> {
        let mut formula = Formula { glm: self.glm.clone(), ..self.formula.clone().into() };
        if let Some(components) = &self.components {
            formula.components = Some(components.restore(&formula.variables)?);
        }
        if let Some(written) = &self.written {
            formula.written = Some(written.restore(rules, &formula.variables)?);
        }
        let glm_fits = self.glm.as_ref().is_none_or(|glm| glm.coefficients.len() == self.all_terms.len());
        (glm_fits && formula.names() == self.all_terms).then_some(formula)
    }
}

impl StoredComponents {
    fn restore(&self, variables: &[Variable]) -> Option<Components> {
        let numbers = variables.iter().filter(|variable| variable.is_number()).count();
        let fits = self.center.len() == numbers && self.loadings.iter().all(|row| row.len() == numbers);
        fits.then(|| Components { center: self.center.clone(), loadings: matrix_of(&self.loadings, numbers) })
    }
}

impl StoredWritten {
    fn restore(&self, rules: Rules, variables: &[Variable]) -> Option<Written> {
        let formula = ModelFormula::parse_by(rules, &self.text).ok()?;
        let mut written = written::for_variables(&formula, self.abbreviations.clone(), &self.scales, variables)?;
        let mut stored = self.polynomials.iter();
        for unknown in written.recurrences_mut() {
            *unknown = stored.next().filter(|recurrence| recurrence.has_degree(unknown.degree()))?.clone();
        }
        written.set_knots(&self.knots).ok()?;
        Some(written)
    }
}

pub fn rows_of(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

pub fn matrix_of(rows: &[Vec<f64>], width: usize) -> Matrix {
    Matrix::from_fn(rows.len(), width, |i, j| rows[i][j])
}
