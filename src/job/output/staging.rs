//! New results are written in full under other names before any old one is touched.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use super::csv_text::DROPPED_CSV;
use super::edits::{self, MANIFEST, Origin};
use crate::runtime::error::{Cause, Error, Result};
use crate::runtime::folder::{crash_point, sync_folder};
use crate::runtime::framing;
use crate::runtime::monitor::Monitor;
use crate::runtime::setting::OUTPUT;
use crate::scan::sampling::POPULATION_FILE;
use crate::stored::{FileSum, Manifest};

pub const PAGE: &str = "report.html";
pub const REPORT: &str = "report.json";
/// The results that every run writes, and that are written last.
const LAST: [&str; 2] = [PAGE, REPORT];

/// What becomes of the files that an earlier run left.
pub struct Replacement {
    /// The files that are as they were written, and so can go.
    unedited: Vec<FileSum>,
    kept: Vec<KeptFile>,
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
        self.keep_late_edits(monitor)?;
        let mut plan = Replacement { unedited: Vec::new(), kept: Vec::new() };
        for file in edits::survey(self.folder).map_err(|cause| self.fault("", cause))? {
            let name = file.sum.name.clone();
            let is_replaced = self.names.contains(&name) || LAST.contains(&name.as_str());
            match file.origin {
                // A run that was killed has kept it already.
                _ if edits::has_spare_copy(self.folder, &file.sum) => plan.unedited.push(file.sum),
                // It may be the only place that has the labels of its rows.
                Origin::Ours if name == DROPPED_CSV && has_rows(&self.path(&name)) => {
                    plan.kept.push(KeptFile { kept_as: edits::spare_name(self.folder, &name, "earlier"), name });
                    plan.unedited.push(file.sum);
                }
                Origin::Ours => plan.unedited.push(file.sum),
                Origin::Foreign if !is_replaced => {}
                Origin::Edited | Origin::Foreign => {
                    plan.kept.push(KeptFile { kept_as: self.name_for_edited(&name, monitor), name });
                }
            }
        }
        Ok(plan)
    }

    fn name_for_edited(&self, name: &str, monitor: &Monitor) -> String {
        let kept_as = edits::spare_name(self.folder, name, "edited");
        let path = self.path(name);
        monitor.warn(format!("{} was edited, or not written by dopt-stream, and is kept as {kept_as}", path.display()));
        kept_as
    }

    /// Puts a whole set of results in place. The old report goes first and the new one comes last, so that a report
    /// never stands beside a result of another run. There is a design.csv at every moment, for the next round.
    pub fn replace_results(mut self, plan: Replacement, monitor: &Monitor) -> Result<()> {
        // The manifest lists old and new files alike, so that it is right wherever a kill falls.
        let mut manifest = Manifest { files: plan.unedited.clone() };
        for name in &self.names {
            let hash = edits::hash_of(&self.staged(name)).map_err(|cause| self.fault(name, cause))?;
            manifest.files.push(FileSum { name: name.clone(), hash });
        }
        self.write(MANIFEST, |out| framing::write_record(&manifest, out))?;
        // It goes in place before the files that it lists.
        self.names.rotate_right(1);

        for KeptFile { name, kept_as } in &plan.kept {
            self.link(name, kept_as)?;
        }
        for file in &plan.unedited {
            self.link(&file.name, &held_name(&file.name))?;
        }
        let old_names = plan.unedited.iter().map(|file| &file.name).chain(plan.kept.iter().map(|file| &file.name));
        let mut stale: Vec<&String> = old_names.filter(|name| *name == REPORT || !self.names.contains(name)).collect();
        stale.sort_by_key(|name| *name != REPORT);
        stale.into_iter().try_for_each(|name| self.remove(name))?;
        let published = self.names.clone();
        self.publish()?;
        for entry in fs::read_dir(self.folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let is_superseded = published.iter().any(|own| own.starts_with(POPULATION_FILE) && *own != name);
            if name.starts_with(POPULATION_FILE) && is_superseded {
                self.remove(&name)?;
            }
        }
        self.keep_late_edits(monitor)
    }

    /// Gives the file `name` a `second` name, under which it outlasts its replacement.
    fn link(&self, name: &str, second: &str) -> Result<()> {
        crash_point();
        let (path, second) = (self.path(name), self.path(second));
        // Some file systems have no links.
        let copy = |cause| if second.exists() { Err(cause) } else { fs::copy(&path, &second).map(drop) };
        match fs::hard_link(&path, &second).or_else(copy) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(self.fault(name, cause)),
            _ => Ok(()),
        }
    }

    /// Lets go of the replaced files, but for any that was saved after it was last looked at.
    fn keep_late_edits(&self, monitor: &Monitor) -> Result<()> {
        let written = edits::manifest_of(self.folder).map(|manifest| manifest.files);
        for (name, _) in edits::RESULTS {
            let held = self.path(&held_name(name));
            let Ok(hash) = edits::hash_of(&held) else { continue };
            if written.as_ref().is_none_or(|files| files.contains(&FileSum { name: name.to_owned(), hash })) {
                self.remove(&held_name(name))?;
            } else {
                let kept = self.path(&self.name_for_edited(name, monitor));
                fs::rename(held, kept).map_err(|cause| self.fault(name, cause))?;
            }
        }
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        crash_point();
        match fs::remove_file(self.path(name)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(self.fault(name, cause)),
            _ => Ok(()),
        }
    }

    /// Puts the files in place, in the order in which they were made.
    pub fn publish(&mut self) -> Result<()> {
        for name in &self.names {
            crash_point();
            fs::rename(self.staged(name), self.path(name)).map_err(|cause| self.fault(name, cause))?;
        }
        self.names.clear();
        sync_folder(self.folder).map_err(|cause| self.fault("", cause))
    }
}

/// The second name that a result has while it is being replaced.
fn held_name(name: &str) -> String {
    format!(".{name}.dopt-old")
}

fn has_rows(csv: &Path) -> bool {
    csv::Reader::from_path(csv).is_ok_and(|mut reader| reader.byte_records().next().is_some())
}

impl Drop for Staging<'_> {
    fn drop(&mut self) {
        for name in &self.names {
            // One that stays is overwritten by the next run.
            let _ = fs::remove_file(self.staged(name));
        }
    }
}
