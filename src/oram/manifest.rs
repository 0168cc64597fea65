//! One table's part of the index: which blocks it holds, and its secret permutation.

use super::secret::{BlockId, BlockSet, NO_BLOCK, Slot};
use crate::crypto::permutation;

/// The *i*th block is in the *i*th slot of the permutation. The slots after the room for entries
/// are the dummies, in the order in which they are probed.
pub struct Manifest {
    blocks: Vec<BlockId>,
    order: Vec<Slot>,
    entries: u32,
}

impl Manifest {
    /// Places up to `entries` sorted blocks in `slots` slots, by a fresh permutation.
    pub fn draw(blocks: Vec<BlockId>, entries: u32, slots: u32) -> Self {
        Self {
            blocks,
            order: permutation(slots).into_iter().map(Slot).collect(),
            entries,
        }
    }

    /// What a scan of a table found. It knows no dummies, so the table cannot be probed.
    pub fn restored(mut found: Vec<(BlockId, Slot)>, entries: u32) -> Self {
        found.sort_unstable_by_key(|(block, _)| *block);
        let (blocks, order) = found.into_iter().unzip();
        Self {
            blocks,
            order,
            entries,
        }
    }

    /// Room for entries. Unlike their number, it is public.
    pub fn entries(&self) -> u32 {
        self.entries
    }

    pub fn find(&self, block: BlockId) -> Option<Slot> {
        let rank = self.blocks.binary_search(&block).ok()?;
        Some(self.order[rank])
    }

    pub fn listed(&self) -> impl Iterator<Item = (BlockId, Slot)> {
        self.blocks.iter().copied().zip(self.order.iter().copied())
    }

    pub fn dummies(&self) -> &[Slot] {
        self.order.get(self.entries as usize..).unwrap_or_default()
    }

    /// Stops listing these blocks.
    pub fn forget(&mut self, stale: &BlockSet) {
        let mut kept = 0;
        for rank in 0..self.blocks.len() {
            if !stale.contains(self.blocks[rank]) {
                self.blocks.swap(kept, rank);
                self.order.swap(kept, rank);
                kept += 1;
            }
        }
        self.blocks.truncate(kept);
    }

    /// How many words [`Self::words`] gives: a public number.
    pub fn word_count(&self) -> u64 {
        u64::from(self.entries) + self.order.len() as u64
    }

    pub fn words(&self) -> impl Iterator<Item = u32> {
        let blocks = self.blocks.iter().map(|block| block.0);
        let padded = blocks.chain(std::iter::repeat(NO_BLOCK));
        (padded.take(self.entries as usize)).chain(self.order.iter().map(|slot| slot.0))
    }

    /// Undoes [`Self::words`], for a volume of `capacity` blocks. Any words are safe to pass.
    pub fn parse(
        words: &mut dyn Iterator<Item = u32>,
        entries: u32,
        slots: u32,
        capacity: u32,
    ) -> Option<Self> {
        let padded = words.take(entries as usize);
        let mut blocks: Vec<_> = padded.filter_map(BlockId::from_word).collect();
        blocks.shrink_to_fit();
        let mut order: Vec<_> = words.take(slots as usize).map(Slot).collect();
        order.shrink_to_fit();
        let sound = entries <= slots
            && order.len() == slots as usize
            && order.iter().all(|slot| slot.0 < slots)
            && blocks.is_sorted_by(|a, b| a < b)
            && blocks.last().is_none_or(|block| block.0 < capacity);
        sound.then_some(Self {
            blocks,
            order,
            entries,
        })
    }
}
