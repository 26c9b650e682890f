//! JSON Lines, by arrow-json. A first read finds the type of each column from all its values.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatchReader;
use arrow_json::ReaderBuilder;
use arrow_json::reader::infer_json_schema_from_iterator;
use arrow_schema::{ArrowError, Schema};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::{Map, Value};

use super::adapter::unreadable;
use super::table::limit_columns;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};

/// The rows of the file at `path`, which messages call `name`.
pub fn read(path: &Path, name: &str, context: &Context<'_>) -> Result<impl RecordBatchReader + use<>> {
    let open = || {
        let file = File::open(path).map_err(|cause| Error::read(name, cause))?;
        Ok::<_, Error>(BufReader::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file)))
    };
    let mut order: Vec<String> = Vec::new();
    let mut known = Map::new();
    let mut line_number = 0;
    let mut object_of = |line: std::io::Result<String>| {
        line_number += 1;
        context.monitor.check()?;
        let fault = |problem: String| Place::file(name).line(line_number).error(problem);
        let line = line.map_err(|cause| fault(format!("cannot be read: {cause}")))?;
        if line.trim().is_empty() {
            return Ok(None);
        }
        let object: Map<String, Value> = serde_json::from_str(&line).map_err(|cause| {
            let problem = cause.to_string().replace("line 1 column", "character");
            let advice = if line.contains("NaN") { "; a missing value is null, and JSON has no NaN" } else { "" };
            fault(format!("is no JSON object: {problem}{advice}"))
        })?;
        if !object.keys().all(|key| known.contains_key(key)) {
            let keys =
                serde_json::Deserializer::from_str(&line).deserialize_map(KeysInOrder).map_err(Error::internal)?;
            order.extend(keys.into_iter().filter(|key| known.insert(key.clone(), Value::Null).is_none()));
            limit_columns(name, order.len())?;
        }
        Ok::<_, Error>(Some(Value::Object(object)))
    };
    let objects = open()?
        .lines()
        .filter_map(|line| object_of(line).map_err(|own| ArrowError::ExternalError(own.into())).transpose());
    let schema = infer_json_schema_from_iterator(objects).map_err(|cause| match cause {
        ArrowError::JsonError(problem) => {
            Place::file(name).line(line_number).error(format!("is unlike the lines above: {problem}"))
        }
        other => unreadable(name, other),
    })?;
    let fields: Vec<_> = order.iter().filter_map(|key| schema.field_with_name(key).ok().cloned()).collect();
    let reader = ReaderBuilder::new(Arc::new(Schema::new(fields))).with_coerce_primitive(true).build(open()?);
    reader.map_err(|cause| unreadable(name, cause))
}

/// A `Map` has its keys sorted.
struct KeysInOrder;

impl<'de> Visitor<'de> for KeysInOrder {
    type Value = Vec<String>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| entries.next_entry::<String, IgnoredAny>().transpose())
            .map(|entry| Ok(entry?.0))
            .collect()
    }
}
