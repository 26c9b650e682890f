//! What a task of Dask or Spark does with its partition. `io::away` is the side that asks.
#![cfg_attr(not(feature = "python"), allow(dead_code))]

use arrow_array::RecordBatch;
use serde::{Deserialize, Serialize};

use super::keywords::Command;
use super::output::recipe::Recipe;
use super::{Job, Runner};
use crate::design::basis::Basis;
use crate::design::rows::Rows;
use crate::io::Source;
use crate::io::away::worker::Partition;
use crate::io::away::{Duty, Fault, Task, decode, encode};
use crate::io::batch::{BATCH_ROWS, Batch};
use crate::io::ids::hashes_in;
use crate::model::filter::FilterPlan;
use crate::model::formula::Formula;
use crate::model::variable::Variable;
use crate::model::{Dataset, Groups, levels, sides};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result, require};
use crate::runtime::monitor::Control;
use crate::runtime::options::MAX_SIZE;
use crate::runtime::setting::{ROW_WEIGHT, Spelling};
use crate::runtime::settings::{Criterion, Missing};
use crate::scan::candidates::Pricer;
use crate::scan::problem::{Problem, Setup};
use crate::scan::sampling::pass;

/// All that makes a partition's rows of terms.
#[derive(Serialize, Deserialize)]
struct Model {
    /// As JSON, which alone can hold it.
    recipe: Vec<u8>,
    group: Vec<Variable>,
    cost: Option<Variable>,
    combinations: Vec<Vec<usize>>,
    groups: Option<Groups>,
    filter: FilterPlan,
    needs_moments: bool,
}

/// If `data` is away, has its model sent with every task from now on.
pub fn describe_model(data: &Dataset, context: &Context<'_>) -> Result<()> {
    let Some(away) = &data.source.away else { return Ok(()) };
    let Formula { group, cost, combinations, row_weights, .. } = data.formula.clone();
    require(row_weights.is_none(), ROW_WEIGHT, "must be a column of a distributed frame")?;
    let recipe = serde_json::to_vec(&Recipe::new(data, Vec::new(), &Basis::whole(0))).map_err(Error::internal)?;
    let (groups, needs_moments) = (data.groups.as_deref().cloned(), context.options.design.needs_moments());
    let model =
        encode(&Model { recipe, group, cost, combinations, groups, filter: data.filter.plan(), needs_moments })?;
    away.model.get_or_init(|| model);
    Ok(())
}

/// The answer to `task` for the partition of this `number`. An error is a part of it, since trying again would not help.
pub fn answer(task: &[u8], number: usize, batches: Vec<RecordBatch>) -> Result<Vec<u8>> {
    encode(&work(&decode(task)?, number, batches).map_err(Fault::from))
}

fn work(task: &Task, number: usize, batches: Vec<RecordBatch>) -> Result<Vec<u8>> {
    let partition = Partition::new(number, batches, task)?;
    let model: Option<Model> =
        [Duty::Price, Duty::Draw].contains(&task.duty).then(|| decode(&task.model)).transpose()?;
    let mut job = Job::new(Command::Select);
    let settings = &mut job.settings;
    // The engine runs a task for each processor, and minds their memory. At the largest size, no copy of a row is spare.
    (settings.threads, settings.size, settings.na) = (Some(1), Some(MAX_SIZE), task.na.clone());
    settings.missing = if task.skips_missing { Missing::Skip } else { Missing::Error };
    settings.criterion = if model.as_ref().is_some_and(|own| own.needs_moments) { Criterion::I } else { Criterion::D };

    Runner::new(&job, &Control::new().spelling(Spelling::Keywords)).with_context(|context| match (task.duty, model) {
        (Duty::Survey, _) => partition.survey(),
        (Duty::Rows, _) => partition.wanted_rows(task),
        (Duty::Ids, _) => hashes(&partition.into_source(task, &context)?, &decode::<String>(&task.request)?),
        (Duty::Levels, _) => levels::of_partition(&partition.into_source(task, &context)?, &task.request),
        (Duty::Cells, _) | (_, None) => {
            sides::of_partition(partition.into_source(task, &context)?, &task.request, &context)
        }
        (duty, Some(model)) => {
            let data = &model.open(partition.into_source(task, &context)?, &context)?;
            let problem = &Problem::of_rows(&data.source.name, context.options, Rows::new(data.width()));
            let answer = if duty == Duty::Price { Pricer::of_partition } else { pass::of_partition };
            answer(Setup { data, problem, context }, &task.request)
        }
    })
}

fn hashes(source: &Source, column: &str) -> Result<Vec<u8>> {
    let mut batch = Batch::new(1, BATCH_ROWS);
    let of_blocks = source.blocks.iter().map(|block| hashes_in(source, block, column, &mut batch));
    encode(&of_blocks.collect::<Result<Vec<_>>>()?.concat())
}

impl Model {
    fn open(self, source: Source, context: &Context<'_>) -> Result<Dataset> {
        let Self { recipe, group, cost, combinations, groups, filter, .. } = self;
        let formula = serde_json::from_slice::<Recipe>(&recipe).ok().and_then(|recipe| recipe.to_formula());
        let formula = formula.ok_or_else(|| Error::internal("a task cannot make the terms that it was sent"))?;
        let mut data =
            Dataset::of_partition(source, Formula { group, cost, combinations, ..formula }, filter, context)?;
        data.groups = groups.map(Into::into);
        Ok(data)
    }
}
