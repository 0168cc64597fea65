//! One pass over the tree, which notes what the records say and what they add up to.

use std::collections::{BTreeMap, BTreeSet};

use super::files::Current;
use super::walk::{Met, walk};
use crate::error::Result;
use crate::fs::disk::Disk;
use crate::fs::inode::{Ino, Inode};
use crate::fs::pack::Pack;
use crate::fs::space::{Bits, PAGE_BLOCKS, decode_page};
use crate::fs::superblock::{COPIES, Superblock};
use crate::fs::tree::{GLOBAL, Key, Kind};

/// One step of a repair. They are carried out in the order of the variants.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Fix {
    /// Remove a record, and nothing else.
    Discard(Key),
    Pack {
        number: u64,
        block: u64,
        fragments: u32,
    },
    /// Store an inode as `Survey::mended` has it.
    Inode(Ino),
    /// Build a directory's records by name anew.
    Reindex(Ino),
    /// Remove the entry at a position of a directory.
    Unname(Ino, u64),
    Links {
        ino: Ino,
        links: u32,
        parent: Ino,
    },
    /// Make one index of a file a hole.
    Hole(Ino, u64),
    /// Give a file a name in `/lost+found`.
    Adopt(Ino),
}

/// What is kept of every inode until all entries have been seen.
pub struct File {
    pub is_directory: bool,
    pub links: u32,
    pub parent: Ino,
}

pub struct Survey {
    pub superblock: Superblock,
    pub block_size: u64,
    /// The blocks that something holds, and those that the stored bitmap says are in use.
    pub held: BTreeMap<u64, Bits>,
    pub bitmap: BTreeMap<u64, Bits>,
    pub nodes: u64,
    pub promised: u64,
    pub files: BTreeMap<Ino, File>,
    /// Each entry's inode, directory and position.
    pub entries: Vec<(Ino, Ino, u64)>,
    pub orphans: BTreeSet<Ino>,
    /// Each pack's record, and how many fragments were found in it.
    pub packs: BTreeMap<u64, (Pack, u32)>,
    pub current: Option<Current>,

    pub problems: BTreeMap<&'static str, u64>,
    pub affected: BTreeSet<Ino>,
    /// Blocks to overwrite, each with its sound twin.
    pub bad_copies: Vec<(u64, u64)>,
    pub gaps: Vec<(Key, u8)>,
    pub fixes: BTreeSet<Fix>,
    pub mended: BTreeMap<Ino, Inode>,
}

impl Survey {
    pub fn take(disk: &Disk, superblock: Superblock, lost: &BTreeSet<u64>) -> Result<Self> {
        let mut survey = Self {
            superblock,
            block_size: disk.budget.block_size as u64,
            held: BTreeMap::new(),
            bitmap: BTreeMap::new(),
            nodes: 0,
            promised: 0,
            files: BTreeMap::new(),
            entries: Vec::new(),
            orphans: BTreeSet::new(),
            packs: BTreeMap::new(),
            current: None,
            problems: BTreeMap::new(),
            affected: BTreeSet::new(),
            bad_copies: Vec::new(),
            gaps: Vec::new(),
            fixes: BTreeSet::new(),
            mended: BTreeMap::new(),
        };
        COPIES.into_iter().for_each(|block| survey.hold(block));
        walk(disk, &superblock, &mut |met| survey.meet(met, lost))?;
        survey.finish_inode();
        survey.reconcile();
        Ok(survey)
    }

    pub fn note(&mut self, problem: &'static str) {
        *self.problems.entry(problem).or_default() += 1;
    }

    pub fn plan(&mut self, problem: &'static str, fix: Fix) {
        self.note(problem);
        self.fixes.insert(fix);
    }

    pub fn hold(&mut self, block: u64) {
        let page = self.held.entry(block / PAGE_BLOCKS).or_insert([0; _]);
        let (word, mask) = (
            &mut page[(block % PAGE_BLOCKS / 64) as usize],
            1 << (block % 64),
        );
        if std::mem::replace(word, *word | mask) & mask != 0 {
            self.note("blocks that are in use twice");
        }
    }

    fn meet(&mut self, met: Met, lost: &BTreeSet<u64>) {
        match met {
            Met::Node { pointer, bad } => {
                self.nodes += 1;
                pointer.0.into_iter().for_each(|block| self.hold(block));
                if let Some(bad) = bad {
                    self.note("blocks of metadata that have lost one of their two copies");
                    self.bad_copies
                        .push((bad, pointer.0[0] ^ pointer.0[1] ^ bad));
                }
            }
            Met::Gap { lowest, height } => {
                self.note("blocks of metadata that have lost both copies");
                self.gaps.push((lowest, height));
            }
            Met::Record(key, value) => {
                let read = if key.object == GLOBAL {
                    self.global(key, value)
                } else {
                    self.owned(key, value, lost)
                };
                if read.is_err() {
                    self.plan(
                        "records that are malformed or belong to nothing",
                        Fix::Discard(key),
                    );
                }
            }
        }
    }

    fn global(&mut self, key: Key, value: &[u8]) -> Result<()> {
        match key.kind() {
            Some(Kind::Pack) => {
                _ = self.packs.insert(
                    key.offset,
                    (Pack::decode(value, self.superblock.blocks)?, 0),
                )
            }
            Some(Kind::Orphan) => _ = self.orphans.insert(key.offset),
            Some(Kind::Bitmap) => _ = self.bitmap.insert(key.offset, decode_page(value)?),
            _ => {}
        }
        Ok(())
    }
}
