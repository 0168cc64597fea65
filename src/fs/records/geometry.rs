//! The size of a filesystem, and the limits of the format.

use std::ops::Range;

use crate::fs::error::{FsError, FsResult};

/// The fewest blocks that hold a filesystem.
pub const MIN_BLOCKS: u64 = 32;
/// The longest name, in bytes.
pub const MAX_NAME: usize = 255;
/// The largest size of a file.
pub const MAX_SIZE: u64 = i64::MAX as u64;
/// No counter gets near this, so arithmetic on one that was checked against it cannot overflow.
pub const MAX_COUNT: u64 = 1 << 62;

/// How many blocks there are, and how long each is. The store knows both.
#[derive(Clone, Copy)]
pub struct FsGeometry {
    pub blocks: u64,
    pub block_size: u64,
}

impl FsGeometry {
    /// Refuses sizes that the format cannot work with.
    pub fn new(blocks: u64, block_size: usize) -> FsResult<Self> {
        let usable = block_size.is_power_of_two() && (4096..=1 << 20).contains(&block_size);
        if !usable || blocks < MIN_BLOCKS {
            return Err(FsError::UnusableDevice { least: MIN_BLOCKS });
        }
        let block_size = block_size as u64;
        Ok(Self { blocks, block_size })
    }

    /// The indexes that hold a range of a file's bytes. An *index* counts blocks from the start of
    /// the file.
    pub fn indexes(self, bytes: &Range<u64>) -> Range<u64> {
        bytes.start / self.block_size..bytes.end.div_ceil(self.block_size)
    }
}
