//! New results are written in full under other names before any old one is touched.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use super::edits::{self, MANIFEST, Origin};
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::folder::{crash_point, sync_folder};
use crate::runtime::framing;
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::OUTPUT;
use crate::stored::{FileSum, Manifest};

pub const PAGE: &str = "report.html";
pub const REPORT: &str = "report.json";
/// The results that every run writes, and that are written last.
const LAST: [&str; 2] = [PAGE, REPORT];

/// What becomes of the files that an earlier run left.
pub struct Replacement {
    /// Those that are as they were written, and so can go.
    unedited: Vec<FileSum>,
    edited: Vec<KeptFile>,
}

struct KeptFile {
    name: String,
    kept_as: String,
}

pub struct Staging<'a> {
    folder: &'a Path,
    names: Vec<String>,
}

impl<'a> Staging<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self { folder, names: Vec::new() }
    }

    /// Where the file `name` is once it is published.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    fn staged(&self, name: &str) -> PathBuf {
        self.folder.join(format!(".{name}.dopt-new"))
    }

    pub fn fault(&self, name: &str, cause: impl Into<Cause>) -> Error {
        Error::disk(&self.path(name), OUTPUT, cause)
    }

    pub fn create(&mut self, name: &str) -> Result<BufWriter<File>> {
        crash_point();
        self.names.push(name.to_owned());
        File::create(self.staged(name)).map(BufWriter::new).map_err(|cause| self.fault(name, cause))
    }

    /// Waits until the file is on the disk.
    pub fn close(&self, name: &str, out: BufWriter<File>) -> Result<()> {
        let file = out.into_inner().map_err(|cause| self.fault(name, cause.into_error()))?;
        file.sync_data().map_err(|cause| self.fault(name, cause))
    }

    pub fn write(&mut self, name: &str, content: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        let mut out = self.create(name)?;
        content(&mut out).map_err(|cause| self.fault(name, cause))?;
        self.close(name, out)
    }

    /// Decides what becomes of the earlier results, once all but the [`LAST`] new ones are written.
    /// It warns of edited ones now, so that the report has the warning.
    pub fn plan_replacement(&self, monitor: &Monitor) -> Result<Replacement> {
        let mut plan = Replacement { unedited: Vec::new(), edited: Vec::new() };
        for file in edits::survey(self.folder).map_err(|cause| self.fault("", cause))? {
            let name = file.sum.name.clone();
            let is_replaced = self.names.contains(&name) || LAST.contains(&name.as_str());
            match file.origin {
                Origin::Ours => plan.unedited.push(file.sum),
                Origin::Foreign if !is_replaced => {}
                Origin::Edited | Origin::Foreign => {
                    let kept_as = edits::spare_name(self.folder, &name);
                    monitor.warn(format!(
                        "{} was edited, or not written by dopt-stream, and is kept as {kept_as}",
                        self.path(&name).display()
                    ));
                    plan.edited.push(KeptFile { name, kept_as });
                }
            }
        }
        Ok(plan)
    }

    /// Puts a whole set of results in place. The old report goes first and the new one comes last,
    /// so that a report never stands beside a result of another run.
    pub fn replace_results(mut self, plan: Replacement) -> Result<()> {
        // The manifest lists old and new files alike, so that it is right wherever a kill falls.
        let mut manifest = Manifest { files: plan.unedited.clone() };
        for name in &self.names {
            let hash = edits::hash_of(&self.staged(name)).map_err(|cause| self.fault(name, cause))?;
            manifest.files.push(FileSum { name: name.clone(), hash });
        }
        self.write(MANIFEST, |out| framing::write_record(&manifest, out))?;
        // It goes in place before the files that it lists.
        self.names.rotate_right(1);

        if plan.unedited.iter().any(|file| file.name == REPORT) {
            self.remove(REPORT)?;
        }
        // The report is the first of these, if it is among them.
        for KeptFile { name, kept_as } in &plan.edited {
            crash_point();
            fs::rename(self.path(name), self.path(kept_as)).map_err(|cause| self.fault(name, cause))?;
        }
        for stale in plan.unedited.iter().filter(|file| !self.names.contains(&file.name)) {
            self.remove(&stale.name)?;
        }
        self.publish()
    }

    fn remove(&self, name: &str) -> Result<()> {
        crash_point();
        match fs::remove_file(self.path(name)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(self.fault(name, cause)),
            _ => Ok(()),
        }
    }

    /// Puts the files in place, in the order in which they were made.
    pub fn publish(mut self) -> Result<()> {
        for name in &self.names {
            crash_point();
            fs::rename(self.staged(name), self.path(name)).map_err(|cause| self.fault(name, cause))?;
        }
        self.names.clear();
        sync_folder(self.folder).map_err(|cause| self.fault("", cause))
    }
}

impl Drop for Staging<'_> {
    fn drop(&mut self) {
        for name in &self.names {
            // One that stays is overwritten by the next run.
            let _ = fs::remove_file(self.staged(name));
        }
    }
}
