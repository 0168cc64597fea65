//! Spots programs that read one small file after another, and fetches the next files with the one
//! that they wait for.
//!
//! A file's *neighbours* are those beside it in a listing, and those with the nearest inode
//! numbers, which were made just before and after it. Each read of a neighbour earns *credit*, and
//! only credit pays for reading ahead. So a program that jumps about costs no more accesses.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;

use super::write_back::WriteBack;
use crate::fs::catalog::{extents, inodes};
use crate::fs::disk::Disk;
use crate::fs::halt::Tried;
use crate::fs::records::{Attributes, FileKind, FsBlock, Ino};
use crate::fs::tree::Tree;

/// The *head* of a file is its first bytes, up to this many. No more is fetched of a neighbour.
const HEAD: u64 = 256 << 10;
/// A longer file has enough to read ahead in itself.
const SMALL: u64 = 1 << 20;
/// Two files are near when at most this far apart, in a listing or by number.
const NEAR: usize = 32;
/// The blocks that may be read ahead for each block of an expected file.
const REWARD: usize = 4;
/// The files that are looked at on each side, for each block of credit.
const REACH: usize = 4;
/// How many listed files are remembered, and how many visited ones.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).expect("not zero");

#[derive(Clone, Copy, PartialEq, Eq)]
enum FileVisit {
    Fetched,
    Read,
}

pub struct Neighbours {
    disk: Arc<Disk>,
    /// The files that were listed last, in turn, each after its directory.
    listed: VecDeque<(Ino, Ino)>,
    visits: LruCache<Ino, FileVisit>,
    /// The file whose start was read last.
    previous: Option<Ino>,
    credit: usize,
}

impl Neighbours {
    pub fn new(disk: Arc<Disk>) -> Self {
        Self {
            disk,
            listed: VecDeque::new(),
            visits: LruCache::sparse(REMEMBERED),
            previous: None,
            credit: 0,
        }
    }

    pub fn note_listed(&mut self, directory: Ino, file: &Attributes) {
        if file.kind == FileKind::File && file.size > 0 {
            if self.listed.len() == REMEMBERED.get() {
                self.listed.pop_front();
            }
            self.listed.push_back((directory, file.ino));
        }
    }

    /// Notes that the start of a file is wanted. If it was expected and is not cached, its head is
    /// fetched in one batch with those of its neighbours.
    pub fn follow(&mut self, tree: &mut Tree, write_back: &WriteBack, ino: Ino) -> Tried<()> {
        let Some(previous) = self.previous.filter(|&previous| previous != ino) else {
            self.note_read(ino);
            return Ok(());
        };
        let is_near = previous.expose().abs_diff(ino.expose()) <= NEAR as u64;
        let visit = self.visits.peek(&ino).copied();
        if is_near
            || visit == Some(FileVisit::Fetched)
            || self.beside(ino, NEAR).contains(&previous)
        {
            let head = self.head(tree, write_back, ino)?;
            let credit = (self.credit + REWARD * head.len()).min(self.disk.link().budget().batch);
            let is_missing = head.iter().any(|&block| !self.disk.cache().expects(block));
            if is_missing && inodes::get(tree, ino)?.attr.size <= SMALL {
                if visit == Some(FileVisit::Read) {
                    // The same files are being read once more.
                    self.visits.clear();
                    self.visits.put(previous, FileVisit::Read);
                }
                let mut files = self.beside(ino, REACH * credit);
                if is_near {
                    let numbers = outward(ino.expose(), REACH * credit);
                    files.extend(numbers.map(Ino::new));
                }
                self.credit = credit - self.fetch(tree, write_back, head, files, credit)?;
            } else {
                self.credit = credit;
            }
        }
        self.note_read(ino);
        Ok(())
    }

    fn note_read(&mut self, ino: Ino) {
        self.visits.put(ino, FileVisit::Read);
        self.previous = Some(ino);
    }

    /// The files of its directory that were listed on either side of this one, nearest first.
    fn beside(&self, ino: Ino, reach: usize) -> Vec<Ino> {
        let Some(at) = self.listed.iter().rposition(|&(_, file)| file == ino) else {
            return Vec::new();
        };
        let listed = outward(at as u64, reach).filter_map(|at| self.listed.get(at as usize));
        let siblings = listed.filter(|(directory, _)| *directory == self.listed[at].0);
        siblings.map(|&(_, file)| file).collect()
    }

    /// The stored blocks of a file's head.
    fn head(&self, tree: &mut Tree, write_back: &WriteBack, ino: Ino) -> Tried<Vec<FsBlock>> {
        let most = self.disk.link().budget().batch as u64 / 4;
        let indexes = (HEAD / tree.geometry().block_size).min(most).max(1);
        let locations = extents::locate(tree, ino, 0..indexes)?.into_iter();
        let blocks = locations.map(|location| location.block);
        Ok(blocks
            .filter(|&block| write_back.dirty(block).is_none())
            .collect())
    }

    /// Asks for these blocks, and for the heads of as many files as the credit pays for. Returns
    /// the credit that this took.
    fn fetch(
        &mut self,
        tree: &mut Tree,
        write_back: &WriteBack,
        mut blocks: Vec<FsBlock>,
        mut files: Vec<Ino>,
        credit: usize,
    ) -> Tried<usize> {
        files.retain(|file| self.visits.peek(file) != Some(&FileVisit::Read));
        inodes::gather(tree, files.iter().copied())?;
        let (cache, mut fetched) = (self.disk.cache(), Vec::new());
        for file in files {
            let mut head = self.head(tree, write_back, file)?;
            let has_data = !head.is_empty();
            head.retain(|block| !blocks.contains(block) && !cache.expects(*block));
            if blocks.len() + head.len() > credit {
                break;
            }
            blocks.extend(head);
            fetched.extend(has_data.then_some(file));
        }
        cache.read_ahead(&blocks);
        for file in fetched {
            self.visits.put(file, FileVisit::Fetched);
        }
        Ok(blocks.len().min(credit))
    }
}

/// The numbers on both sides of `middle`, nearest first.
fn outward(middle: u64, reach: usize) -> impl Iterator<Item = u64> {
    let both = move |distance| [middle.checked_add(distance), middle.checked_sub(distance)];
    (1..=reach as u64).flat_map(both).flatten()
}
