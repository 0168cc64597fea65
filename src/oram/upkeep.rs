//! The work between accesses: steps of rebuilds, deleting the trash, and early commits.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::attempt::{Attempt, Checkpoint};
use super::engine::{Commit, Engine, State};
use super::job::Job;
use crate::error::{Error, Result};

/// Objects in one delete, where that is one request.
const REMOTE_BULK: usize = 1000;
/// The same where they go one by one. Those in a delete no longer count as trash, so a long one
/// would hide how far behind the collector is.
const LOCAL_BULK: usize = 32;

/// A background thread: its name, when it has work, and one piece of that work.
type Chore = (
    &'static str,
    fn(&Engine, &State) -> bool,
    fn(&Engine) -> Result<()>,
);

const CHORES: [Chore; 3] = [
    (
        "rebuild",
        |_, state| state.hierarchy.rebuilds.iter().any(|r| !r.is_ready()),
        Engine::step,
    ),
    (
        "collect",
        |engine, _| engine.slots.trash() > 0,
        Engine::collect,
    ),
    (
        "commit",
        |_, state| state.wants_commit(),
        |engine| engine.commit(Commit::IfWanted),
    ),
];

impl Engine {
    /// Starts the background threads. They end when the volume stops or closes.
    pub fn spawn(self: &Arc<Self>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
        for (name, is_due, work) in CHORES {
            let engine = Arc::clone(self);
            let run = move || while engine.await_chore(is_due) && work(&engine).is_ok() {};
            let thread = thread::Builder::new().name(name.into()).spawn(run);
            threads.push(thread.map_err(|e| Error::Other(format!("cannot start a thread: {e}")))?);
        }
        Ok(())
    }

    fn await_chore(&self, is_due: fn(&Self, &State) -> bool) -> bool {
        let mut state = self.state.lock();
        while state.check_open().is_ok() && !is_due(self, &state) {
            self.chores.wait(&mut state);
        }
        state.check_open().is_ok()
    }

    /// Takes one step of the rebuild that would hold accesses back first.
    pub fn step(&self) -> Result<()> {
        let _stepping = self.stepping.lock();
        self.or_stop(self.step_locked())
    }

    fn step_locked(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.check_open().is_err() {
            return Ok(());
        }
        let top = state.hierarchy.schedule.top();
        let unready = (state.hierarchy.rebuilds.iter_mut()).filter(|r| !r.is_ready());
        let Some(rebuild) = unready.min_by_key(|r| (r.prefers(), r.stage)) else {
            return Ok(());
        };
        let (stage, job) = (rebuild.stage, Arc::clone(&rebuild.job));
        let (attempt, mut checkpoint) = (rebuild.attempt.take(), rebuild.checkpoint.clone());
        drop(state);

        let mut attempt = attempt.map_or_else(|| self.attempt(&job, checkpoint.as_ref()), Ok)?;
        let mut is_saved = false;
        if !attempt.is_done() {
            if stage == top && !self.options.lockstep {
                self.make_room(&job, &attempt)?;
            }
            attempt.step(&self.slots, &job)?;
            if attempt.is_checkpoint_due() {
                (checkpoint, is_saved) = (Some(attempt.checkpoint(&self.slots)?), true);
            }
        }

        let mut state = self.state.lock();
        state.commits_wanted += u64::from(is_saved && self.options.commit_early);
        if let Some(rebuild) = (state.hierarchy.rebuilds.iter_mut()).find(|r| r.stage == stage) {
            rebuild.progress = (attempt.done, attempt.steps());
            rebuild.checkpoint = checkpoint.filter(|_| attempt.has_checkpoint());
            rebuild.attempt = Some(attempt);
        }
        self.advance(&mut state);
        self.wake_all();
        Ok(())
    }

    /// A rebuild of the last level brings the store to its peak, so the last cycle's tables must
    /// go as fast as it writes. Mostly the background threads have seen to that.
    fn make_room(&self, job: &Job, attempt: &Attempt) -> Result<()> {
        if attempt.done == 0 && self.state.lock().wants_commit() {
            self.commit(Commit::IfWanted)?;
        }
        // Deleting can stall, so steps join in only when the collector is far behind.
        let far = job.capacity / self.slots.messages.per_object / 4;
        match self.slots.trash() > far {
            true => self.delete_trash(attempt.objects_in_step() as usize),
            false => Ok(()),
        }
    }

    /// Goes on from a checkpoint if that can be read, and else starts anew.
    fn attempt(&self, job: &Job, checkpoint: Option<&Checkpoint>) -> Result<Box<Attempt>> {
        match checkpoint.map(|checkpoint| Attempt::resume(&self.slots, job, checkpoint)) {
            Some(Err(Error::Damaged(_))) => {
                (self.options).warn("a rebuild's checkpoint is damaged; it starts again".into());
            }
            Some(resumed) => return resumed.map(Box::new),
            None => {}
        }
        Ok(Box::new(Attempt::new(&self.slots, job)))
    }

    /// Takes a checkpoint of every rebuild that has begun, for the next commit to name.
    pub fn checkpoint_all(&self) -> Result<()> {
        let _stepping = self.stepping.lock();
        let count = self.state.lock().hierarchy.rebuilds.len();
        for index in 0..count {
            let attempt = self.state.lock().hierarchy.rebuilds[index].attempt.take();
            if let Some(mut attempt) = attempt.filter(|attempt| attempt.done > 0) {
                let checkpoint = self.or_stop(attempt.checkpoint(&self.slots))?;
                self.state.lock().hierarchy.rebuilds[index].checkpoint = Some(checkpoint);
            }
        }
        Ok(())
    }

    /// Deletes what neither the last durable root nor anything in memory refers to.
    pub fn collect(&self) -> Result<()> {
        let _collecting = self.collecting.lock();
        let is_remote = self.slots.store.is_remote();
        while self.slots.trash() > 0 {
            self.delete_trash(if is_remote { REMOTE_BULK } else { LOCAL_BULK })?;
        }
        Ok(())
    }

    fn delete_trash(&self, most: usize) -> Result<()> {
        let names = self.slots.take_trash(most);
        if names.is_empty() {
            return Ok(());
        }
        // After a failed commit, the trash may hold what a root names.
        self.state.lock().check_running()?;
        let fenced = self.roots.fence();
        self.or_stop(fenced.and_then(|()| Ok(self.slots.store.delete(&names)?)))
    }

    /// Does now what the background threads would do soon, rebuilds aside.
    pub fn settle(&self) -> Result<()> {
        self.commit(Commit::IfWanted)?;
        self.collect()
    }
}
