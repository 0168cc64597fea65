//! One table's part of the index: which blocks it holds, and its secret permutation.

use super::block_ids::{BlockId, NO_BLOCK, Slot};
use super::packed::{PackedSlots, SortedBlocks};
use crate::crypto::shuffle_with;
use crate::flaw::{self, Flaw};
use crate::oram::sizing::Room;

/// The *i*th block is in the *i*th slot of the permutation. The other slots are dummies, and the
/// permutation is also the order in which those are probed.
pub struct Manifest {
    blocks: SortedBlocks,
    places: PackedSlots,
    room: Room,
    capacity: u32,
}

impl Manifest {
    /// Places rising blocks, which fit in `room`, in `slots` slots, by a fresh permutation.
    pub fn draw(
        blocks: impl Iterator<Item = BlockId>,
        room: Room,
        slots: u32,
        capacity: u32,
    ) -> Self {
        let mut places = PackedSlots::zeros(slots as usize, slots);
        (0..slots).for_each(|slot| places.set(slot as usize, Slot(slot)));
        if !flaw::has(Flaw::UnshuffledTables) {
            shuffle_with(slots, |one, other| places.swap(one, other));
        }
        Self {
            blocks: SortedBlocks::new(blocks, room, capacity),
            places,
            room,
            capacity,
        }
    }

    /// What a scan of a table found. It knows no dummies, so the table cannot be probed.
    pub fn restored(mut found: Vec<(BlockId, Slot)>, room: Room, capacity: u32) -> Self {
        found.retain(|(block, _)| block.0 < capacity);
        found.sort_unstable_by_key(|(block, _)| *block);
        found.dedup_by_key(|(block, _)| *block);
        let mut places = PackedSlots::zeros(found.len(), u32::MAX);
        (found.iter().enumerate()).for_each(|(rank, (_, slot))| places.set(rank, *slot));
        Self {
            blocks: SortedBlocks::new(found.iter().map(|(block, _)| *block), room, capacity),
            places,
            room,
            capacity,
        }
    }

    /// Room for entries. Unlike their number, it is public.
    pub fn room(&self) -> Room {
        self.room
    }

    pub fn find(&self, block: BlockId) -> Option<Slot> {
        Some(self.places.get(self.blocks.rank(block)?))
    }

    pub fn listed(&self) -> impl Iterator<Item = (BlockId, Slot)> {
        self.blocks.iter().zip(self.places.iter())
    }

    /// The `nth` dummy after the room for entries.
    pub fn dummy(&self, nth: usize) -> Option<Slot> {
        let index = self.room.get() as usize + nth;
        (index < self.places.len()).then(|| self.places.get(index))
    }

    /// The `nth` dummy from the end, where entries and dummies share one bound.
    pub fn dummy_from_end(&self, nth: usize) -> Option<Slot> {
        let index = self.places.len().checked_sub(nth + 1)?;
        (index >= self.blocks.len()).then(|| self.places.get(index))
    }

    /// Stops listing these blocks.
    pub fn forget(&mut self, is_stale: impl Fn(BlockId) -> bool) {
        let mut kept = 0;
        let current = self
            .blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| !is_stale(*block));
        let blocks = current.map(|(rank, block)| {
            self.places.swap(kept, rank);
            kept += 1;
            block
        });
        self.blocks = SortedBlocks::new(blocks, self.room, self.capacity);
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.blocks.bytes() + self.places.bytes()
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
        let (mut next, mut is_sound) = (0, room.get() <= slots);
        let listed = (words.take(room.get() as usize)).filter_map(BlockId::from_word);
        let listed = listed.filter(|block| {
            is_sound &= (next..capacity).contains(&block.0);
            next = block.0 + 1;
            is_sound
        });
        let blocks = SortedBlocks::new(listed, room, capacity);
        let mut places = PackedSlots::zeros(is_sound.then_some(slots as usize)?, slots);
        for index in 0..slots as usize {
            places.set(index, Slot(words.next().filter(|&slot| slot < slots)?));
        }
        Some(Self {
            blocks,
            places,
            room,
            capacity,
        })
    }
}
