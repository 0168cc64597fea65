//! How large the filesystem's caches and batches are. Together they take about 20 MiB.

const MIB: usize = 1 << 20;

/// Batches that are on their way to or from the device at one time, in each direction.
pub const IN_FLIGHT: usize = 3;

/// Limits that follow from the block size.
#[derive(Clone, Copy)]
pub struct CacheBudget {
    /// Blocks in one batch of write-back or read-ahead.
    pub batch: usize,
    /// Blocks in the one batch of a checkpoint. A larger checkpoint takes several.
    pub checkpoint_batch: usize,
    /// Blocks of file data in the read cache.
    pub cached_blocks: usize,
    /// Bytes of file data that wait for further writes.
    pub dirty_bytes: usize,
    /// Cached nodes, changed or not.
    pub nodes: usize,
    /// Changed nodes that call for a checkpoint.
    pub dirty_nodes: usize,
}

impl CacheBudget {
    pub fn new(block_size: usize) -> Self {
        let batch = (MIB / block_size).clamp(1, 64);
        let nodes = (7 * MIB / block_size).max(8);
        Self {
            batch,
            checkpoint_batch: 4 * batch,
            // Batches may overtake each other, so a block that was read ahead must outlast the
            // arrival of a whole window before it and one after.
            cached_blocks: (5 * MIB / block_size).max((2 * IN_FLIGHT + 1) * batch),
            dirty_bytes: 2 * batch * block_size,
            nodes,
            dirty_nodes: nodes * 7 / 8,
        }
    }
}
