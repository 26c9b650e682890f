//! A job as JSON: its `command`, and each keyword of that with its value. report.json holds it as `job`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::description::Job;
use super::keywords::{Command, Keyword, Takes};
use super::values::NOT_RECORDED;
use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::input::{Input, MAX_RECORDED_CELLS, whole_path};
use crate::runtime::options::RowList;
use crate::runtime::setting::{DESIGN, EXCLUDE_ROWS, INCLUDE, INPUT, OUTPUT, PROXY, ROW_WEIGHT, RUN, WORK_DIR};
use crate::runtime::words::shortest;

impl Job {
    /// Reads the job of an earlier run from its `report.json`, or from a file of the `job` in that alone.
    ///
    /// ```
    /// use dopt_stream::{Control, Input, Job, Settings, select};
    ///
    /// let folder = tempfile::tempdir().unwrap();
    /// let mut settings = Settings::default();
    /// settings.output = Some(folder.path().to_owned());
    /// select(&Input::files(["fixtures/mixture.parquet"]), &settings, &Control::new())?;
    ///
    /// let mut job = Job::read(folder.path().join("report.json"))?;
    /// job.settings.size = Some(12);
    /// assert_eq!(job.run(&Control::new())?.report.design.unwrap().size, 12);
    /// # Ok::<(), dopt_stream::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the file holds no job, and [`Error::Setting`] for a keyword or a value that is not known.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_record(&path.as_ref().display().to_string(), &read_json(path.as_ref())?)
    }

    /// The job in `json`, which is a report or its `job`, and which messages call `name`.
    pub(crate) fn from_record(name: &str, json: &Value) -> Result<Self> {
        let record = json.get("job").unwrap_or(json).as_object();
        let command = record.and_then(|record| Command::named(record.get("command")?.as_str()?));
        let Some((record, command)) = record.zip(command) else {
            return Err(Error::input(
                name,
                "holds no job with a known \"command\"; reports have one from version 0.2 on",
            ));
        };
        let mut job = Self::new(command);
        for (keyword, value) in record.iter().filter(|(keyword, _)| *keyword != "command") {
            job.set(keyword, value)?;
        }
        job.insisted.clear();
        job.earlier_files = serde_json::from_value(json["input"]["files"].clone()).unwrap_or_default();
        Ok(job)
    }

    pub(crate) fn record(&self) -> Map<String, Value> {
        let fields = json!(self.settings);
        let entry = |keyword: Keyword| {
            let name = keyword.setting.0;
            (name.to_owned(), self.worked_out(keyword).unwrap_or_else(|| fields[name].clone()))
        };
        self.command.keywords().map(entry).chain([("command".to_owned(), self.command.name().into())]).collect()
    }

    /// The value of `keyword`, unless that is simply its field of the settings.
    fn worked_out(&self, Keyword { setting, takes, .. }: Keyword) -> Option<Value> {
        let settings = &self.settings;
        let folder = |path: &Option<PathBuf>| path.as_deref().map(|path| whole_path(path).into());
        let table = |table: &Input| match table.paths() {
            [] => json!({NOT_RECORDED: true}),
            [path] if takes != Takes::Tables => whole_path(path).into(),
            paths => paths.iter().map(|path| whole_path(path)).collect(),
        };
        match setting {
            INPUT => self.input.is_given().then(|| table(&self.input)),
            OUTPUT => folder(&settings.output),
            WORK_DIR => folder(&settings.work_dir),
            RUN => folder(&self.run),
            DESIGN => self.design.as_ref().map(|design| match design {
                RowList::Table(own) => table(own),
                RowList::Numbers { rows, .. } => numbers(rows, &[]),
            }),
            INCLUDE if !settings.include_rows.is_empty() => {
                Some(numbers(&settings.include_rows, &settings.include_weights))
            }
            EXCLUDE_ROWS if !settings.exclude_row_numbers.is_empty() => {
                Some(numbers(&settings.exclude_row_numbers, &[]))
            }
            ROW_WEIGHT => settings.row_weights.as_ref().map(|_| json!({NOT_RECORDED: true})),
            PROXY => settings.proxy_values.as_ref().map(|_| json!({NOT_RECORDED: true})),
            _ => match setting.0 {
                "size" => settings.size_share.map(|share| format!("{}%", 100.0 * share).into()),
                "delimiter" => settings.delimiter.map(|delimiter| json!(char::from(delimiter))),
                "time_limit" => settings.time_limit.map(|limit| limit.as_secs_f64().into()),
                "methods" => Some(json!(self.methods)),
                _ => settings.table(setting).as_ref().map(table),
            },
        }
    }
}

pub fn read_json(path: &Path) -> Result<Value> {
    let name = path.display();
    let bytes = fs::read(path).map_err(|cause| Error::read(&name, cause))?;
    // An editor may have put a byte-order mark before it.
    let json = serde_json::from_slice(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes));
    json.map_err(|cause| Error::input(&name, format!("is no JSON: {cause}")).with_kind(ErrorKind::Damaged))
}

fn numbers(rows: &[u64], weights: &[f64]) -> Value {
    match (rows.len() > MAX_RECORDED_CELLS, weights) {
        (true, _) => json!({NOT_RECORDED: true}),
        (false, []) => json!(rows),
        (false, weights) => json!({"rows": rows, "weights": weights}),
    }
}

/// For help, the default of each keyword that has a number or a choice as one.
pub fn default_of(command: Command, keyword: Keyword) -> Option<String> {
    let default = json!(Job::new(command).settings)[keyword.setting.0].take();
    let number = default.as_f64().map(shortest);
    number.or_else(|| default.as_str().map(str::to_owned))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A value of `keyword` that is not its default, as a record has it.
    fn other_value(Keyword { setting, takes, .. }: Keyword, default: &Value) -> Value {
        match takes {
            _ if setting.0 == "methods" => json!(["bib"]),
            _ if setting.0 == "response" => json!(["a"]),
            _ if setting.0 == "group" => json!("a,b"),
            Takes::Switch => json!(default != true),
            Takes::Number(_)
                if default.is_f64()
                    || ["trim", "time_limit", "sinh_arcsinh", "budget", "se", "sigma"].contains(&setting.0) =>
            {
                json!(0.5)
            }
            Takes::Number(_) => json!(7),
            Takes::Choice(names) => json!(names[1]),
            Takes::Text(_) | Takes::Column => json!(";"),
            Takes::Words(_) | Takes::Columns | Takes::Tables => json!(["/a", "/b"]),
            Takes::Folder(_) | Takes::Listing | Takes::Rows => json!("/a"),
        }
    }

    #[test]
    fn every_keyword_of_every_command_comes_back_from_its_record() {
        for name in ["select", "sample", "fit", "evaluate", "score", "ellipsoid", "compare"] {
            let command = Command::named(name).unwrap();
            let mut record = Job::new(command).record();
            for keyword in command.keywords() {
                let value = &mut record[keyword.setting.0];
                *value = other_value(keyword, value);
            }
            assert_eq!(Job::from_record("job", &record.clone().into()).unwrap().record(), record);
        }
    }

    #[test]
    fn a_keyword_that_is_mistyped_is_refused_with_the_one_that_was_meant() {
        let refusal = Job::from_record("job", &json!({"command": "select", "criterium": "A"})).unwrap_err();
        assert!(refusal.to_string().contains("is it \"criterion\"?"), "{refusal}");
    }
}
