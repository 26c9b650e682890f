//! A job as `R/job.R` describes it.

use std::sync::Arc;

use serde_json::Value;

use super::objects::{Fields, Object};
use super::{command_named, results, tables};
use crate::front::binding::call::Call;
use crate::front::binding::{for_host, picked};
use crate::job::Job;
use crate::job::fitting::Run;
use crate::job::output::ellipsoid::Ellipsoid;
use crate::job::pipeline::score::Scorer;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::input::{Input, Origin};
use crate::runtime::setting::{INCLUDE, INPUT, JOB, UPDATE};

pub fn start(message: &Fields) -> Result<Call<Object>> {
    let command = message.text("command")?;
    let mut job = for_host(match message.list("job") {
        None => Job::new(command_named(&command)?),
        Some(earlier) if earlier.has("path") => Job::read(earlier.text("path")?)?,
        Some(earlier) => Job::from_record("`job`", &report_of(&earlier)?)?,
    });
    require(job.command.name() == command, JOB, format!("is a job of dopt_{}()", job.command.name()))?;
    for (keyword, given) in message.entries("settings") {
        set(&mut job, &keyword, &given)?;
    }
    match message.list("from") {
        from if command == "fit" => {
            let run = from.map(|run| Run::new("the result", &report_of(&run)?, picked_rows(&run, "the result")?));
            let run = run.transpose()?;
            Call::start(job, None, |runner| results::fit(runner, run))
        }
        None => Call::start(job, None, results::outcome),
        Some(run) if run.has("path") || run.has("ellipsoid") => {
            let ellipsoid = if run.has("path") {
                Ellipsoid::of_run(run.text("path")?.as_ref())?
            } else {
                Ellipsoid::parse("the result", &run.bytes("ellipsoid"))?
            };
            Call::start(job, None, move |runner| {
                runner.with_context(|context| results::scores(&Scorer::open(&runner.job.input, &ellipsoid, context)?))
            })
        }
        Some(fit) => {
            let fit = serde_json::from_slice(&fit.bytes("report")).map_err(Error::internal)?;
            Call::start(job, None, move |runner| {
                runner.with_context(|context| results::scores(&Scorer::of_fit(&runner.job.input, &fit, context)?))
            })
        }
    }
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
