//! The numbers that the store must not learn. None of them can be printed.

use fixedbitset::FixedBitSet;

use crate::device::Block;
use crate::slots::{Item, Label};

/// Marks the label of an entry whose content was lost to damage.
const LOST: u64 = 1 << 32;
/// Stands for no block, where blocks are stored as words.
pub const NO_BLOCK: u32 = u32::MAX;

/// A block of a volume, in the four bytes that the index spends on it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockId(pub u32);

/// A place in a table. It is public once probed; what it holds never is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub u32);

/// Which of a volume's tables holds a block, counting from the newest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TableIndex(pub usize);

impl Slot {
    /// The slot at a position of a table's array.
    pub fn at(position: u64) -> Self {
        Self(position as u32)
    }
}

impl BlockId {
    /// The block that an entry is of.
    pub fn of(entry: &Item) -> Self {
        Self::in_label(entry.label())
    }

    pub fn in_label(label: Label) -> Self {
        Self(label.number())
    }

    pub fn label(self) -> Label {
        self.0.into()
    }

    pub fn lost_label(self) -> Label {
        Label(self.label().0 | LOST)
    }

    pub fn to_word(block: Option<Self>) -> u32 {
        block.map_or(NO_BLOCK, |block| block.0)
    }

    pub fn from_word(word: u32) -> Option<Self> {
        (word != NO_BLOCK).then_some(Self(word))
    }
}

impl From<BlockId> for Block {
    fn from(block: BlockId) -> Self {
        Self(block.0.into())
    }
}

impl From<Block> for BlockId {
    /// For a block that is inside the volume.
    fn from(block: Block) -> Self {
        Self(block.0 as u32)
    }
}

pub fn is_lost(entry: &Item) -> bool {
    entry.label().0 & LOST != 0
}

/// A set of blocks, at one bit for each block of the volume.
#[derive(Default)]
pub struct BlockSet(FixedBitSet);

impl BlockSet {
    /// Whether the block is new to the set.
    pub fn insert(&mut self, block: BlockId) -> bool {
        let bit = block.0 as usize;
        if bit >= self.0.len() {
            self.0.grow((bit + 1).next_power_of_two());
        }
        !self.0.put(bit)
    }

    pub fn contains(&self, block: BlockId) -> bool {
        self.0.contains(block.0 as usize)
    }

    pub fn sorted(&self) -> impl Iterator<Item = BlockId> {
        self.0.ones().map(|bit| BlockId(bit as u32))
    }
}

impl FromIterator<BlockId> for BlockSet {
    fn from_iter<I: IntoIterator<Item = BlockId>>(blocks: I) -> Self {
        let mut set = Self::default();
        for block in blocks {
            set.insert(block);
        }
        set
    }
}
