//! A device in memory that counts, remembers, loses blocks and stalls.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::device::{Access, Block, CheckpointCues, Device, check_batch};
use crate::error::{Error, Result};
use crate::fs::is_metadata;

pub struct TestDevice {
    block_size: usize,
    blocks: u64,
    inner: Mutex<TestDeviceInner>,
    changed: Condvar,
}

#[derive(Default)]
pub struct TestDeviceInner {
    pub stored: HashMap<u64, Arc<Vec<u8>>>,
    pub lost: BTreeSet<u64>,
    /// Every write, if it is to be kept.
    pub history: Option<Vec<(u64, Arc<Vec<u8>>)>>,
    pub counts: AccessCounts,
    /// What a store would see: the length of each batch, dummies included, and 0 for each commit.
    pub outline: Vec<usize>,
    pub failure: Option<Error>,
    /// Batches wait while this is set.
    pub stall: bool,
    pub stalled: usize,
    /// With these, a filesystem runs no timers.
    pub cues: Option<Arc<TestCues>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AccessCounts {
    pub reads: u64,
    pub writes: u64,
    pub batches: u64,
    pub commits: u64,
}

/// Cues that come only when a test gives one.
#[derive(Default)]
pub struct TestCues {
    state: Mutex<TestCueState>,
    changed: Condvar,
}

#[derive(Default)]
struct TestCueState {
    noted: bool,
    due: bool,
    waiting: bool,
    stopped: bool,
}

impl TestCues {
    /// If a change was noted, cues a checkpoint and waits for it. Returns whether one was.
    pub fn cue(&self) -> bool {
        let mut state = self.state.lock();
        let noted = std::mem::take(&mut state.noted);
        state.due = noted;
        self.changed.notify_all();
        self.changed.wait_while(&mut state, |state| {
            (state.due || !state.waiting) && !state.stopped
        });
        noted
    }
}

impl CheckpointCues for TestCues {
    fn note_change(&self) {
        self.state.lock().noted = true;
    }

    fn wait(&self) -> bool {
        let mut state = self.state.lock();
        state.waiting = true;
        self.changed.notify_all();
        self.changed
            .wait_while(&mut state, |state| !state.due && !state.stopped);
        (state.due, state.waiting) = (false, false);
        !state.stopped
    }

    fn stop(&self) {
        self.state.lock().stopped = true;
        self.changed.notify_all();
    }
}

impl TestDevice {
    pub fn new(block_size: usize, blocks: u64) -> Arc<Self> {
        Arc::new(Self {
            block_size,
            blocks,
            inner: Mutex::default(),
            changed: Condvar::new(),
        })
    }

    pub fn inner(&self) -> MutexGuard<'_, TestDeviceInner> {
        self.inner.lock()
    }

    /// The counts since the last call.
    pub fn take_counts(&self) -> AccessCounts {
        std::mem::take(&mut self.inner().counts)
    }

    pub fn lost(&self) -> Vec<Block> {
        self.inner().lost.iter().copied().map(Block).collect()
    }

    /// A device of this many blocks with the same content.
    pub fn resized(&self, blocks: u64) -> Arc<Self> {
        let (copy, inner) = (Self::new(self.block_size, blocks), self.inner());
        copy.inner().stored = inner.stored.clone();
        copy.inner().lost = inner.lost.clone();
        copy
    }

    pub fn copy(&self) -> Arc<Self> {
        self.resized(self.blocks)
    }

    /// What a plain scan of the store keeps for `check`.
    pub fn scan(&self) -> Arc<Self> {
        let copy = self.copy();
        copy.inner()
            .stored
            .retain(|&block, bytes| is_metadata(Block(block), bytes));
        copy
    }

    pub fn wait_until(&self, condition: impl Fn(&TestDeviceInner) -> bool) {
        let mut inner = self.inner();
        while !condition(&inner) {
            let waited = self
                .changed
                .wait_for(&mut inner, std::time::Duration::from_secs(60));
            assert!(!waited.timed_out(), "the device waited in vain");
        }
    }

    pub fn resume(&self) {
        self.inner().stall = false;
        self.changed.notify_all();
    }
}

impl Device for TestDevice {
    fn block_size(&self) -> usize {
        self.block_size
    }

    fn blocks(&self) -> u64 {
        self.blocks
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        check_batch(self, batch)?;
        let mut inner = self.inner();
        inner.stalled += 1;
        self.changed.notify_all();
        self.changed.wait_while(&mut inner, |inner| inner.stall);
        inner.stalled -= 1;
        inner.failure.clone().map_or(Ok(()), Err)?;
        inner.counts.batches += 1;
        inner.outline.push(batch.len());
        batch
            .iter_mut()
            .map(|access| inner.carry_out(access))
            .fold(Ok(()), Result::and)
    }

    fn checkpoint_cues(&self) -> Option<Arc<dyn CheckpointCues>> {
        Some(self.inner().cues.clone()?)
    }

    fn commit(&self) -> Result<()> {
        let mut inner = self.inner();
        inner.counts.commits += 1;
        inner.outline.push(0);
        self.changed.notify_all();
        inner.failure.clone().map_or(Ok(()), Err)
    }
}

impl TestDeviceInner {
    fn carry_out(&mut self, access: &mut Access) -> Result<()> {
        match access {
            Access::Read(block, buffer) => {
                self.counts.reads += 1;
                match self.stored.get(&block.0) {
                    _ if self.lost.contains(&block.0) => return Err(Error::Lost(*block)),
                    Some(bytes) => buffer.copy_from_slice(bytes),
                    None => buffer.fill(0),
                }
            }
            Access::Write(Block(block), bytes) => {
                let bytes = Arc::new(bytes.to_vec());
                self.counts.writes += 1;
                self.lost.remove(block);
                self.history
                    .iter_mut()
                    .for_each(|history| history.push((*block, bytes.clone())));
                self.stored.insert(*block, bytes);
            }
            Access::Dummy => {}
        }
        Ok(())
    }
}
