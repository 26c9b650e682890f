//! A pool of threads on bounded channels, whose results arrive in the order of the tasks.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, PoisonError};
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
    let waiting = Slots::new(window);
    let finished = Slots::new(window);
    let worker = |next_task: &mut NextTask<'_>| {
        let mut own_scratch = scratch();
        while let Some(slot) = next_task() {
            let task = waiting.take(slot);
            // A panic travels with the results, so that it too is met in task order.
            finished.put(slot, catch_unwind(AssertUnwindSafe(|| work(&mut own_scratch, task))));
        }
    };
    let mut load = |slot: usize| tasks.next().map(|task| waiting.put(slot, task)).is_some();
    let mut deliver = |slot: usize| sink(finished.take(slot).unwrap_or_else(|panic| resume_unwind(panic))?);
    schedule(threads, &worker, &mut load, &mut deliver)
}

/// Holds the tasks or the results that are under way. The channels carry only their slots' numbers,
/// because a channel is a great deal of code to compile for each type.
struct Slots<T>(Vec<Mutex<Option<T>>>);

impl<T> Slots<T> {
    fn new(count: usize) -> Self {
        Self((0..count).map(|_| Mutex::new(None)).collect())
    }

    fn put(&self, slot: usize, value: T) {
        *self.0[slot].lock().unwrap_or_else(PoisonError::into_inner) = Some(value);
    }

    fn take(&self, slot: usize) -> T {
        self.0[slot].lock().unwrap_or_else(PoisonError::into_inner).take().expect("a slot is filled before it is named")
    }
}

/// Reports a worker's last task as finished, and waits for the slot of its next.
type NextTask<'a> = dyn FnMut() -> Option<usize> + 'a;

/// Runs `worker` on each thread. `load` puts the next task in a slot, if there is one, and `deliver` takes its result.
fn schedule(
    threads: usize,
    worker: &(dyn Fn(&mut NextTask<'_>) + Sync),
    load: &mut dyn FnMut(usize) -> bool,
    deliver: &mut dyn FnMut(usize) -> Result<()>,
) -> Result<()> {
    let window = DEPTH * threads;
    thread::scope(|scope| {
        let (task_sender, task_receiver) = bounded::<usize>(window);
        let (result_sender, result_receiver) = bounded::<usize>(window);
        for _ in 0..threads {
            let tasks = task_receiver.clone();
            let results = result_sender.clone();
            let mut current = None;
            let mut next_task = move || {
                if let Some(slot) = current {
                    results.send(slot).ok()?;
                }
                current = tasks.recv().ok();
                current
            };
            thread::Builder::new().spawn_scoped(scope, move || worker(&mut next_task)).map_err(Error::no_thread)?;
        }
        drop(result_sender);

        let mut sent = 0;
        let mut delivered = 0;
        let mut is_finished = vec![false; window];
        loop {
            while sent < delivered + window && load(sent % window) {
                // This thread holds a receiver too, so the channel is open.
                let _ = task_sender.send(sent % window);
                sent += 1;
            }
            if delivered == sent {
                return Ok(());
            }
            let slot = result_receiver.recv().map_err(Error::no_thread)?;
            is_finished[slot] = true;
            while std::mem::take(&mut is_finished[delivered % window]) {
                deliver(delivered % window)?;
                delivered += 1;
            }
        }
    })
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
