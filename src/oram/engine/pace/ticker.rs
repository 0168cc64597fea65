//! The pace's thread: it hears callers, and carries out the ticks and commits of a timetable.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::backlog::{Backlog, WaitingBatch};
use super::cues::Cues;
use super::status::PaceStatus;
use crate::oram::engine::coordinator::{Commit, Engine};
use crate::oram::engine::gate::Gate;
use crate::oram::engine::round::BlockRequest;
use crate::oram::engine::volume::{BlockVolume, LONGEST_BATCH};
use crate::oram::error::{VolumeError, VolumeResult};

/// What callers tell the thread. A reply that is dropped unsent says that the pace has ended.
pub enum Instruction {
    Batch(WaitingBatch),
    Commit(Sender<()>),
    /// The filesystem has a change.
    Wake,
    /// End where the timetable allows it, once there is no backlog.
    Stop,
    /// End now.
    Abandon,
}

pub struct Ticker {
    volume: Arc<BlockVolume>,
    inbox: Receiver<Instruction>,
    cues: Arc<Cues>,
    status: Arc<Mutex<PaceStatus>>,
    /// A tick that is later than this counts as missed.
    tolerance: Duration,
    backlog: Backlog,
    /// Callers that wait for the next commit.
    committers: Vec<Sender<()>>,
    is_stopping: bool,
}

impl Ticker {
    pub fn new(
        volume: Arc<BlockVolume>,
        inbox: Receiver<Instruction>,
        cues: Arc<Cues>,
        status: Arc<Mutex<PaceStatus>>,
        remote: bool,
    ) -> Self {
        Self {
            volume,
            inbox,
            cues,
            status,
            tolerance: Duration::from_millis(if remote { 100 } else { 20 }),
            backlog: Backlog::default(),
            committers: Vec::new(),
            is_stopping: false,
        }
    }

    pub fn engine(&self) -> &Engine {
        self.volume.engine()
    }

    pub fn gate(&self) -> &Gate {
        self.volume.gate()
    }

    pub fn status(&self) -> MutexGuard<'_, PaceStatus> {
        self.status.lock()
    }

    /// Whether an access waits, or the filesystem holds a change back.
    pub fn has_work(&self) -> bool {
        self.backlog.accesses() > 0 || !self.cues.is_settled()
    }

    /// Whether it was told to stop, and has no backlog.
    pub fn is_done(&self) -> bool {
        self.is_stopping && self.backlog.accesses() == 0
    }

    /// Sleeps until there is work. Returns false if the pace is to end instead. Every access so far
    /// must be committed.
    pub fn await_work(&mut self) -> VolumeResult<bool> {
        while !self.is_done() && !self.has_work() {
            self.answer_committers();
            self.hear(self.inbox.recv().unwrap_or(Instruction::Abandon))?;
        }
        if self.is_done() {
            self.answer_committers();
        }
        Ok(!self.is_done())
    }

    pub fn cue_checkpoint(&self) {
        self.cues.give();
    }

    /// Makes exactly `count` accesses at the next tick's time, which is not before `due`. Returns
    /// how many were waiting then.
    pub fn tick(&mut self, count: usize, due: Option<Instant>) -> VolumeResult<usize> {
        let lateness = self.gate().await_tick(due);
        self.hear_all()?;
        let waiting = self.backlog.accesses();
        for done in (0..count).step_by(LONGEST_BATCH) {
            self.access((count - done).min(LONGEST_BATCH))?;
        }
        let mut status = self.status();
        status.ticks += 1;
        status.missed_ticks += u64::from(lateness > self.tolerance);
        status.accesses += count as u64;
        status.dummies += count.saturating_sub(waiting) as u64;
        Ok(waiting)
    }

    pub fn commit(&mut self) -> VolumeResult<()> {
        self.engine().commit(Commit::IfAccessed)?;
        // No access was made meanwhile, so this commit serves those who asked during it too.
        self.hear_all()?;
        self.answer_committers();
        Ok(())
    }

    fn answer_committers(&mut self) {
        (self.committers.drain(..)).for_each(|reply| _ = reply.send(()));
    }

    fn hear_all(&mut self) -> VolumeResult<()> {
        while let Ok(instruction) = self.inbox.try_recv() {
            self.hear(instruction)?;
        }
        Ok(())
    }

    fn hear(&mut self, instruction: Instruction) -> VolumeResult<()> {
        match instruction {
            Instruction::Batch(batch) if !self.is_stopping => self.backlog.add(batch),
            Instruction::Batch(_) | Instruction::Wake => {}
            Instruction::Commit(reply) => self.committers.push(reply),
            Instruction::Stop => self.is_stopping = true,
            Instruction::Abandon => return Err(VolumeError::Closed),
        }
        Ok(())
    }

    /// One batch, whose length does not depend on the backlog.
    fn access(&mut self, length: usize) -> VolumeResult<()> {
        let taken = std::iter::from_fn(|| self.backlog.take_one());
        let taken: Vec<_> = taken.take(length).collect();
        let real = taken.iter().map(|((id, data), _)| (*id, data.as_deref()));
        let mut requests: Vec<BlockRequest<'_>> = real.collect();
        requests.resize(length, (None, None));
        let entries = self.engine().batch(&requests)?;
        for ((_, reply), entry) in taken.iter().zip(entries) {
            let _ = reply.send(entry);
        }
        Ok(())
    }
}
