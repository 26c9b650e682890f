//! What R gets of a job that has ended.

use serde::Serialize;
use serde_json::json;

use super::objects::Object;
use super::tables;
use crate::front::binding::picked::as_ipc;
use crate::front::cli::summary;
use crate::job::Runner;
use crate::job::fitting::Run;
use crate::job::pipeline::score::Scorer;
use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Spelling;

pub fn scores(scorer: &Scorer<'_>) -> Result<Object> {
    Ok(Object::record([("scores", Object::Doubles(scorer.collect()?.iter().collect()))]))
}

/// Without a `run`, the fit is to that of the job's folder.
pub fn fit(runner: Runner<'_>, run: Option<Run>) -> Result<Object> {
    let fit = runner.fit(run)?;
    let summary = summary::of_fit(&fit, runner.job.run.as_deref(), Spelling::Keywords);
    Ok(Object::record([("report", list_and_json(&fit)?), ("summary", json!(summary).into())]))
}

pub fn outcome(runner: Runner<'_>) -> Result<Object> {
    let outcome = runner.run()?;
    let summary = summary::of_outcome(&outcome, runner.job.settings.output.as_deref(), Spelling::Keywords);
    let picked = outcome.picked_rows();
    let (rows, weights): (Vec<u64>, Vec<f64>) = outcome.weights.iter().copied().unzip();
    Ok(Object::record([
        ("report", list_and_json(&outcome.report)?),
        ("ellipsoid", outcome.ellipsoid.as_ref().map_or(Ok(Object::Null), list_and_json)?),
        ("summary", json!(summary).into()),
        ("is_complete", json!(outcome.exit_code == 0).into()),
        ("weighted_rows", json!(rows).into()),
        ("weights", json!(weights).into()),
        ("columns", picked.map_or(Ok(Object::Null), tables::columns_of).map_err(Error::internal)?),
        ("stream", picked.map(as_ipc).transpose().map_err(Error::internal)?.map_or(Object::Null, Object::Bytes)),
        ("added_columns", json!(outcome.added_columns).into()),
        ("population_file", outcome.population_file.map_or(Object::Null, Object::Bytes)),
    ]))
}

/// `content` as a list for the user, and as JSON that can be handed back unchanged.
fn list_and_json(content: &impl Serialize) -> Result<Object> {
    let json = serde_json::to_value(content).map_err(Error::internal)?;
    let bytes = serde_json::to_vec(content).map_err(Error::internal)?;
    Ok(Object::record([("list", json.into()), ("json", Object::Bytes(bytes))]))
}
