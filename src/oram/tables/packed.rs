//! The two lists of a manifest, in as few bits as they need.

use super::block_ids::{BlockId, Slot};
use crate::oram::sizing::Room;

/// Slots of one table, each in just enough bits for the table's size.
pub struct PackedSlots {
    bytes: Vec<u8>,
    bits: usize,
    len: usize,
}

impl PackedSlots {
    /// `len` times the first slot of a table that has `slots`.
    pub fn zeros(len: usize, slots: u32) -> Self {
        let bits = slots.max(1).ilog2() as usize + 1;
        let bytes = vec![0; len * bits / 8 + size_of::<u64>()];
        Self { bytes, bits, len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, index: usize) -> Slot {
        let (word, shift) = self.word(index);
        Slot((word >> shift & self.mask()) as u32)
    }

    pub fn set(&mut self, index: usize, slot: Slot) {
        let (word, shift) = self.word(index);
        let word = word & !(self.mask() << shift) | u64::from(slot.0) << shift;
        self.bytes[index * self.bits / 8..][..8].copy_from_slice(&word.to_le_bytes());
    }

    pub fn swap(&mut self, one: usize, other: usize) {
        let (first, second) = (self.get(one), self.get(other));
        self.set(one, second);
        self.set(other, first);
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        (0..self.len).map(|index| self.get(index))
    }

    pub fn bytes(&self) -> usize {
        self.bytes.capacity()
    }

    fn mask(&self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The word that holds a slot, and where in it the slot starts.
    fn word(&self, index: usize) -> (u64, usize) {
        let word = self.bytes[index * self.bits / 8..].first_chunk();
        let word = word.expect("a word of padding follows the last slot");
        (u64::from_le_bytes(*word), index * self.bits % 8)
    }
}

/// Rising blocks, which can be found by their number.
pub enum SortedBlocks {
    List(Vec<BlockId>),
    /// For each 64 blocks of the volume, which are in it, and how many before them are.
    Bitmap {
        words: Vec<u64>,
        before: Vec<u32>,
    },
}

impl SortedBlocks {
    /// In the form that is smaller for a full `room`. The blocks must rise, and be below `capacity`.
    pub fn new(blocks: impl Iterator<Item = BlockId>, room: Room, capacity: u32) -> Self {
        if room.get() < capacity / 20 {
            let mut list: Vec<_> = blocks.collect();
            list.shrink_to_fit();
            return Self::List(list);
        }
        let mut words = vec![0u64; capacity.div_ceil(64) as usize];
        blocks.for_each(|block| words[block.0 as usize / 64] |= 1 << (block.0 % 64));
        let counts = words.iter().scan(0, |sum, word| {
            Some(std::mem::replace(sum, *sum + word.count_ones()))
        });
        let mut before = Vec::with_capacity(words.len());
        before.extend(counts);
        Self::Bitmap { words, before }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::List(list) => list.len(),
            Self::Bitmap { words, before } => (words.last().zip(before.last()))
                .map_or(0, |(word, before)| (before + word.count_ones()) as usize),
        }
    }

    /// How many blocks come before this one, if it is in the list.
    pub fn rank(&self, block: BlockId) -> Option<usize> {
        match self {
            Self::List(list) => list.binary_search(&block).ok(),
            Self::Bitmap { words, before } => {
                let (at, bit) = (block.0 as usize / 64, 1 << (block.0 % 64));
                let word = words.get(at).filter(|&word| word & bit != 0)?;
                Some((before[at] + (word & (bit - 1)).count_ones()) as usize)
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = BlockId> {
        let (list, words): (&[_], &[_]) = match self {
            Self::List(list) => (list, &[]),
            Self::Bitmap { words, .. } => (&[], words),
        };
        let in_words = words.iter().zip(0..).flat_map(|(&word, at)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            let rests = rests.take_while(|&rest| rest != 0);
            rests.map(move |rest| BlockId(at * 64 + rest.trailing_zeros()))
        });
        list.iter().copied().chain(in_words)
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::List(list) => 4 * list.capacity(),
            Self::Bitmap { words, before } => 8 * words.capacity() + 4 * before.capacity(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_slots_do_not_spill_into_each_other() {
        for slots in [1, 2, 255, 256, 70_000, u32::MAX] {
            let value = |index: usize| Slot(slots - 1 - (index as u32).wrapping_mul(7919) % slots);
            let mut packed = PackedSlots::zeros(100, slots);
            (0..100).for_each(|index| packed.set(index, Slot(slots - 1)));
            (0..100).rev().for_each(|i| packed.set(i, value(i)));
            assert!(packed.iter().eq((0..100).map(value)));
        }
    }

    #[test]
    fn both_forms_of_sorted_blocks_agree() {
        let blocks = [0, 1, 63, 64, 500, 999].map(BlockId);
        for room in [6, 1000] {
            let sorted = SortedBlocks::new(blocks.into_iter(), Room::for_accesses(0..room), 1000);
            assert!(sorted.iter().eq(blocks) && sorted.len() == blocks.len());
            for block in (0..1100).map(BlockId) {
                assert_eq!(sorted.rank(block), blocks.iter().position(|b| *b == block));
            }
        }
    }
}
