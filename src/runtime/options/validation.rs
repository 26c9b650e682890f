//! Refuses values out of range, and combinations of settings that cannot be served.

use super::{Design, MAX_SIZE, MAX_THREADS, Options, Parsing, Solver, Terms};
use crate::runtime::error::{Error, Result, require, require_count};
use crate::runtime::input::is_url;
use crate::runtime::setting::{
    BUDGET, CATEGORICAL, COEFFICIENTS, COLUMNS, COMPONENTS, COST, CRITERION, DELIMITER, EFFORT, ENCODING, EXCLUDE,
    FOCUS, FORMULA, GLM, GROUP, INCLUDE, MEASURED, METHOD, MODEL, OUTPUT, PER_GROUP, PROVE, QUOTA, RAW_COLUMNS,
    RESPONSE, RIDGE, ROW_WEIGHT, SE, SEARCH, SIGMA, SINH_ARCSINH, SIZE, Setting, TARGET, THREADS, TOL, TRIM, UPDATE,
    WORK_DIR,
};
use crate::runtime::settings::{Criterion, Method, Model, Search};

const MAX_RAW_COLUMNS: usize = 1_000_000;
/// With more, the rows that stay would be the exception.
const MAX_TRIM: f64 = 0.5;
const MAX_EFFORT: f64 = 1e6;

impl Options {
    /// A command that derives other options from those it was given calls this on them.
    pub fn validate(&self) -> Result<()> {
        self.parsing.validate()?;
        self.terms.validate()?;
        self.solver.validate(&self.design)?;
        self.design.validate()?;
        let has_group = !self.terms.group.is_empty();
        require(!has_group || self.design.has_quotas(), GROUP, format!("needs {PER_GROUP} or {QUOTA}"))?;
        let asked = if self.design.quota.is_some() { QUOTA } else { PER_GROUP };
        require(has_group || !self.design.has_quotas(), asked, format!("needs {GROUP}"))?;
        require(self.terms.cost.is_none() || self.design.budget.is_some(), COST, format!("needs {BUDGET}"))?;
        require(self.terms.cost.is_some() || self.design.budget.is_none(), BUDGET, format!("needs {COST}"))?;
        // A GLM has its variance in the rows' weights.
        let knows_noise = self.design.sigma.is_some() || self.terms.glm.is_some();
        require(self.design.se.is_none() || knows_noise, SE, format!("needs {SIGMA}, the deviation of the noise"))?;
        let can_trim = |share: f64| (0.0..=MAX_TRIM).contains(&share);
        require(
            self.filter.trim.is_none_or(can_trim),
            TRIM,
            format!("must be a share from 0 to {MAX_TRIM}, as in 0.01"),
        )?;
        for (folder, setting) in [(&self.results.output, OUTPUT), (&self.machine.work_dir, WORK_DIR)] {
            require(!folder.as_deref().is_some_and(is_url), setting, "must be a folder of this machine")?;
        }
        require_count(self.machine.threads, MAX_THREADS, THREADS)
    }
}

impl Design {
    fn validate(&self) -> Result<()> {
        require_count(self.size, MAX_SIZE, SIZE)?;
        let is_share = |share: f64| share > 0.0 && share <= 1.0;
        require(self.size_share.is_none_or(is_share), SIZE, "must be above 0% and at most 100%")?;
        require(self.ridge >= 0.0 && self.ridge.is_finite(), RIDGE, "must be a number from 0 up")?;
        let is_positive = |amount: f64| amount > 0.0 && amount.is_finite();
        for (amount, setting) in [(self.budget, BUDGET), (self.se, SE), (self.sigma, SIGMA)] {
            require(amount.is_none_or(is_positive), setting, "must be a number above 0")?;
        }
        require(self.sigma.is_none() || self.se.is_some(), SIGMA, format!("needs {SE}"))?;
        let has_size = self.size.is_some() || self.size_share.is_some() || self.budget.is_some();
        require(
            self.se.is_none() || !has_size,
            SE,
            format!("decides the size, so it takes no {SIZE} and no {BUDGET}"),
        )?;
        let own_criterion = format!("is a criterion of its own, so it takes no {}", CRITERION.set_to(Criterion::I));
        require(self.focus.is_empty() || self.criterion != Criterion::I, FOCUS, own_criterion)?;
        require_count(self.per_group, MAX_SIZE, PER_GROUP)?;
        require(
            self.per_group.is_none() || self.quota.is_none(),
            QUOTA,
            format!("cannot be combined with {PER_GROUP}"),
        )?;
        let for_predictions = format!("needs {}", CRITERION.set_to(Criterion::I));
        require(self.target.is_none() || self.criterion == Criterion::I, TARGET, for_predictions)
    }
}

impl Parsing {
    fn validate(&self) -> Result<()> {
        require_count(self.raw_columns, MAX_RAW_COLUMNS, RAW_COLUMNS)?;
        if let Some(delimiter) = self.delimiter {
            let can_delimit = delimiter.is_ascii() && !b"\"\r\n".contains(&delimiter);
            require(can_delimit, DELIMITER, "must be one ASCII character, and no quote or line end")?;
        }
        if let Some(label) = &self.encoding {
            let is_known = encoding_rs::Encoding::for_label(label.as_bytes()).is_some();
            require(is_known, ENCODING, "is no known name, such as windows-1252")?;
        }
        Ok(())
    }
}

impl Terms {
    pub fn validate(&self) -> Result<()> {
        require(self.components != Some(0), COMPONENTS, "must be at least 1")?;
        require(self.glm.is_none() || self.coefficients.is_some(), GLM, format!("needs {COEFFICIENTS}"))?;
        require(self.coefficients.is_none() || self.glm.is_some(), COEFFICIENTS, format!("needs {GLM}"))?;
        if let Some(formula) = &self.formula {
            let decided = format!("cannot be combined with {FORMULA}, which decides the terms");
            require(self.model == Model::Linear, MODEL, &decided)?;
            require(self.components.is_none(), COMPONENTS, &decided)?;
            require(self.sinh_arcsinh.is_none(), SINH_ARCSINH, &decided)?;
            require(
                self.columns.is_empty() || formula.has_dot,
                COLUMNS,
                format!("only says what the . of {FORMULA} stands for"),
            )?;
        }
        if let Some(parameter) = self.sinh_arcsinh {
            require(parameter > 0.0 && parameter.is_finite(), SINH_ARCSINH, "must be above 0")?;
        }
        let is_used = |name: &&String| {
            self.columns.iter().chain(&self.categorical).chain(&self.row_weight).any(|own| own == *name)
        };
        for (setting, names) in [(EXCLUDE, &self.exclude), (RESPONSE, &self.response)] {
            if let Some(name) = names.iter().find(is_used) {
                let problem = format!("{name:?} is also named in {COLUMNS}, {CATEGORICAL} or {ROW_WEIGHT}");
                return Err(Error::setting(setting, problem));
            }
        }
        require(self.row_weight.is_none() || self.row_weights.is_none(), ROW_WEIGHT, "is both a column and numbers")?;
        if let Some(name) = &self.row_weight {
            require(!self.categorical.contains(name), ROW_WEIGHT, format!("its column cannot also be {CATEGORICAL}"))?;
        }
        Ok(())
    }
}

impl Solver {
    fn validate(&self, design: &Design) -> Result<()> {
        require(self.tol > 0.0 && self.tol < 1.0, TOL, "must be above 0 and below 1")?;
        require(self.effort > 0.0 && self.effort <= MAX_EFFORT, EFFORT, "must be above 0 and at most 1e6")?;

        let refuse_if = |is_given: bool, setting: Setting| {
            require(!is_given, setting, format!("cannot be combined with {}", METHOD.set_to(self.method)))
        };
        if self.method.is_baseline() {
            refuse_if(!design.focus.is_empty(), FOCUS)?;
            refuse_if(design.budget.is_some(), BUDGET)?;
            refuse_if(design.se.is_some(), SE)?;
            refuse_if(design.criterion != Criterion::D, CRITERION)?;
            refuse_if(design.include.is_some(), INCLUDE)?;
            refuse_if(design.ridge > 0.0, RIDGE)?;
            refuse_if(design.has_quotas(), GROUP)?;
            refuse_if(design.measured.is_some(), MEASURED)?;
        }
        if self.method == Method::Sample {
            let has_size =
                design.size.is_some() || design.size_share.is_some() || design.has_quotas() || design.budget.is_some();
            refuse_if(design.se.is_some(), SE)?;
            require(has_size || design.update.is_some(), SIZE, "is needed for a sample")?;
            refuse_if(design.criterion != Criterion::D, CRITERION)?;
        }
        if design.update.is_some() {
            require(self.method == Method::Sample, UPDATE, format!("is for a sample; a design takes {INCLUDE}"))?;
            require(design.include.is_none(), UPDATE, format!("cannot be combined with {INCLUDE}"))?;
        }
        let has_effort = self.effort != 1.0;
        if self.method.is_heuristic() {
            refuse_if(self.prove, PROVE)?;
            refuse_if(self.search != Search::Auto, SEARCH)?;
            refuse_if(has_effort, EFFORT)?;
        }
        let search = SEARCH.set_to(self.search);
        require(!self.prove || self.search != Search::None, PROVE, format!("needs a design, so not {search}"))?;
        require(design.se.is_none() || self.search != Search::None, SE, format!("needs a design, so not {search}"))?;
        require(design.se.is_none() || !self.prove, PROVE, format!("needs a {SIZE}; give the one that {SE} finds"))?;
        require(!has_effort || self.search == Search::Auto, EFFORT, format!("has no effect with {search}"))
    }
}
