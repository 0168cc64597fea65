//! Spreads independent jobs over threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Runs `work` on each job, starting them in order, and joins the lists that it returns. After a
/// failure no further job starts.
pub fn flat_map<J: Sync, T: Send, E: Send>(
    threads: usize,
    jobs: &[J],
    work: impl Fn(&J) -> Result<Vec<T>, E> + Sync,
) -> Result<Vec<T>, E> {
    let next = AtomicUsize::new(0);
    let worker = || -> Result<Vec<T>, E> {
        let mut made = Vec::new();
        while let Some(job) = jobs.get(next.fetch_add(1, Relaxed)) {
            made.extend(work(job).inspect_err(|_| next.store(jobs.len(), Relaxed))?);
        }
        Ok(made)
    };
    std::thread::scope(|scope| {
        // A thread that cannot start leaves its jobs to the others.
        let helpers: Vec<_> = (1..threads.min(jobs.len()))
            .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, worker).ok())
            .collect();
        let mut made = worker()?;
        for helper in helpers {
            let joined = helper.join();
            made.extend(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(made)
    })
}

/// Runs two jobs at once, or in turn if there is to be one thread or no other can start.
pub fn both<A, B: Send, E: Send>(
    threads: usize,
    first: impl FnOnce() -> Result<A, E>,
    second: impl Fn() -> Result<B, E> + Sync,
) -> Result<(A, B), E> {
    std::thread::scope(|scope| {
        let start = || {
            std::thread::Builder::new()
                .spawn_scoped(scope, &second)
                .ok()
        };
        let helper = (threads > 1).then(start).flatten();
        let first = first()?;
        let second = match helper.map(|helper| helper.join()) {
            Some(joined) => joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            None => second(),
        };
        Ok((first, second?))
    })
}
