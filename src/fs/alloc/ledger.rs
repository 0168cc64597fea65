//! The tree together with the bitmap that is stored in it. Every change is admitted here.

use nix::errno::Errno;

use super::bitmap::Bitmap;
use super::reserve::{Headroom, SpaceNeed};
use crate::fs::error::FsError;
use crate::fs::halt::{OpHalt, Tried};
use crate::fs::records::{FsBlock, FsGeometry, Ino, NodePointer, PAGE_BLOCKS, RecordKind};
use crate::fs::tree::{PlacedNodes, Tree};

/// Accounts for every block: those of the tree's nodes, those of file data, and promised ones.
pub struct SpaceLedger {
    tree: Tree,
    bitmap: Bitmap,
    /// The size that the next checkpoint states.
    blocks: u64,
    /// Blocks that `fallocate` has promised, and that nothing holds yet.
    promised: u64,
    /// Whether there is anything for a checkpoint to write.
    changed: bool,
    /// The operation that holds the lock has begun to change things, so it must run to its end.
    begun: bool,
    /// That operation has waited for room once, so waiting again would give it no more.
    has_waited: bool,
}

impl SpaceLedger {
    pub fn new(tree: Tree, used: u64, promised: u64) -> Self {
        Self {
            blocks: tree.geometry().blocks,
            tree,
            bitmap: Bitmap::new(used),
            promised,
            changed: false,
            begun: false,
            has_waited: false,
        }
    }

    pub fn tree(&mut self) -> &mut Tree {
        &mut self.tree
    }

    pub fn geometry(&self) -> FsGeometry {
        self.tree.geometry()
    }

    pub fn headroom(&self) -> Headroom {
        Headroom::of(&self.tree, &self.bitmap, self.promised)
    }

    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    pub fn used(&self) -> u64 {
        self.bitmap.used()
    }

    pub fn promised(&self) -> u64 {
        self.promised
    }

    pub fn has_changes(&self) -> bool {
        self.changed
    }

    pub fn has_begun(&self) -> bool {
        self.begun
    }

    /// Starts a try at an operation. With `defer_reads`, it halts where it would read a node, until
    /// it begins to change things.
    pub fn start_try(&mut self, has_waited: bool, defer_reads: bool) {
        (self.begun, self.has_waited) = (false, has_waited);
        self.tree.nodes_mut().set_defer_reads(defer_reads);
    }

    /// Lets an operation begin if there is room for it.
    pub fn admit(&mut self, need: SpaceNeed) -> Tried<()> {
        let (kept, written) = need.kept_and_written(self.geometry().block_size);
        let room = self.headroom();
        if kept > room.available() {
            return Err(match self.has_waited {
                true => Errno::ENOSPC.into(),
                false => OpHalt::NeedRoom,
            });
        }
        if room.spare() < room.margin() + written {
            if self.bitmap.held() > 0 || self.changed {
                return Err(OpHalt::NeedCheckpoint);
            }
            if !matches!(need, SpaceNeed::Nothing) {
                return Err(Errno::ENOSPC.into());
            }
        }
        self.begin();
        Ok(())
    }

    /// The point of no return: after this, an operation neither halts nor refuses.
    pub fn begin(&mut self) {
        (self.begun, self.changed) = (true, true);
        self.tree.nodes_mut().set_defer_reads(false);
    }

    pub fn allocate(&mut self) -> Tried<FsBlock> {
        self.bitmap.allocate(&mut self.tree)
    }

    /// Frees a block that the stored state may use. It is reused after the next checkpoint.
    pub fn free(&mut self, block: FsBlock) -> Tried<()> {
        self.bitmap.free(&mut self.tree, block)
    }

    /// Frees a block that the device has never seen. It is reused at once.
    pub fn give_back(&mut self, block: FsBlock) -> Tried<()> {
        self.bitmap.give_back(&mut self.tree, block)
    }

    pub fn promise(&mut self, blocks: u64) {
        self.promised += blocks;
    }

    pub fn withdraw_promise(&mut self, blocks: u64) {
        self.promised = self.promised.saturating_sub(blocks);
    }

    /// Looks for free blocks where the last checkpoint found some, which takes the fewest reads.
    pub fn allocate_near_top(&mut self) {
        self.bitmap.search_from(self.tree.top().pointer.0[0]);
    }

    /// Takes a repair's counts for the truth. Nothing may have been allocated or freed yet.
    pub fn recount(&mut self, used: u64, promised: u64) {
        (self.bitmap, self.promised) = (Bitmap::new(used), promised);
    }

    /// Gives out no block from `end` on. Nothing may have been allocated or freed yet.
    pub fn bar_from(&mut self, end: u64) -> Tried<()> {
        self.bitmap.bar_from(&mut self.tree, end)
    }

    /// Makes the filesystem end where the bar is. A checkpoint must have freed all beyond it.
    pub fn end_at_bar(&mut self, end: u64) -> Tried<()> {
        if self.bitmap.barred() != self.geometry().blocks - end {
            return Err(FsError::Malformed("map of free blocks").into());
        }
        self.admit(SpaceNeed::Nothing)?;
        self.blocks = end;
        self.tree
            .clear(RecordKind::Bitmap.from(Ino::NONE, end.div_ceil(PAGE_BLOCKS)))
    }

    /// Gives blocks to the changed nodes, and returns those nodes to be written.
    pub fn begin_checkpoint(&mut self) -> Tried<PlacedNodes> {
        self.tree.prepare_top()?;
        let places = self.find_places()?;
        self.tree.place(places);
        self.bitmap.begin_checkpoint();
        self.changed = false;
        Ok(self.tree.nodes().unwritten())
    }

    /// The device has the nodes and the superblock.
    pub fn end_checkpoint(&mut self) {
        self.tree.nodes_mut().mark_written();
        self.bitmap.end_checkpoint();
    }

    /// Allocates two blocks for each changed node. That changes the bitmap, which changes more
    /// nodes; but a node changes only once, so it ends.
    fn find_places(&mut self) -> Tried<Vec<NodePointer>> {
        let mut places = Vec::new();
        loop {
            for NodePointer(copies) in self.tree.nodes_mut().take_retired() {
                copies.into_iter().try_for_each(|block| self.free(block))?;
            }
            while places.len() < self.tree.nodes().dirty_count() {
                places.push(NodePointer([self.allocate()?, self.allocate()?]));
            }
            if !self.bitmap.save(&mut self.tree)? {
                return Ok(places);
            }
        }
    }
}
