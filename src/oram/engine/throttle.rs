//! When a round of accesses may begin. It sees public numbers only.

use std::time::{Duration, Instant};

use parking_lot::{FairMutex, FairMutexGuard};

use crate::oram::layout::Pressure;

/// Rounds whose probes may be on their way at once.
const IN_FLIGHT: u32 = 3;
/// Each round costs a sync of the log. Where requests are cheap, it has up to this many.
const LOCAL_REQUESTS: usize = 4;
/// How long a batch waits for steps before it draws on the rebuild's reserve.
const PATIENCE: Duration = Duration::from_millis(250);

/// What a batch must do before its next round.
pub enum Wait {
    Nothing,
    /// Take a step of a rebuild itself, as there is no thread to do so.
    TakeStep,
    /// Call [`Ticket::join_queue`].
    JoinQueue,
    /// Sleep until a round or a step ends, or until this time.
    ForChange(Option<Instant>),
}

pub struct Throttle {
    lockstep: bool,
    requests_per_round: usize,
    /// Long batches that a rebuild slows go through this one at a time. If they took rounds by
    /// turns, all would end as late as the last.
    queue: FairMutex<()>,
}

/// What a batch keeps from one of its rounds to the next.
pub struct Ticket<'a> {
    throttle: &'a Throttle,
    head_of_queue: Option<FairMutexGuard<'a, ()>>,
    patience_ends: Option<Instant>,
}

impl Throttle {
    pub fn new(lockstep: bool, remote: bool) -> Self {
        Self {
            lockstep,
            requests_per_round: if remote { 1 } else { LOCAL_REQUESTS },
            queue: FairMutex::default(),
        }
    }

    pub fn ticket(&self) -> Ticket<'_> {
        Ticket {
            throttle: self,
            head_of_queue: None,
            patience_ends: None,
        }
    }
}

impl Ticket<'_> {
    /// For a batch with `left` accesses to go, while `in_flight` rounds have not ended.
    pub fn wait(&mut self, pressure: Pressure, left: usize, in_flight: u32) -> Wait {
        let lockstep = self.throttle.lockstep;
        let is_slowed = pressure.is_slowed && !lockstep;
        // A batch that fits in one request, such as a lookup's, need not queue behind long ones.
        let is_long = left > pressure.per_request;
        if pressure.is_held_back && lockstep {
            Wait::TakeStep
        } else if is_slowed && is_long && self.head_of_queue.is_none() {
            Wait::JoinQueue
        } else if pressure.is_held_back || pressure.until_change == 0 || in_flight == IN_FLIGHT {
            Wait::ForChange(None)
        } else if is_slowed && let Some(end) = self.patience() {
            Wait::ForChange(Some(end))
        } else {
            Wait::Nothing
        }
    }

    /// The most accesses in a round that begins now.
    pub fn longest_round(&self, pressure: Pressure) -> usize {
        (pressure.per_request * self.throttle.requests_per_round)
            .min(pressure.until_change as usize)
    }

    /// Returns when the batches before this one have ended.
    pub fn join_queue(&mut self) {
        self.head_of_queue = Some(self.throttle.queue.lock());
    }

    /// Until when the batch waits for a step, if it still does.
    fn patience(&mut self) -> Option<Instant> {
        let now = Instant::now();
        Some(*self.patience_ends.get_or_insert(now + PATIENCE)).filter(|&end| now < end)
    }
}
