//! A pool of threads on bounded channels, whose results arrive in the order of the tasks.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use crossbeam_channel::bounded;

use super::error::{Error, Result};

/// Tasks that may be queued, running or awaiting their turn, for each thread.
pub const DEPTH: usize = 3;

/// Runs `work` on each task and hands the results to `sink` in task order, so that the outcome does
/// not depend on `threads`. Each thread owns one `scratch`. The first error in that order ends all.
pub fn ordered<T: Send, S, R: Send>(
    threads: usize,
    mut tasks: impl Iterator<Item = T>,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, T) -> Result<R> + Sync,
    mut sink: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    let most_tasks = tasks.size_hint().1.unwrap_or(usize::MAX);
    run(threads.min(most_tasks), &mut tasks, &scratch, &work, &mut sink)
}

/// Takes its closures by reference to a trait object, so that less is compiled for each caller.
fn run<T: Send, S, R: Send>(
    threads: usize,
    tasks: &mut dyn Iterator<Item = T>,
    scratch: &(dyn Fn() -> S + Sync),
    work: &(dyn Fn(&mut S, T) -> Result<R> + Sync),
    sink: &mut dyn FnMut(R) -> Result<()>,
) -> Result<()> {
    if threads <= 1 {
        let mut own_scratch = scratch();
        for task in tasks {
            sink(work(&mut own_scratch, task)?)?;
        }
        return Ok(());
    }
    let window = DEPTH * threads;
    thread::scope(|scope| {
        let (task_sender, task_receiver) = bounded::<(usize, T)>(window);
        let (result_sender, result_receiver) = bounded(window);
        for _ in 0..threads {
            let tasks = task_receiver.clone();
            let results = result_sender.clone();
            let worker = move || {
                let mut own_scratch = scratch();
                for (number, task) in tasks {
                    // A panic travels with the results, so that it too is met in task order.
                    let result = catch_unwind(AssertUnwindSafe(|| work(&mut own_scratch, task)));
                    if results.send((number, result)).is_err() {
                        break;
                    }
                }
            };
            spawn(scope, Box::new(worker))?;
        }
        drop(result_sender);

        let mut sent = 0;
        let mut delivered = 0;
        let mut early_results = BTreeMap::new();
        loop {
            for task in (&mut *tasks).take(delivered + window - sent) {
                // This thread holds a receiver too, so the channel is open.
                let _ = task_sender.send((sent, task));
                sent += 1;
            }
            if delivered == sent {
                return Ok(());
            }
            let (number, result) = result_receiver.recv().map_err(Error::no_thread)?;
            early_results.insert(number, result);
            while let Some(result) = early_results.remove(&delivered) {
                let result = result.unwrap_or_else(|panic| resume_unwind(panic));
                sink(result?)?;
                delivered += 1;
            }
        }
    })
}

fn spawn<'scope>(scope: &'scope thread::Scope<'scope, '_>, worker: Box<dyn FnOnce() + Send + 'scope>) -> Result<()> {
    thread::Builder::new().spawn_scoped(scope, worker).map_err(Error::no_thread)?;
    Ok(())
}

/// The results of `work` on each task, in order.
pub fn map<T: Send, R: Send>(
    threads: usize,
    tasks: impl Iterator<Item = T>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut results = Vec::new();
    let keep = |result: R| {
        results.push(result);
        Ok(())
    };
    ordered(threads, tasks, || (), |(), task| work(task), keep)?;
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::error::ErrorKind;

    #[test]
    fn results_keep_the_order_of_the_tasks() {
        for threads in [1, 2, 7] {
            let squares = map(threads, 0..200u64, |i| Ok(i * i)).unwrap();
            assert_eq!(squares, (0..200).map(|i| i * i).collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_first_error_in_task_order_wins() {
        let work = |i: u64| if i >= 50 { Err(Error::resource(ErrorKind::System, i)) } else { Ok(i) };
        assert_eq!(map(4, 0..u64::MAX, work).unwrap_err().to_string(), "50");
    }
}
