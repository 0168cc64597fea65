//! When a round of accesses may begin.

use std::time::{Duration, Instant};

use parking_lot::{FairMutexGuard, MutexGuard};

use super::engine::{Engine, State};
use super::rebuild::Rebuild;
use crate::error::Result;

/// Rounds whose probes may be on their way at once.
const IN_FLIGHT: u32 = 3;
/// How long a batch waits for steps before it draws on the rebuild's reserve.
const PATIENCE: Duration = Duration::from_millis(250);

/// What a batch keeps from one of its rounds to the next.
#[derive(Default)]
pub struct Turn<'a> {
    /// Held from when a rebuild first slows the batch. If slowed batches took rounds by turns, all
    /// would end as late as the last.
    line: Option<FairMutexGuard<'a, ()>>,
    patience_ends: Option<Instant>,
}

impl Turn<'_> {
    /// Until when the batch waits for a step, if it still does.
    fn patience(&mut self) -> Option<Instant> {
        let now = Instant::now();
        Some(*self.patience_ends.get_or_insert(now + PATIENCE)).filter(|&end| now < end)
    }
}

impl Engine {
    /// Waits until a batch with `left` accesses to go may begin a round.
    pub fn await_turn<'a>(
        &'a self,
        turn: &mut Turn<'a>,
        left: usize,
    ) -> Result<MutexGuard<'a, State>> {
        let lockstep = self.options.lockstep;
        let mut state = self.state.lock();
        loop {
            state.check_open()?;
            self.advance(&mut state);
            let is_held_back = state.hierarchy.has_reached(Rebuild::allows);
            let is_slowed = !lockstep && state.hierarchy.has_reached(Rebuild::prefers);
            // A short batch, such as a lookup, passes the line.
            let is_long = left > state.hierarchy.longest_round();
            if is_held_back && lockstep {
                MutexGuard::unlocked(&mut state, || self.step().and_then(|()| self.collect()))?;
            } else if is_slowed && is_long && turn.line.is_none() {
                turn.line = Some(MutexGuard::unlocked(&mut state, || self.line.lock()));
            } else if is_held_back || state.hierarchy.room() == 0 || state.in_flight == IN_FLIGHT {
                self.turn.wait(&mut state);
            } else if is_slowed && let Some(end) = turn.patience() {
                self.turn.wait_until(&mut state, end);
            } else {
                return Ok(state);
            }
        }
    }
}
