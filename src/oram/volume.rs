//! An open volume.

use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;

use super::access::{LONGEST_BATCH, Request};
use super::engine::{Commit, Engine};
use super::history::Since;
use super::open::open;
use super::options::Options;
use super::secret::is_lost;
use super::settings::Settings;
use super::status::Status;
use crate::crypto::Key;
use crate::device::{Access, Block, Device, check_batch};
use crate::error::{Error, Result};
use crate::shuffle::Item;
use crate::store::Store;

/// A block device whose store cannot tell which blocks are accessed, or how.
///
/// Any failure but [`Error::Invalid`] and [`Error::Lost`] stops the volume: every later call
/// returns it, until the volume is opened again. Dropping a volume without closing it is a crash.
pub struct Volume {
    pub(super) engine: Arc<Engine>,
    life: Mutex<Life>,
    settings: Settings,
    lost: Vec<Block>,
}

enum Life {
    Open(Vec<JoinHandle<()>>),
    Closed(Result<()>),
}

impl Volume {
    /// Opens a volume for writing. After a crash, it recovers first.
    pub fn open(store: Arc<dyn Store>, key: &Key, options: Options) -> Result<Self> {
        let opened = open(store, key, options)?;
        let settings = opened.engine.state.lock().hierarchy.settings;
        let mut volume = Self {
            engine: Arc::new(opened.engine),
            life: Mutex::new(Life::Open(Vec::new())),
            settings,
            lost: opened.lost,
        };
        if let Life::Open(threads) = volume.life.get_mut()
            && !volume.engine.options.lockstep
        {
            volume.engine.spawn(threads)?;
        }
        volume.engine.replay(&opened.forgotten)?;
        volume.engine.state.lock().log = opened.log;
        Ok(volume)
    }

    /// Commits, saves the rebuilds in progress, marks the volume unused and lets go of its locks.
    pub fn close(&self) -> Result<()> {
        let mut life = self.life.lock();
        match &mut *life {
            Life::Open(threads) => self.quiesce(std::mem::take(threads)),
            Life::Closed(outcome) => return outcome.clone(),
        }
        let outcome = self.engine.or_stop(self.leave());
        *life = Life::Closed(outcome.clone());
        let mut local = self.engine.local.lock();
        local.client.release();
        local.lease = None;
        outcome
    }

    /// The volume's levels and rebuilds. All of it is known to the store too.
    pub fn status(&self) -> Status {
        Status::of(&self.engine)
    }

    /// The blocks that were found lost, if the volume was opened for repair.
    pub fn lost_blocks(&self) -> Vec<Block> {
        self.lost.clone()
    }

    /// Refuses new accesses, and waits for those in flight and for the background threads.
    fn quiesce(&self, threads: Vec<JoinHandle<()>>) {
        let mut state = self.engine.state.lock();
        state.is_closed = true;
        self.engine.wake_all();
        while state.in_flight > 0 && state.stopped.is_none() {
            self.engine.turn.wait(&mut state);
        }
        drop(state);
        if threads.into_iter().filter_map(|t| t.join().err()).count() > 0 {
            let bug = Error::Other("a background thread failed; please report this".into());
            self.engine.stop(&mut self.engine.state.lock(), bug);
        }
    }

    fn leave(&self) -> Result<()> {
        let engine = &self.engine;
        // First the user's data alone, in case the store has no room for the checkpoints.
        engine.commit(Commit::IfAccessed)?;
        engine.checkpoint_all()?;
        engine.collect()?;
        let mut committed = engine.committed.lock();
        (committed.tenure.writer, committed.tenure.since) = (None, Since::Nothing);
        drop(committed);
        engine.commit(Commit::Always)?;
        if let Some(log) = engine.state.lock().log.take() {
            // No root names it any more, so a log that stays does no harm.
            let _ = log.discard();
        }
        // The volume is whole without this, and the next writer may have come already.
        if engine.collect().is_ok() {
            let _ = engine.slots.store.sync(&[]);
        }
        Ok(())
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        if let Life::Open(threads) = &mut *self.life.lock() {
            self.quiesce(std::mem::take(threads));
        }
    }
}

impl Device for Volume {
    fn block_size(&self) -> usize {
        self.settings.block_size as usize
    }

    fn blocks(&self) -> u64 {
        self.settings.blocks().into()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        let mut outcome = Ok(());
        for part in batch.chunks_mut(LONGEST_BATCH) {
            let requests: Vec<_> = part.iter().map(request).collect();
            let entries = self.engine.batch(&requests)?;
            outcome = outcome.and(answer(part, entries));
        }
        outcome
    }

    fn commit(&self) -> Result<()> {
        self.engine.state.lock().check_open()?;
        self.engine.commit(Commit::IfAccessed)
    }
}

pub(super) fn request<'a>(access: &'a Access<'_>) -> Request<'a> {
    let data = match access {
        Access::Write(_, data) => Some(*data),
        Access::Read(..) | Access::Dummy => None,
    };
    (access.block().map(Into::into), data)
}

/// Fills the buffers of the reads from the entries that their accesses made.
pub(super) fn answer(batch: &mut [Access<'_>], entries: Vec<Option<Item>>) -> Result<()> {
    let mut outcome = Ok(());
    for (access, entry) in batch.iter_mut().zip(entries) {
        if let (Access::Read(block, buffer), Some(entry)) = (access, entry) {
            buffer.copy_from_slice(entry.payload());
            if is_lost(&entry) {
                outcome = outcome.and(Err(Error::Lost(*block)));
            }
        }
    }
    outcome
}
