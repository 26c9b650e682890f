//! The latest version of a Delta table, as delta_kernel reads its log: the live files, and how each makes the columns.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::scan::StatsOptions;
use delta_kernel::scan::state::ScanFile;
use delta_kernel::schema::{DataType, StructField};
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{KernelError, KernelResult, Snapshot};
use delta_kernel_default_engine::DefaultEngine;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use percent_encoding::percent_decode_str;
use url::Url;

use super::{EXPORT_IT, LiveFiles};
use crate::io::conformed::{FileLayout, TableColumn};
use crate::io::file::{damaged, quietly};
use crate::io::store::{Store, refusal};
use crate::runtime::error::{Error, Result};
use crate::runtime::monitor::Monitor;

/// The live files of the table at `root`. One that lies elsewhere, as those of a clone do, has its whole path.
pub fn live_files(root: &Path, store: &dyn Store, monitor: &Monitor) -> Result<LiveFiles> {
    let client = store.client_for(root)?;
    let read = quietly(|| read_log(root, client, monitor))
        .unwrap_or_else(|| Err(KernelError::generic("it cannot be decoded")));
    read.map_err(|cause| match without_backtrace(cause) {
        KernelError::Cancelled => Error::Stopped,
        KernelError::ObjectStore(cause) => refusal(root.display(), &cause),
        KernelError::Unsupported(what) => {
            Error::input(root.display(), format!("is a Delta table that cannot be read here ({what}); {EXPORT_IT}"))
        }
        cause => damaged(root.join("_delta_log").display(), cause),
    })
}

fn without_backtrace(error: KernelError) -> KernelError {
    if let KernelError::Backtraced { source, .. } = error { *source } else { error }
}

fn read_log(root: &Path, client: Option<(Arc<dyn ObjectStore>, Url)>, monitor: &Monitor) -> KernelResult<LiveFiles> {
    let local = || Some((Arc::new(LocalFileSystem::new()) as _, Url::from_directory_path(root).ok()?));
    let (client, url) = client.or_else(local).ok_or_else(|| KernelError::unsupported("its path is no URL"))?;
    let engine = DefaultEngine::builder(client).build();
    let snapshot = Snapshot::builder_for(&url).build(&engine)?;
    let mode = snapshot.table_configuration().column_mapping_mode();
    if mode == ColumnMappingMode::Id {
        return Err(KernelError::unsupported("columnMapping in the mode id"));
    }
    let keys = snapshot.table_configuration().logical_partition_columns();
    let column =
        |field: &StructField| Ok(TableColumn { is_key: keys.contains(field.name()), ..column_of(field, mode)? });
    let columns: Arc<[TableColumn]> = snapshot.schema().fields().map(column).collect::<KernelResult<_>>()?;

    let mut files = Vec::new();
    for metadata in snapshot.scan_builder().with_stats(StatsOptions::none()).build()?.scan_metadata(&engine)? {
        if monitor.cancelled() {
            return Err(KernelError::Cancelled);
        }
        files = metadata?.visit_scan_files(files, Vec::push)?;
    }

    let mut live = LiveFiles::new();
    for ScanFile { path, dv_info, partition_values, .. } in files {
        let whole =
            url.join(&path).ok().filter(|own| (own.scheme(), own.authority()) == (url.scheme(), url.authority()));
        let local = whole
            .as_ref()
            .and_then(path_of)
            .ok_or_else(|| KernelError::unsupported(format!("it has a file at {path}")))?;
        let key_of =
            |key: &TableColumn| partition_values.get(&key.stored_name).filter(|text| !text.is_empty()).cloned();
        let layout = FileLayout {
            columns: columns.clone(),
            keys: columns.iter().filter(|column| column.is_key).map(key_of).collect(),
            deleted: Arc::new(dv_info.get_row_indexes(&engine, &url)?.into_iter().flatten().collect()),
        };
        live.insert(local.strip_prefix(root).unwrap_or(&local).to_owned(), Some(layout));
    }
    Ok(live)
}

fn path_of(url: &Url) -> Option<PathBuf> {
    let key = || percent_decode_str(url.path()).decode_utf8().ok();
    match url.scheme() {
        "file" => url.to_file_path().ok(),
        scheme => Some(format!("{scheme}://{}{}", url.authority(), key()?).into()),
    }
}

fn column_of(field: &StructField, mode: ColumnMappingMode) -> KernelResult<TableColumn> {
    let members = match field.data_type() {
        DataType::Struct(members) => members.fields().map(|member| column_of(member, mode)).collect(),
        _ => Ok(Vec::new()),
    };
    Ok(TableColumn {
        name: field.name().clone(),
        stored_name: field.physical_name(mode).to_owned(),
        data_type: field.data_type().try_into_arrow()?,
        is_key: false,
        members: members?,
    })
}
