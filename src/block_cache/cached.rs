//! A device that answers reads from copies on the client. Writes and dummies all pass through.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use parking_lot::Mutex;

use super::file::{CacheFile, SealedCopy};
use super::index::CopyIndex;
use crate::crypto::Key;
use crate::device::{Access, Block, CheckpointCues, Device, check_batch};
use crate::error::Result;
use crate::slots::Id;

/// Keeps a copy of each block that is read or written, and drops the least recently used.
pub struct CachedDevice {
    device: Arc<dyn Device>,
    file: CacheFile,
    index: Mutex<CopyIndex>,
    is_answering: AtomicBool,
    warning: Once,
}

impl CachedDevice {
    /// Keeps at most `most_bytes` in the file at `path`. What is there already counts only if it
    /// was saved for `left_by`: the session that left the device's blocks as they are now.
    pub fn open(
        device: Arc<dyn Device>,
        key: &Key,
        path: &Path,
        most_bytes: u64,
        left_by: Option<Id>,
    ) -> io::Result<Self> {
        let file = CacheFile::open(path, key, device.block_size(), most_bytes)?;
        let index = CopyIndex::new(file.take_index(left_by)?, file.places());
        Ok(Self {
            device,
            file,
            index: index.into(),
            is_answering: false.into(),
            warning: Once::new(),
        })
    }

    /// Until this is called, every read goes to the device. A mount pads its own reads to a public
    /// number, and leaving some out would show how many were real.
    pub fn start_answering(&self) {
        self.is_answering.store(true, Ordering::SeqCst);
    }

    /// Saves the copies for the next mount. Call it only once `session` has closed the volume, with
    /// every write durable.
    pub fn save(&self, session: Id) -> io::Result<()> {
        self.is_answering.store(false, Ordering::SeqCst);
        self.file.put_index(&self.index.lock().list(), session)
    }

    /// Fills the buffer from a copy. Returns whether there was one.
    fn answer(&self, block: Block, buffer: &mut [u8]) -> bool {
        let is_answering = self.is_answering.load(Ordering::SeqCst);
        let copy = self.index.lock().get(block).filter(|_| is_answering);
        let bytes = copy.and_then(|copy| self.file.read(block, copy));
        bytes.map(|bytes| buffer.copy_from_slice(&bytes)).is_some()
    }

    fn copy(&self, block: Block, bytes: &[u8]) -> Option<SealedCopy> {
        let place = self.index.lock().take_place()?;
        let failed = |error: &io::Error| {
            self.index.lock().give_back(place);
            (self.warning).call_once(|| log::warn!("cannot add to the cache of blocks: {error}"));
        };
        self.file
            .write(block, place, bytes)
            .inspect_err(failed)
            .ok()
    }
}

impl Device for CachedDevice {
    fn block_size(&self) -> usize {
        self.device.block_size()
    }

    fn blocks(&self) -> u64 {
        self.device.blocks()
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        let (mut passed, mut written) = (Vec::new(), HashSet::new());
        for access in batch {
            match access {
                Access::Read(block, buffer) => {
                    if written.contains(block) || !self.answer(*block, buffer) {
                        passed.push(Access::Read(*block, buffer));
                    }
                }
                Access::Write(block, bytes) => {
                    written.insert(*block);
                    passed.push(Access::Write(*block, bytes));
                }
                Access::Dummy => passed.push(Access::Dummy),
            }
        }
        if passed.is_empty() {
            return Ok(());
        }
        for block in passed.iter().filter_map(Access::block) {
            self.index.lock().begin(block);
        }
        let outcome = self.device.access(&mut passed);
        for access in &passed {
            let (block, bytes) = match access {
                Access::Read(block, buffer) => (*block, &buffer[..]),
                Access::Write(block, bytes) => (*block, *bytes),
                Access::Dummy => continue,
            };
            let copy = outcome.is_ok().then(|| self.copy(block, bytes)).flatten();
            self.index.lock().end(block, copy);
        }
        outcome
    }

    fn commit(&self) -> Result<()> {
        self.device.commit()
    }

    fn checkpoint_cues(&self) -> Option<Arc<dyn CheckpointCues>> {
        self.device.checkpoint_cues()
    }
}
