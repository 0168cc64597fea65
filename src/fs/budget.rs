//! How the filesystem's memory, about 20 MiB, is shared out.

const MIB: usize = 1 << 20;

/// Batches that are on their way to or from the device at one time, in each direction.
pub(super) const IN_FLIGHT: usize = 3;

/// Limits that follow from the block size.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub block_size: usize,
    /// Blocks in one batch of write-back or read-ahead.
    pub batch: usize,
    /// Blocks of file data in the read cache.
    pub cached_blocks: usize,
    /// Bytes of file data that wait for further writes.
    pub dirty_bytes: usize,
    /// Nodes in memory, changed or not.
    pub nodes: usize,
    /// Changed nodes that call for a checkpoint.
    pub dirty_nodes: usize,
}

impl Budget {
    pub fn new(block_size: usize) -> Self {
        let batch = (MIB / block_size).clamp(1, 64);
        let nodes = (7 * MIB / block_size).max(8);
        Self {
            block_size,
            batch,
            // Batches end in any order, so a block that was read ahead must outlast the arrival of a
            // whole window before it and one after.
            cached_blocks: (5 * MIB / block_size).max((2 * IN_FLIGHT + 1) * batch),
            dirty_bytes: 2 * batch * block_size,
            nodes,
            dirty_nodes: nodes * 7 / 8,
        }
    }
}
