//! When a checkpoint is due, if nobody asks for one.
//!
//! A checkpoint long after the accesses of its operation would tell the store that the operation
//! was a write. So it starts as soon as the changes pause. A program that pauses often would pay
//! for a checkpoint at each pause, so such *early* ones are rationed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::device::CheckpointCues;

/// The longest that a change waits. With the commit's delay, this is under five seconds.
const LONGEST_WAIT: Duration = Duration::from_millis(1500);
/// Changes have paused when none was under way for this long.
const PAUSE: Duration = Duration::from_millis(25);
/// Early checkpoints in a row. One more is earned in each `LONGEST_WAIT`.
const RATION: u32 = 8;

pub struct CheckpointTimer {
    /// A paced device chooses the times itself.
    cues: Option<Arc<dyn CheckpointCues>>,
    changes: Mutex<WaitingChanges>,
    woken: Condvar,
}

struct WaitingChanges {
    /// The oldest change that no checkpoint has taken.
    first: Option<Instant>,
    /// Operations that may change things and are under way, and when the last one ended.
    edits: usize,
    last_edit: Instant,
    /// When the ration will be whole again.
    refilled: Instant,
    stopped: bool,
}

impl WaitingChanges {
    /// When the next early checkpoint may start, as far as that is known at `now`.
    fn early(&self, now: Instant) -> Instant {
        let paused = if self.edits > 0 { now } else { self.last_edit } + PAUSE;
        let owed = self.refilled.saturating_duration_since(paused);
        paused + owed.saturating_sub(LONGEST_WAIT * (RATION - 1))
    }
}

impl CheckpointTimer {
    pub fn new(cues: Option<Arc<dyn CheckpointCues>>) -> Self {
        let changes = Mutex::new(WaitingChanges {
            first: None,
            edits: 0,
            last_edit: Instant::now(),
            refilled: Instant::now(),
            stopped: false,
        });
        Self {
            cues,
            changes,
            woken: Condvar::new(),
        }
    }

    pub fn is_cued(&self) -> bool {
        self.cues.is_some()
    }

    /// Runs an operation that may change things. While it waits for the device, there is no pause.
    pub fn during_edit<T>(&self, edit: impl FnOnce() -> T) -> T {
        self.changes.lock().edits += 1;
        let result = edit();
        let mut changes = self.changes.lock();
        (changes.edits, changes.last_edit) = (changes.edits - 1, Instant::now());
        result
    }

    pub fn note_change(&self) {
        if let Some(cues) = &self.cues {
            return cues.note_change();
        }
        let mut changes = self.changes.lock();
        if changes.first.is_none() {
            changes.first = Some(Instant::now());
            self.woken.notify_all();
        }
    }

    /// A checkpoint has taken every change so far.
    pub fn clear(&self) {
        self.changes.lock().first = None;
    }

    pub fn stop(&self) {
        self.cues.iter().for_each(|cues| cues.stop());
        self.changes.lock().stopped = true;
        self.woken.notify_all();
    }

    /// Waits until a checkpoint is due. Returns false once the timer is stopped.
    pub fn wait(&self) -> bool {
        if let Some(cues) = &self.cues {
            return cues.wait();
        }
        let mut changes = self.changes.lock();
        while !changes.stopped {
            let Some(first) = changes.first else {
                self.woken.wait(&mut changes);
                continue;
            };
            let now = Instant::now();
            let (early, latest) = (changes.early(now), first + LONGEST_WAIT);
            if now >= latest {
                return true;
            }
            if now >= early {
                changes.refilled = changes.refilled.max(now) + LONGEST_WAIT;
                return true;
            }
            self.woken.wait_until(&mut changes, early.min(latest));
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_early_checkpoint_needs_a_pause_and_a_ration() {
        let (timer, now) = (CheckpointTimer::new(None), Instant::now());
        let mut changes = timer.changes.lock();
        changes.last_edit = now;
        changes.refilled = now + LONGEST_WAIT * (RATION - 1);
        assert_eq!(changes.early(now), now + PAUSE);
        changes.refilled += LONGEST_WAIT;
        assert_eq!(changes.early(now), now + LONGEST_WAIT);
        changes.edits = 1;
        let later = now + 100 * LONGEST_WAIT;
        assert_eq!(changes.early(later), later + PAUSE);
    }
}
