//! Packs: blocks that small files and the tails of larger ones share. Each piece is a *fragment*.
//!
//! Fragments name a pack by its number and not by its block, so the newest pack can move to a new
//! block to take more. Files that are synced one by one are then packed as tightly as any.

use super::codec::{FieldReader, record};
use super::numbers::FsBlock;
use crate::fs::error::FsResult;

/// The record of a pack.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pack {
    pub block: FsBlock,
    /// How many extents name it. Its block is freed with the last.
    pub fragments: u32,
}

impl Pack {
    pub fn encode(self) -> Vec<u8> {
        record![self.block.expose(), self.fragments]
    }

    /// Reads a pack of a filesystem with this many blocks.
    pub fn decode(bytes: &[u8], blocks: u64) -> FsResult<Self> {
        let mut reader = FieldReader::new(bytes, "pack");
        let (block, fragments) = (reader.u64()?, reader.u32()?);
        reader.require((2..blocks).contains(&block) && (1..=1 << 20).contains(&fragments))?;
        let block = FsBlock::new(block);
        Ok(Self { block, fragments })
    }
}
