//! The command `fit`. It opens the input as a finished run did, and fits that run's model to its labels.

mod estimation;
mod labels;

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use self::labels::Labels;
use super::output::csv_text::CSV;
use super::output::fit::Fit;
use super::output::report::Report;
use super::output::staging::REPORT;
use super::record::read_json;
use super::{Job, Runner};
use crate::io::Source;
use crate::model::Dataset;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::input::Input;
use crate::runtime::setting::{
    COEFFICIENTS, EXCLUDE_ROWS, INCLUDE, INPUT, LABELS, LEVEL, MEASURED, PROXY, RESPONSE, ROW_WEIGHT, RUN, TARGET,
    UPDATE,
};
use crate::runtime::settings::{Decimal, Settings};

/// A finished run.
pub struct Run {
    report: Report,
    job: Job,
    /// Its design.csv, or the same in memory.
    picked: Input,
}

impl Run {
    /// From the content of its report, which messages call `name`.
    pub fn new(name: &str, report: &Value, picked: Input) -> Result<Self> {
        let job = Job::from_record(name, report)?;
        let report =
            Report::deserialize(report).map_err(|cause| Error::input(name, format!("is no report: {cause}")))?;
        if report.design.is_none() {
            return Err(Error::input(name, "is of a run that picked no rows, so there is nothing to fit"));
        }
        Ok(Self { report, job, picked })
    }

    fn read(folder: &Path) -> Result<Self> {
        require(!folder.is_file(), RUN, "names the folder of a run's results, and not one of its files")?;
        let path = folder.join(REPORT);
        Self::new(&path.display().to_string(), &read_json(&path)?, Input::files([folder.join(CSV)]))
    }

    /// The job that opens the input as the run did, with what the job of the `fit` says beside that.
    fn job_for(&self, fit: &Job) -> Result<Job> {
        let asked = fit.settings_to_run()?;
        require(asked.level > 0.0 && asked.level < 1.0, LEVEL, "must be above 0 and below 1, as in 0.95")?;
        require(asked.response.len() <= 1, RESPONSE, "takes one column; fit the others one after another")?;
        require(asked.proxy.is_none() || asked.proxy_values.is_none(), PROXY, "is both a column and numbers")?;
        let mut job = self.job.clone();
        let own = &mut job.settings;

        // The run may have written over the file of the rows that it left out. A sample has its own record of those.
        let is_stale = |path: &Path| !path.exists() || path.parent() == own.output.as_deref();
        let keeps_exclusion =
            own.table(EXCLUDE_ROWS).is_some_and(|table| !table.paths().iter().any(|own| is_stale(own)));
        let unused = [COEFFICIENTS, INCLUDE, LABELS, TARGET, UPDATE, EXCLUDE_ROWS];
        own.tables.retain(|setting, _| !unused.contains(setting) || (*setting == EXCLUDE_ROWS && keeps_exclusion));
        job.lacking.retain(|setting| !unused.contains(setting));
        own.tables.insert(INCLUDE, self.picked.clone());
        for (setting, table) in [LABELS, MEASURED].into_iter().filter_map(|own| Some((own, asked.table(own)?))) {
            own.tables.insert(setting, table);
            job.lacking.remove(&setting);
        }
        let has_weights = asked.row_weight.is_some() || asked.row_weights.is_some();
        if has_weights {
            (own.row_weight, own.row_weights) = (asked.row_weight, asked.row_weights);
        }
        if has_weights || asked.glm.or(own.glm).is_some() {
            job.lacking.remove(&ROW_WEIGHT);
        }
        own.response.extend(asked.response);
        own.na.extend(asked.na);

        let state = || own.output.as_ref().map(|output| output.join("state")).filter(|_| fit.run.is_none());
        job.settings = Settings {
            include_rows: Vec::new(),
            include_weights: Vec::new(),
            size: Some(self.report.settings.size),
            size_share: None,
            se: None,
            sigma: None,
            glm: None,
            method: if self.report.is_sample() { own.method } else { Settings::default().method },
            knots: self.report.input.knots.clone(),
            decimal: if asked.decimal == Decimal::Auto { own.decimal } else { asked.decimal },
            encoding: asked.encoding.or(own.encoding.take()),
            time_limit: None,
            work_dir: own.work_dir.clone().or_else(state).filter(|folder| folder.exists()),
            output: fit.run.clone(),
            fresh: false,
            mem: asked.mem.or(own.mem),
            threads: asked.threads,
            io: asked.io,
            kernel: asked.kernel,
            storage_options: asked.storage_options,
            owns_process: asked.owns_process,
            ..job.settings.clone()
        };
        if fit.input.is_given() {
            job.set_table(INPUT.0, fit.input.clone())?;
        }
        Ok(job)
    }
}

impl Runner<'_> {
    /// Fits the model of `run`, or without that of the folder which the job names.
    pub fn fit(self, run: Option<Run>) -> Result<Fit> {
        let of_folder = || Run::read(self.job.run.as_ref().ok_or_else(|| Error::setting(RUN, "is needed"))?);
        let prepared = run.map_or_else(of_folder, Ok).and_then(|run| Ok((run.job_for(self.job)?, run)));
        let (job, run) = prepared.map_err(|error| error.spelled(self.control.spelling))?;
        let asked = &self.job.settings;
        Runner { job: &job, ..self }.with_context(|context| {
            let monitor = context.monitor;
            monitor.journal().job = self.job.record();
            let data = monitor.timed("opening", || Dataset::new(Source::open(&job.input, &context)?, &context))?;
            let (data, labels) = monitor.timed("labels", || Labels::read(data, &run, asked, &context))?;
            let fit = estimation::fit(&labels, &data, &run, asked, &context)?;
            data.source.verify()?;
            self.job.run.as_ref().map(|folder| fit.write(folder, monitor)).transpose()?;
            Ok(fit)
        })
    }
}
