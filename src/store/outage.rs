//! What the remote stores share in waiting through an outage.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// How often a refusal that should be final must come before it is believed.
pub(super) const REFUSALS_TO_BELIEVE: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
/// Failures that last this long are worth a warning.
const WARN_AFTER: Duration = Duration::from_secs(2);

/// How long nothing may move before a first attempt counts as stalled.
pub(super) fn stall_time(outage_wait: Duration) -> Duration {
    outage_wait.clamp(Duration::from_secs(1), Duration::from_secs(20))
}

/// The pause before the next attempt, after this many earlier pauses.
pub(super) fn pause_after(pauses: u32, longest: Duration) -> Duration {
    let pause = (FIRST_PAUSE * (1 << pauses.min(16))).min(longest);
    pause.mul_f64(rand::random_range(0.5..1.0))
}

/// Logs the start and the end of an outage, once each, however many requests meet it.
pub(super) struct OutageNotice {
    wait: Duration,
    warned: AtomicBool,
}

impl OutageNotice {
    pub(super) fn new(wait: Duration) -> Self {
        let warned = AtomicBool::new(false);
        Self { wait, warned }
    }

    pub(super) fn failed(&self, waited: Duration, cause: &impl Display) {
        if waited > WARN_AFTER && !self.warned.swap(true, Ordering::Relaxed) {
            let wait = humantime::format_duration(self.wait);
            log::warn!("the store does not answer ({cause}); waiting for up to {wait}");
        }
    }

    pub(super) fn answered(&self) {
        if self.warned.swap(false, Ordering::Relaxed) {
            log::warn!("the store answers again");
        }
    }
}
