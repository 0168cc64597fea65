//! *Orphans*: inodes without a name. Each has a record of its own, so that a later mount finds
//! those that this one leaves behind. To that mount they are *old* orphans.

use std::collections::HashSet;
use std::time::Instant;

use crate::fs::halt::Tried;
use crate::fs::records::{Ino, RecordKind};
use crate::fs::tree::Tree;

#[derive(Default)]
pub struct Orphans {
    /// The orphans that this mount has made, and has not destroyed yet.
    own: HashSet<Ino>,
    /// The one that lost its last name most recently, and when.
    newest: Option<(Ino, Instant)>,
}

impl Orphans {
    pub fn add(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.own.insert(ino);
        tree.put(RecordKind::Orphan.global(ino.expose()), &[])
    }

    /// The same, for an inode that has just lost its last name.
    pub fn add_unlinked(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.newest = Some((ino, Instant::now()));
        self.add(tree, ino)
    }

    pub fn remove(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.own.remove(&ino);
        self.newest.take_if(|(newest, _)| *newest == ino);
        tree.remove(RecordKind::Orphan.global(ino.expose()))
    }

    pub fn is_own(&self, ino: Ino) -> bool {
        self.own.contains(&ino)
    }

    pub fn newest(&self) -> Option<(Ino, Instant)> {
        self.newest
    }

    pub fn first_old(&self, tree: &mut Tree) -> Tried<Option<Ino>> {
        let mut found = None;
        tree.scan(RecordKind::Orphan.from(Ino::NONE, 0), |key, _| {
            found = Some(Ino::new(key.offset)).filter(|&ino| !self.is_own(ino));
            Ok(found.is_none())
        })?;
        Ok(found)
    }
}
