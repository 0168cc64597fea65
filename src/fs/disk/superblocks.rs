//! The two copies of the superblock on the device.

use super::link::DeviceLink;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{SUPERBLOCK_COPIES, Superblock};

/// What blocks 0 and 1 hold.
pub struct StoredSuperblock {
    /// The newer copy. A device that has never had a checkpoint has none.
    pub newest: Option<Superblock>,
    /// Whether a copy is unreadable.
    pub damaged: bool,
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
        Ok(Self { newest, damaged })
    }
}
