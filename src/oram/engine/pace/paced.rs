//! The block device that callers of a paced volume hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::backlog::WaitingBatch;
use super::bursts::BurstTimetable;
use super::cues::Cues;
use super::fixed::FixedTimetable;
use super::mode::Pace;
use super::status::PaceStatus;
use super::ticker::{Instruction, Ticker};
use crate::device::{Access, CheckpointCues, Device, check_batch};
use crate::error::{Error, Result};
use crate::oram::engine::round::BlockRequest;
use crate::oram::engine::volume::{BlockVolume, answer, request};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::sizing::VolumeSettings;
use crate::store::Store;

/// A volume whose accesses and commits follow a [`Pace`].
///
/// An access waits for a tick with room for it, and a commit for the timetable's next.
pub struct Paced {
    volume: Arc<BlockVolume>,
    instructions: Sender<Instruction>,
    cues: Arc<Cues>,
    status: Arc<Mutex<PaceStatus>>,
    backlog: AtomicU64,
    thread: Mutex<Option<JoinHandle<()>>>,
}

enum Timetable {
    Fixed(FixedTimetable),
    Bursts(BurstTimetable),
}

impl Timetable {
    fn new(pace: Pace, settings: &VolumeSettings, remote: bool) -> VolumeResult<Self> {
        let most = Pace::MOST_PER_SECOND;
        match pace {
            Pace::Auto { cover } => Ok(Self::Bursts(BurstTimetable::new(cover, settings, remote))),
            Pace::Fixed(rate) if (1..=most).contains(&rate) => {
                FixedTimetable::new(rate, settings, remote).map(Self::Fixed)
            }
            Pace::Fixed(_) => Err(VolumeError::BadPace { most }),
        }
    }

    fn run(&self, mut ticker: Ticker) {
        // The volume keeps the cause of a failure, and callers fetch it from there.
        let _ = match self {
            Self::Fixed(timetable) => timetable.run(&mut ticker),
            Self::Bursts(timetable) => timetable.run(&mut ticker),
        };
        ticker.gate().set_tempo(None);
        ticker.status().epoch = None;
    }
}

impl Paced {
    /// Starts the pace. The volume must be in lockstep, and get no accesses but through this.
    pub fn start(volume: Arc<BlockVolume>, pace: Pace) -> Result<Self> {
        if !volume.engine().is_in_lockstep() {
            return Err(VolumeError::NotInLockstep.into());
        }
        let remote = volume.gate().is_remote();
        let timetable = Timetable::new(pace, volume.engine().settings(), remote)?;
        let (instructions, inbox) = channel();
        let waker = instructions.clone();
        let cues = Arc::new(Cues::new(move || _ = waker.send(Instruction::Wake)));
        let status = Arc::new(Mutex::new(PaceStatus::new(pace)));
        let ticker = Ticker::new(volume.clone(), inbox, cues.clone(), status.clone(), remote);
        let thread = thread::Builder::new().name("pace".into());
        let thread = thread.spawn(move || timetable.run(ticker));
        let thread = thread.map_err(|e| VolumeError::NoThread(Arc::new(e)))?;
        Ok(Self {
            volume,
            instructions,
            cues,
            status,
            backlog: AtomicU64::new(0),
            thread: Mutex::new(Some(thread)),
        })
    }

    /// The ticks, the dummies and the backlog.
    pub fn status(&self) -> PaceStatus {
        PaceStatus {
            backlog: self.backlog.load(Relaxed),
            ..*self.status.lock()
        }
    }

    /// Refuses new accesses, works off the backlog by the timetable, and ends with the commit of
    /// a second or an epoch, as it would without a backlog. The volume can then be closed.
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
        self.backlog.fetch_add(batch.len() as u64, Relaxed);
        let _ = self
            .instructions
            .send(Instruction::Batch(WaitingBatch { accesses, reply }));
        let (mut running, mut outcome) = (true, Ok(()));
        for access in batch.chunks_mut(1) {
            match entries.recv() {
                Ok(entry) => outcome = outcome.and(answer(access, vec![entry])),
                Err(_) => running = false,
            }
            self.backlog.fetch_sub(1, Relaxed);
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

    fn checkpoint_cues(&self) -> Option<Arc<dyn CheckpointCues>> {
        Some(self.cues.clone())
    }
}
