//! A volume that is accessed at a constant rate, so that the store cannot tell when it is used.
//!
//! One thread makes every request. What it asks of the volume follows from the number of the tick
//! alone; callers only decide which of a tick's accesses are not dummies.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::round::BlockRequest;
use super::volume::{BlockVolume, LONGEST_BATCH, answer, request};
use crate::device::{Access, Device, check_batch};
use crate::error::{Error, Result};
use crate::oram::error::VolumeError;
use crate::oram::tables::BlockId;
use crate::shuffle::share;
use crate::slots::Item;

const LOCAL_TICKS: u32 = 50;
/// Fewer, since a tick costs a round trip.
const REMOTE_TICKS: u32 = 10;

/// A volume that makes the same accesses and one commit in every second, whether it is used or not.
///
/// An access waits for a tick with room for it, and a commit for the end of the second.
pub struct Paced {
    volume: Arc<BlockVolume>,
    rate: Rate,
    instructions: Sender<Instruction>,
    counters: Arc<Counters>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

/// How a paced volume keeps up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PaceStatus {
    /// Accesses in each second, dummies included.
    pub per_second: u32,
    /// Ticks in each second.
    pub ticks_per_second: u32,
    /// Ticks so far.
    pub ticks: u64,
    /// Ticks that began only when the next was due. They were made up for, not dropped.
    pub missed_ticks: u64,
    /// Accesses that wait for a tick. Unlike the rest, the store does not know this.
    pub backlog: u64,
}

#[derive(Default)]
struct Counters {
    ticks: AtomicU64,
    missed_ticks: AtomicU64,
    backlog: AtomicU64,
}

/// The public timetable.
#[derive(Clone, Copy)]
struct Rate {
    accesses: u32,
    ticks: u32,
}

impl Rate {
    /// When a tick is due, from the first.
    fn due(self, tick: u64) -> Duration {
        Duration::from_secs(tick) / self.ticks
    }

    fn accesses_in(self, tick: u64) -> usize {
        let within_second = (tick % u64::from(self.ticks)) as u32;
        share(self.accesses, within_second, self.ticks).len()
    }

    fn commits_in(self, tick: u64) -> bool {
        (tick + 1).is_multiple_of(self.ticks.into())
    }
}

/// What callers tell the thread. A reply that is dropped unsent says that the pace has ended.
enum Instruction {
    Batch(WaitingBatch),
    Commit(Sender<()>),
    /// End with the first commit that leaves no backlog.
    Stop,
    /// End now.
    Abandon,
}

/// What is left of one caller's accesses.
struct WaitingBatch {
    accesses: std::vec::IntoIter<Waiting>,
    /// Gets each access's entry, in order.
    reply: Sender<Option<Item>>,
}

type Waiting = (Option<BlockId>, Option<Vec<u8>>);

impl Paced {
    /// The highest pace.
    pub const MOST_PER_SECOND: u32 = 1_000_000;

    /// Starts the ticks. The volume must be in lockstep, and get no accesses but through this.
    pub fn start(volume: Arc<BlockVolume>, per_second: u32, remote: bool) -> Result<Self> {
        if !(1..=Self::MOST_PER_SECOND).contains(&per_second) {
            let most = Self::MOST_PER_SECOND;
            return Err(VolumeError::BadPace { most }.into());
        }
        if !volume.engine().is_in_lockstep() {
            return Err(VolumeError::NotInLockstep.into());
        }
        let rate = Rate {
            accesses: per_second,
            ticks: per_second.min(if remote { REMOTE_TICKS } else { LOCAL_TICKS }),
        };
        let (instructions, inbox) = channel();
        let counters = Arc::<Counters>::default();
        let ticker = Ticker {
            volume: Arc::clone(&volume),
            rate,
            counters: Arc::clone(&counters),
            batches: VecDeque::new(),
        };
        // The volume keeps the cause of a failure, and callers fetch it from there.
        let run = move || drop(ticker.run(&inbox));
        let thread = thread::Builder::new().name("pace".into()).spawn(run);
        let thread = thread.map_err(|e| VolumeError::NoThread(Arc::new(e)))?;
        Ok(Self {
            volume,
            rate,
            instructions,
            counters,
            thread: Mutex::new(Some(thread)),
        })
    }

    /// The backlog and the ticks.
    pub fn status(&self) -> PaceStatus {
        PaceStatus {
            per_second: self.rate.accesses,
            ticks_per_second: self.rate.ticks,
            ticks: self.counters.ticks.load(Relaxed),
            missed_ticks: self.counters.missed_ticks.load(Relaxed),
            backlog: self.counters.backlog.load(Relaxed),
        }
    }

    /// Refuses new accesses, works off the backlog at the same pace, and ends with a second's
    /// commit, as an idle volume does too. The volume can then be closed.
    pub fn stop(&self) -> Result<()> {
        self.end(Instruction::Stop)
    }

    fn end(&self, instruction: Instruction) -> Result<()> {
        let _ = self.instructions.send(instruction);
        let mut thread = self.thread.lock();
        if thread.take().is_some_and(|thread| thread.join().is_err()) {
            self.volume.engine().stop(VolumeError::ThreadFailed);
        }
        Ok(self.volume.engine().check_running()?)
    }

    fn why_ended(&self) -> Error {
        let failure = self.volume.engine().check_running().err();
        failure.unwrap_or(VolumeError::Closed).into()
    }
}

impl Drop for Paced {
    fn drop(&mut self) {
        let _ = self.end(Instruction::Abandon);
    }
}

impl Device for Paced {
    fn block_size(&self) -> usize {
        self.volume.block_size()
    }

    fn blocks(&self) -> u64 {
        self.volume.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        let owned = |(block, data): BlockRequest<'_>| (block, data.map(<[u8]>::to_vec));
        let accesses: Vec<_> = batch.iter().map(request).map(owned).collect();
        let (accesses, (reply, entries)) = (accesses.into_iter(), channel());
        self.counters.backlog.fetch_add(batch.len() as u64, Relaxed);
        let _ = self
            .instructions
            .send(Instruction::Batch(WaitingBatch { accesses, reply }));
        let (mut running, mut outcome) = (true, Ok(()));
        for access in batch.chunks_mut(1) {
            match entries.recv() {
                Ok(entry) => outcome = outcome.and(answer(access, vec![entry])),
                Err(_) => running = false,
            }
            self.counters.backlog.fetch_sub(1, Relaxed);
        }
        match running {
            true => outcome,
            false => Err(self.why_ended()),
        }
    }

    fn commit(&self) -> Result<()> {
        let (reply, committed) = channel();
        let _ = self.instructions.send(Instruction::Commit(reply));
        committed.recv().map_err(|_| self.why_ended())
    }
}

/// The thread's side.
struct Ticker {
    volume: Arc<BlockVolume>,
    rate: Rate,
    counters: Arc<Counters>,
    batches: VecDeque<WaitingBatch>,
}

impl Ticker {
    fn run(mut self, inbox: &Receiver<Instruction>) -> Result<()> {
        let (start, mut commits, mut is_stopping) = (Instant::now(), Vec::new(), false);
        for tick in 0.. {
            thread::sleep(self.rate.due(tick).saturating_sub(start.elapsed()));
            let is_missed = start.elapsed() >= self.rate.due(tick + 1);
            (self.counters.missed_ticks).fetch_add(is_missed.into(), Relaxed);
            for instruction in inbox.try_iter() {
                match instruction {
                    Instruction::Batch(batch) if is_stopping || batch.accesses.len() == 0 => {}
                    Instruction::Batch(batch) => self.batches.push_back(batch),
                    Instruction::Commit(reply) => commits.push(reply),
                    Instruction::Stop => is_stopping = true,
                    Instruction::Abandon => return Ok(()),
                }
            }
            self.access(self.rate.accesses_in(tick))?;
            self.counters.ticks.store(tick + 1, Relaxed);
            if self.rate.commits_in(tick) {
                self.volume.commit()?;
                commits.drain(..).for_each(|reply| _ = reply.send(()));
                if is_stopping && self.batches.is_empty() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Makes exactly `count` accesses, in rounds whose lengths do not depend on the backlog.
    fn access(&mut self, mut count: usize) -> Result<()> {
        while count > 0 {
            let length = count.min(LONGEST_BATCH);
            let taken: Vec<_> = std::iter::from_fn(|| self.next()).take(length).collect();
            let real = taken.iter().map(|((id, data), _)| (*id, data.as_deref()));
            let mut requests: Vec<BlockRequest<'_>> = real.collect();
            requests.resize(length, (None, None));
            let entries = self.volume.engine().batch(&requests)?;
            for ((_, reply), entry) in taken.iter().zip(entries) {
                let _ = reply.send(entry);
            }
            count -= length;
        }
        Ok(())
    }

    /// The batches take turns, so that a long write does not hold up a short read.
    fn next(&mut self) -> Option<(Waiting, Sender<Option<Item>>)> {
        let mut batch = self.batches.pop_front()?;
        let next = (batch.accesses.next()?, batch.reply.clone());
        if batch.accesses.len() > 0 {
            self.batches.push_back(batch);
        }
        Some(next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_second_has_its_accesses_and_ends_with_a_commit() {
        for (accesses, ticks) in [(1, 1), (7, 7), (77, 50), (1_000_000, 10)] {
            let rate = Rate { accesses, ticks };
            let second = 86_400 * u64::from(ticks)..86_401 * u64::from(ticks);
            let made = second.clone().map(|tick| rate.accesses_in(tick));
            assert_eq!(made.sum::<usize>(), accesses as usize);
            let commits = second.clone().filter(|&tick| rate.commits_in(tick));
            assert!(commits.eq([second.end - 1]));
            assert_eq!(rate.due(second.start), Duration::from_secs(86_400));
        }
    }
}
