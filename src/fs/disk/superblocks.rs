//! The two copies of the superblock on the device.

use super::link::{BlockBytes, BlockWrites, DeviceLink};
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{SUPERBLOCK_COPIES, Superblock};

/// What blocks 0 and 1 hold.
pub struct StoredSuperblock {
    /// The newer copy. A device that has never had a checkpoint has none.
    pub newest: Option<Superblock>,
    /// Whether a copy is unreadable.
    pub damaged: bool,
    /// Whether the other copy is unreadable, or older because a crash fell between the two writes.
    pub uneven: bool,
}

impl StoredSuperblock {
    pub fn read(link: &DeviceLink) -> FsResult<Self> {
        let mut copies = Vec::new();
        for bytes in link.read_each(&SUPERBLOCK_COPIES) {
            match bytes.and_then(|bytes| Superblock::decode(&bytes, link.geometry().blocks)) {
                Ok(copy) => copies.push(copy),
                Err(error) if error.is_damage() => {}
                Err(error) => return Err(error),
            }
        }
        let newest = copies
            .iter()
            .max_by_key(|copy| copy.map(|copy| copy.totals.sequence));
        let newest = *newest.ok_or(FsError::SuperblockLost)?;
        let damaged = copies.len() < SUPERBLOCK_COPIES.len();
        Ok(Self {
            newest,
            damaged,
            uneven: damaged || copies[0] != copies[1],
        })
    }
}

/// The writes that put these bytes into both of the superblock's blocks.
pub fn in_both_copies(superblock: Vec<u8>) -> BlockWrites {
    let bytes = BlockBytes::new(superblock);
    SUPERBLOCK_COPIES.map(|block| (block, bytes.clone())).into()
}
