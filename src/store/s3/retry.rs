//! Repeats a request, unchanged, until the store answers or the time is up.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use humantime::format_duration;

use super::failure::Failure;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// An attempt gets this long, plus the time that its bytes take at `SLOW_BYTES_PER_SECOND`. Each
/// time-out doubles that, so a slower line works too.
const REPLY_TIME: Duration = Duration::from_secs(20);
const SLOW_BYTES_PER_SECOND: u64 = 256 << 10;
/// Failures that last this long are worth a warning.
const OUTAGE: Duration = Duration::from_secs(2);
const GARBLED_ATTEMPTS: u32 = 3;

/// How long requests wait for a store that is away.
pub(super) struct Patience {
    wait: Duration,
    advice: &'static str,
    warned: AtomicBool,
}

impl Patience {
    /// `advice` ends the message of a request that gives up.
    pub(super) fn new(wait: Duration, advice: &'static str) -> Self {
        let warned = AtomicBool::new(false);
        Self {
            wait,
            advice,
            warned,
        }
    }

    /// Starts the clock for a request that moves `bytes`.
    pub(super) fn begin(&self, bytes: usize) -> Attempts<'_> {
        let reply = self.wait.clamp(Duration::from_secs(1), REPLY_TIME);
        Attempts {
            patience: self,
            started: Instant::now(),
            limit: reply + Duration::from_secs(bytes as u64 / SLOW_BYTES_PER_SECOND),
            time_outs: 0,
            failed: 0,
            garbled: 0,
        }
    }
}

/// The attempts at one request.
pub(super) struct Attempts<'a> {
    patience: &'a Patience,
    started: Instant,
    limit: Duration,
    time_outs: u32,
    failed: u32,
    garbled: u32,
}

impl Attempts<'_> {
    /// Awaits `attempt` until it gives an answer, or fails for good.
    pub(super) async fn run<T>(
        &mut self,
        mut attempt: impl AsyncFnMut() -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        loop {
            match self.timed(attempt()).await {
                Err(Failure::Passing(cause)) => self.check_time(&cause)?,
                Err(Failure::Garbled(_)) if self.garbled + 1 < GARBLED_ATTEMPTS => {
                    self.garbled += 1
                }
                answer => {
                    if answer.is_ok() && self.patience.warned.swap(false, Ordering::Relaxed) {
                        log::warn!("the store answers again");
                    }
                    return answer;
                }
            }
            let pause = (FIRST_PAUSE * (1 << self.failed.min(16))).min(LONGEST_PAUSE);
            let pause = pause.mul_f64(rand::random_range(0.5..1.0));
            self.failed += 1;
            tokio::time::sleep(pause.min(self.time_left())).await;
        }
    }

    /// Whether an earlier attempt may have taken effect.
    pub(super) fn repeated(&self) -> bool {
        self.failed > 0
    }

    async fn timed<T>(
        &mut self,
        attempt: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let doubled = self.limit * (1 << self.time_outs.min(16));
        let limit = doubled.min(self.time_left().max(self.limit));
        tokio::time::timeout(limit, attempt)
            .await
            .unwrap_or_else(|_| {
                self.time_outs += 1;
                Err(Failure::Passing("timed out".to_owned()))
            })
    }

    fn time_left(&self) -> Duration {
        self.patience.wait.saturating_sub(self.started.elapsed())
    }

    fn check_time(&self, cause: &str) -> Result<(), Failure> {
        let Patience {
            wait,
            advice,
            warned,
        } = self.patience;
        let wait = format_duration(*wait);
        if self.time_left().is_zero() {
            return Err(Failure::Refused(format!(
                "no answer within {wait} ({cause}); {advice}"
            )));
        }
        if self.started.elapsed() > OUTAGE && !warned.swap(true, Ordering::Relaxed) {
            log::warn!("the store does not answer ({cause}); waiting for up to {wait}");
        }
        Ok(())
    }
}
