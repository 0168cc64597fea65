//! Keeps a store's traffic under a number of bytes a second.

use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// How much unused time is saved up, which makes good for sleeps that last too long.
const BURST: Duration = Duration::from_millis(100);

/// The same limit for each direction.
pub(super) struct RateLimit {
    pub(super) up: Allowance,
    pub(super) down: Allowance,
}

impl RateLimit {
    pub(super) fn new(bytes_per_second: Option<NonZeroU64>) -> Self {
        let allowance = || Allowance {
            bytes_per_second,
            spent_until: Mutex::new(Instant::now()),
        };
        Self {
            up: allowance(),
            down: allowance(),
        }
    }
}

/// One direction of a line, which its users take in turn.
pub(super) struct Allowance {
    bytes_per_second: Option<NonZeroU64>,
    spent_until: Mutex<Instant>,
}

impl Allowance {
    pub(super) fn is_limited(&self) -> bool {
        self.bytes_per_second.is_some()
    }

    pub(super) fn wait_for(&self, bytes: usize) {
        std::thread::sleep(self.book(bytes, Instant::now()));
    }

    /// Takes the next turn, and says how long after `now` the bytes may move.
    pub(super) fn book(&self, bytes: usize, now: Instant) -> Duration {
        let Some(rate) = self.bytes_per_second else {
            return Duration::ZERO;
        };
        let mut spent_until = self.spent_until.lock();
        let start = (*spent_until).max(now.checked_sub(BURST).unwrap_or(now));
        *spent_until = start + Duration::from_secs_f64(bytes as f64 / rate.get() as f64);
        spent_until.saturating_duration_since(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_add_up_and_idle_time_is_not_saved() {
        let limit = RateLimit::new(NonZeroU64::new(1000));
        let now = Instant::now() + Duration::from_secs(3600);
        let waits = [50, 550, 1000].map(|bytes| limit.up.book(bytes, now).as_millis());
        assert_eq!(waits, [0, 500, 1500]);
        assert_eq!(limit.down.book(100, now), Duration::ZERO);
        assert_eq!(RateLimit::new(None).up.book(1 << 30, now), Duration::ZERO);
    }
}
