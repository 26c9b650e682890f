//! What the summary and the page say of the picked rows' worth, in plain words.

use std::path::Path;

use super::report::{DesignReport, Report};
use crate::runtime::setting::Spelling;
use crate::runtime::settings::{Glm, Method};
use crate::runtime::words::{counted, listed};

/// With more rows than this for each term, a sample usually fits a real response better than a design.
const FEW_ROWS_PER_TERM: usize = 2;

impl Report {
    pub(crate) fn is_sample(&self) -> bool {
        self.settings.method == Method::Sample
    }

    /// The picked rows, unless they are a sample.
    pub(crate) fn exact_design(&self) -> Option<&DesignReport> {
        self.design.as_ref().filter(|_| !self.is_sample())
    }

    /// The model that the rows were picked for.
    pub(crate) fn model_in_words(&self) -> String {
        let settings = &self.settings;
        let kind = match settings.glm {
            None if settings.ridge > 0.0 => "ridge regression",
            None => "linear regression",
            Some(Glm::Logistic) => "logistic regression",
            Some(Glm::Poisson) => "Poisson regression",
        };
        match &settings.formula {
            Some(formula) => format!("{kind}, {formula}"),
            None if settings.response.is_empty() => kind.to_owned(),
            None => format!("{kind} of {}", listed(&settings.response)),
        }
    }

    /// What to do with the picked rows. `folder` holds the results, if they were written.
    pub(crate) fn next_step(&self, folder: Option<&Path>, spelling: Spelling) -> Option<String> {
        let is_evaluation = self.job.get("command").is_some_and(|command| command == "evaluate");
        if self.design.is_none() || is_evaluation {
            return None;
        }
        Some(match (folder, spelling) {
            (Some(folder), Spelling::Flags) => {
                let name = folder.to_string_lossy();
                let quoted = shlex::try_quote(&name).unwrap_or_default();
                format!("put any missing responses into new.csv, then run `dopt-stream fit --run {quoted}`")
            }
            _ => format!("measure the responses of these rows, then call {}", spelling.command("fit")),
        })
    }

    /// What the design's value is, in a few words.
    pub(crate) fn meaning_of_value(&self) -> String {
        let mut meaning = self.settings.criterion.meaning().to_owned();
        if self.has("budget") {
            meaning = meaning.replace(" (G/N)", " G").replace("(G/N)", " G");
        }
        if self.has("focus") {
            meaning += " over the focus";
        }
        if self.settings.ridge > 0.0 { format!("{meaning} with the ridge") } else { meaning }
    }

    /// Whether the job gives `keyword` a value.
    fn has(&self, keyword: &str) -> bool {
        self.job.get(keyword).is_some_and(|value| !value.is_null() && *value != serde_json::json!([]))
    }

    /// The designs that the bound is for.
    pub(crate) fn bounded_designs(&self) -> &'static str {
        if self.has("budget") { "design within the budget" } else { "design of this size" }
    }

    /// How the picked rows compare with as many random ones.
    pub(crate) fn gain_in_words(&self) -> Option<String> {
        let design = self.design.as_ref()?;
        let random_rows = counted(design.size as u64, "random row");
        Some(match design.gain_over_random? {
            f64::MAX => {
                format!("{random_rows} could not fit this model at all; these can, and well if the model is true")
            }
            gain => format!("if the model is true, {random_rows} would give {gain:.1} times these standard errors"),
        })
    }

    /// A pointer to `sample`, for a design that is probably meant to stand for a whole table.
    pub(crate) fn pointer_to_sample(&self, spelling: Spelling) -> Option<String> {
        let is_large = self.exact_design()?.size > FEW_ROWS_PER_TERM * self.input.terms.len();
        let sample = spelling.command("sample");
        is_large.then(|| {
            format!(
                "these rows are best only if the model is true; if it may not be, {sample} fits better at this size"
            )
        })
    }
}
