//! The superblock, in blocks 0 and 1. Writing it is what makes a checkpoint the filesystem's state.

use super::codec::{FieldReader, record};
use super::entry::NameSalt;
use super::geometry::MAX_COUNT;
use super::node::MAX_HEIGHT;
use super::numbers::FsBlock;
use super::pointer::{NodePointer, TreeTop};
use crate::fs::error::{FsError, FsResult};

const MAGIC: &[u8; 8] = b"melfs-fs";
const VERSION: u32 = 1;
/// The blocks that hold the two copies.
pub const SUPERBLOCK_COPIES: [FsBlock; 2] = [FsBlock::new(0), FsBlock::new(1)];

/// The counters that change with the tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Totals {
    /// Rises with every checkpoint, and with every mount for writing.
    pub sequence: u64,
    /// Blocks that `fallocate` has promised, and that nothing holds yet.
    pub promised: u64,
    pub inodes: u64,
    pub next_inode: u64,
    pub next_pack: u64,
    /// Keys the hash of names.
    pub salt: NameSalt,
}

/// What one checkpoint consists of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Superblock {
    /// Features that a writer must know.
    pub write_features: u64,
    /// The size of the device when this was written.
    pub blocks: u64,
    /// Blocks in use.
    pub used: u64,
    pub top: TreeTop,
    pub totals: Totals,
}

impl Superblock {
    /// The length of the stored form, without the zeros that fill its block.
    pub const BYTES: usize = 129;
    /// The one feature for writers that this version knows: the top node carries a mark.
    pub const MARKED: u64 = 1;

    pub fn is_marked(&self) -> bool {
        self.write_features & Self::MARKED != 0
    }

    /// Refuses a filesystem that a later release has added features for writers to.
    pub fn require_writable(&self) -> FsResult<()> {
        match self.write_features & !Self::MARKED {
            0 => Ok(()),
            unknown => Err(FsError::UnwritableFeatures(unknown)),
        }
    }

    pub fn encode(&self, block_size: usize) -> Vec<u8> {
        let Self { top, totals, .. } = self;
        let mut bytes = MAGIC.to_vec();
        bytes.extend(record![
            VERSION,
            block_size as u32,
            0u64,
            self.write_features
        ]);
        bytes.extend(record![
            totals.sequence,
            self.blocks,
            self.used,
            totals.promised
        ]);
        bytes.extend(record![
            totals.inodes,
            totals.next_inode,
            totals.next_pack,
            top.nodes
        ]);
        bytes.extend(totals.salt.0);
        bytes.extend(top.pointer.encode());
        bytes.push(top.height);
        bytes.resize(block_size, 0);
        bytes
    }

    /// Reads one copy. A block of zeros holds none: the device has never had a checkpoint.
    pub fn decode(bytes: &[u8], device_blocks: u64) -> FsResult<Option<Self>> {
        if bytes.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let mut reader = FieldReader::new(bytes, "superblock");
        Self::decode_fields(&mut reader, bytes.len(), device_blocks).map(Some)
    }

    pub(super) fn decode_fields(
        reader: &mut FieldReader,
        device_block_size: usize,
        device_blocks: u64,
    ) -> FsResult<Self> {
        let (magic, version, block_size) = (reader.array()?, reader.u32()?, reader.u32()?);
        reader.require(&magic == MAGIC)?;
        let (read_features, write_features) = (reader.u64()?, reader.u64()?);
        if version != VERSION || read_features != 0 {
            let features = read_features;
            return Err(FsError::UnknownFormat { version, features });
        }
        let mut counts = [0; 8];
        for count in &mut counts {
            *count = reader.u64()?;
            reader.require(*count < MAX_COUNT)?;
        }
        let [
            sequence,
            blocks,
            used,
            promised,
            inodes,
            next_inode,
            next_pack,
            nodes,
        ] = counts;
        reader.require(block_size as usize == device_block_size && blocks <= device_blocks)?;
        reader.require(used <= blocks && promised <= blocks && nodes <= blocks)?;
        let salt = NameSalt(reader.array()?);
        let top = TreeTop {
            pointer: NodePointer::decode(reader, blocks)?,
            height: reader.u8()?,
            nodes,
        };
        reader.require(top.height <= MAX_HEIGHT)?;
        let totals = Totals {
            sequence,
            promised,
            inodes,
            next_inode,
            next_pack,
            salt,
        };
        Ok(Self {
            write_features,
            blocks,
            used,
            top,
            totals,
        })
    }
}
