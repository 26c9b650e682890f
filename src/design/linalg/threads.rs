//! Lets the long products of one thread run on several.
//!
//! Work is always cut into the same tasks, whatever the number of threads, so that number changes no result.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::{Mutex, PoisonError};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

thread_local! {
    static HELPERS: RefCell<Option<Rc<Helpers>>> = const { RefCell::new(None) };
}

struct Helpers {
    count: usize,
    /// Most jobs have no long product, so the threads start only when they are first needed.
    pool: OnceCell<Option<ThreadPool>>,
}

/// Puts the helpers back that a thread had before.
struct Restore(Option<Rc<Helpers>>);

impl Drop for Restore {
    fn drop(&mut self) {
        HELPERS.set(self.0.take());
    }
}

/// Runs `work`, whose products may use so many `threads`. Any thread that it starts itself has no helpers.
pub fn with_threads<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    let helpers = (threads > 1).then(|| Rc::new(Helpers { count: threads - 1, pool: OnceCell::new() }));
    let _restore = Restore(HELPERS.replace(helpers));
    work()
}

/// Runs `work` on each of `tasks`, in any order.
pub fn for_each<T: Send>(tasks: impl ExactSizeIterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    let count = tasks.len();
    let tasks = Mutex::new(tasks);
    let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
    share(count, &|| {
        while let Some(task) = next() {
            work(task);
        }
    });
}

/// Runs `worker` on this thread, and on helpers up to one thread for each of the `tasks`.
fn share(tasks: usize, worker: &(dyn Fn() + Sync)) {
    if tasks <= 1 {
        return worker();
    }
    // While the helpers are busy, a task that is itself a long product must do without them.
    let busy = Restore(HELPERS.take());
    let Some(helpers) = &busy.0 else { return worker() };
    let start = || ThreadPoolBuilder::new().num_threads(helpers.count).build().ok();
    let Some(pool) = helpers.pool.get_or_init(start) else { return worker() };
    pool.in_place_scope(|scope| {
        for _ in 0..helpers.count.min(tasks - 1) {
            scope.spawn(|_| worker());
        }
        worker();
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::linalg::{cholesky_in_place, gram};
    use crate::design::testing::random_matrix;

    #[test]
    fn the_number_of_threads_changes_no_bit() {
        let rows = random_matrix(900, 700, 0);
        let factor = || {
            let mut matrix = gram(&rows);
            assert!(cholesky_in_place(&mut matrix));
            matrix.lower_triangle()
        };
        assert_eq!(with_threads(5, factor), factor());
    }
}
