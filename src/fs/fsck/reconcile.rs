//! Compares what a survey counted with what the records claim.

use std::collections::BTreeMap;

use super::survey::{File, Fix, Survey};
use crate::fs::ROOT;
use crate::fs::inode::{FileKind, Ino, Inode};
use crate::fs::tree::{GLOBAL, Kind};

/// What the entries say about one inode.
#[derive(Clone, Copy, Default)]
struct Named {
    names: u32,
    parent: Ino,
    subdirectories: u32,
}

impl Survey {
    pub fn reconcile(&mut self) {
        self.reconcile_packs();
        self.ensure_root();
        let named = self.count_names();
        self.reconcile_links(&named);
        self.reconcile_totals();
    }

    fn reconcile_packs(&mut self) {
        for (number, (pack, fragments)) in std::mem::take(&mut self.packs) {
            if fragments == 0 {
                self.plan(
                    "packs that hold nothing",
                    Fix::Discard(Kind::Pack.key(GLOBAL, number)),
                );
                continue;
            }
            self.hold(pack.block);
            if fragments != pack.fragments {
                self.plan(
                    "packs with a wrong count",
                    Fix::Pack {
                        number,
                        block: pack.block,
                        fragments,
                    },
                );
            }
        }
    }

    fn ensure_root(&mut self) {
        if !self.files.get(&ROOT).is_some_and(|root| root.is_directory) {
            let mut root = Inode::of_this_user(FileKind::Directory, 0o700);
            root.attr.ino = ROOT;
            self.mended.insert(ROOT, root);
            self.files.insert(
                ROOT,
                File {
                    is_directory: true,
                    links: 0,
                    parent: 0,
                },
            );
            self.affected.insert(ROOT);
            self.plan("inodes that are lost or have lost data", Fix::Inode(ROOT));
        }
    }

    fn count_names(&mut self) -> BTreeMap<Ino, Named> {
        let mut all = BTreeMap::from([(
            ROOT,
            Named {
                names: 1,
                parent: ROOT,
                subdirectories: 0,
            },
        )]);
        for (ino, directory, position) in std::mem::take(&mut self.entries) {
            let named = all.entry(ino).or_default();
            match self.files.get(&ino) {
                Some(file) if !file.is_directory => named.names = named.names.saturating_add(1),
                Some(_) if named.names == 0 => {
                    (named.names, named.parent) = (1, directory);
                    all.entry(directory).or_default().subdirectories += 1;
                }
                _ => {
                    self.affected.insert(ino);
                    self.plan("names whose file is lost", Fix::Unname(directory, position));
                }
            }
        }
        all
    }

    fn reconcile_links(&mut self, all: &BTreeMap<Ino, Named>) {
        let files = std::mem::take(&mut self.files);
        for (&ino, file) in &files {
            let Named {
                names,
                parent,
                subdirectories,
            } = all.get(&ino).copied().unwrap_or_default();
            let orphan = names == 0 && file.links == 0 && self.orphans.contains(&ino);
            let links = if file.is_directory && !orphan {
                subdirectories.saturating_add(2)
            } else {
                names
            };
            if names == 0 && !orphan {
                self.affected.insert(ino);
                self.plan("files whose names are lost", Fix::Adopt(ino));
            }
            if links != file.links || (names > 0 && parent != file.parent) {
                self.plan(
                    "files with a wrong count of links",
                    Fix::Links { ino, links, parent },
                );
            }
        }
        self.files = files;
    }

    pub fn used(&self) -> u64 {
        self.held
            .values()
            .flatten()
            .map(|word| u64::from(word.count_ones()))
            .sum()
    }

    /// The pages of the stored bitmap that are wrong.
    pub fn wrong_pages(&self) -> impl Iterator<Item = u64> {
        let page = |pages: &BTreeMap<_, _>, number| pages.get(&number).copied().unwrap_or([0; _]);
        let numbers = self.held.keys().chain(
            self.bitmap
                .keys()
                .filter(|number| !self.held.contains_key(number)),
        );
        numbers
            .copied()
            .filter(move |&number| page(&self.held, number) != page(&self.bitmap, number))
    }

    fn reconcile_totals(&mut self) {
        for _ in 0..self.wrong_pages().count() {
            self.note("pages of the map of free blocks that are wrong");
        }
        let stored = self.superblock;
        let counted = (
            self.used(),
            self.nodes,
            self.promised,
            self.files.len() as u64,
        );
        if counted
            != (
                stored.used,
                stored.top.nodes,
                stored.totals.promised,
                stored.totals.inodes,
            )
        {
            self.note("superblocks whose totals are wrong");
        }
    }
}
