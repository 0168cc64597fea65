//! The owners of data that the filesystem's lock guards.

use std::sync::Arc;

use crate::fs::alloc::SpaceLedger;
use crate::fs::catalog::directories::NameIndex;
use crate::fs::catalog::inodes;
use crate::fs::catalog::xattrs::XattrLists;
use crate::fs::disk::Disk;
use crate::fs::file_data::{Neighbours, ReadAhead, WriteBack};
use crate::fs::halt::Tried;
use crate::fs::lifetimes::InodeKeeper;
use crate::fs::records::{FileKind, Ino, Inode, NameSalt, SUPERBLOCK_COPIES, Superblock, Totals};
use crate::fs::tree::Tree;

/// A plain bundle, of which an operation borrows the parts that it needs. Each part keeps its own
/// fields private.
pub struct FsParts {
    pub ledger: SpaceLedger,
    pub names: NameIndex,
    pub xattrs: XattrLists,
    pub keeper: InodeKeeper,
    pub write_back: WriteBack,
    pub read_ahead: ReadAhead,
    pub neighbours: Neighbours,
}

impl FsParts {
    /// The filesystem that a superblock describes, or a new one that belongs to this process's
    /// user.
    pub(super) fn new(disk: &Arc<Disk>, stored: Option<Superblock>) -> Tried<Self> {
        let blank = || Totals {
            sequence: 0,
            promised: 0,
            inodes: 0,
            next_inode: Ino::ROOT.expose(),
            next_pack: 0,
            salt: NameSalt::random(),
        };
        let totals = stored.map_or_else(blank, |stored| stored.totals);
        let used = stored.map_or(SUPERBLOCK_COPIES.len() as u64, |stored| stored.used);
        let tree = Tree::new(disk.link().clone(), stored.map(|stored| stored.top));
        let mut parts = Self {
            ledger: SpaceLedger::new(tree, used, totals.promised),
            names: NameIndex::new(totals.salt),
            xattrs: XattrLists::new(),
            keeper: InodeKeeper::new(totals.inodes, totals.next_inode),
            write_back: WriteBack::new(disk.clone(), totals.next_pack),
            read_ahead: ReadAhead::new(disk.clone()),
            neighbours: Neighbours::new(disk.clone()),
        };
        if stored.is_none() {
            let mut root = Inode::of_this_user(FileKind::Directory, 0o755);
            (root.attr.links, root.parent) = (2, Ino::ROOT);
            parts.ledger.begin();
            parts.keeper.number(&mut root);
            inodes::save(parts.ledger.tree(), &root)?;
        }
        Ok(parts)
    }

    /// The reverse of `new`: the superblock of a checkpoint that has just placed its nodes.
    pub(super) fn superblock(&mut self, sequence: u64) -> Superblock {
        Superblock {
            write_features: Superblock::MARKED,
            blocks: self.ledger.blocks(),
            used: self.ledger.used(),
            top: self.ledger.tree().top(),
            totals: Totals {
                sequence,
                promised: self.ledger.promised(),
                inodes: self.keeper.count(),
                next_inode: self.keeper.next_number(),
                next_pack: self.write_back.next_pack(),
                salt: self.names.salt(),
            },
        }
    }
}
