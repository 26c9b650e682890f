//! The one error type. It has a variant for each exit code, and a finer kind within that.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::io;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use super::setting::{self, Setting, Spelling, THREADS};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of another crate or of the system, or a plain sentence, that led to one of ours.
pub type Cause = Box<dyn StdError + Send + Sync>;

/// Why a job gave no result.
///
/// [`Error::kind`] tells the cases of one variant apart, and [`source`](StdError::source) gives the
/// error of the system or of a decoder where there was one. Messages spell settings as the job's
/// [`Control`](crate::Control) asks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong, whatever the data.
    #[non_exhaustive]
    Setting {
        /// The setting, as the command line spells it.
        flag: &'static str,
        /// What is wrong with it.
        problem: String,
        #[doc(hidden)]
        detail: Box<Detail>,
    },
    /// The input cannot be used, or not with these settings.
    #[non_exhaustive]
    Input {
        /// Where the fault is.
        place: Place,
        /// What the fault is.
        problem: String,
        #[doc(hidden)]
        detail: Box<Detail>,
    },
    /// Memory, disk space or a folder is not to be had.
    #[non_exhaustive]
    Resource {
        /// What is short, and the setting that would help.
        problem: String,
        #[doc(hidden)]
        detail: Box<Detail>,
    },
    /// The job was cancelled or ran out of time before it had a bound over every row.
    Stopped,
    /// One of dopt-stream's own checks failed, or its code panicked. The input is not at fault.
    #[non_exhaustive]
    Internal {
        /// What went wrong.
        problem: String,
        #[doc(hidden)]
        detail: Box<Detail>,
    },
}

/// What went wrong, for a program to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is out of range, or cannot be combined with another.
    InvalidSetting,
    /// The system cannot read an input file.
    Unreadable,
    /// An input file is damaged or cut short.
    Damaged,
    /// An input file changed during the job.
    Changed,
    /// No design of full rank was to be had.
    Singular,
    /// The input's format, columns or values do not suit the settings in some other way.
    Unsuitable,
    /// The memory cap is too low.
    OutOfMemory,
    /// A result or the saved state cannot be written.
    Unwritable,
    /// Another job holds the output or the work folder.
    Busy,
    /// A later version of dopt-stream wrote the saved state or the results.
    NewerFormat,
    /// The system refused something else, such as a thread.
    System,
    /// See [`Error::Stopped`].
    Stopped,
    /// See [`Error::Internal`].
    Internal,
}

/// The parts of an error that only its methods show.
#[derive(Clone, Debug)]
pub struct Detail {
    kind: ErrorKind,
    /// The problem before its settings were spelled out.
    marked: String,
    spelling: Spelling,
    source: Option<Arc<dyn StdError + Send + Sync>>,
}

// The source is only ever read, so no panic can leave it half changed.
impl UnwindSafe for Detail {}
impl RefUnwindSafe for Detail {}

impl Detail {
    fn new(kind: ErrorKind, problem: impl fmt::Display) -> Box<Self> {
        Box::new(Self { kind, marked: problem.to_string(), spelling: Spelling::Flags, source: None })
    }

    fn problem(&self) -> String {
        self.spelling.apply(&self.marked)
    }
}

impl Error {
    /// The exit code that the command line gives for this error.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Setting { .. } => 2,
            Self::Input { .. } => 3,
            Self::Resource { .. } => 4,
            Self::Stopped => 5,
            Self::Internal { .. } => 70,
        }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.detail().map_or(ErrorKind::Stopped, |detail| detail.kind)
    }

    /// The settings that the message names, as the fields of [`Settings`](crate::Settings) are called.
    /// A wrong setting comes first.
    pub fn settings(&self) -> Vec<String> {
        let marked = self.detail().map_or("", |detail| &detail.marked);
        match self {
            Self::Setting { flag, .. } => setting::keywords_in(&format!("{}{marked}", Setting(flag))),
            _ => setting::keywords_in(marked),
        }
    }

    pub(crate) fn setting(setting: Setting, problem: impl fmt::Display) -> Self {
        let detail = Detail::new(ErrorKind::InvalidSetting, problem);
        // The field is static, and a few bytes for each refused job are no loss.
        let flag = Spelling::Flags.spell(setting.0, None).leak();
        Self::Setting { flag, problem: detail.problem(), detail }
    }

    /// An input that is [`ErrorKind::Unsuitable`], unless [`Error::with_kind`] says otherwise.
    pub(crate) fn input(file: impl fmt::Display, problem: impl fmt::Display) -> Self {
        Place::file(file).error(problem)
    }

    pub(crate) fn resource(kind: ErrorKind, problem: impl fmt::Display) -> Self {
        let detail = Detail::new(kind, problem);
        Self::Resource { problem: detail.problem(), detail }
    }

    pub(crate) fn internal(problem: impl fmt::Display) -> Self {
        let detail = Detail::new(ErrorKind::Internal, problem);
        Self::Internal { problem: detail.problem(), detail }
    }

    /// A failed write to `path`, whose place the user chooses with `setting`.
    pub(crate) fn disk(path: &Path, setting: Setting, cause: impl Into<Cause>) -> Self {
        let cause = cause.into();
        let problem =
            format!("cannot write {}: {cause}; make room, or choose another place with {setting}", path.display());
        Self::resource(ErrorKind::Unwritable, problem).with_source(cause)
    }

    /// A failed read of an input. A shortage on the machine is not the file's fault.
    pub(crate) fn read(file: impl fmt::Display, cause: io::Error) -> Self {
        if let Some(own) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        let error = match cause.raw_os_error() {
            Some(libc::ENOMEM | libc::EMFILE | libc::ENFILE) => {
                Self::resource(ErrorKind::System, format!("cannot read {file}: {cause}; try fewer {THREADS}"))
            }
            _ => Self::input(file, format!("cannot be read: {cause}")).with_kind(ErrorKind::Unreadable),
        };
        error.with_source(cause)
    }

    pub(crate) fn no_thread(cause: impl Into<Cause>) -> Self {
        let cause = cause.into();
        let problem = format!("cannot start a thread: {cause}; try fewer {THREADS}");
        Self::resource(ErrorKind::System, problem).with_source(cause)
    }

    #[must_use]
    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        self.changed(|detail| detail.kind = kind)
    }

    #[must_use]
    pub(crate) fn with_source(self, cause: impl Into<Cause>) -> Self {
        self.changed(|detail| detail.source = Some(cause.into().into()))
    }

    #[must_use]
    pub(crate) fn spelled(self, spelling: Spelling) -> Self {
        self.changed(|detail| detail.spelling = spelling)
    }

    fn changed(mut self, change: impl FnOnce(&mut Detail)) -> Self {
        match &mut self {
            Self::Setting { problem, detail, .. }
            | Self::Input { problem, detail, .. }
            | Self::Resource { problem, detail }
            | Self::Internal { problem, detail } => {
                change(detail);
                *problem = detail.problem();
            }
            Self::Stopped => {}
        }
        self
    }

    fn detail(&self) -> Option<&Detail> {
        match self {
            Self::Setting { detail, .. }
            | Self::Input { detail, .. }
            | Self::Resource { detail, .. }
            | Self::Internal { detail, .. } => Some(detail),
            Self::Stopped => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setting { flag, problem, detail } => {
                write!(out, "{}: {problem}", detail.spelling.apply(&Setting(flag).to_string()))
            }
            Self::Input { place, problem, .. } => write!(out, "{place}: {problem}"),
            Self::Resource { problem, .. } => write!(out, "{problem}"),
            Self::Stopped => write!(out, "stopped before there was a result"),
            Self::Internal { problem, .. } => {
                write!(out, "internal error: {problem}. Please report this as a bug in dopt-stream")
            }
        }
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        let source: &(dyn StdError + 'static) = self.detail()?.source.as_deref()?;
        Some(source)
    }
}

/// Refuses `setting` unless `holds`.
pub fn require(holds: bool, setting: Setting, problem: impl fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::setting(setting, problem)) }
}

/// Refuses a `count` that is not from 1 to `most`. `None` passes.
pub fn require_count<T: PartialOrd + From<u8> + fmt::Display>(
    count: Option<T>,
    most: T,
    setting: Setting,
) -> Result<()> {
    require(count.is_none_or(|count| count >= 1.into() && count <= most), setting, format!("must be from 1 to {most}"))
}

/// Runs `work`, and makes a panic in it an internal error.
pub fn catching_panics<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result,
        Err(panic) => Err(Error::internal(format!("a panic: {}", panic_message(&*panic)))),
    }
}

pub fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let literal = panic.downcast_ref::<&str>().copied();
    formatted.or(literal).unwrap_or("no reason was given")
}

/// A place in the input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file, or the whole input as it was named.
    pub file: String,
    /// The row, counted from 0 within the file.
    pub row: Option<u64>,
    /// The line of a text file, counted from 1.
    pub line: Option<u64>,
    /// The column's name.
    pub column: Option<String>,
}

impl Place {
    pub(crate) fn file(file: impl fmt::Display) -> Self {
        Self { file: file.to_string(), ..Self::default() }
    }

    pub(crate) fn row(self, row: u64) -> Self {
        Self { row: Some(row), ..self }
    }

    pub(crate) fn line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn column(self, column: &str) -> Self {
        Self { column: Some(column.to_owned()), ..self }
    }

    /// An error that is [`ErrorKind::Unsuitable`], unless [`Error::with_kind`] says otherwise.
    pub(crate) fn error(self, problem: impl fmt::Display) -> Error {
        let detail = Detail::new(ErrorKind::Unsuitable, problem);
        Error::Input { place: self, problem: detail.problem(), detail }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file)?;
        if let Some(line) = self.line {
            write!(out, ", line {line}")?;
        }
        if let Some(row) = self.row {
            write!(out, ", row {row}")?;
        }
        if let Some(column) = &self.column {
            write!(out, ", column {column:?}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::setting::{DISTINCT, ROW_WEIGHT};

    #[test]
    fn an_error_can_be_spelled_for_another_front_end() {
        let error = Error::setting(ROW_WEIGHT, format!("needs {DISTINCT}"));
        assert_eq!(error.to_string(), "--row-weight: needs --distinct");
        assert_eq!(error.settings(), ["row_weight", "distinct"]);
        assert_eq!(error.spelled(Spelling::Keywords).to_string(), "`row_weight`: needs `distinct`");
    }

    #[test]
    fn a_failed_read_keeps_the_systems_error() {
        let error = Error::read("a.csv", io::ErrorKind::NotFound.into()).clone();
        assert_eq!(error.kind(), ErrorKind::Unreadable);
        let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(source.kind(), io::ErrorKind::NotFound);
    }
}
