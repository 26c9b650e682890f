//! A weighted sample in place of a design.

use super::Pipeline;
use crate::job::output::{Findings, Picked, Work};
use crate::model::row_list::History;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;
use crate::scan::relaxation::Status;
use crate::scan::sampling::{self, Earlier, Sampled};

impl Pipeline<'_> {
    pub(super) fn sample(self, setup: Setup<'_>, earlier: Earlier<'_>) -> Result<Findings> {
        let Sampled { sample, basis, stats, pool_rows, reading, threads } = sampling::sample(setup, earlier)?;
        self.data.check_model(&basis, &stats, &sample.rows, &self.context)?;
        Ok(Findings {
            status: Status::Sampled,
            size: sample.ids.len(),
            basis,
            stats,
            relaxation: None,
            picked: Picked::Sample(sample),
            free_centre: false,
            included: setup.problem.forced.ids.clone(),
            history: History::default(),
            work: Work { reading, is_resumed: false, candidates: pool_rows as u64, threads },
        })
    }
}
