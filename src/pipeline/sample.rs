//! A weighted sample in place of a design.

use super::Pipeline;
use crate::output::{Findings, Picked, Work};
use crate::problem::Job;
use crate::relaxation::Status;
use crate::row_list::History;
use crate::runtime::error::Result;
use crate::sampling::{self, Earlier, Sampled};

impl Pipeline<'_> {
    pub(super) fn sample(self, job: Job<'_>, earlier: Earlier<'_>) -> Result<Findings> {
        let Sampled { sample, basis, stats, pool_rows, rows_read, bytes_of_others, threads } =
            sampling::sample(job, earlier)?;
        self.data.check_model(&basis, &stats, &sample.rows, &self.context)?;
        Ok(Findings {
            status: Status::Sampled,
            size: sample.ids.len(),
            basis,
            stats,
            relaxation: None,
            picked: Picked::Sample(sample),
            free_centre: false,
            included: job.problem.forced.ids.clone(),
            history: History::default(),
            work: Work { rows_read, is_resumed: false, bytes_of_others, candidates: pool_rows as u64, threads },
        })
    }
}
