//! Inode numbers and block numbers. They show how many files there are and which blocks are used,
//! so neither can be printed: they have no `Display`, and `Debug` leaves the number out.

use std::fmt::{self, Debug, Formatter};

use crate::device::Block;

/// The number of an inode. It stays with its file, and is never given to another.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ino(u64);

impl Ino {
    /// No inode. In a key, it stands for the filesystem as a whole.
    pub const NONE: Self = Self(0);
    /// The root directory.
    pub const ROOT: Self = Self(1);

    /// A number from the kernel or from a record.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The number, for the kernel or for a record.
    pub const fn expose(self) -> u64 {
        self.0
    }
}

impl Debug for Ino {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("Ino(secret)")
    }
}

/// The number of one of the filesystem's blocks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FsBlock(u64);

impl FsBlock {
    /// A number from a record or from the bitmap.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The number, for a record or for the bitmap.
    pub const fn expose(self) -> u64 {
        self.0
    }

    /// The block that comes `count` blocks after this one.
    pub fn plus(self, count: u64) -> Self {
        Self(self.0 + count)
    }

    /// `count` consecutive blocks, from this one on.
    pub fn run(self, count: u64) -> impl Iterator<Item = Self> {
        (self.0..self.0 + count).map(Self)
    }
}

impl Debug for FsBlock {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("FsBlock(secret)")
    }
}

impl From<FsBlock> for Block {
    fn from(block: FsBlock) -> Self {
        Self(block.0)
    }
}

impl From<Block> for FsBlock {
    fn from(block: Block) -> Self {
        Self(block.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_number_is_printed() {
        let printed = format!("{:?} {:#?}", Ino::new(77), FsBlock::new(77));
        assert!(!printed.contains("77"), "{printed}");
    }
}
