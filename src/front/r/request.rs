//! A job as `R/job.R` describes it.

use std::sync::Arc;

use serde_json::Value;

use super::objects::Fields;
use super::{command_named, tables};
use crate::front::picked;
use crate::job::Job;
use crate::job::fitting::Run;
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::output::fit::Fit;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::input::{Input, Origin};
use crate::runtime::setting::{INCLUDE, INPUT, JOB, UPDATE};
use crate::runtime::settings::Io;

pub struct Request {
    pub job: Job,
    pub work: Work,
}

pub enum Work {
    Run,
    /// Without a run, it is that of the job's folder.
    Fit(Option<Box<Run>>),
    Score(Box<Ellipsoid>),
    Predict(Box<Fit>),
}

pub fn read(message: &Fields) -> Result<Request> {
    let command = message.text("command")?;
    let mut job = match message.list("job") {
        None => Job::new(command_named(&command)?),
        Some(earlier) if earlier.has("path") => Job::read(earlier.text("path")?)?,
        Some(earlier) => Job::from_record("`job`", &report_of(&earlier)?)?,
    };
    require(job.command.name() == command, JOB, format!("is a job of dopt_{}()", job.command.name()))?;
    job.settings.is_interactive = true;
    // A mapped file that is cut short would end R.
    job.settings.io = Io::Auto;
    for (keyword, given) in message.entries("settings") {
        set(&mut job, &keyword, &given)?;
    }
    let work = match (command.as_str(), message.list("from")) {
        ("fit", None) => Work::Fit(None),
        ("fit", Some(run)) => {
            Work::Fit(Some(Run::new("the result", &report_of(&run)?, picked_rows(&run, "the result")?)?.into()))
        }
        (_, None) => Work::Run,
        (_, Some(run)) if run.has("path") => Work::Score(Ellipsoid::of_run(run.text("path")?.as_ref())?.into()),
        (_, Some(run)) if run.has("ellipsoid") => {
            Work::Score(Ellipsoid::parse("the result", &run.bytes("ellipsoid"))?.into())
        }
        (_, Some(fit)) => Work::Predict(serde_json::from_slice(&fit.bytes("report")).map_err(Error::internal)?),
    };
    Ok(Request { job, work })
}

/// The one field of `given` says in which form the value comes.
fn set(job: &mut Job, keyword: &str, given: &Fields) -> Result<()> {
    let name = if keyword == INPUT.0 { "`data`".to_owned() } else { format!("`{keyword}`") };
    if let Some(columns) = given.list("columns") {
        job.set_table(keyword, Input::new(Origin::Batches(vec![tables::batch_of(&columns, &name)?]), name))
    } else if let Some(earlier) = given.list("earlier") {
        if [INCLUDE.0, UPDATE.0].contains(&keyword) {
            job.settings.knots =
                serde_json::from_value(report_of(&earlier)?["input"]["knots"].take()).unwrap_or_default();
        }
        job.set_table(keyword, picked_rows(&earlier, &name)?)
    } else if given.has("numbers") {
        job.set_numbers(keyword, Arc::from(given.doubles("numbers")))
    } else if given.has("secrets") {
        job.settings.storage_options = given.texts("keys").into_iter().zip(given.texts("secrets")).collect();
        Ok(())
    } else if given.has("values") {
        job.set(keyword, &Value::Array(given.values("values")))
    } else {
        job.set(keyword, &given.values("value").pop().unwrap_or_default())
    }
}

fn report_of(result: &Fields) -> Result<Value> {
    serde_json::from_slice(&result.bytes("report")).map_err(Error::internal)
}

fn picked_rows(result: &Fields, name: &str) -> Result<Input> {
    let population_file = result.has("population_file").then(|| result.bytes("population_file"));
    picked::as_input(name, &result.bytes("stream"), &result.texts("added_columns"), population_file)
}
