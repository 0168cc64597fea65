//! What a mount does before it serves anyone, in accesses that are the same for every filesystem of
//! its size.
//!
//! It reads the superblock and the root directory's inode, which the kernel asks for at once. For
//! writing, it also makes a new filesystem's first checkpoint, evens out the two copies of the
//! superblock, and reclaims orphans. That work is tried on drafts, with more orphans each time, and
//! the largest draft that fits the allowance is written.

use std::sync::Arc;

use super::allowance::MountAllowance;
use super::disk::{Batch, Disk};
use super::draft::Draft;
use super::padding::{PaddedReads, write_padded};
use super::superblock::Superblock;
use super::tree::{Node, Pointer};
use super::{Filesystem, Options, ROOT};
use crate::device::Device;
use crate::error::Result;

/// A filesystem as a draft left it.
pub(super) struct Opening {
    /// None for a new filesystem that may not be written to.
    pub superblock: Option<Superblock>,
    /// The nodes that were read or written on the way.
    pub nodes: Vec<(Pointer, Arc<Node>)>,
    /// Whether orphans of an earlier mount may be left.
    pub has_orphans: bool,
    writes: Batch,
}

impl Opening {
    pub fn perform(disk: &Disk, device: Arc<dyn Device>, options: Options) -> Result<Self> {
        let allowance = MountAllowance::new(disk.blocks, disk.budget.block_size);
        let reads = PaddedReads::new(device.clone(), allowance.reads);
        let mut best = Self::draft(reads.clone(), options, 0)?;
        let mut steps = 1;
        while best.has_orphans && !options.read_only {
            match Self::draft(reads.clone(), options, steps) {
                Ok(more) if more.writes.len() <= allowance.writes => best = more,
                // Damage among files that have no name is no reason to keep the user from the others.
                Err(error) if !reads.is_spent() => {
                    log::warn!("the space of removed files was not reclaimed: {error}");
                    break;
                }
                _ => break,
            }
            steps *= 2;
        }
        reads.finish()?;
        write_padded(&*device, &best.writes, allowance.writes)?;
        disk.commit_alarm.set();
        Ok(best)
    }

    /// Opens the filesystem on a draft, and takes at most this many steps of reclaiming orphans.
    fn draft(reads: Arc<PaddedReads>, options: Options, steps: u64) -> Result<Self> {
        let draft = Draft::over(reads);
        let filesystem = Filesystem::on_draft(draft.clone(), options)?;
        // The last checkpoint found room there. Searching from block 0 could take all the reads.
        let mut state = filesystem.core.state.lock();
        let Pointer([top, _]) = state.tree.top.pointer;
        state.space.search_from(top);
        drop(state);
        // Whoever needs a root directory that is damaged gets the error then.
        let fetch_root = || {
            filesystem
                .attributes(ROOT)
                .and(filesystem.xattr_names(ROOT))
        };
        fetch_root().ok();
        let has_orphans = filesystem.reclaim_old_orphans(steps)?;
        filesystem.core.checkpoint()?;
        fetch_root().ok();
        let nodes = filesystem.core.state.lock().tree.nodes.cached();
        Ok(Self {
            superblock: Superblock::find(&filesystem.core.disk)?.newest,
            nodes,
            has_orphans,
            writes: draft.writes(),
        })
    }
}
