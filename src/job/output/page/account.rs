//! The paragraph that says what was done, for a reader who has not seen the command.

use std::path::Path;

use maud::{Markup, html};
use serde_json::{Map, Value, json};

use super::Page;
use crate::runtime::settings::Settings;
use crate::runtime::words::{counted, listed};

/// What a keyword did, with its value in place of `{}`. One that has no sentence is listed by its name.
const SENTENCES: [(&str, &str); 32] = [
    ("input", "The rows came from {}."),
    ("where", "Only those with {} counted."),
    ("exclude_rows", "Those of {} were left out."),
    ("trim", "The share {} that lies farthest out was left out."),
    ("formula", "The model was {}."),
    ("columns", "The terms were made from {}."),
    ("exclude", "No term was made from {}."),
    ("response", "The response was {}."),
    ("categorical", "The values of {} were taken as levels."),
    ("components", "The first {} principal components took the place of the numbers."),
    ("model", "The kind of model was \"{}\"."),
    ("intercept", "There was no intercept."),
    ("row_weight", "Each row was weighted by {}."),
    ("glm", "Rows were weighted for a {} regression."),
    ("coefficients", "Its coefficients came from {}."),
    ("ridge", "The plan was for a ridge penalty of {}."),
    ("criterion", "The criterion was {}."),
    ("focus", "Only the coefficients of {} mattered."),
    ("se", "The size was the smallest with no standard error above {}."),
    ("sigma", "The noise was taken to have a standard deviation of {}."),
    ("cost", "What a row costs was in {}."),
    ("budget", "The budget was {}."),
    ("target", "The predictions that matter were those for {}."),
    ("distinct", "A row could be picked more than once."),
    ("group", "The groups were the levels of {}."),
    ("per_group", "Each had exactly {} of the picks."),
    ("quota", "Their quotas came from {}."),
    ("measured", "The rows of {} had been measured already."),
    ("include", "The rows of {} had to be among the picks."),
    ("update", "The sample of {} was brought up to date."),
    ("labels", "Labels came from {}."),
    ("id", "Rows were matched by {}."),
];
/// These are said elsewhere on the page, or do not change the result.
const UNSAID: [&str; 10] =
    ["command", "size", "method", "output", "work_dir", "mem", "threads", "fresh", "io", "kernel"];
const NAMING_FILES: [&str; 9] =
    ["input", "exclude_rows", "coefficients", "target", "quota", "measured", "include", "update", "labels"];

impl Page<'_> {
    pub(super) fn account(&self) -> Markup {
        let mut changed = self.changed_keywords();
        let sentences: Vec<String> = SENTENCES
            .iter()
            .filter_map(|(keyword, sentence)| {
                Some(sentence.replace("{}", &in_words(keyword, &changed.remove(*keyword)?)))
            })
            .collect();
        let spelled =
            |(keyword, value): (&String, &Value)| self.spelling.spell(keyword, Some(&in_words(keyword, value)));
        let others: Vec<String> = changed.iter().map(spelled).collect();
        html! {
            p {
                (sentences.join(" "))
                @if !others.is_empty() { " Other settings: " (others.join(", ")) "." }
                " The method was " (self.report.settings.method) ", and all else was as by default."
                @if self.has_files { " " code { "dopt-stream --job report.json" } " runs the job again." }
            }
        }
    }

    /// The keywords of the job that are not at their defaults.
    fn changed_keywords(&self) -> Map<String, Value> {
        let defaults = json!(Settings::default());
        let mut job = self.report.job.clone();
        job.retain(|keyword, value| {
            !UNSAID.contains(&keyword.as_str())
                && !value.is_null()
                && *value != json!([])
                && *value != defaults[keyword]
        });
        job
    }
}

/// A page is passed on to others, so it names files without their folders.
fn in_words(keyword: &str, value: &Value) -> String {
    match value {
        Value::String(path) if NAMING_FILES.contains(&keyword) => {
            Path::new(path).file_name().map_or(path.clone(), |name| name.display().to_string())
        }
        Value::String(text) => text.clone(),
        Value::Array(rows) if rows.iter().all(Value::is_number) => {
            format!("a list of {}", counted(rows.len() as u64, "row number"))
        }
        Value::Array(items) => listed(&items.iter().map(|item| in_words(keyword, item)).collect::<Vec<_>>()),
        Value::Object(table) => match table.get("rows").and_then(Value::as_array) {
            Some(rows) => format!("a table of {}", counted(rows.len() as u64, "line")),
            None => "a table in memory".to_owned(),
        },
        other => other.to_string(),
    }
}
