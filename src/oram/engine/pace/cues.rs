//! Tells the filesystem when to take a checkpoint, and knows whether it still holds anything back.

use parking_lot::{Condvar, Mutex};

use crate::device::CheckpointCues;

pub struct Cues {
    state: Mutex<CueState>,
    cued: Condvar,
    /// Wakes a pace that is at rest.
    wake: Box<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct CueState {
    /// Whether there was a change since the last cue.
    has_change: bool,
    is_cued: bool,
    is_writing: bool,
    is_stopped: bool,
}

impl Cues {
    pub fn new(wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self {
            state: Mutex::default(),
            cued: Condvar::new(),
            wake: Box::new(wake),
        }
    }

    /// Asks for a checkpoint, if there is a change.
    pub fn give(&self) {
        let mut state = self.state.lock();
        if std::mem::take(&mut state.has_change) {
            state.is_cued = true;
            self.cued.notify_all();
        }
    }

    /// Whether the device has every change.
    pub fn is_settled(&self) -> bool {
        let state = self.state.lock();
        state.is_stopped || !(state.has_change || state.is_cued || state.is_writing)
    }
}

impl CheckpointCues for Cues {
    fn note_change(&self) {
        if !std::mem::replace(&mut self.state.lock().has_change, true) {
            (self.wake)();
        }
    }

    fn wait(&self) -> bool {
        let mut state = self.state.lock();
        state.is_writing = false;
        (self.cued).wait_while(&mut state, |state| !state.is_cued && !state.is_stopped);
        (state.is_cued, state.is_writing) = (false, true);
        !state.is_stopped
    }

    fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.cued.notify_all();
    }
}
