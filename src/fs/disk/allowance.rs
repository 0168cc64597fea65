//! How many accesses a mount, a repair and shrinking make. Only numbers that the store knows come in here.

use crate::fs::records::FsGeometry;

/// What one mount accesses, whatever the filesystem holds.
pub struct MountAllowance {
    /// Batches of one read each, since a node can be asked for only when its parent has come.
    pub reads: usize,
    /// Writes that follow them.
    pub writes: usize,
}

impl MountAllowance {
    /// Enough to read the superblock and four paths down the tree, to renew the mark and the
    /// superblock, and for a checkpoint of three paths. That covers the root directory, and a few
    /// orphans.
    pub fn new(geometry: FsGeometry) -> Self {
        let path = longest_path(geometry);
        Self {
            reads: 2 + 4 * path,
            writes: 4 + 2 * 3 * path + 2,
        }
    }
}

/// The most nodes from the top to a leaf, if branches are at least an eighth full on average.
fn longest_path(FsGeometry { blocks, block_size }: FsGeometry) -> usize {
    /// A branch's record: its key, its length and a pointer.
    const BYTES_PER_CHILD: u64 = 35;
    let children = (block_size / BYTES_PER_CHILD / 8).max(2);
    // A leaf takes two blocks, and the top has at least two children.
    (blocks / 4).max(1).ilog(children) as usize + 2
}

/// The writes that a repair makes after this many slots were damaged, whatever they held.
pub fn repair_allowance(geometry: FsGeometry, damaged_slots: u64) -> usize {
    // One slot can cost a block of data or one copy of a node. Two can cost a whole node, and
    // mending what depended on its records changes many other nodes.
    let base = if damaged_slots < 2 { 64 } else { 512 };
    // However many slots are damaged, writing every block twice is enough.
    (base + 4 * damaged_slots.min(geometry.blocks / 2)) as usize
}

/// The batches of this length with which a filesystem shrinks to `blocks`, whatever it holds.
pub fn shrinking_allowance(geometry: FsGeometry, blocks: u64, batch: usize) -> usize {
    // No more blocks move than lie beyond the new end, or fit before it. Each is read and written,
    // with a checkpoint now and then. The rest is for going through the tree.
    let moved = (geometry.blocks - blocks).min(blocks);
    ((5 * moved / 2 + blocks / 8) as usize).div_ceil(batch) + 24
}

/// The allowance, multiplied by four until it covers what is needed. Where that takes a step, the
/// store learns how many steps, and no more.
pub fn stretched(mut allowance: usize, needed: usize) -> usize {
    while allowance < needed {
        allowance *= 4;
    }
    allowance
}
