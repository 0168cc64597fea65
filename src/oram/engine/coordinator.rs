//! Runs batches, steps and commits, and stops the volume at the first failure of any.

use std::sync::Arc;

use parking_lot::Mutex;

use super::collector::Collector;
use super::committer::Committer;
use super::round::BlockRequest;
use super::shared::{SharedState, Situation};
use super::status::VolumeStatus;
use super::throttle::Throttle;
use crate::flaw::{self, Flaw};
use crate::oram::client::{Log, Round};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::{Layout, Step, Workshop};
use crate::oram::options::Options;
use crate::oram::persist::RootStore;
use crate::oram::sizing::VolumeSettings;
use crate::slots::{Id, Item, SlotStore};

/// The parts of an open volume. Their locks are taken in the sequence of these fields.
pub struct Engine {
    throttle: Throttle,
    /// Held for one step of a rebuild, so that all rebuilds share one bucket of memory.
    stepping: Mutex<()>,
    collector: Collector,
    committer: Mutex<Committer>,
    shared: SharedState,
    slots: Arc<SlotStore>,
    roots: Arc<RootStore>,
    settings: VolumeSettings,
    options: Options,
    resumed_from: Option<Id>,
}

/// When a commit writes a root.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Commit {
    IfAccessed,
    IfWanted,
    IfChanged,
    Always,
}

/// The work between accesses.
#[derive(Clone, Copy)]
pub enum Chore {
    Rebuild,
    Collect,
    Commit,
}

impl Engine {
    pub fn new(
        slots: Arc<SlotStore>,
        roots: Arc<RootStore>,
        committer: Committer,
        mut layout: Box<dyn Layout>,
        settings: VolumeSettings,
        options: Options,
        resumed_from: Option<Id>,
    ) -> Self {
        layout.set_draws(committer.draws());
        Self {
            throttle: Throttle::new(options.lockstep, slots.store.is_remote()),
            stepping: Mutex::default(),
            collector: Collector::new(&slots, &roots),
            committer: committer.into(),
            shared: SharedState::new(layout, options.clone()),
            slots,
            roots,
            settings,
            options,
            resumed_from,
        }
    }

    pub fn settings(&self) -> &VolumeSettings {
        &self.settings
    }

    pub fn is_in_lockstep(&self) -> bool {
        self.options.lockstep
    }

    /// Lets the requests of a volume in lockstep overlap, or makes them go in turn again.
    pub fn set_parallel(&self, is_parallel: bool) {
        self.slots.set_serial(!is_parallel);
    }

    /// Fails if the volume has stopped.
    pub fn check_running(&self) -> VolumeResult<()> {
        self.shared.check_running()
    }

    /// Fails if the volume has stopped, or is closed.
    pub fn check_open(&self) -> VolumeResult<()> {
        self.shared.check_open()
    }

    /// Stops the volume. Every caller then sees the first cause, which this returns.
    pub fn stop(&self, error: VolumeError) -> VolumeError {
        let earlier = self.shared.check_running().err();
        (self.shared).stop(earlier.unwrap_or_else(|| self.roots.cause_of(error)))
    }

    /// Carries out requests, round by round. Returns each block's content after its access.
    pub fn batch(&self, requests: &[BlockRequest<'_>]) -> VolumeResult<Vec<Option<Item>>> {
        let (mut entries, mut ticket) = (Vec::new(), self.throttle.ticket());
        while let rest @ [_, ..] = &requests[entries.len()..] {
            let Some(round) = self.shared.begin_round(&mut ticket, rest)? else {
                self.step()?;
                self.collect()?;
                continue;
            };
            let probed = self.or_stop(round.probe(&self.slots, rest))?;
            entries.extend(self.shared.end_round(probed)?);
            if self.options.lockstep {
                self.commit(Commit::IfWanted)?;
                self.collect()?;
            }
        }
        Ok(entries)
    }

    /// Repeats, as reads, the accesses that a crash has forgotten. They make the same probes, and
    /// leave those slots marked as probed. `log` holds them already, and takes the later ones.
    pub fn replay(&self, rounds: &[Round], log: Option<Log>) -> VolumeResult<()> {
        let first = self.roots.generation();
        for (done, round) in rounds.iter().enumerate() {
            if flaw::has(Flaw::ReplayEndsAtCommit) && self.roots.generation() > first {
                break;
            }
            let requests: Vec<_> = round.iter().map(|&block| (block, None)).collect();
            self.batch(&requests)?;
            (self.options).progress("replaying", done as u64 + 1, rounds.len() as u64);
        }
        self.shared.replace_log(log);
        if rounds.is_empty() {
            return Ok(());
        }
        // No root may name the new key before the last of the old draws is in it.
        let mut committer = self.committer.lock();
        if !flaw::has(Flaw::KeyNotRenewed) {
            committer.renew_draws();
        }
        self.shared.set_draws(committer.draws());
        drop(committer);
        self.commit(Commit::Always)
    }

    pub fn commit(&self, when: Commit) -> VolumeResult<()> {
        let mut committer = self.committer.lock();
        let take = |now: Situation<'_>| {
            let is_needed = match when {
                Commit::IfAccessed => now.layout.cache().ended() > committer.accesses(),
                Commit::IfWanted => now.wants_commit,
                Commit::IfChanged => now.has_changed,
                Commit::Always => true,
            };
            is_needed.then(|| committer.moment(now.layout))
        };
        if let Some((moment, wishes)) = self.shared.begin_commit(take)? {
            self.or_stop(committer.commit(&self.slots, moment, &self.options))?;
            self.shared.end_commit(wishes, committer.accesses());
        }
        Ok(())
    }

    /// Empties the trash.
    pub fn collect(&self) -> VolumeResult<()> {
        self.or_stop(self.collector.empty(&|| self.check_running()))
    }

    /// Does a chore whenever it is due, until the volume stops or closes.
    pub fn attend_to(&self, chore: Chore) -> VolumeResult<()> {
        let is_due = |now: Situation<'_>| match chore {
            Chore::Rebuild => now.layout.has_step(),
            Chore::Collect => self.collector.has_work(),
            Chore::Commit => now.wants_commit,
        };
        while self.shared.await_chore(is_due) {
            match chore {
                Chore::Rebuild => self.step()?,
                Chore::Collect => self.collect()?,
                Chore::Commit => self.commit(Commit::IfWanted)?,
            }
        }
        Ok(())
    }

    /// Refuses new accesses and chores, and waits for the rounds in flight.
    pub fn refuse_more(&self) {
        self.shared.close();
    }

    /// Commits, saves the rebuilds in progress, marks the volume unused and lets go of its locks.
    /// No other thread may be working on it.
    pub fn leave(&self) -> VolumeResult<()> {
        let outcome = self.last_commits();
        self.committer.lock().release_locks();
        outcome
    }

    pub fn status(&self) -> VolumeStatus {
        let look = |now: Situation<'_>| (now.layout.status(), now.layout.cache().ended());
        let (layout, accesses) = self.shared.look(look);
        VolumeStatus {
            settings: self.settings,
            levels: layout.levels,
            generation: self.roots.generation().0,
            accesses,
            tables: layout.tables,
            rebuilds: layout.rebuilds,
            index_bytes: layout.index_bytes,
            mended_objects: self.slots.mended_objects(),
            stored_bytes: self.slots.held() * self.slots.slot_size() as u64,
            session: self.slots.session().id(),
            resumed_from: self.resumed_from,
            stopped: self.check_running().err().map(Into::into),
        }
    }

    fn last_commits(&self) -> VolumeResult<()> {
        // First the user's data alone, in case the store has no room for the savepoints.
        self.commit(Commit::IfAccessed)?;
        let steps = self.shared.take_last_steps();
        steps.into_iter().try_for_each(|step| self.run(step))?;
        self.collect()?;
        self.committer.lock().resign();
        self.commit(Commit::Always)?;
        if let Some(log) = self.shared.replace_log(None) {
            // No root names it any more, so a log that stays does no harm.
            let _ = log.discard();
        }
        // The volume is whole without this, and the next writer may have come already.
        if self.collect().is_ok() {
            let _ = self.slots.store.sync(&[]);
        }
        Ok(())
    }

    /// Takes the most urgent step of a rebuild, if there is one.
    fn step(&self) -> VolumeResult<()> {
        let _stepping = self.stepping.lock();
        self.shared
            .take_step()
            .map_or(Ok(()), |step| self.run(step))
    }

    fn run(&self, mut step: Box<dyn Step>) -> VolumeResult<()> {
        self.or_stop(step.run(self))?;
        self.shared.finish_step(step);
        Ok(())
    }

    fn or_stop<T>(&self, result: VolumeResult<T>) -> VolumeResult<T> {
        result.map_err(|error| self.stop(error))
    }
}

impl Workshop for Engine {
    fn slots(&self) -> &SlotStore {
        &self.slots
    }

    fn options(&self) -> &Options {
        &self.options
    }

    /// Mostly the background threads have seen to it, and in lockstep each round has.
    fn make_room(&self, slots: u64) -> VolumeResult<()> {
        let budget = self.shared.look(|now| now.layout.budget());
        let has_room = || self.slots.held() + slots <= budget;
        let permit = || self.check_running();
        if !has_room() {
            self.collector.empty_until(&has_room, &permit)?;
        }
        if !has_room() && self.options.commit_early {
            self.commit(Commit::IfChanged)?;
            self.collector.empty_until(&has_room, &permit)?;
        }
        Ok(())
    }
}
