//! How much room there is. A margin stays free, so that a full volume can still delete and commit.

use super::bitmap::Bitmap;
use crate::fs::records::{FsGeometry, MIN_BLOCKS, PAGE_BLOCKS, TreeTop};
use crate::fs::tree::Tree;

/// The most leaves that one operation changes: a rename that replaces a file.
const PATHS: u64 = 10;

/// How full a filesystem is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpaceUsage {
    /// Bytes in a block.
    pub block_size: u64,
    /// The capacity.
    pub total_bytes: u64,
    /// What data and metadata take, with what `fallocate` has promised.
    pub used_bytes: u64,
    /// What new data can have. With `used_bytes` and the reserve it makes up the capacity.
    pub available_bytes: u64,
    /// Inodes, of all types.
    pub files: u64,
}

impl SpaceUsage {
    /// About how many more empty files fit. There is no limit on inodes but space.
    pub fn room_for_files(&self) -> u64 {
        self.available_bytes / 640
    }
}

/// What an operation asks of the free space, apart from the margin.
#[derive(Clone, Copy)]
pub enum SpaceNeed {
    /// It removes things, or changes records without adding any. It is never refused.
    Nothing,
    /// It adds records, with long values of this many bytes among them.
    Records(usize),
    /// It puts this many more blocks into files.
    Blocks(u64),
    /// It writes a block in place of one that it frees or was promised.
    Replacement,
}

impl SpaceNeed {
    /// The blocks that it will keep for good, and those that it writes before the next checkpoint.
    pub(super) fn kept_and_written(self, block_size: u64) -> (u64, u64) {
        match self {
            Self::Nothing => (0, 0),
            Self::Records(bytes) => {
                let blocks = 4 * (bytes as u64 / block_size);
                (blocks + 1, blocks)
            }
            Self::Blocks(blocks) => (blocks, 1),
            Self::Replacement => (0, 1),
        }
    }
}

/// The counts of blocks at one moment.
pub struct Headroom {
    geometry: FsGeometry,
    top: TreeTop,
    used: u64,
    /// Free, but not reusable before the next checkpoint, or ever in a filesystem that shrinks.
    held: u64,
    promised: u64,
    /// What the next checkpoint will take for changed nodes, and free of those that they replace.
    for_new_nodes: u64,
    from_old_nodes: u64,
}

impl Headroom {
    pub(super) fn of(tree: &Tree, bitmap: &Bitmap, promised: u64) -> Self {
        Self {
            geometry: tree.geometry(),
            top: tree.top(),
            used: bitmap.used(),
            held: bitmap.held() + bitmap.barred(),
            promised,
            for_new_nodes: 2 * tree.nodes().dirty_count() as u64,
            from_old_nodes: 2 * tree.nodes().retired_count() as u64,
        }
    }

    /// Blocks that the tree may need for one more operation and the checkpoint after it.
    pub fn margin(&self) -> u64 {
        let (FsGeometry { blocks, block_size }, top) = (self.geometry, self.top);
        // A page of the bitmap takes about 540 bytes of a node that is at least a quarter full.
        let bitmap = blocks.div_ceil(PAGE_BLOCKS) * 2160 / block_size + 1;
        let copied = top.nodes.min(PATHS * u64::from(top.height) + bitmap);
        2 * (copied + u64::from(top.height) + 2)
    }

    /// The margin, and some slack in which overwrites can go on between checkpoints.
    fn reserve(&self) -> u64 {
        self.margin() + 2 + (self.geometry.blocks / 128).min(128)
    }

    /// Blocks that are not spoken for until the next checkpoint is written.
    pub fn spare(&self) -> u64 {
        self.geometry
            .blocks
            .saturating_sub(self.used + self.held + self.for_new_nodes)
    }

    /// Blocks that will be used or promised after the next checkpoint.
    fn taken(&self) -> u64 {
        (self.used + self.promised + self.for_new_nodes).saturating_sub(self.from_old_nodes)
    }

    /// Blocks that new data can have for good.
    pub(super) fn available(&self) -> u64 {
        self.geometry
            .blocks
            .saturating_sub(self.taken() + self.reserve())
    }

    /// The fewest blocks that the filesystem can shrink to.
    pub fn least_blocks(&self) -> u64 {
        /// A block that moves may need an extent of its own: twice, in leaves that are half full.
        const BYTES_PER_MOVE: u64 = 144;
        let growth = self.used * BYTES_PER_MOVE / self.geometry.block_size;
        (self.taken() + growth + self.reserve()).max(MIN_BLOCKS)
    }

    /// What `df` shows, if packing is about to give this many blocks back.
    pub fn usage(&self, packing_gain: u64, files: u64) -> SpaceUsage {
        let FsGeometry { blocks, block_size } = self.geometry;
        let used = self.taken().saturating_sub(packing_gain).min(blocks);
        SpaceUsage {
            block_size,
            total_bytes: blocks * block_size,
            used_bytes: used * block_size,
            available_bytes: (blocks - used).saturating_sub(self.reserve()) * block_size,
            files,
        }
    }
}
