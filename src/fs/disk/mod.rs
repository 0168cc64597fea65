//! Every use of the device: the read cache, read-ahead, write-back and the commit timer.
//!
//! Nothing here holds its lock while the device works.

mod read;
mod write;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lru::LruCache;
use parking_lot::{Condvar, Mutex};

pub(super) use read::{Load, Wanted};
pub(super) use write::Batch;

use super::alarm::Alarm;
use super::budget::Budget;
use super::draft::Draft;
use crate::device::{Access, Device};
use crate::error::{Error, Result};

/// How long after an access, of any kind, its commit starts.
const COMMIT_DELAY: Duration = Duration::from_secs(3);

/// The content of a block.
pub(super) type Bytes = Arc<Vec<u8>>;

pub struct Disk {
    device: Arc<dyn Device>,
    is_draft: bool,
    pub(super) blocks: u64,
    pub(super) budget: Budget,
    /// Set by every access, and by nothing else.
    pub(super) commit_alarm: Alarm,
    committing: Mutex<()>,
    queues: Mutex<Queues>,
    to_read: Condvar,
    to_write: Condvar,
    written: Condvar,
}

struct Queues {
    cache: LruCache<u64, Bytes>,
    /// Reads that are queued or under way.
    loading: HashMap<u64, Arc<Load>>,
    reads: VecDeque<Vec<Arc<Load>>>,
    /// File data that the device does not have yet.
    unwritten: HashMap<u64, Bytes>,
    /// The batch that is being gathered.
    staged: Batch,
    writes: VecDeque<(u64, Batch)>,
    /// The tickets of the batches that are queued or being written.
    tickets: BTreeSet<u64>,
    next_ticket: u64,
    failure: Option<Error>,
    stopped: bool,
}

impl Disk {
    pub(super) fn new(device: Arc<dyn Device>) -> Result<Arc<Self>> {
        Self::start(device, false)
    }

    /// A disk that needs no threads: it keeps what is to be written until `write_after_all`.
    pub(super) fn on_draft(draft: Arc<Draft>) -> Result<Arc<Self>> {
        Self::start(draft, true)
    }

    fn start(device: Arc<dyn Device>, is_draft: bool) -> Result<Arc<Self>> {
        let (block_size, blocks) = (device.block_size(), device.blocks());
        let usable = block_size.is_power_of_two() && (4096..=1 << 20).contains(&block_size);
        if !usable || blocks < super::MIN_BLOCKS {
            return Err(Error::Invalid(format!(
                "a filesystem needs at least {} blocks, of 4 KiB to 1 MiB; choose a larger size",
                super::MIN_BLOCKS
            )));
        }
        let budget = Budget::new(block_size);
        let cached = NonZeroUsize::new(budget.cached_blocks).unwrap_or(NonZeroUsize::MIN);
        let queues = Queues {
            cache: LruCache::new(cached),
            loading: HashMap::new(),
            reads: VecDeque::new(),
            unwritten: HashMap::new(),
            staged: Batch::new(),
            writes: VecDeque::new(),
            tickets: BTreeSet::new(),
            next_ticket: 0,
            failure: None,
            stopped: false,
        };
        Ok(Arc::new(Self {
            device,
            is_draft,
            blocks,
            budget,
            commit_alarm: Alarm::new(COMMIT_DELAY),
            committing: Mutex::new(()),
            queues: Mutex::new(queues),
            to_read: Condvar::new(),
            to_write: Condvar::new(),
            written: Condvar::new(),
        }))
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        let result = self.device.access(batch);
        self.commit_alarm.set();
        result
    }

    /// Makes every access that has returned durable. Does nothing if there was none.
    pub(super) fn commit(&self) -> Result<()> {
        let _alone = self.committing.lock();
        let due = self.commit_alarm.clear();
        self.healthy()?;
        if due {
            self.device.commit().inspect_err(|error| self.fail(error))?;
        }
        Ok(())
    }

    /// Refuses all further changes: what is in memory can no longer become a consistent checkpoint.
    pub(super) fn fail(&self, error: &Error) {
        let mut queues = self.queues.lock();
        if queues.failure.is_none() {
            if !self.is_draft {
                log::error!(
                    "the filesystem takes no more changes until it is mounted again: {error}"
                );
            }
            queues.failure = Some(error.clone());
        }
        self.written.notify_all();
    }

    pub(super) fn healthy(&self) -> Result<()> {
        self.queues.lock().failure.clone().map_or(Ok(()), Err)
    }

    /// Ends the threads that serve this disk.
    pub(super) fn stop(&self) {
        let mut queues = self.queues.lock();
        queues.stopped = true;
        queues
            .failure
            .get_or_insert(Error::Other("the filesystem is closed".into()));
        for load in queues.reads.drain(..).flatten().collect::<Vec<_>>() {
            queues.finish(&load, None);
        }
        self.commit_alarm.stop();
        for sleepers in [&self.to_read, &self.to_write, &self.written] {
            sleepers.notify_all();
        }
    }

    /// Waits for a job from one of the queues. Returns none once the disk is stopped.
    fn next_job<T>(&self, wake: &Condvar, pop: impl Fn(&mut Queues) -> Option<T>) -> Option<T> {
        let mut queues = self.queues.lock();
        while !queues.stopped {
            match pop(&mut queues) {
                Some(job) => return Some(job),
                None => wake.wait(&mut queues),
            }
        }
        None
    }
}
