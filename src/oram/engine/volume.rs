//! An open volume.

use std::sync::Arc;

use parking_lot::Mutex;

use super::background::Background;
use super::coordinator::{Commit, Engine};
use super::gate::Gate;
use super::open::open;
use super::round::BlockRequest;
use super::status::VolumeStatus;
use crate::crypto::Key;
use crate::device::{Access, Block, Device, check_batch};
use crate::error::{Error, Result};
use crate::oram::error::VolumeResult;
use crate::oram::options::Options;
use crate::oram::tables::is_lost;
use crate::slots::Item;
use crate::store::Store;

/// The most accesses that the engine takes at once.
pub(super) const LONGEST_BATCH: usize = 256;

/// A block device whose store cannot tell which blocks are accessed, or how.
///
/// Any failure but [`Error::Invalid`] and [`Error::Lost`] stops the volume: every later call
/// returns it, until the volume is opened again. Dropping a volume without closing it is a crash.
pub struct BlockVolume {
    life: Mutex<Life>,
    engine: Arc<Engine>,
    gate: Arc<Gate>,
    lost: Vec<Block>,
}

/// While the volume is open, its threads. Afterwards, how closing it went.
struct Life {
    background: Option<Background>,
    closed: Result<()>,
}

impl BlockVolume {
    /// Opens a volume for writing. After a crash, it recovers first.
    pub fn open(store: Arc<dyn Store>, key: &Key, options: Options) -> VolumeResult<Self> {
        let gate = Arc::new(Gate::new(Arc::clone(&store)));
        // Only a volume in lockstep can be paced.
        let store = if options.lockstep {
            gate.clone()
        } else {
            store
        };
        let opened = open(store, key, options)?;
        let engine = Arc::new(opened.engine);
        let background = Some(Background::start(&engine)?);
        engine.replay(&opened.forgotten, opened.log)?;
        let closed = Ok(());
        Ok(Self {
            life: Mutex::new(Life { background, closed }),
            engine,
            gate,
            lost: opened.lost,
        })
    }

    /// Commits, saves the rebuilds in progress, marks the volume unused and lets go of its locks.
    pub fn close(&self) -> Result<()> {
        let mut life = self.life.lock();
        if let Some(background) = life.background.take() {
            drop(background);
            life.closed = self.engine.leave().map_err(Into::into);
        }
        life.closed.clone()
    }

    /// The volume's levels and rebuilds. All of it is known to the store too.
    pub fn status(&self) -> VolumeStatus {
        self.engine.status()
    }

    /// The blocks that were found lost, if the volume was opened for repair.
    pub fn lost_blocks(&self) -> Vec<Block> {
        self.lost.clone()
    }

    pub(super) fn engine(&self) -> &Engine {
        &self.engine
    }

    pub(super) fn gate(&self) -> &Gate {
        &self.gate
    }
}

impl Device for BlockVolume {
    fn block_size(&self) -> usize {
        self.engine.settings().block_size as usize
    }

    fn blocks(&self) -> u64 {
        self.engine.settings().blocks().into()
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
        self.engine.check_open()?;
        Ok(self.engine.commit(Commit::IfAccessed)?)
    }
}

pub(super) fn request<'a>(access: &'a Access<'_>) -> BlockRequest<'a> {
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
