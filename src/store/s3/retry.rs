//! Repeats a request, unchanged, until the store answers or the time is up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::error::RequestError;
use super::refusal::Ground;
use super::stall::{Link, Pulse};
use crate::store::outage::{OutageNotice, REFUSALS_TO_BELIEVE, pause_after, stall_time};

const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// A proxy may take an upload at once and hand it on unseen. It gets the time for that at this rate.
const UNSEEN_BYTES_PER_SECOND: u64 = 256 << 10;
/// The time in which this many attempts make progress is no part of the wait. Later ones count in
/// full, so that a server which cuts every reply short cannot hold a request for ever.
const FREE_ATTEMPTS: u32 = 3;

/// What a refusal is likely to mean, which depends on when it comes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RetryPhase {
    /// Nothing has worked yet, so the settings are probably wrong, and the user is waiting.
    Opening,
    /// The settings have worked, and giving up loses what is not committed.
    Working {
        /// Whether expired keys are replaced.
        keys_renew: bool,
    },
}

/// How long requests wait for a store that is away.
pub(super) struct RetryPolicy {
    wait: Duration,
    phase: RetryPhase,
    link: Arc<Link>,
    notice: OutageNotice,
}

impl RetryPolicy {
    pub(super) fn new(wait: Duration, phase: RetryPhase, link: &Arc<Link>) -> Self {
        Self {
            wait,
            phase,
            link: Arc::clone(link),
            notice: OutageNotice::new(wait),
        }
    }

    /// Awaits `attempt` until it gives an answer, or fails for good. It uploads `bytes` each time.
    pub(super) async fn run<T>(
        &self,
        bytes: usize,
        mut attempt: impl AsyncFnMut(&Pulse) -> Result<T, RequestError>,
    ) -> Result<T, RequestError> {
        let least =
            stall_time(self.wait) + Duration::from_secs(bytes as u64 / UNSEEN_BYTES_PER_SECOND);
        let (mut failures, mut stalls, mut refusals) = (0, 0, 0);
        let mut waited = Duration::ZERO;
        loop {
            let left = self.wait.saturating_sub(waited);
            let limit = (least * (1 << stalls.min(10))).min(left.max(least));
            let (started, pulse) = (Instant::now(), Pulse::new());
            let error = match self.link.watch(&pulse, limit, attempt(&pulse)).await {
                Ok(answer) => {
                    self.notice.answered();
                    return Ok(answer);
                }
                Err(error) => error,
            };
            waited += match failures {
                ..FREE_ATTEMPTS => self.link.quiet_time(&pulse),
                _ => started.elapsed(),
            };
            stalls += u32::from(matches!(error, RequestError::Stalled));
            if self.may_pass(&error) {
                self.keep_waiting(waited, error)?;
            } else {
                refusals += 1;
                if refusals == REFUSALS_TO_BELIEVE || self.phase == RetryPhase::Opening {
                    return Err(error);
                }
            }
            let pause = pause_after(failures, LONGEST_PAUSE);
            let pause = pause.min(self.wait.saturating_sub(waited));
            tokio::time::sleep(pause).await;
            waited += pause;
            failures += 1;
        }
    }

    fn may_pass(&self, error: &RequestError) -> bool {
        let refusal = match error {
            RequestError::Refused(refusal) => refusal,
            // While a mount waits, its user can log in again.
            RequestError::Keys(error) => {
                return error.may_pass() || self.phase != RetryPhase::Opening;
            }
            _ => return true,
        };
        match (refusal.ground(), self.phase) {
            (Ground::Busy | Ground::NotFromS3 | Ground::TemporaryRedirect, _) => true,
            // A request may have been signed before the machine slept, or before its clock was set.
            (Ground::ClockSkew, RetryPhase::Working { .. }) => true,
            (Ground::StaleToken, RetryPhase::Working { keys_renew }) => keys_renew,
            _ => false,
        }
    }

    /// Fails if the time is up, and warns once of an outage that lasts.
    fn keep_waiting(&self, waited: Duration, error: RequestError) -> Result<(), RequestError> {
        if waited >= self.wait {
            return Err(RequestError::Outage {
                wait: self.wait,
                last: error.into(),
                advice: match self.phase {
                    RetryPhase::Opening => "check the network and the endpoint",
                    RetryPhase::Working { .. } => {
                        "try again when it is back, or allow a longer outage wait"
                    }
                },
            });
        }
        self.notice.failed(waited, &error);
        Ok(())
    }
}
