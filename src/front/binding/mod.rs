//! What the Python and the R package share. The interpreter that has loaded one is the *host*.

pub mod call;
pub mod picked;

use crate::job::Job;
use crate::job::keywords::Takes;
use crate::runtime::settings::Io;

/// `job` with the defaults of a host, whatever an earlier run has recorded.
pub fn for_host(mut job: Job) -> Job {
    job.settings.is_interactive = true;
    // A mapped file that is cut short would end the host.
    job.settings.io = Io::Auto;
    job
}

/// What a keyword takes, as the packages call it.
pub fn word_for(takes: Takes) -> &'static str {
    match takes {
        Takes::Switch => "switch",
        Takes::Number(_) | Takes::Text(_) | Takes::Choice(_) => "value",
        Takes::Words(_) => "values",
        Takes::Column => "column",
        Takes::Columns => "columns",
        Takes::Folder(_) => "folder",
        Takes::Tables => "tables",
        Takes::Listing => "listing",
        Takes::Rows => "rows",
    }
}
