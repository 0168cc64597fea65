//! One pass over the tree, which notes what the records say and what they add up to.

use std::collections::{BTreeMap, BTreeSet};

use super::walk::{Met, walk};
use crate::error::Result;
use crate::fs::directory::{Entry, decode_positions, name_key};
use crate::fs::disk::Disk;
use crate::fs::error::malformed;
use crate::fs::extent::{Extent, Place};
use crate::fs::inode::{FileKind, Ino, Inode};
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

/// The inode whose records are being read, and what they make of it.
struct Current {
    stored: Option<Inode>,
    found: Inode,
    /// A sum over the directory's records by name, less the same sum over its entries.
    index_balance: u64,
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
    current: Option<Current>,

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

    /// A record of an inode. Kinds that a later version may add are left alone.
    fn owned(&mut self, key: Key, value: &[u8], lost: &BTreeSet<u64>) -> Result<()> {
        let Some(kind) = key.kind() else {
            return Ok(());
        };
        if self
            .current
            .as_ref()
            .is_some_and(|current| current.found.ino() != key.object)
        {
            self.finish_inode();
        }
        let mut current = match self.current.take() {
            Some(current) => current,
            None => Current::start(key, kind, value)?,
        };
        let result = match (kind, current.found.attr.kind) {
            (Kind::Inode | Kind::Attributes, _) | (Kind::Target, FileKind::Symlink) => Ok(()),
            (Kind::Extent, FileKind::File) => self.extent(&mut current, key, value, lost),
            (Kind::Entry, FileKind::Directory) => self.entry(&mut current, key, value),
            (Kind::Name, FileKind::Directory) => decode_positions(value).map(|positions| {
                positions
                    .into_iter()
                    .for_each(|position| current.index_balance ^= mix(key, position));
            }),
            _ => Err(malformed("record")),
        };
        self.current = Some(current);
        result
    }

    fn entry(&mut self, current: &mut Current, key: Key, value: &[u8]) -> Result<()> {
        let entry = Entry::decode(key, value)?;
        current.index_balance ^= mix(
            name_key(&self.superblock.totals.salt, key.object, &entry.name),
            entry.position,
        );
        current.found.next_position = current.found.next_position.max(entry.position + 1);
        self.entries
            .push((entry.ino, entry.directory, entry.position));
        Ok(())
    }

    fn extent(
        &mut self,
        current: &mut Current,
        key: Key,
        value: &[u8],
        lost: &BTreeSet<u64>,
    ) -> Result<()> {
        let extent = Extent::decode(key, value, self.superblock.blocks, self.block_size)?;
        let (inode, mut length) = (&mut current.found, extent.count * self.block_size);
        let blocks = match extent.place {
            Place::Blocks(start) => {
                (start..start + extent.count).for_each(|block| self.hold(block));
                start..start + extent.count
            }
            Place::Fragment {
                pack,
                length: packed,
                ..
            } => {
                let (pack, fragments) = self
                    .packs
                    .get_mut(&pack)
                    .ok_or_else(|| malformed("fragment"))?;
                (*fragments, inode.packed, length) = (*fragments + 1, packed, packed.into());
                pack.block..pack.block + 1
            }
            Place::Promised => {
                self.promised += extent.count;
                0..0
            }
        };
        inode.attr.allocated += length;
        if current.stored.is_none() && !blocks.is_empty() {
            inode.attr.size = (extent.first * self.block_size + length).min(crate::fs::MAX_SIZE);
        }
        for block in lost.range(blocks.clone()) {
            self.affected.insert(key.object);
            self.plan(
                "pieces of file data that are lost",
                Fix::Hole(key.object, extent.first + block - blocks.start),
            );
        }
        Ok(())
    }

    fn finish_inode(&mut self) {
        let Some(Current {
            stored,
            found,
            index_balance,
        }) = self.current.take()
        else {
            return;
        };
        let ino = found.ino();
        if index_balance != 0 {
            self.affected.insert(ino);
            self.plan(
                "directories whose index does not match their entries",
                Fix::Reindex(ino),
            );
        }
        if stored != Some(found) {
            self.affected.insert(ino);
            self.mended.insert(ino, found);
            self.plan("inodes that are lost or have lost data", Fix::Inode(ino));
        }
        self.files.insert(
            ino,
            File {
                is_directory: found.is_directory(),
                links: found.attr.links,
                parent: found.parent,
            },
        );
    }
}

impl Current {
    /// Starts from an inode's first record. If the inode is lost, its content says what it was.
    fn start(key: Key, kind: Kind, value: &[u8]) -> Result<Self> {
        let (stored, mut found) = match kind {
            Kind::Inode if key.offset == 0 => {
                Inode::decode(key.object, value).map(|inode| (Some(inode), inode))?
            }
            Kind::Extent => (None, Inode::of_this_user(FileKind::File, 0o600)),
            Kind::Name | Kind::Entry => (None, Inode::of_this_user(FileKind::Directory, 0o700)),
            _ => return Err(malformed("record")),
        };
        (found.attr.ino, found.attr.allocated, found.packed) = (key.object, 0, 0);
        Ok(Self {
            stored,
            found,
            index_balance: 0,
        })
    }
}

/// The key is a keyed hash already, so an odd multiple of it serves as one for the pair.
fn mix(name: Key, position: u64) -> u64 {
    name.offset.wrapping_mul(position << 1 | 1)
}
