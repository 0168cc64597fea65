//! The state that an open volume's threads share, and how it commits and stops.

use std::io;

use parking_lot::{Condvar, FairMutex, Mutex};

use super::admission::Admission;
use super::client::Client;
use super::commit::Committed;
use super::hierarchy::Hierarchy;
use super::history::Generation;
use super::log::Log;
use super::options::Options;
use super::roots::Roots;
use crate::error::{Error, Result};
use crate::shuffle::SlotStore;
use crate::store::Lease;

/// Locks are taken in the order of these fields. `state` is never held across a request.
pub struct Engine {
    pub slots: SlotStore,
    pub roots: Roots,
    pub options: Options,
    /// Where long batches queue while a rebuild slows them.
    pub line: FairMutex<()>,
    /// Held for one step of a rebuild, so that all rebuilds share one bucket of memory.
    pub stepping: Mutex<()>,
    pub collecting: Mutex<()>,
    pub committed: Mutex<Committed>,
    pub local: Mutex<Local>,
    pub state: Mutex<State>,
    /// Wakes accesses.
    pub turn: Condvar,
    /// Wakes the background threads.
    pub chores: Condvar,
}

/// What this machine holds of the volume.
pub struct Local {
    pub client: Client,
    pub lease: Option<Lease>,
    has_warned: bool,
}

pub struct State {
    pub hierarchy: Hierarchy,
    pub log: Option<Log>,
    /// Rounds that have begun and not ended.
    pub in_flight: u32,
    /// Counts the moments after which a commit would free much of the store, or save much work.
    pub commits_wanted: u64,
    /// How many of those a durable root has followed.
    commits_served: u64,
    pub is_closed: bool,
    /// The first failure. After it, nothing is probed, committed or deleted.
    pub stopped: Option<Error>,
}

/// When a commit writes a root.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Commit {
    IfAccessed,
    IfWanted,
    Always,
}

impl State {
    pub fn wants_commit(&self) -> bool {
        self.commits_wanted > self.commits_served
    }

    pub fn check_running(&self) -> Result<()> {
        self.stopped.clone().map_or(Ok(()), Err)
    }

    pub fn check_open(&self) -> Result<()> {
        self.check_running()?;
        match self.is_closed {
            true => Err(Error::Invalid("the volume is closed".into())),
            false => Ok(()),
        }
    }
}

pub fn no_log(error: &io::Error) -> String {
    format!("cannot keep the log of accesses ({error}); a crash will cost a reshuffle")
}

impl Engine {
    pub fn new(
        slots: SlotStore,
        admission: Admission,
        hierarchy: Hierarchy,
        committed: Committed,
        options: Options,
    ) -> Self {
        Self {
            slots,
            roots: admission.roots,
            options,
            line: FairMutex::default(),
            stepping: Mutex::default(),
            collecting: Mutex::default(),
            committed: committed.into(),
            local: Mutex::new(Local {
                client: admission.client,
                lease: admission.lease,
                has_warned: false,
            }),
            state: Mutex::new(State {
                hierarchy,
                log: None,
                in_flight: 0,
                commits_wanted: 0,
                commits_served: 0,
                is_closed: false,
                stopped: None,
            }),
            turn: Condvar::new(),
            chores: Condvar::new(),
        }
    }

    /// Stops the volume if `result` is a failure. Every caller then sees the first cause.
    pub fn or_stop<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            let earlier = self.state.lock().stopped.clone();
            let cause = earlier.unwrap_or_else(|| self.roots.cause_of(error));
            self.stop(&mut self.state.lock(), cause)
        })
    }

    pub fn stop(&self, state: &mut State, error: Error) -> Error {
        self.wake_all();
        state.stopped.get_or_insert(error).clone()
    }

    pub fn wake_all(&self) {
        self.turn.notify_all();
        self.chores.notify_all();
    }

    pub fn commit(&self, when: Commit) -> Result<()> {
        let mut committed = self.committed.lock();
        self.or_stop(self.commit_locked(&mut committed, when))
    }

    fn commit_locked(&self, committed: &mut Committed, when: Commit) -> Result<()> {
        let state = self.state.lock();
        state.check_running()?;
        let is_needed = match when {
            Commit::IfAccessed => state.hierarchy.cache.ended() > committed.accesses,
            Commit::IfWanted => state.wants_commit(),
            Commit::Always => true,
        };
        if !is_needed {
            return Ok(());
        }
        let wanted = state.commits_wanted;
        let snapshot = committed.snapshot(&state.hierarchy);
        drop(state);

        let (root, named) = committed.prepare(&self.slots, snapshot)?;
        // A write that seems to fail may still have landed, so stop before `named` is dropped.
        let generation = self.or_stop(self.roots.publish(&root))?;
        committed.named = named;
        committed.accesses = root.accesses();
        self.remember(committed, generation);

        let mut state = self.state.lock();
        state.commits_served = wanted;
        self.chores.notify_all();
        if let Some(log) = &mut state.log {
            log.note_committed(committed.accesses);
        }
        Ok(())
    }

    /// Notes a durable root on the client.
    pub fn remember(&self, committed: &Committed, generation: Generation) {
        let mut local = self.local.lock();
        local.client.memory.newest = committed.tenure.session().map(|s| (generation, s));
        local.client.memory.is_listed = true;
        if let Err(error) = local.client.save()
            && !std::mem::replace(&mut local.has_warned, true)
        {
            self.options.warn(format!(
                "cannot note the newest generation ({error}); a rollback may go unnoticed"
            ));
        }
    }

    /// Writes to the log. A log that fails is given up, so that no mount trusts it.
    pub fn with_log(
        &self,
        state: &mut State,
        write: impl FnOnce(&mut Log) -> io::Result<()>,
    ) -> Result<()> {
        let Some(Err(error)) = state.log.as_mut().map(write) else {
            return Ok(());
        };
        self.options.warn(no_log(&error));
        state.log.take().map_or(Ok(()), Log::discard).map_err(|e| {
            Error::Other(format!(
                "cannot write or remove the log of accesses ({e}); mend the state folder"
            ))
        })
    }
}
