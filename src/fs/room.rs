//! Who may take space. A margin stays free, so that a full volume can still delete and commit.

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::Filesystem;
use super::error::{Halt, Step};
use super::space::PAGE_BLOCKS;
use super::state::State;

/// The most leaves that one operation changes: a rename that replaces a file.
const PATHS: u64 = 10;

/// How full a filesystem is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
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

impl Usage {
    /// About how many more empty files fit. There is no limit on inodes but space.
    pub fn room_for_files(&self) -> u64 {
        self.available_bytes / 640
    }
}

/// What an operation asks of the free space, apart from the margin.
#[derive(Clone, Copy)]
pub(super) enum Need {
    /// It removes things, or changes records without adding any. It is never refused.
    Nothing,
    /// It adds records, with long values of this many bytes among them.
    Records(usize),
    /// It puts this many more blocks into files.
    Blocks(u64),
    /// It writes a block in place of one that it frees or was promised.
    Replacement,
}

impl State {
    /// Blocks that the tree may need for one more operation and the checkpoint after it.
    pub fn margin(&self) -> u64 {
        let top = self.tree.top;
        // A page of the bitmap takes about 540 bytes of a node that is at least a quarter full.
        let bitmap = self.space.blocks.div_ceil(PAGE_BLOCKS) * 2160 / self.block_size + 1;
        let copied = top.nodes.min(PATHS * u64::from(top.height) + bitmap);
        2 * (copied + u64::from(top.height) + 2)
    }

    /// The margin, and some slack in which overwrites can go on between checkpoints.
    fn reserve(&self) -> u64 {
        self.margin() + 2 + (self.space.blocks / 128).min(128)
    }

    /// Blocks that are not spoken for until the next checkpoint is written.
    pub fn spare(&self) -> u64 {
        let nodes = 2 * self.tree.nodes.dirty_count() as u64;
        self.space
            .blocks
            .saturating_sub(self.space.used + self.space.held() + nodes)
    }

    /// Blocks that will be used or promised after the next checkpoint.
    fn taken(&self) -> u64 {
        let nodes = &self.tree.nodes;
        let taken = self.space.used + self.totals.promised + 2 * nodes.dirty_count() as u64;
        taken.saturating_sub(2 * nodes.retired.len() as u64)
    }

    /// Lets an operation begin if there is room for it. Every change starts here.
    pub fn admit(&mut self, need: Need) -> Step<()> {
        let (kept, written) = match need {
            Need::Nothing => (0, 0),
            Need::Records(bytes) => {
                let blocks = 4 * (bytes as u64 / self.block_size);
                (blocks + 1, blocks)
            }
            Need::Blocks(blocks) => (blocks, 1),
            Need::Replacement => (0, 1),
        };
        let available = self
            .space
            .blocks
            .saturating_sub(self.taken() + self.reserve());
        if kept > available {
            return Err(if self.attempt.settled {
                Errno::ENOSPC.into()
            } else {
                Halt::NeedRoom
            });
        }
        if self.spare() < self.margin() + written {
            if self.space.held() > 0 || self.changed {
                return Err(Halt::NeedCheckpoint);
            }
            if !matches!(need, Need::Nothing) {
                return Err(Errno::ENOSPC.into());
            }
        }
        self.begin();
        Ok(())
    }
}

impl Filesystem {
    /// How full the filesystem is.
    pub fn usage(&self) -> Usage {
        self.await_forget();
        let state = self.core.state.lock();
        let block_size = state.block_size;
        let total_bytes = state.space.blocks * block_size;
        let taken = state
            .taken()
            .saturating_sub(state.dirty.packing_gain(block_size));
        let used_bytes = (taken * block_size).min(total_bytes);
        let available_bytes =
            (total_bytes - used_bytes).saturating_sub(state.reserve() * block_size);
        Usage {
            block_size,
            total_bytes,
            used_bytes,
            available_bytes,
            files: state.totals.inodes,
        }
    }
}
