//! Whole rows of the input by their numbers, in memory.

use arrow_array::{RecordBatch, UInt64Array};
use arrow_select::take::take_record_batch;

use crate::io::Source;
use crate::job::output::picked::Collector;
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::Input;

/// Every column of `rows`, in the order given and with any repeats.
pub fn fetch(input: &Input, rows: &[u64], context: &Context<'_>) -> Result<RecordBatch> {
    let source = Source::open(input, context)?;
    let mut ascending = rows.to_vec();
    ascending.sort_unstable();
    ascending.dedup();

    let mut collector = Collector::new(source.schema());
    source.fetch(&ascending, context.memory, &mut |fetched| {
        context.monitor.check()?;
        collector.push(fetched, context.memory)
    })?;
    source.verify()?;
    let positions = rows.iter().map(|row| ascending.partition_point(|other| other < row) as u64);
    let in_order = take_record_batch(&collector.finish()?, &UInt64Array::from_iter_values(positions));
    in_order
        .map_err(|cause| Error::input(&source.name, format!("its rows cannot be gathered: {cause}")).with_source(cause))
}
