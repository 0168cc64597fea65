//! Writing blocks: gathered into batches, and written in the background.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::budget::IN_FLIGHT;
use super::link::{BlockBytes, BlockWrites, DeviceLink, in_both};
use super::read_cache::ReadCache;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{FsBlock, NodePointer};

/// The writes with which a checkpoint ends: the top node and the superblock, twice each.
const ENDING: usize = 4;

pub struct WriteQueue {
    link: Arc<DeviceLink>,
    cache: Arc<ReadCache>,
    /// Whether threads serve this queue. Without them, all writes wait for `write_after_all`.
    has_threads: bool,
    backlog: Mutex<WriteBacklog>,
    /// Wakes a write-back thread.
    queued: Condvar,
    /// Wakes whoever waits for a batch to be written.
    written: Condvar,
}

#[derive(Default)]
struct WriteBacklog {
    /// The batch that is not full yet.
    gathering: BlockWrites,
    /// Whether a checkpoint is adding to it, and will end it with `write_after_all`.
    for_checkpoint: bool,
    /// Full batches, each with a *ticket*: a number that rises with every batch.
    queue: VecDeque<(u64, BlockWrites)>,
    /// The tickets of the batches that are queued or being written.
    open_tickets: BTreeSet<u64>,
    next_ticket: u64,
    /// Once this is set, nothing more is written.
    failure: Option<FsError>,
    stopped: bool,
}

impl WriteQueue {
    pub(super) fn new(link: Arc<DeviceLink>, cache: Arc<ReadCache>, has_threads: bool) -> Self {
        Self {
            link,
            cache,
            has_threads,
            backlog: Mutex::default(),
            queued: Condvar::new(),
            written: Condvar::new(),
        }
    }

    /// Takes a block of file data to be written, and pads it with zeros. It can be read at once.
    pub fn write_data(&self, block: FsBlock, mut bytes: Vec<u8>) {
        let block_size = self.link.geometry().block_size as usize;
        bytes.reserve_exact(block_size - bytes.len());
        bytes.resize(block_size, 0);
        let bytes = BlockBytes::new(bytes);
        self.cache.supersede(block, Some(bytes.clone()));
        self.gather([(block, bytes)]);
    }

    /// Takes a node to be written. Its two copies are neighbours in one batch, and the volume keeps
    /// neighbouring accesses in different objects, so one lost object does not take both.
    pub fn write_node(&self, NodePointer(copies): NodePointer, bytes: Vec<u8>) {
        let writes = in_both(copies, bytes);
        self.supersede(&writes);
        self.gather(writes);
    }

    fn supersede(&self, writes: &BlockWrites) {
        for (block, _) in writes {
            self.cache.supersede(*block, None);
        }
    }

    /// Keeps the writes that follow together, so that a checkpoint waits for the device only once.
    pub fn begin_checkpoint(&self) {
        self.backlog.lock().for_checkpoint = true;
    }

    /// Adds writes to the batch that is being gathered, and queues it if that fills it.
    fn gather(&self, writes: impl IntoIterator<Item = (FsBlock, BlockBytes)>) {
        let mut backlog = self.backlog.lock();
        backlog.gathering.extend(writes);
        let full = match backlog.for_checkpoint {
            true => self.link.budget().checkpoint_batch.saturating_sub(ENDING),
            false => self.link.budget().batch,
        };
        if backlog.gathering.len() >= full && self.has_threads {
            let (ticket, batch) = (backlog.next_ticket, std::mem::take(&mut backlog.gathering));
            backlog.next_ticket += 1;
            backlog.open_tickets.insert(ticket);
            backlog.queue.push_back((ticket, batch));
            self.queued.notify_one();
        }
    }

    /// Holds a writer back while the device is behind.
    pub fn throttle(&self) {
        self.written
            .wait_while(&mut self.backlog.lock(), |backlog| {
                backlog.open_tickets.len() > IN_FLIGHT && backlog.failure.is_none()
            });
    }

    /// Writes `last` strictly after every block that was handed over before this call.
    pub fn write_after_all(&self, last: BlockWrites) -> FsResult<()> {
        self.supersede(&last);
        let mut backlog = self.backlog.lock();
        backlog.for_checkpoint = false;
        let (end, mut batch) = (backlog.next_ticket, std::mem::take(&mut backlog.gathering));
        self.written.wait_while(&mut backlog, |backlog| {
            backlog.open_tickets.range(..end).next().is_some() && backlog.failure.is_none()
        });
        drop(backlog);
        batch.extend(last);
        self.write_now(&batch)
    }

    fn write_now(&self, batch: &BlockWrites) -> FsResult<()> {
        self.healthy()?;
        self.link
            .write(batch)
            .inspect_err(|error| self.fail(error))?;
        self.cache
            .mark_written(batch.iter().map(|(block, _)| *block));
        Ok(())
    }

    /// The work of a write-back thread.
    pub fn serve(&self) {
        while let Some((ticket, batch)) = self.next_batch() {
            // A failure is kept, and the next change or sync reports it.
            if self.write_now(&batch).is_ok() {
                self.backlog.lock().open_tickets.remove(&ticket);
                self.written.notify_all();
            }
        }
    }

    /// Waits for a batch to write. Returns none once the queue is stopped.
    fn next_batch(&self) -> Option<(u64, BlockWrites)> {
        let mut backlog = self.backlog.lock();
        self.queued.wait_while(&mut backlog, |backlog| {
            backlog.queue.is_empty() && !backlog.stopped
        });
        backlog.queue.pop_front().filter(|_| !backlog.stopped)
    }

    /// Refuses all further writes, because what has changed can no longer become a consistent
    /// checkpoint.
    pub fn fail(&self, error: &FsError) {
        let mut backlog = self.backlog.lock();
        // A queue without threads has one caller, who reports the failure.
        if backlog.failure.is_none() && self.has_threads {
            log::error!("the filesystem takes no more changes until it is mounted again: {error}");
        }
        backlog.failure.get_or_insert_with(|| error.clone());
        self.written.notify_all();
    }

    /// The failure that has ended all writing, if there was one.
    pub fn healthy(&self) -> FsResult<()> {
        self.backlog.lock().failure.clone().map_or(Ok(()), Err)
    }

    /// Ends the write-back threads. What they have not written is dropped, as in a crash.
    pub(super) fn stop(&self) {
        let mut backlog = self.backlog.lock();
        backlog.stopped = true;
        backlog.failure.get_or_insert(FsError::Closed);
        self.queued.notify_all();
        self.written.notify_all();
    }
}
