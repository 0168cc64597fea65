//! Checkpoints: the changed data and nodes go to free blocks, and then the superblock names them.

use super::parts::FsParts;
use crate::fs::disk::{BlockBytes, Disk, StoredSuperblock, in_both_copies};
use crate::fs::error::{FsError, FsResult};
use crate::fs::halt::Tried;
use crate::fs::records::{NodePointer, Superblock};
use crate::fs::tree::PlacedNodes;

/// The filesystem at one moment, as far as the disk does not have it. It is taken under the lock,
/// and written without it.
pub struct PendingCheckpoint {
    nodes: PlacedNodes,
    superblock: Superblock,
}

impl PendingCheckpoint {
    pub fn take(parts: &mut FsParts, sequence: u64) -> Tried<Self> {
        parts.ledger.begin();
        parts.write_back.flush_all(&mut parts.ledger)?;
        let nodes = parts.ledger.begin_checkpoint()?;
        let superblock = parts.superblock(sequence);
        Ok(Self { nodes, superblock })
    }

    pub fn write(self, disk: &Disk) -> FsResult<()> {
        let (writes, block_size) = (disk.writes(), disk.link().geometry().block_size as usize);
        for (NodePointer(copies), node) in self.nodes {
            writes.throttle();
            let bytes = BlockBytes::new(node.encode(block_size));
            for block in copies {
                writes.write_metadata(block, bytes.clone());
            }
        }
        // The device may commit after any access, so the superblock follows all that it names.
        writes.write_after_all(in_both_copies(self.superblock.encode(block_size)))
    }
}

/// Makes a device safe to write to.
pub fn prepare_for_writing(disk: &Disk, stored: &StoredSuperblock) -> FsResult<()> {
    if let Some(newest) = stored.newest.filter(|newest| newest.write_features != 0) {
        return Err(FsError::UnwritableFeatures(newest.write_features));
    }
    // An older copy names blocks that are about to be reused. If the newer one were lost later,
    // it would be believed.
    if stored.uneven {
        let size = disk.link().geometry().block_size as usize;
        let bytes = stored
            .newest
            .map_or_else(|| vec![0; size], |newest| newest.encode(size));
        disk.writes().write_after_all(in_both_copies(bytes))?;
    }
    Ok(())
}
