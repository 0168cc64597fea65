//! Reading blocks: from the cache, on demand, or ahead of need.

use std::sync::{Arc, OnceLock};

use super::{Bytes, Disk, Queues};
use crate::device::{Access, Block};
use crate::error::{Error, Result};
use crate::fs::tree::{Node, Pointer};

/// A block of file data that somebody is reading, or will read.
pub struct Load {
    block: u64,
    /// `None` means that there is no answer, and that the reader must look the block up again.
    outcome: OnceLock<Option<Result<Bytes>>>,
}

impl Load {
    pub fn wait(&self) -> Result<Option<Bytes>> {
        self.outcome.wait().clone().transpose()
    }
}

/// The reads that one caller has taken on. It must pass them to `Disk::fetch`.
pub type Wanted = Vec<Arc<Load>>;

impl Queues {
    fn cached(&self, block: u64) -> Option<Bytes> {
        self.unwritten
            .get(&block)
            .or_else(|| self.cache.peek(&block))
            .cloned()
    }

    fn start(&mut self, block: u64) -> Arc<Load> {
        let load = Arc::new(Load {
            block,
            outcome: OnceLock::new(),
        });
        self.loading.insert(block, load.clone());
        load
    }

    /// Hands out what was read, unless the block was freed and written again in the meantime.
    pub(super) fn finish(&mut self, load: &Arc<Load>, mut outcome: Option<Result<Bytes>>) {
        if self
            .loading
            .get(&load.block)
            .is_some_and(|current| Arc::ptr_eq(current, load))
        {
            self.loading.remove(&load.block);
        } else {
            outcome = None;
        }
        if let Some(Ok(bytes)) = &outcome {
            self.cache.put(load.block, bytes.clone());
        }
        load.outcome.get_or_init(|| outcome);
    }
}

impl Disk {
    pub(in crate::fs) fn cached(&self, block: u64) -> Option<Bytes> {
        self.queues.lock().cached(block)
    }

    /// Makes a cached block the last to be evicted.
    pub(in crate::fs) fn keep(&self, block: u64) {
        self.queues.lock().cache.promote(&block);
    }

    /// Asks for a block. Call it under the lock that keeps the block in its file.
    pub(in crate::fs) fn request(&self, block: u64, wanted: &mut Wanted) -> Arc<Load> {
        let mut queues = self.queues.lock();
        if let Some(bytes) = queues.cached(block) {
            return Arc::new(Load {
                block,
                outcome: OnceLock::from(Some(Ok(bytes))),
            });
        }
        queues.loading.get(&block).cloned().unwrap_or_else(|| {
            let load = queues.start(block);
            wanted.push(load.clone());
            load
        })
    }

    /// Reads on the caller's thread, in one batch.
    pub(in crate::fs) fn fetch(&self, wanted: Wanted) {
        self.load(&wanted, Some);
    }

    fn load(&self, loads: &[Arc<Load>], keep: impl Fn(Result<Bytes>) -> Option<Result<Bytes>>) {
        let blocks: Vec<u64> = loads.iter().map(|load| load.block).collect();
        let results = self.read_uncached(&blocks);
        let mut queues = self.queues.lock();
        for (load, result) in loads.iter().zip(results) {
            queues.finish(load, keep(result.map(Arc::new)));
        }
    }

    /// Reads blocks into the cache in the background. Call it under the same lock as `request`.
    pub(in crate::fs) fn read_ahead(&self, blocks: &[u64]) {
        let mut queues = self.queues.lock();
        let mut loads = Vec::new();
        for &block in blocks {
            let known = queues.cache.promote(&block)
                || queues.unwritten.contains_key(&block)
                || queues.loading.contains_key(&block);
            if !known && !queues.stopped {
                loads.push(queues.start(block));
            }
        }
        for batch in loads.chunks(self.budget.batch) {
            queues.reads.push_back(batch.to_vec());
            self.to_read.notify_one();
        }
    }

    /// The work of a read-ahead thread. A failure is left for whoever needs the block to meet.
    pub(in crate::fs) fn serve_reads(&self) {
        while let Some(loads) = self.next_job(&self.to_read, |queues| queues.reads.pop_front()) {
            self.load(&loads, |result| result.ok().map(Ok));
        }
    }

    /// Reads the blocks in one batch, with a result for each.
    pub(in crate::fs) fn read_uncached(&self, blocks: &[u64]) -> Vec<Result<Vec<u8>>> {
        let mut results: Vec<_> = blocks
            .iter()
            .map(|_| Ok(vec![0; self.budget.block_size]))
            .collect();
        loop {
            let mut batch: Vec<_> = (blocks.iter().zip(&mut results))
                .filter_map(|(&block, buffer)| {
                    Some(Access::Read(Block(block), buffer.as_mut().ok()?))
                })
                .collect();
            if batch.is_empty() {
                return results;
            }
            let Err(error) = self.access(&mut batch) else {
                return results;
            };
            // The device names one lost block at a time, so the others are read again.
            let lost = (0..blocks.len())
                .find(|&at| results[at].is_ok() && error == Error::Lost(Block(blocks[at])));
            match lost {
                Some(at) => results[at] = Err(error),
                None => return vec![Err(error); blocks.len()],
            }
        }
    }

    /// Reads one copy of a node.
    pub(in crate::fs) fn read_copy(&self, block: u64) -> Result<Node> {
        let mut bytes = vec![0; self.budget.block_size];
        self.access(&mut [Access::Read(Block(block), &mut bytes)])?;
        Node::decode(&bytes, self.blocks)
    }

    /// Reads a node, from its second copy if the first is lost.
    pub(in crate::fs) fn read_node(&self, Pointer([first, second]): Pointer) -> Result<Node> {
        match self.read_copy(first) {
            Err(Error::Lost(_) | Error::Damaged(_)) => self.read_copy(second),
            result => result,
        }
    }
}
