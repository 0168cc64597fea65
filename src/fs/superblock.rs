//! The superblock, in blocks 0 and 1. Writing it is what makes a checkpoint the filesystem's state.

use super::codec::{Reader, record};
use super::disk::Disk;
use super::error::malformed;
use super::tree::{MAX_HEIGHT, Pointer, Top};
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"melfs-fs";
const VERSION: u32 = 1;
/// No counter gets near this, so arithmetic on a checked one cannot overflow.
pub(super) const MAX_COUNT: u64 = 1 << 62;
/// The blocks that hold the two copies.
pub(super) const COPIES: [u64; 2] = [0, 1];

/// The counters that change with the tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Totals {
    /// Counts checkpoints.
    pub sequence: u64,
    /// Blocks that `fallocate` has promised, and that nothing holds yet.
    pub promised: u64,
    pub inodes: u64,
    pub next_inode: u64,
    pub next_pack: u64,
    /// Keys the hash of names.
    pub salt: [u8; 16],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Superblock {
    /// Features that a writer must know. This version knows none.
    pub write_features: u64,
    /// The size of the device when this was written.
    pub blocks: u64,
    pub used: u64,
    pub top: Top,
    pub totals: Totals,
}

/// What blocks 0 and 1 hold.
pub(super) struct Found {
    /// The newer copy. A device that has never had a checkpoint has none.
    pub newest: Option<Superblock>,
    /// Whether a copy is unreadable.
    pub damaged: bool,
    /// Whether the other copy is unreadable, or older because a crash fell between the two writes.
    pub uneven: bool,
}

impl Superblock {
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
        bytes.extend(totals.salt);
        bytes.extend(top.pointer.encode());
        bytes.push(top.height);
        bytes.resize(block_size, 0);
        bytes
    }

    fn decode(bytes: &[u8], device_blocks: u64) -> Result<Option<Self>> {
        if bytes.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let mut reader = Reader::new(bytes, "superblock");
        let (magic, version, block_size) = (reader.array()?, reader.u32()?, reader.u32()?);
        reader.require(&magic == MAGIC)?;
        let (read_features, write_features) = (reader.u64()?, reader.u64()?);
        if version != VERSION || read_features != 0 {
            return Err(Error::Other(format!(
                "the filesystem has format {version} with features {read_features:#x}, and this \
                 melfs reads only plain format {VERSION}; upgrade melfs"
            )));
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
        reader.require(block_size as usize == bytes.len() && blocks <= device_blocks)?;
        reader.require(used <= blocks && promised <= blocks && nodes <= blocks)?;
        let salt = reader.array()?;
        let top = Top {
            pointer: Pointer::decode(&mut reader, blocks)?,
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
        Ok(Some(Self {
            write_features,
            blocks,
            used,
            top,
            totals,
        }))
    }

    pub fn find(disk: &Disk) -> Result<Found> {
        let mut copies = Vec::new();
        for bytes in disk.read_uncached(&COPIES) {
            match bytes.and_then(|bytes| Self::decode(&bytes, disk.blocks)) {
                Ok(copy) => copies.push(copy),
                Err(Error::Lost(_) | Error::Damaged(_)) => {}
                Err(error) => return Err(error),
            }
        }
        let newest = copies
            .iter()
            .max_by_key(|copy| copy.map(|copy| copy.totals.sequence));
        let newest = *newest.ok_or_else(|| malformed("superblock, in both copies"))?;
        let damaged = copies.len() < COPIES.len();
        Ok(Found {
            newest,
            damaged,
            uneven: damaged || copies[0] != copies[1],
        })
    }
}
