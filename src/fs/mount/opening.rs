//! What a mount does before it serves anyone, in accesses that are the same for every filesystem of
//! its size.
//!
//! It reads the superblock and the root directory's inode, which the kernel asks for at once. For
//! writing, it also renews the superblock and the mark, makes a new filesystem's first checkpoint,
//! and reclaims orphans. That work is tried on drafts, with more orphans each time, and the largest
//! draft that fits the allowance is written.

use std::sync::Arc;

use super::runner::OpRunner;
use crate::crypto::Key;
use crate::device::Device;
use crate::fs::catalog::inodes;
use crate::fs::disk::allowance::MountAllowance;
use crate::fs::disk::{BlockWrites, Disk, Draft, PaddedReads, StoredSuperblock, write_padded};
use crate::fs::error::FsResult;
use crate::fs::records::{Ino, MarkKey, Superblock};
use crate::fs::tree::PlacedNodes;

/// Stores an empty filesystem whose root belongs to this user and group, and commits. A device
/// that has a filesystem is left as it is.
pub fn format(device: Arc<dyn Device>, key: &Key, (uid, gid): (u32, u32)) -> FsResult<()> {
    let disk = Disk::without_threads(device)?;
    if StoredSuperblock::read(disk.link())?.newest.is_none() {
        let runner = OpRunner::new(disk.clone(), &MarkKey::new(key), None, false)?;
        runner.edit(|parts| {
            let mut root = inodes::get(parts.ledger.tree(), Ino::ROOT)?;
            (root.attr.uid, root.attr.gid) = (uid, gid);
            inodes::save(parts.ledger.tree(), &root)
        })?;
        runner.checkpoint()?;
    }
    disk.commit()
}

/// Makes the accesses of a mount, and returns the filesystem as they leave it.
pub fn open(device: Arc<dyn Device>, key: &MarkKey, read_only: bool) -> FsResult<OpRunner> {
    let disk = Disk::new(device.clone())?;
    let allowance = MountAllowance::new(disk.link().geometry());
    let reads = PaddedReads::new(device.clone(), allowance.reads);
    let opening = DraftOpening::largest(&reads, key, read_only, allowance.writes)?;
    reads.finish()?;
    write_padded(&*device, &opening.writes, allowance.writes)?;
    disk.link().commit_alarm().set();

    let runner = OpRunner::new(disk, key, opening.superblock, read_only)?;
    runner.expect_old_orphans(opening.has_orphans);
    for (pointer, node) in opening.nodes {
        runner
            .lock()
            .ledger
            .tree()
            .nodes_mut()
            .remember(pointer, node);
    }
    Ok(runner)
}

/// A filesystem as one draft left it.
struct DraftOpening {
    /// None for a new filesystem that may not be written to.
    superblock: Option<Superblock>,
    /// The nodes that were read or written on the way.
    nodes: PlacedNodes,
    /// Whether orphans of an earlier mount may be left.
    has_orphans: bool,
    writes: BlockWrites,
}

impl DraftOpening {
    /// Doubles the work on orphans until all are gone, or the reads or the writes do not suffice.
    fn largest(
        reads: &Arc<PaddedReads>,
        key: &MarkKey,
        read_only: bool,
        most_writes: usize,
    ) -> FsResult<Self> {
        let (mut best, mut steps) = (Self::new(reads, key, read_only, 0)?, 1);
        while best.has_orphans && !read_only {
            match Self::new(reads, key, read_only, steps) {
                Ok(more) if more.writes.len() <= most_writes => best = more,
                // Damage among files that have no name is no reason to keep the user from the
                // others.
                Err(error) if !reads.is_spent() => {
                    log::warn!("the space of removed files was not reclaimed: {error}");
                    break;
                }
                _ => break,
            }
            steps *= 2;
        }
        Ok(best)
    }

    /// Opens the filesystem on a draft, and takes at most this many steps of reclaiming orphans.
    fn new(reads: &Arc<PaddedReads>, key: &MarkKey, read_only: bool, steps: u64) -> FsResult<Self> {
        let draft = Draft::over(reads.clone());
        let runner = OpRunner::without_threads(draft.clone(), key, read_only)?;
        let stored = || StoredSuperblock::read(runner.disk().link()).map(|stored| stored.newest);
        runner.lock().ledger.tree().nodes_mut().forgo_read_ahead();
        // Searching the bitmap from block 0 could take all the reads.
        runner.lock().ledger.allocate_near_top();
        fetch_root(&runner);
        let has_orphans = runner.reclaim_old_orphans(steps)?;
        // A top that has no room for a mark is split by a checkpoint. Like the work on orphans,
        // that is left for later if it does not fit.
        if steps > 0 && stored()?.is_some_and(|superblock| !superblock.is_marked()) {
            runner.lock().ledger.begin();
        }
        runner.checkpoint()?;
        fetch_root(&runner);
        let nodes = runner.lock().ledger.tree().nodes().cached();
        Ok(Self {
            superblock: stored()?,
            nodes,
            has_orphans,
            writes: draft.writes(),
        })
    }
}

/// Brings the root directory's inode and ACLs into the cache. If they are damaged, whoever needs
/// them gets the error then.
fn fetch_root(runner: &OpRunner) {
    let fetched = runner.view(|parts| {
        inodes::get(parts.ledger.tree(), Ino::ROOT)?;
        parts.xattrs.get(parts.ledger.tree(), Ino::ROOT).map(drop)
    });
    fetched.ok();
}
