//! New results are written in full under other names before any old one is touched.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};

use crate::base::error::{Error, Result};
use crate::base::folder::{crash_point, sync_folder};

pub const REPORT: &str = "report.json";
/// The results that some runs do not write, and what is near the start of ours.
const OPTIONAL: [(&str, &str); 3] =
    [("design.csv", "dopt_row,"), ("weights.csv", "dopt_row,"), ("ellipsoid.json", "\"format_version\"")];

pub struct Staging<'a> {
    folder: &'a Path,
    names: Vec<String>,
}

impl<'a> Staging<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self { folder, names: Vec::new() }
    }

    fn staged(&self, name: &str) -> PathBuf {
        self.folder.join(format!(".{name}.dopt-new"))
    }

    pub fn fault(&self, name: &str, cause: impl std::fmt::Display) -> Error {
        Error::disk(&self.folder.join(name), "--output", cause)
    }

    pub fn create(&mut self, name: &str) -> Result<BufWriter<File>> {
        crash_point();
        self.names.push(name.to_owned());
        File::create(self.staged(name)).map(BufWriter::new).map_err(|cause| self.fault(name, cause))
    }

    /// Waits until the file is on the disk.
    pub fn close(&self, name: &str, out: BufWriter<File>) -> Result<()> {
        out.into_inner()
            .map_err(io::Error::from)
            .and_then(|file| file.sync_data())
            .map_err(|cause| self.fault(name, cause))
    }

    pub fn write(&mut self, name: &str, content: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        let mut out = self.create(name)?;
        content(&mut out).map_err(|cause| self.fault(name, cause))?;
        self.close(name, out)
    }

    /// Puts the files in place, in the order in which they were made. A report comes last, and
    /// before all else the old one goes, with any old result that this run does not replace.
    pub fn publish(mut self) -> Result<()> {
        if self.names.iter().any(|name| name == REPORT) {
            let mut stale = vec![REPORT];
            for (name, mark) in OPTIONAL.into_iter().filter(|(name, _)| !self.names.iter().any(|new| new == name)) {
                let mut start = Vec::new();
                let read = File::open(self.folder.join(name)).and_then(|file| file.take(32).read_to_end(&mut start));
                if read.is_ok() && String::from_utf8_lossy(&start).contains(mark) {
                    stale.extend((name == "design.csv").then_some("design.parquet").into_iter().chain([name]));
                }
            }
            for name in stale {
                crash_point();
                match fs::remove_file(self.folder.join(name)) {
                    Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(self.fault(name, cause)),
                    _ => {}
                }
            }
        }
        for name in &self.names {
            crash_point();
            fs::rename(self.staged(name), self.folder.join(name)).map_err(|cause| self.fault(name, cause))?;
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
