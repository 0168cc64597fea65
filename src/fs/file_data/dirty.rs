//! *Dirty* blocks: file data that waits on the client, so that many small writes cost one access.
//!
//! Such a block is already allocated and named by its extent, so `write` itself meets a full
//! volume.

use lru::LruCache;

use crate::fs::records::{FsBlock, Ino};

/// A short block counts as this long, which bounds how many there are.
const LEAST_WEIGHT: usize = 4096;

pub struct DirtyBlock {
    pub ino: Ino,
    pub index: u64,
    /// The start of the block. The rest is zeros.
    pub bytes: Vec<u8>,
}

/// By block number, least recently written first.
pub struct DirtyBlocks {
    blocks: LruCache<FsBlock, DirtyBlock>,
    /// The bytes that they take together.
    weight: usize,
}

impl DirtyBlocks {
    pub fn new() -> Self {
        Self {
            blocks: LruCache::unbounded(),
            weight: 0,
        }
    }

    pub fn weight(&self) -> usize {
        self.weight
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn get(&self, block: FsBlock) -> Option<&[u8]> {
        self.blocks.peek(&block).map(|dirty| &dirty.bytes[..])
    }

    pub fn insert(&mut self, block: FsBlock, dirty: DirtyBlock) {
        self.weight += dirty.bytes.capacity().max(LEAST_WEIGHT);
        self.blocks.put(block, dirty);
    }

    pub fn remove(&mut self, block: FsBlock) -> Option<DirtyBlock> {
        let dirty = self.blocks.pop(&block)?;
        self.weight -= dirty.bytes.capacity().max(LEAST_WEIGHT);
        Some(dirty)
    }

    pub fn pop_oldest(&mut self) -> Option<(FsBlock, DirtyBlock)> {
        let block = *self.blocks.peek_lru()?.0;
        Some((block, self.remove(block)?))
    }

    /// How far each block is filled.
    pub fn lengths(&self) -> impl Iterator<Item = u64> {
        self.blocks
            .iter()
            .map(|(_, dirty)| dirty.bytes.len() as u64)
    }
}
