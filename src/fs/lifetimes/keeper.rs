//! Numbers new inodes, and destroys each when it has neither a name nor a reference.

use std::time::Instant;

use super::orphans::Orphans;
use super::references::References;
use crate::fs::alloc::{SpaceLedger, SpaceNeed};
use crate::fs::catalog::{extents, inodes};
use crate::fs::file_data::WriteBack;
use crate::fs::halt::Tried;
use crate::fs::records::{Ino, Inode, PAGE_BLOCKS, RecordKey, Time};
use crate::fs::tree::Tree;

pub struct InodeKeeper {
    /// How many inodes there are.
    count: u64,
    next_number: u64,
    references: References,
    orphans: Orphans,
}

impl InodeKeeper {
    pub fn new(count: u64, next_number: u64) -> Self {
        Self {
            count,
            next_number,
            references: References::default(),
            orphans: Orphans::default(),
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// Takes a repair's count for the truth.
    pub fn recount(&mut self, count: u64) {
        self.count = count;
    }

    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    /// Gives a new inode its number.
    pub fn number(&mut self, inode: &mut Inode) {
        inode.attr.ino = Ino::new(self.next_number);
        self.next_number += 1;
        self.count += 1;
    }

    pub fn add_reference(&mut self, ino: Ino) {
        self.references.add(ino);
    }

    pub fn drop_references(&mut self, ino: Ino, references: u64) {
        self.references.remove(ino, references);
    }

    /// Notes a new inode that has no name.
    pub fn add_orphan(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.orphans.add(tree, ino)
    }

    /// An orphan is about to get a name.
    pub fn adopt_orphan(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.orphans.remove(tree, ino)
    }

    /// The inode that lost its last name most recently, and when, until it is destroyed.
    pub fn newest_orphan(&self) -> Option<(Ino, Instant)> {
        self.orphans.newest()
    }

    /// An entry that named this inode is gone.
    pub fn drop_link(
        &mut self,
        ledger: &mut SpaceLedger,
        write_back: &mut WriteBack,
        mut inode: Inode,
    ) -> Tried<()> {
        inode.attr.links = match inode.is_directory() {
            true => 0,
            false => inode.attr.links.saturating_sub(1),
        };
        inode.attr.ctime = Time::now();
        if inode.attr.links == 0 {
            if !self.references.any(inode.ino()) {
                return self.destroy(ledger, write_back, inode);
            }
            self.orphans.add_unlinked(ledger.tree(), inode.ino())?;
        }
        inodes::save(ledger.tree(), &inode)
    }

    /// Whether this mount has made the inode an orphan, and its last reference is gone.
    pub fn is_abandoned(&self, ino: Ino) -> bool {
        self.orphans.is_own(ino) && !self.references.any(ino)
    }

    /// Destroys an orphan. This admits the operation.
    pub fn reclaim(
        &mut self,
        ledger: &mut SpaceLedger,
        write_back: &mut WriteBack,
        ino: Ino,
    ) -> Tried<()> {
        let inode = nameless(ledger.tree(), ino)?;
        ledger.admit(SpaceNeed::Nothing)?;
        self.orphans.remove(ledger.tree(), ino)?;
        inode.map_or(Ok(()), |inode| self.destroy(ledger, write_back, inode))
    }

    /// Whether an earlier mount has left orphans.
    pub fn has_old_orphans(&self, tree: &mut Tree) -> Tried<bool> {
        Ok(self.orphans.first_old(tree)?.is_some())
    }

    /// Frees a bounded part of an old orphan, or the orphan itself once it holds no data. So even
    /// the largest can be reclaimed by mounts that each do little. This admits the operation.
    pub fn shrink_old_orphan(
        &mut self,
        ledger: &mut SpaceLedger,
        write_back: &mut WriteBack,
    ) -> Tried<()> {
        let tree = ledger.tree();
        let Some(ino) = self.orphans.first_old(tree)? else {
            return Ok(());
        };
        match (
            nameless(tree, ino)?,
            extents::first(tree, ino, 0..u64::MAX)?,
        ) {
            (Some(mut inode), Some(extent)) => {
                ledger.admit(SpaceNeed::Nothing)?;
                let end = extent.end().min(extent.first + PAGE_BLOCKS);
                write_back.unmap(ledger, &mut inode, extent.first..end)?;
                inodes::save(ledger.tree(), &inode)
            }
            _ => self.reclaim(ledger, write_back, ino),
        }
    }

    fn destroy(
        &mut self,
        ledger: &mut SpaceLedger,
        write_back: &mut WriteBack,
        mut inode: Inode,
    ) -> Tried<()> {
        write_back.unmap(ledger, &mut inode, 0..u64::MAX)?;
        self.count = self.count.saturating_sub(1);
        ledger.tree().clear(RecordKey::all_of(inode.ino()))
    }
}

/// The inode that an orphan's record stands for, unless that record is wrong and it has a name.
fn nameless(tree: &mut Tree, ino: Ino) -> Tried<Option<Inode>> {
    let inode = inodes::find(tree, ino)?;
    Ok(inode.filter(|inode| inode.attr.links == 0 && ino != Ino::ROOT))
}
