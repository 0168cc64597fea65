//! Repeats a request to a share, unchanged, until it is answered or the time is up.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::error::{DirectoryError, DirectoryResult, Prospect};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Failures that last this long are worth a warning.
const WARN_AFTER: Duration = Duration::from_secs(2);
/// A server that keeps refusing for this long is not having an outage.
const REFUSAL_WAIT: Duration = Duration::from_secs(3);

/// How long requests wait for a share that is away.
pub(super) struct OutageWait {
    wait: Duration,
    warned: AtomicBool,
}

impl OutageWait {
    pub(super) fn new(wait: Duration) -> Self {
        let warned = AtomicBool::new(false);
        Self { wait, warned }
    }

    /// Follows up on a request that has failed with `error`. It calls `again` at least once if the
    /// error may pass, since a descriptor that has gone stale is no outage.
    pub(super) fn retry<T>(
        &self,
        mut error: DirectoryError,
        mut again: impl FnMut() -> DirectoryResult<T>,
    ) -> DirectoryResult<T> {
        let (started, mut pause) = (Instant::now(), FIRST_PAUSE);
        let mut refused_since = None;
        while error.prospect() != Prospect::Final {
            error = match again() {
                Ok(answer) => {
                    if self.warned.swap(false, Ordering::Relaxed) {
                        log::warn!("the store answers again");
                    }
                    return Ok(answer);
                }
                Err(error) => error,
            };
            let left = self.wait.saturating_sub(started.elapsed());
            match error.prospect() {
                Prospect::Final => break,
                Prospect::Refused => {
                    let since = refused_since.get_or_insert_with(Instant::now);
                    if left.is_zero() || since.elapsed() > REFUSAL_WAIT {
                        break;
                    }
                }
                Prospect::MayPass if left.is_zero() => {
                    let (wait, last) = (self.wait, Box::new(error));
                    return Err(DirectoryError::Outage { wait, last });
                }
                Prospect::MayPass => {
                    refused_since = None;
                    self.warn_once(started, &error);
                }
            }
            std::thread::sleep(pause.min(left));
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
        Err(error)
    }

    fn warn_once(&self, started: Instant, cause: &DirectoryError) {
        if started.elapsed() > WARN_AFTER && !self.warned.swap(true, Ordering::Relaxed) {
            let wait = humantime::format_duration(self.wait);
            log::warn!("the store does not answer ({cause}); waiting for up to {wait}");
        }
    }
}
