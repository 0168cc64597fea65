//! File data that waits in memory, so that many small writes cost one access.
//!
//! Such a block is already allocated and named by its extent, so `write` itself meets a full volume.

use lru::LruCache;

use super::error::Step;
use super::inode::{Ino, Inode};
use super::pack::{OpenPack, worth_packing};
use super::state::State;

/// A short block counts as this long, which bounds how many there are.
const LEAST_WEIGHT: usize = 4096;

pub(super) struct DirtyBlock {
    pub ino: Ino,
    pub index: u64,
    /// The start of the block. The rest is zeros.
    pub bytes: Vec<u8>,
}

/// By block number, least recently written first.
pub(super) struct DirtyBlocks {
    blocks: LruCache<u64, DirtyBlock>,
    weight: usize,
}

impl DirtyBlocks {
    pub fn new() -> Self {
        Self {
            blocks: LruCache::unbounded(),
            weight: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn get(&self, block: u64) -> Option<&[u8]> {
        self.blocks.peek(&block).map(|dirty| &dirty.bytes[..])
    }

    pub fn insert(&mut self, block: u64, dirty: DirtyBlock) {
        self.weight += dirty.bytes.capacity().max(LEAST_WEIGHT);
        self.blocks.put(block, dirty);
    }

    pub fn remove(&mut self, block: u64) -> Option<DirtyBlock> {
        let dirty = self.blocks.pop(&block)?;
        self.weight -= dirty.bytes.capacity().max(LEAST_WEIGHT);
        Some(dirty)
    }

    fn pop_oldest(&mut self) -> Option<(u64, DirtyBlock)> {
        let block = *self.blocks.peek_lru()?.0;
        Some((block, self.remove(block)?))
    }

    /// About how many blocks packing will give back.
    pub fn packing_gain(&self, block_size: u64) -> u64 {
        let lengths = self
            .blocks
            .iter()
            .map(|(_, dirty)| dirty.bytes.len() as u64);
        let short = lengths.filter(|&length| worth_packing(length, block_size));
        short.map(|length| block_size - length).sum::<u64>() / block_size
    }
}

impl State {
    /// Writes back the older half of the dirty blocks, once they fill their share of memory.
    pub fn relieve(&mut self) -> Step<()> {
        let limit = self.disk.budget.dirty_bytes;
        if self.dirty.weight > limit {
            self.write_back(limit / 2)
        } else {
            Ok(())
        }
    }

    /// Hands about this many bytes of the oldest dirty blocks to the disk. Tails go into packs.
    pub fn write_back(&mut self, bytes: usize) -> Step<()> {
        let target = self.dirty.weight.saturating_sub(bytes);
        let mut packs: Vec<OpenPack> = Vec::new();
        while self.dirty.weight > target {
            let Some((block, dirty)) = self.dirty.pop_oldest() else {
                break;
            };
            match self.packable(&dirty)? {
                Some(inode) => self.pack(&mut packs, inode, block, dirty)?,
                None => self.disk.write_data(block, dirty.bytes),
            }
        }
        self.write_packs(packs);
        Ok(())
    }

    /// The inode whose tail this is, if it should go into a pack.
    fn packable(&mut self, dirty: &DirtyBlock) -> Step<Option<Inode>> {
        // Packing changes records, which must not eat up what the checkpoint needs.
        if !worth_packing(dirty.bytes.len() as u64, self.block_size)
            || self.spare() < self.margin() / 2 + 2
        {
            return Ok(None);
        }
        let inode = self.inode(dirty.ino)?;
        let is_tail = dirty.index + 1 == inode.attr.size.div_ceil(self.block_size);
        Ok((is_tail && inode.packed == 0).then_some(inode))
    }
}
