//! The latest version of a Delta table: its live files, and how each makes the table's columns.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::DataType;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;

use super::EXPORT_IT;
use super::delta_log::{self, Action, DeletionVector, FileAction, Metadata, Protocol};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::source::conformed::{FileLayout, TableColumn};
use crate::source::file::damaged;

const LATEST_READER_VERSION: u32 = 3;
/// The reader features under which the rows are read rightly. Deletion vectors may be allowed, but none may be in use.
const KNOWN_FEATURES: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];
const MAPPING_MODE: &str = "delta.columnMapping.mode";
const STORED_NAME: &str = "delta.columnMapping.physicalName";

/// What the actions so far add up to.
#[derive(Default)]
struct Snapshot {
    /// A commit may add a file with a new deletion vector before it removes the same file with the old one.
    files: BTreeMap<(Vec<u8>, Option<DeletionVector>), FileAction>,
    metadata: Option<Metadata>,
    protocol: Option<Protocol>,
}

impl Snapshot {
    fn apply(&mut self, action: Action) {
        let key = |file: &FileAction| (percent_decode_str(&file.path).collect(), file.deletion_vector.clone());
        if let Some(removed) = action.remove {
            self.files.remove(&key(&removed));
        }
        if let Some(added) = action.add {
            self.files.insert(key(&added), added);
        }
        self.metadata = action.meta_data.or(self.metadata.take());
        self.protocol = action.protocol.or(self.protocol.take());
    }
}

#[derive(Deserialize)]
struct Schema {
    fields: Vec<SchemaField>,
}

#[derive(Deserialize)]
struct SchemaField {
    name: String,
    r#type: Value,
    #[serde(default)]
    metadata: HashMap<String, Value>,
}

/// The live files of the table at `root`, by their paths from there.
pub fn live_files(root: &Path, context: &Context<'_>) -> Result<BTreeMap<PathBuf, Option<FileLayout>>> {
    let mut snapshot = Snapshot::default();
    delta_log::replay(root, context, &mut |action| snapshot.apply(action))?;
    let log = root.join(delta_log::FOLDER);
    let Snapshot { files, metadata: Some(metadata), protocol: Some(protocol) } = snapshot else {
        return Err(damaged(log.display(), "it gives no schema or no protocol"));
    };
    require_known_features(root, &protocol)?;
    let schema: Schema =
        serde_json::from_str(&metadata.schema_string).map_err(|cause| damaged(log.display(), cause))?;
    let columns: Arc<[TableColumn]> = columns_of(root, &schema, &metadata)?.into();

    let mut live = BTreeMap::new();
    for ((decoded_uri, deletion_vector), file) in files {
        if deletion_vector.is_some() {
            let advice = format!("apply them with REORG TABLE … APPLY (PURGE), or {EXPORT_IT}");
            return Err(lacking(root, "deletion vectors (the reader feature deletionVectors)", &advice));
        }
        let key_of = |column: &TableColumn| {
            let value = file.partition_values.as_ref()?.get(&column.stored_name)?.clone();
            value.filter(|value| !value.is_empty())
        };
        let keys = columns.iter().filter(|column| column.key_type.is_some()).map(key_of).collect();
        live.insert(local_path(root, &file.path, decoded_uri)?, Some(FileLayout { columns: columns.clone(), keys }));
    }
    Ok(live)
}

fn lacking(root: &Path, what: &str, advice: &str) -> Error {
    Error::input(root.display(), format!("is a Delta table with {what}, which cannot be read here; {advice}"))
}

fn require_known_features(root: &Path, protocol: &Protocol) -> Result<()> {
    if protocol.min_reader_version > LATEST_READER_VERSION {
        return Err(lacking(root, &format!("the reader version {}", protocol.min_reader_version), EXPORT_IT));
    }
    match protocol.reader_features.iter().flatten().find(|feature| !KNOWN_FEATURES.contains(&feature.as_str())) {
        Some(feature) => Err(lacking(root, &format!("the reader feature {feature}"), EXPORT_IT)),
        None => Ok(()),
    }
}

fn columns_of(root: &Path, schema: &Schema, metadata: &Metadata) -> Result<Vec<TableColumn>> {
    let mode = metadata.configuration.as_ref().and_then(|settings| settings.get(MAPPING_MODE)?.as_deref());
    let has_stored_names = match mode.unwrap_or("none") {
        "none" => false,
        "name" => true,
        other => {
            return Err(lacking(root, &format!("the reader feature columnMapping in the mode {other}"), EXPORT_IT));
        }
    };
    let column_of = |field: &SchemaField| {
        let stored_name = field.metadata.get(STORED_NAME).and_then(Value::as_str).filter(|_| has_stored_names);
        let is_key = metadata.partition_columns.iter().flatten().any(|key| *key == field.name);
        TableColumn {
            name: field.name.clone(),
            stored_name: stored_name.unwrap_or(&field.name).to_owned(),
            key_type: is_key.then(|| key_type(field.r#type.as_str().unwrap_or_default())),
        }
    };
    Ok(schema.fields.iter().map(column_of).collect())
}

/// The log has each partition key as text. One of a rarer type stays so.
fn key_type(name: &str) -> DataType {
    match name {
        "byte" | "short" | "integer" | "long" => DataType::Int64,
        "float" | "double" => DataType::Float64,
        "boolean" => DataType::Boolean,
        _ if name.starts_with("decimal(") => DataType::Float64,
        "date" => DataType::Date32,
        _ => DataType::Utf8,
    }
}

/// The path from `root` of the file at `uri`. It is absolute if the file lies elsewhere, as those of a clone do.
fn local_path(root: &Path, uri: &str, decoded_uri: Vec<u8>) -> Result<PathBuf> {
    let bytes = match decoded_uri.strip_prefix(b"file:") {
        Some(local) => local.strip_prefix(b"//").unwrap_or(local).to_vec(),
        None if uri.contains("://") => return Err(lacking(root, &format!("a file at {uri}"), EXPORT_IT)),
        None => decoded_uri,
    };
    let path = PathBuf::from(OsString::from_vec(bytes));
    Ok(path.strip_prefix(root).unwrap_or(&path).to_owned())
}
