//! The layout and the log, under the one lock that all of a volume's threads share.
//!
//! That lock is never held across a request to the store.

use std::io;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::round::{BegunRound, BlockRequest, ProbedRound};
use super::throttle::{Ticket, Wait};
use crate::crypto::Key;
use crate::oram::client::{Log, Round};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::{Change, Layout, Step};
use crate::oram::options::Options;
use crate::slots::Item;

pub struct SharedState {
    state: Mutex<Guarded>,
    options: Options,
    /// Wakes accesses.
    accesses: Condvar,
    /// Wakes the background threads.
    chores: Condvar,
}

struct Guarded {
    layout: Box<dyn Layout>,
    log: Option<Log>,
    /// Rounds that have begun and not ended.
    in_flight: u32,
    /// Counts the moments after which a commit would free much of the store, or save much work.
    commits_wanted: u64,
    /// How many of those a durable root has followed.
    commits_served: u64,
    /// Whether a table or a savepoint has come or gone since the last commit began.
    has_changed: bool,
    is_closed: bool,
    /// The first failure. After it, nothing is probed, committed or deleted.
    stopped: Option<VolumeError>,
}

/// The wishes for a commit that a root will serve.
pub struct Wishes(u64);

/// What a commit or a background thread needs to know.
pub struct Situation<'a> {
    pub layout: &'a dyn Layout,
    pub wants_commit: bool,
    /// Whether a commit may free something.
    pub has_changed: bool,
}

impl Guarded {
    fn check_running(&self) -> VolumeResult<()> {
        self.stopped.clone().map_or(Ok(()), Err)
    }

    fn check_open(&self) -> VolumeResult<()> {
        self.check_running()?;
        match self.is_closed {
            true => Err(VolumeError::Closed),
            false => Ok(()),
        }
    }

    fn situation(&self) -> Situation<'_> {
        Situation {
            layout: &*self.layout,
            wants_commit: self.commits_wanted > self.commits_served,
            has_changed: self.has_changed,
        }
    }
}

pub fn no_log(error: &io::Error) -> String {
    format!("cannot keep the log of accesses ({error}); a crash will cost a reshuffle")
}

impl SharedState {
    pub fn new(layout: Box<dyn Layout>, options: Options) -> Self {
        Self {
            state: Mutex::new(Guarded {
                layout,
                log: None,
                in_flight: 0,
                commits_wanted: 0,
                commits_served: 0,
                has_changed: false,
                is_closed: false,
                stopped: None,
            }),
            options,
            accesses: Condvar::new(),
            chores: Condvar::new(),
        }
    }

    pub fn look<T>(&self, look: impl FnOnce(Situation<'_>) -> T) -> T {
        look(self.state.lock().situation())
    }

    /// Fails if the volume has stopped.
    pub fn check_running(&self) -> VolumeResult<()> {
        self.state.lock().check_running()
    }

    /// Fails if the volume has stopped, or is closed.
    pub fn check_open(&self) -> VolumeResult<()> {
        self.state.lock().check_open()
    }

    /// Stops the volume, and returns the first cause.
    pub fn stop(&self, error: VolumeError) -> VolumeError {
        self.stop_locked(&mut self.state.lock(), error)
    }

    /// Refuses new accesses and steps, and waits for the rounds in flight.
    pub fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        self.wake_all();
        while state.in_flight > 0 && state.stopped.is_none() {
            self.accesses.wait(&mut state);
        }
    }

    pub fn set_draws(&self, key: Key) {
        self.state.lock().layout.set_draws(key);
    }

    /// Changes the log that rounds go to, and returns the one before.
    pub fn replace_log(&self, log: Option<Log>) -> Option<Log> {
        std::mem::replace(&mut self.state.lock().log, log)
    }

    /// Waits until a round with the first of `requests` may begin, and makes it durable in the log.
    /// `None` says that the caller must take a step first.
    pub fn begin_round(
        &self,
        ticket: &mut Ticket<'_>,
        requests: &[BlockRequest<'_>],
    ) -> VolumeResult<Option<BegunRound>> {
        let mut state = self.state.lock();
        let length = loop {
            state.check_open()?;
            self.advance(&mut state);
            let pressure = state.layout.pressure();
            match ticket.wait(pressure, requests.len(), state.in_flight) {
                Wait::Nothing => break ticket.longest_round(pressure),
                Wait::TakeStep => return Ok(None),
                Wait::JoinQueue => MutexGuard::unlocked(&mut state, || ticket.join_queue()),
                Wait::ForChange(None) => self.accesses.wait(&mut state),
                Wait::ForChange(Some(end)) => _ = self.accesses.wait_until(&mut state, end),
            }
        };
        let blocks: Round = requests.iter().take(length).map(|(b, _)| *b).collect();
        let round = BegunRound::begin(&mut *state.layout, &blocks);
        // The volume stops under the lock, so that no round begins after one that the log lacks.
        let round = round.map_err(|error| self.stop_locked(&mut state, error))?;
        self.with_log(&mut state, |log| log.append(&blocks))?;
        state.in_flight += 1;
        if let Some(file) = state.log.as_ref().map(Log::file) {
            let synced = MutexGuard::unlocked(&mut state, || file.sync_data());
            let end = round.accesses().end;
            self.with_log(&mut state, |log| synced.map(|()| log.note_synced(end)))?;
        }
        Ok(Some(round))
    }

    /// Ends a round after all earlier ones, so that the cache is always a state that the volume
    /// once had. Returns its entries.
    pub fn end_round(&self, round: ProbedRound) -> VolumeResult<Vec<Option<Item>>> {
        let mut state = self.state.lock();
        while state.stopped.is_none() && !round.is_next(&*state.layout) {
            self.accesses.wait(&mut state);
        }
        state.check_running()?;
        let entries = round.end(&mut *state.layout);
        state.in_flight -= 1;
        self.advance(&mut state);
        self.accesses.notify_all();
        Ok(entries)
    }

    /// Sleeps until `is_due` holds. Returns false if the volume has stopped or closed instead.
    pub fn await_chore(&self, is_due: impl Fn(Situation<'_>) -> bool) -> bool {
        let mut state = self.state.lock();
        while state.check_open().is_ok() && !is_due(state.situation()) {
            self.chores.wait(&mut state);
        }
        state.check_open().is_ok()
    }

    pub fn take_step(&self) -> Option<Box<dyn Step>> {
        let mut state = self.state.lock();
        state.check_open().ok()?;
        state.layout.take_step()
    }

    pub fn take_last_steps(&self) -> Vec<Box<dyn Step>> {
        self.state.lock().layout.take_last_steps()
    }

    pub fn finish_step(&self, step: Box<dyn Step>) {
        let mut state = self.state.lock();
        let has_saved = step.finish();
        state.has_changed |= has_saved;
        state.commits_wanted += u64::from(has_saved && self.options.commit_early);
        if !state.is_closed {
            self.advance(&mut state);
        }
        self.wake_all();
    }

    /// Lets `take` copy what a commit needs, if it wants one.
    pub fn begin_commit<T>(
        &self,
        take: impl FnOnce(Situation<'_>) -> Option<T>,
    ) -> VolumeResult<Option<(T, Wishes)>> {
        let mut state = self.state.lock();
        state.check_running()?;
        let taken = take(state.situation());
        state.has_changed &= taken.is_none();
        Ok(taken.map(|taken| (taken, Wishes(state.commits_wanted))))
    }

    /// Notes that a durable root covers `accesses` accesses.
    pub fn end_commit(&self, wishes: Wishes, accesses: u64) {
        let mut state = self.state.lock();
        state.commits_served = wishes.0;
        if let Some(log) = &mut state.log {
            log.note_committed(accesses);
        }
        self.chores.notify_all();
    }

    /// Makes the changes to the layout that are due.
    fn advance(&self, state: &mut Guarded) {
        while state.in_flight == 0
            && let Some(change) = state.layout.advance()
        {
            let is_wanted = self.options.commit_early && change == Change::WorthCommitting;
            state.commits_wanted += u64::from(is_wanted);
            state.has_changed = true;
            self.chores.notify_all();
        }
    }

    /// Writes to the log. A log that fails is removed, so that no mount trusts it; if even that
    /// fails, the volume stops.
    fn with_log(
        &self,
        state: &mut Guarded,
        write: impl FnOnce(&mut Log) -> io::Result<()>,
    ) -> VolumeResult<()> {
        if let Some(Err(error)) = state.log.as_mut().map(write) {
            self.options.warn(no_log(&error));
            if let Some(Err(error)) = state.log.take().map(Log::discard) {
                self.stop_locked(state, VolumeError::Log(Arc::new(error)));
            }
        }
        state.check_running()
    }

    fn stop_locked(&self, state: &mut Guarded, error: VolumeError) -> VolumeError {
        self.wake_all();
        // A replay would fill the same table again. Without the log, the next mount draws anew.
        if let (VolumeError::TableFull, Some(log)) = (&error, &state.log) {
            let _ = log.remove();
        }
        state.stopped.get_or_insert(error).clone()
    }

    fn wake_all(&self) {
        self.accesses.notify_all();
        self.chores.notify_all();
    }
}
