//! File data that can be read without the device, and the reads that will add to it.

use std::collections::{HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::{Condvar, Mutex};

use super::link::{BlockBytes, DeviceLink};
use crate::fs::error::FsResult;
use crate::fs::records::FsBlock;

/// A block of file data that somebody is reading, or will read.
pub struct BlockLoad {
    block: FsBlock,
    /// `None` means that there is no answer, and that the reader must look the block up again.
    outcome: OnceLock<Option<FsResult<BlockBytes>>>,
}

impl BlockLoad {
    pub fn wait(&self) -> FsResult<Option<BlockBytes>> {
        self.outcome.wait().clone().transpose()
    }
}

/// The reads that one caller has taken on. It must pass them to `ReadCache::fetch`, since others
/// may wait for them.
pub type ClaimedLoads = Vec<Arc<BlockLoad>>;

pub struct ReadCache {
    link: Arc<DeviceLink>,
    shelves: Mutex<CacheShelves>,
    /// Wakes a read-ahead thread.
    queued: Condvar,
}

struct CacheShelves {
    /// Blocks that the device has too.
    stored: LruCache<FsBlock, BlockBytes>,
    /// Blocks that the device does not have yet, and that therefore cannot be evicted.
    unwritten: HashMap<FsBlock, BlockBytes>,
    /// Reads that are queued or under way.
    loading: HashMap<FsBlock, Arc<BlockLoad>>,
    /// Batches for the read-ahead threads.
    queue: VecDeque<Vec<Arc<BlockLoad>>>,
    stopped: bool,
}

impl CacheShelves {
    fn get(&self, block: FsBlock) -> Option<BlockBytes> {
        self.unwritten
            .get(&block)
            .or_else(|| self.stored.peek(&block))
            .cloned()
    }

    fn start(&mut self, block: FsBlock) -> Arc<BlockLoad> {
        let load = Arc::new(BlockLoad {
            block,
            outcome: OnceLock::new(),
        });
        self.loading.insert(block, load.clone());
        load
    }

    /// Hands out what was read, unless the block was freed and written again in the meantime.
    fn finish(&mut self, load: &Arc<BlockLoad>, mut outcome: Option<FsResult<BlockBytes>>) {
        let current = self.loading.get(&load.block);
        if current.is_some_and(|current| Arc::ptr_eq(current, load)) {
            self.loading.remove(&load.block);
        } else {
            outcome = None;
        }
        if let Some(Ok(bytes)) = &outcome {
            self.stored.put(load.block, bytes.clone());
        }
        load.outcome.get_or_init(|| outcome);
    }
}

impl ReadCache {
    pub(super) fn new(link: Arc<DeviceLink>) -> Self {
        let room = NonZeroUsize::new(link.budget().cached_blocks).unwrap_or(NonZeroUsize::MIN);
        let shelves = Mutex::new(CacheShelves {
            stored: LruCache::new(room),
            unwritten: HashMap::new(),
            loading: HashMap::new(),
            queue: VecDeque::new(),
            stopped: false,
        });
        Self {
            link,
            shelves,
            queued: Condvar::new(),
        }
    }

    pub fn get(&self, block: FsBlock) -> Option<BlockBytes> {
        self.shelves.lock().get(block)
    }

    /// Whether a block is cached or on its way.
    pub fn expects(&self, block: FsBlock) -> bool {
        let shelves = self.shelves.lock();
        shelves.get(block).is_some() || shelves.loading.contains_key(&block)
    }

    /// Makes a cached block the last to be evicted.
    pub fn keep(&self, block: FsBlock) {
        self.shelves.lock().stored.promote(&block);
    }

    /// Asks for a block. Call it under the filesystem's lock, which keeps the block in its file.
    pub fn request(&self, block: FsBlock, claimed: &mut ClaimedLoads) -> Arc<BlockLoad> {
        let mut shelves = self.shelves.lock();
        if let Some(bytes) = shelves.get(block) {
            let outcome = OnceLock::from(Some(Ok(bytes)));
            return Arc::new(BlockLoad { block, outcome });
        }
        shelves.loading.get(&block).cloned().unwrap_or_else(|| {
            let load = shelves.start(block);
            claimed.push(load.clone());
            load
        })
    }

    /// Reads on the caller's thread, in one batch.
    pub fn fetch(&self, claimed: ClaimedLoads) {
        self.load(&claimed, true);
    }

    fn load(&self, loads: &[Arc<BlockLoad>], report_failures: bool) {
        let blocks: Vec<FsBlock> = loads.iter().map(|load| load.block).collect();
        let results = self.link.read_each(&blocks);
        let mut shelves = self.shelves.lock();
        for (load, result) in loads.iter().zip(results) {
            let is_answer = report_failures || result.is_ok();
            shelves.finish(load, is_answer.then(|| result.map(Arc::new)));
        }
    }

    /// Reads blocks into the cache in the background. Call it under the same lock as `request`.
    pub fn read_ahead(&self, blocks: &[FsBlock]) {
        let mut shelves = self.shelves.lock();
        let mut loads = Vec::new();
        for &block in blocks {
            let known = shelves.stored.promote(&block)
                || shelves.unwritten.contains_key(&block)
                || shelves.loading.contains_key(&block);
            if !known && !shelves.stopped {
                loads.push(shelves.start(block));
            }
        }
        for batch in loads.chunks(self.link.budget().batch) {
            shelves.queue.push_back(batch.to_vec());
            self.queued.notify_one();
        }
    }

    /// The work of a read-ahead thread. A failure is left for whoever needs the block to meet.
    pub fn serve(&self) {
        while let Some(loads) = self.next_batch() {
            self.load(&loads, false);
        }
    }

    /// Waits for a batch to read ahead. Returns none once the cache is stopped.
    fn next_batch(&self) -> Option<Vec<Arc<BlockLoad>>> {
        let mut shelves = self.shelves.lock();
        self.queued.wait_while(&mut shelves, |shelves| {
            shelves.queue.is_empty() && !shelves.stopped
        });
        shelves.queue.pop_front()
    }

    /// A block is about to be written, so what is cached or being read of it is out of date. New
    /// file data is given here, and can be read at once.
    pub(super) fn supersede(&self, block: FsBlock, file_data: Option<BlockBytes>) {
        let mut shelves = self.shelves.lock();
        shelves.stored.pop(&block);
        shelves.loading.remove(&block);
        shelves
            .unwritten
            .extend(file_data.map(|bytes| (block, bytes)));
    }

    /// The device has these blocks now, so they may be evicted.
    pub(super) fn mark_written(&self, blocks: impl Iterator<Item = FsBlock>) {
        let mut shelves = self.shelves.lock();
        for block in blocks {
            if let Some(bytes) = shelves.unwritten.remove(&block) {
                shelves.stored.put(block, bytes);
            }
        }
    }

    /// Ends the read-ahead threads, and lets go of whoever waits for them.
    pub(super) fn stop(&self) {
        let mut shelves = self.shelves.lock();
        shelves.stopped = true;
        for load in std::mem::take(&mut shelves.queue).into_iter().flatten() {
            shelves.finish(&load, None);
        }
        self.queued.notify_all();
    }
}
