//! One table's part of the index: which blocks it holds, and its secret permutation.

use super::block_ids::{BlockId, BlockSet, NO_BLOCK, Slot};
use crate::crypto::permutation;
use crate::oram::sizing::Room;

/// The *i*th block is in the *i*th slot of the permutation. The slots after the room for entries
/// are the dummies, in the order in which they are probed.
pub struct Manifest {
    blocks: Vec<BlockId>,
    places: Vec<Slot>,
    room: Room,
}

impl Manifest {
    /// Places sorted blocks, which fit in `room`, in `slots` slots, by a fresh permutation.
    pub fn draw(blocks: Vec<BlockId>, room: Room, slots: u32) -> Self {
        Self {
            blocks,
            places: permutation(slots).into_iter().map(Slot).collect(),
            room,
        }
    }

    /// What a scan of a table found. It knows no dummies, so the table cannot be probed.
    pub fn restored(mut found: Vec<(BlockId, Slot)>, room: Room) -> Self {
        found.sort_unstable_by_key(|(block, _)| *block);
        let (blocks, places) = found.into_iter().unzip();
        Self {
            blocks,
            places,
            room,
        }
    }

    /// Room for entries. Unlike their number, it is public.
    pub fn room(&self) -> Room {
        self.room
    }

    pub fn find(&self, block: BlockId) -> Option<Slot> {
        let rank = self.blocks.binary_search(&block).ok()?;
        Some(self.places[rank])
    }

    pub fn listed(&self) -> impl Iterator<Item = (BlockId, Slot)> {
        self.blocks.iter().copied().zip(self.places.iter().copied())
    }

    /// The `nth` dummy to probe.
    pub fn dummy(&self, nth: usize) -> Option<Slot> {
        self.places.get(self.room.get() as usize + nth).copied()
    }

    /// Stops listing these blocks.
    pub fn forget(&mut self, stale: &BlockSet) {
        let mut kept = 0;
        for rank in 0..self.blocks.len() {
            if !stale.contains(self.blocks[rank]) {
                self.blocks.swap(kept, rank);
                self.places.swap(kept, rank);
                kept += 1;
            }
        }
        self.blocks.truncate(kept);
    }

    /// How many words [`Self::words`] gives: a public number.
    pub fn word_count(&self) -> u64 {
        u64::from(self.room.get()) + self.places.len() as u64
    }

    pub fn words(&self) -> impl Iterator<Item = u32> {
        let blocks = self.blocks.iter().map(|block| block.0);
        let padded = blocks.chain(std::iter::repeat(NO_BLOCK));
        (padded.take(self.room.get() as usize)).chain(self.places.iter().map(|slot| slot.0))
    }

    /// Undoes [`Self::words`], for a volume of `capacity` blocks. Any words are safe to pass.
    pub fn parse(
        words: &mut dyn Iterator<Item = u32>,
        room: Room,
        slots: u32,
        capacity: u32,
    ) -> Option<Self> {
        let padded = words.take(room.get() as usize);
        let mut blocks: Vec<_> = padded.filter_map(BlockId::from_word).collect();
        blocks.shrink_to_fit();
        let mut places: Vec<_> = words.take(slots as usize).map(Slot).collect();
        places.shrink_to_fit();
        let sound = room.get() <= slots
            && places.len() == slots as usize
            && places.iter().all(|slot| slot.0 < slots)
            && blocks.is_sorted_by(|a, b| a < b)
            && blocks.last().is_none_or(|block| block.0 < capacity);
        sound.then_some(Self {
            blocks,
            places,
            room,
        })
    }
}
