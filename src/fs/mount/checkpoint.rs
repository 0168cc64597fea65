//! Checkpoints: the changed data and nodes go to free blocks, and then the superblock names them.

use super::parts::FsParts;
use crate::fs::disk::{Disk, StoredSuperblock, in_both};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::records::{MarkKey, Node, SUPERBLOCK_COPIES, Superblock, TopMark};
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

    pub fn write(self, disk: &Disk, key: &MarkKey) -> FsResult<()> {
        let (block_size, mut top) = (disk.link().geometry().block_size as usize, None);
        for (pointer, node) in &self.nodes {
            if *pointer == self.superblock.top.pointer {
                top = Some(&**node);
            } else {
                disk.writes().throttle();
                disk.writes().write_node(*pointer, node.encode(block_size));
            }
        }
        write_ending(disk, key, top, &self.superblock)
    }
}

/// Writes the marked top node and then the superblock, in one batch after everything else.
///
/// The device may commit after any access. This sequence means that no crash leaves a superblock
/// or a mark without all that it names.
fn write_ending(
    disk: &Disk,
    key: &MarkKey,
    top: Option<&Node>,
    superblock: &Superblock,
) -> FsResult<()> {
    let block_size = disk.link().geometry().block_size as usize;
    let marked = top.map(|top| key.encode_top(top, superblock, block_size));
    let mut writes = marked.map_or_else(Vec::new, |bytes| in_both(superblock.top.pointer.0, bytes));
    writes.extend(in_both(SUPERBLOCK_COPIES, superblock.encode(block_size)));
    disk.writes().write_after_all(writes)
}

/// Makes it safe to write to free blocks, and returns the superblock that is then in force.
///
/// A crash can leave two things that name blocks which count as free: an older copy of the
/// superblock, and the marked top of a checkpoint whose superblock never came. Either would be
/// believed if the true superblock were lost later. So before anything else, the present tree gets
/// a sequence number above both. Only the mark changes in the top node, so it is written in place.
pub fn supersede_leftovers(
    disk: &Disk,
    key: &MarkKey,
    stored: &StoredSuperblock,
) -> FsResult<Option<Superblock>> {
    let block_size = disk.link().geometry().block_size as usize;
    let Some(mut superblock) = stored.newest else {
        if stored.damaged {
            disk.writes()
                .write_after_all(in_both(SUPERBLOCK_COPIES, vec![0; block_size]))?;
        }
        return Ok(None);
    };
    superblock.require_writable()?;
    superblock.totals.sequence += 2;
    let top = match disk.link().read_node(superblock.top.pointer) {
        // A repair must be able to open a filesystem whose top is lost.
        Err(error) if error.is_damage() => None,
        top => Some(top?),
    };
    let top = top.filter(|top| top.size() + TopMark::BYTES <= block_size);
    if top.is_some() {
        superblock.write_features |= Superblock::MARKED;
    }
    write_ending(disk, key, top.as_ref(), &superblock)?;
    Ok(Some(superblock))
}
