//! Counts the names of each inode, and compares them with what the inodes claim.

use std::collections::{BTreeMap, BTreeSet};

use super::diagnosis::{Diagnosis, Fix};
use crate::fs::records::{FileKind, Ino, Inode, NameEntry};

/// What an inode says of itself.
struct ClaimedLinks {
    is_directory: bool,
    links: u32,
    parent: Ino,
}

/// What the entries say about one inode.
#[derive(Clone, Copy, Default)]
struct CountedLinks {
    names: u32,
    parent: Ino,
    subdirectories: u32,
}

#[derive(Default)]
pub struct NameTally {
    inodes: BTreeMap<Ino, ClaimedLinks>,
    /// Each entry's inode, directory and position.
    entries: Vec<(Ino, Ino, u64)>,
    orphans: BTreeSet<Ino>,
}

impl NameTally {
    pub fn add_inode(&mut self, inode: &Inode) {
        let claimed = ClaimedLinks {
            is_directory: inode.is_directory(),
            links: inode.attr.links,
            parent: inode.parent,
        };
        self.inodes.insert(inode.ino(), claimed);
    }

    pub fn add_entry(&mut self, entry: &NameEntry) {
        self.entries
            .push((entry.ino, entry.directory, entry.position));
    }

    pub fn add_orphan(&mut self, ino: Ino) {
        self.orphans.insert(ino);
    }

    pub fn inode_count(&self) -> u64 {
        self.inodes.len() as u64
    }

    pub fn is_directory(&self, ino: Ino) -> bool {
        self.inodes
            .get(&ino)
            .is_some_and(|inode| inode.is_directory)
    }

    pub fn is_orphan(&self, ino: Ino) -> bool {
        self.orphans.contains(&ino)
    }

    /// Call it once, when every record has been met.
    pub fn reconcile(&mut self, diagnosis: &mut Diagnosis) {
        if !self.is_directory(Ino::ROOT) {
            let mut root = Inode::of_this_user(FileKind::Directory, 0o700);
            root.attr.ino = Ino::ROOT;
            self.add_inode(&root);
            diagnosis.replace_inode(root);
        }
        let counted = self.count_names(diagnosis);
        for (&ino, claimed) in &self.inodes {
            let CountedLinks {
                names,
                parent,
                subdirectories,
            } = counted.get(&ino).copied().unwrap_or_default();
            let orphan = names == 0 && claimed.links == 0 && self.is_orphan(ino);
            let links = match claimed.is_directory && !orphan {
                true => subdirectories.saturating_add(2),
                false => names,
            };
            if names == 0 && !orphan {
                diagnosis.plan_for(ino, "files whose names are lost", [Fix::Adopt(ino)]);
            }
            if links != claimed.links || (names > 0 && parent != claimed.parent) {
                let fix = Fix::Links { ino, links, parent };
                diagnosis.plan("files with a wrong count of links", [fix]);
            }
        }
    }

    fn count_names(&mut self, diagnosis: &mut Diagnosis) -> BTreeMap<Ino, CountedLinks> {
        let root = CountedLinks {
            names: 1,
            parent: Ino::ROOT,
            subdirectories: 0,
        };
        let mut all = BTreeMap::from([(Ino::ROOT, root)]);
        for (ino, directory, position) in std::mem::take(&mut self.entries) {
            let counted = all.entry(ino).or_default();
            match self.inodes.get(&ino) {
                Some(inode) if !inode.is_directory => {
                    counted.names = counted.names.saturating_add(1)
                }
                Some(_) if counted.names == 0 => {
                    (counted.names, counted.parent) = (1, directory);
                    all.entry(directory).or_default().subdirectories += 1;
                }
                // The inode is gone, or it is a directory and this would be its second name.
                _ => diagnosis.plan_for(
                    ino,
                    "names whose file is lost",
                    [Fix::Unname(directory, position)],
                ),
            }
        }
        all
    }
}
