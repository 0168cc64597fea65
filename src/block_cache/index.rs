//! Which block has which place. A block has none while an access to it is under way.

use std::collections::HashMap;

use lru::LruCache;

use super::file::SealedCopy;
use crate::device::Block;

pub struct CopyIndex {
    copies: LruCache<Block, SealedCopy>,
    /// Places that hold nothing: some that were used, and those that never were.
    free: Vec<u32>,
    unused: std::ops::Range<u32>,
    under_way: HashMap<Block, BlockTraffic>,
}

#[derive(Default)]
struct BlockTraffic {
    accesses: usize,
    /// Two were under way at once, so it is not known which of them came last.
    has_overlapped: bool,
}

impl CopyIndex {
    /// `copies` lists the least recently used first, and none is beyond `places`.
    pub fn new(copies: Vec<(Block, SealedCopy)>, places: u32) -> Self {
        let end = copies
            .iter()
            .map(|(_, copy)| copy.place + 1)
            .max()
            .unwrap_or(0);
        let (mut is_taken, mut by_block) = (vec![false; end as usize], LruCache::unbounded());
        for (block, copy) in copies {
            is_taken[copy.place as usize] = true;
            by_block.put(block, copy);
        }
        Self {
            copies: by_block,
            free: (0..end)
                .filter(|&place| !is_taken[place as usize])
                .collect(),
            unused: end..places,
            under_way: HashMap::new(),
        }
    }

    /// The copies, the least recently used first.
    pub fn list(&self) -> Vec<(Block, SealedCopy)> {
        self.copies
            .iter()
            .rev()
            .map(|(block, copy)| (*block, *copy))
            .collect()
    }

    pub fn get(&mut self, block: Block) -> Option<SealedCopy> {
        self.copies.get(&block).copied()
    }

    /// An access to the block is about to go to the device.
    pub fn begin(&mut self, block: Block) {
        self.free
            .extend(self.copies.pop(&block).map(|copy| copy.place));
        let traffic = self.under_way.entry(block).or_default();
        traffic.has_overlapped |= traffic.accesses > 0;
        traffic.accesses += 1;
    }

    /// A place for the caller alone, which it passes to `end` or to `give_back`.
    pub fn take_place(&mut self) -> Option<u32> {
        let empty = self.free.pop().or_else(|| self.unused.next());
        empty.or_else(|| Some(self.copies.pop_lru()?.1.place))
    }

    pub fn give_back(&mut self, place: u32) {
        self.free.push(place);
    }

    /// The access has ended, perhaps with a copy of what it read or wrote.
    pub fn end(&mut self, block: Block, copy: Option<SealedCopy>) {
        let traffic = self.under_way.remove(&block).unwrap_or_default();
        match copy {
            Some(copy) if !traffic.has_overlapped => _ = self.copies.put(block, copy),
            _ => self.free.extend(copy.map(|copy| copy.place)),
        }
        if let accesses @ 1.. = traffic.accesses.saturating_sub(1) {
            self.under_way.insert(
                block,
                BlockTraffic {
                    accesses,
                    ..traffic
                },
            );
        }
    }
}
