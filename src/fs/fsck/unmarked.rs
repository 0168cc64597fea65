//! Finds the newest whole tree in a filesystem from before there were marks.
//!
//! Such a tree has no sequence number, and nothing that a file's content could not imitate. What it
//! has is a bitmap, which must match its blocks exactly, the top's own two included. That rules out
//! subtrees, most stale trees, and nodes that were copied into files. Among the trees that pass,
//! the times of the inodes decide, and where those could deceive, none is chosen.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use sha2::{Digest, Sha256};

use super::block_tally::BlockTally;
use super::survey::TreeSurvey;
use super::walk::{WalkEvent, walk};
use crate::fs::disk::DeviceLink;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{
    FsBlock, Ino, Inode, MAX_COUNT, NameSalt, Node, NodePointer, RecordKey, RecordKind,
    SUPERBLOCK_COPIES, Superblock, Time, Totals, TreeTop,
};

/// The nodes that could be the top of a tree: by height and digest, the blocks that hold each.
#[derive(Default)]
pub struct PossibleTops(BTreeMap<(u8, [u8; 32]), Vec<FsBlock>>);

impl PossibleTops {
    /// A top covers the lowest keys, which belong to the filesystem as a whole.
    pub fn consider(&mut self, node: &Node, bytes: &[u8], block: FsBlock) {
        if node.len() > 0 && node.key(0).object == Ino::NONE {
            let identity = (node.height(), Sha256::digest(bytes).into());
            self.0.entry(identity).or_default().push(block);
        }
    }

    /// Each pair of blocks that could be the two copies. They were allocated one after the other,
    /// so a block's twin is the next with the same bytes, or the nearest lost one on either side.
    fn pairs(&self, lost: &BTreeSet<FsBlock>) -> Vec<TreeTop> {
        let mut tops = Vec::new();
        for (&(height, _), blocks) in &self.0 {
            let top = |pair| TreeTop {
                pointer: NodePointer(pair),
                height,
                nodes: 0,
            };
            tops.extend(blocks.windows(2).map(|pair| top([pair[0], pair[1]])));
            for &block in blocks {
                let nearest = [lost.range(..block).next_back(), lost.range(block..).next()];
                let twins = nearest
                    .into_iter()
                    .flatten()
                    .filter(|twin| !SUPERBLOCK_COPIES.contains(twin));
                tops.extend(twins.map(|&twin| top([block, twin])));
            }
        }
        tops
    }
}

/// A superblock for the whole tree that was changed last, and the time of that change. Its salt is
/// new, since the old one was nowhere but in the lost superblock.
pub fn choose(
    link: &DeviceLink,
    possible: &PossibleTops,
    lost: &BTreeSet<FsBlock>,
) -> FsResult<(Superblock, Time)> {
    let mut trees = Vec::new();
    for top in possible.pairs(lost) {
        trees.extend(WholeTree::under(link, top, lost)?);
    }
    // Reclaiming an orphan changes no time, and leaves fewer inodes.
    trees.sort_by_key(|tree| (tree.changed, Reverse(tree.superblock.totals.inodes)));
    let newest = trees.pop().ok_or(FsError::NoUsableTree)?;
    // A tree that lies in another's files, or has another root, may be the content of a file.
    let NodePointer(top) = newest.superblock.top.pointer;
    let disputes = |other: &WholeTree| {
        other.root_born != newest.root_born || top.iter().any(|&block| other.blocks.holds(block))
    };
    match trees.iter().any(disputes) {
        true => Err(FsError::NoUsableTree),
        false => Ok((newest.superblock, newest.changed)),
    }
}

/// A tree whose nodes are all there, and whose bitmap is right.
struct WholeTree {
    superblock: Superblock,
    blocks: BlockTally,
    root_born: Time,
    /// The latest change to any inode.
    changed: Time,
}

impl WholeTree {
    fn under(link: &DeviceLink, top: TreeTop, lost: &BTreeSet<FsBlock>) -> FsResult<Option<Self>> {
        let mut superblock = blank_superblock(link, top);
        let (mut is_whole, mut seen) = (true, RecordExtremes::default());
        walk(link, &superblock, &mut |event| match event {
            WalkEvent::Record(key, value) => seen.add(key, value),
            WalkEvent::Node { .. } => is_whole &= !event.shows_reuse(lost),
            WalkEvent::Gap { .. } => is_whole = false,
        })?;
        is_whole &= seen.next_inode.max(seen.next_pack) < MAX_COUNT;
        let (true, Some(root_born), Some(changed)) = (is_whole, seen.root_born, seen.changed)
        else {
            return Ok(None);
        };
        let TreeSurvey {
            nodes,
            blocks,
            names,
            ..
        } = TreeSurvey::take(link, superblock, true, lost)?;
        if blocks.corrected_pages().next().is_some() {
            return Ok(None);
        }
        (superblock.used, superblock.top.nodes) = (blocks.used(), nodes.count);
        superblock.totals = Totals {
            promised: blocks.promised(),
            inodes: names.inode_count(),
            next_inode: seen.next_inode,
            next_pack: seen.next_pack,
            ..superblock.totals
        };
        Ok(Some(Self {
            superblock,
            blocks,
            root_born,
            changed,
        }))
    }
}

/// Enough of a superblock to walk a tree with.
fn blank_superblock(link: &DeviceLink, top: TreeTop) -> Superblock {
    Superblock {
        write_features: 0,
        blocks: link.geometry().blocks,
        used: 0,
        top,
        totals: Totals {
            sequence: 0,
            promised: 0,
            inodes: 0,
            next_inode: 0,
            next_pack: 0,
            salt: NameSalt::random(),
        },
    }
}

/// The highest numbers and the telling times in a tree's records.
#[derive(Default)]
struct RecordExtremes {
    next_inode: u64,
    next_pack: u64,
    root_born: Option<Time>,
    changed: Option<Time>,
}

impl RecordExtremes {
    /// Keys rise, so the last record of a kind has the highest number.
    fn add(&mut self, key: RecordKey, value: &[u8]) {
        self.next_inode = key.object.expose().saturating_add(1);
        if key == RecordKind::Pack.global(key.offset) {
            self.next_pack = key.offset.saturating_add(1);
        } else if key.kind() == Some(RecordKind::Inode)
            && let Ok(inode) = Inode::decode(key.object, value)
        {
            self.changed = self.changed.max(Some(inode.attr.ctime));
            if key.object == Ino::ROOT {
                self.root_born = Some(inode.attr.btime);
            }
        }
    }
}
