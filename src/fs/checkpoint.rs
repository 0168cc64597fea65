//! Checkpoints: the changed data and nodes go to free blocks, and then the superblock names them.

use std::sync::Arc;

use super::disk::{Batch, Bytes, Disk};
use super::error::Step;
use super::filesystem::Core;
use super::state::State;
use super::superblock::{COPIES, Found, Superblock};
use super::tree::{Node, Pointer};
use crate::error::{Error, Result};

/// The filesystem at one moment, as far as the device does not have it.
struct Picture {
    nodes: Vec<(Pointer, Arc<Node>)>,
    superblock: Superblock,
}

impl Core {
    /// Hands every change so far to the device.
    pub fn checkpoint(&self) -> Result<()> {
        let _alone = self.checkpointing.lock();
        let mut state = self.state.lock();
        self.checkpoint_alarm.clear();
        self.disk.healthy()?;
        if self.read_only || !state.changed {
            return Ok(());
        }
        let picture = state
            .freeze()
            .map_err(Error::from)
            .inspect_err(|error| self.disk.fail(error))?;
        drop(state);

        let block_size = self.disk.budget.block_size;
        for (Pointer(copies), node) in picture.nodes {
            self.disk.throttle();
            let bytes = Bytes::new(node.encode(block_size));
            copies
                .into_iter()
                .for_each(|block| self.disk.write_metadata(block, bytes.clone()));
        }
        // The device may commit after any access, so the superblock follows all that it names.
        self.disk
            .write_after_all(both_copies(picture.superblock.encode(block_size)))?;

        let mut state = self.state.lock();
        state.tree.nodes.mark_written();
        state.space.end_checkpoint();
        Ok(())
    }
}

impl State {
    fn freeze(&mut self) -> Step<Picture> {
        self.enter(true, false);
        self.write_back(usize::MAX)?;
        let places = self.find_places()?;
        self.tree.place(places);
        self.space.begin_checkpoint();
        self.totals.sequence += 1;
        self.changed = false;
        let (blocks, used) = (self.space.blocks, self.space.used);
        let superblock = Superblock {
            write_features: 0,
            blocks,
            used,
            top: self.tree.top,
            totals: self.totals,
        };
        Ok(Picture {
            nodes: self.tree.nodes.unwritten(),
            superblock,
        })
    }

    /// Allocates two blocks for each changed node. That changes the bitmap, which changes more
    /// nodes; but a node changes only once, so it ends.
    fn find_places(&mut self) -> Step<Vec<Pointer>> {
        let mut places = Vec::new();
        loop {
            for Pointer(copies) in std::mem::take(&mut self.tree.nodes.retired) {
                for block in copies {
                    self.space.free(&mut self.tree, block)?;
                }
            }
            while places.len() < self.tree.nodes.dirty_count() {
                let first = self.space.allocate(&mut self.tree)?;
                places.push(Pointer([first, self.space.allocate(&mut self.tree)?]));
            }
            if !self.space.save(&mut self.tree)? {
                return Ok(places);
            }
        }
    }
}

/// Makes a device safe to write to.
pub(super) fn prepare(disk: &Disk, found: &Found) -> Result<()> {
    if let Some(stored) = found.newest.filter(|stored| stored.write_features != 0) {
        return Err(Error::Other(format!(
            "the filesystem has features {:#x} that this melfs cannot write; upgrade melfs, or \
             mount with `-o ro`",
            stored.write_features
        )));
    }
    // An older copy names blocks that are about to be reused. If the newer one were lost later,
    // it would be believed.
    if found.uneven {
        let size = disk.budget.block_size;
        let bytes = found
            .newest
            .map_or_else(|| vec![0; size], |stored| stored.encode(size));
        disk.write_after_all(both_copies(bytes))?;
    }
    Ok(())
}

fn both_copies(superblock: Vec<u8>) -> Batch {
    let bytes = Bytes::new(superblock);
    COPIES.map(|block| (block, bytes.clone())).into()
}
