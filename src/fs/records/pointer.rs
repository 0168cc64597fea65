//! Where a node is.

use super::codec::{FieldReader, record};
use super::numbers::FsBlock;
use crate::fs::error::FsResult;

/// The two blocks that hold the copies of a node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodePointer(pub [FsBlock; 2]);

impl NodePointer {
    pub const BYTES: usize = 16;

    /// Names a changed node, which has no blocks yet. Block 0 never holds a node, so such a name
    /// cannot be taken for a place.
    pub fn unplaced(serial: u64) -> Self {
        Self([0, serial].map(FsBlock::new))
    }

    pub fn is_placed(self) -> bool {
        self.0[0] != FsBlock::new(0)
    }

    pub fn encode(self) -> Vec<u8> {
        record![self.0[0].expose(), self.0[1].expose()]
    }

    /// Reads a stored pointer of a filesystem with this many blocks.
    pub(super) fn decode(reader: &mut FieldReader, blocks: u64) -> FsResult<Self> {
        let copies = [reader.u64()?, reader.u64()?];
        let inside = copies.iter().all(|block| (2..blocks).contains(block));
        reader.require(inside && copies[0] != copies[1])?;
        Ok(Self(copies.map(FsBlock::new)))
    }
}

/// Where a tree starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TreeTop {
    pub pointer: NodePointer,
    /// The height of the top node: 0 if it is the only one.
    pub height: u8,
    /// How many nodes the tree has.
    pub nodes: u64,
}
