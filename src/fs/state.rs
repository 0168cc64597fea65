//! Everything that the filesystem's one lock guards.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use super::ROOT;
use super::dirty::DirtyBlocks;
use super::disk::Disk;
use super::error::Step;
use super::inode::{FileKind, Ino, Inode};
use super::lifetime::References;
use super::pack::OpenPack;
use super::read::Streams;
use super::space::Space;
use super::superblock::{COPIES, Superblock, Totals};
use super::tree::Tree;
use crate::error::Result;

pub(super) struct State {
    pub disk: Arc<Disk>,
    pub block_size: u64,
    pub tree: Tree,
    pub space: Space,
    pub totals: Totals,
    pub dirty: DirtyBlocks,
    /// The newest pack, while it has room.
    pub open_pack: Option<OpenPack>,
    pub streams: Streams,
    pub references: References,
    /// The orphans that this mount has made, and has not destroyed yet.
    pub own_orphans: HashSet<Ino>,
    /// Whether an earlier mount left more orphans than this one could reclaim at its start.
    pub has_old_orphans: bool,
    /// The file that lost its last name most recently, and when, until it is destroyed.
    pub newest_orphan: Option<(Ino, Instant)>,
    /// Whether there is anything for a checkpoint to write.
    pub changed: bool,
    pub closed: bool,
    pub attempt: Attempt,
    pub last_use: Instant,
}

/// What is known about the operation that holds the lock.
#[derive(Default)]
pub(super) struct Attempt {
    /// It has begun to change things, so it must run to its end.
    pub begun: bool,
    /// It has waited for room once, so waiting again would give it no more.
    pub settled: bool,
}

impl State {
    /// The state that a superblock describes, or a new filesystem that belongs to this process's user.
    pub fn new(disk: Arc<Disk>, stored: Option<Superblock>) -> Result<Self> {
        let blank = || Totals {
            sequence: 0,
            promised: 0,
            inodes: 0,
            next_inode: ROOT,
            next_pack: 0,
            salt: rand::random(),
        };
        let mut state = Self {
            block_size: disk.budget.block_size as u64,
            tree: Tree::new(disk.clone(), stored.map(|stored| stored.top)),
            space: Space::new(
                disk.blocks,
                stored.map_or(COPIES.len() as u64, |stored| stored.used),
            ),
            totals: stored.map_or_else(blank, |stored| stored.totals),
            dirty: DirtyBlocks::new(),
            open_pack: None,
            streams: Streams::new(),
            references: References::default(),
            own_orphans: HashSet::new(),
            has_old_orphans: false,
            newest_orphan: None,
            changed: stored.is_none(),
            closed: false,
            attempt: Attempt::default(),
            last_use: Instant::now(),
            disk,
        };
        if stored.is_none() {
            state.totals.next_inode += 1;
            state.totals.inodes += 1;
            state.make_root()?;
        }
        Ok(state)
    }

    fn make_root(&mut self) -> Step<()> {
        let mut root = Inode::of_this_user(FileKind::Directory, 0o755);
        (root.attr.ino, root.attr.links, root.parent) = (ROOT, 2, ROOT);
        self.save(&root)
    }

    /// Starts an attempt. Until it begins to change things, it halts where it would read a node.
    pub fn enter(&mut self, settled: bool, defer_reads: bool) {
        self.attempt = Attempt {
            begun: false,
            settled,
        };
        self.tree.nodes.defer_reads = defer_reads;
    }

    /// The point of no return: after this, an operation neither halts nor refuses.
    pub fn begin(&mut self) {
        self.attempt.begun = true;
        self.tree.nodes.defer_reads = false;
        self.changed = true;
    }
}
