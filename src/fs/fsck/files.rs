//! The part of a survey that reads the records of one inode after another.

use std::collections::BTreeSet;

use super::survey::{File, Fix, Survey};
use crate::error::Result;
use crate::fs::directory::{Entry, decode_positions, name_key};
use crate::fs::error::malformed;
use crate::fs::extent::{Extent, Place};
use crate::fs::inode::{FileKind, Inode};
use crate::fs::tree::{Key, Kind};
use crate::fs::xattr::Xattrs;

/// A long value, as far as its parts have been met.
#[derive(Default)]
struct Parts {
    keys: Vec<Key>,
    bytes: Vec<u8>,
}

impl Parts {
    fn add(&mut self, key: Key, value: &[u8]) -> Result<()> {
        if key.offset != self.keys.len() as u64 {
            return Err(malformed("long value"));
        }
        self.keys.push(key);
        self.bytes.extend(value);
        Ok(())
    }
}

/// The inode whose records are being read, and what they make of it.
pub struct Current {
    stored: Option<Inode>,
    found: Inode,
    /// A sum over the directory's records by name, less the same sum over its entries.
    index_balance: u64,
    xattrs: Parts,
    target: Parts,
}

impl Survey {
    /// A record of an inode. Kinds that a later version may add are left alone.
    pub fn owned(&mut self, key: Key, value: &[u8], lost: &BTreeSet<u64>) -> Result<()> {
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
            (Kind::Inode, _) => Ok(()),
            (Kind::Attributes, _) => current.xattrs.add(key, value),
            (Kind::Target, FileKind::Symlink) => current.target.add(key, value),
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

    pub fn finish_inode(&mut self) {
        let Some(Current {
            stored,
            found,
            index_balance,
            xattrs,
            target,
        }) = self.current.take()
        else {
            return;
        };
        let ino = found.ino();
        if found.attr.kind == FileKind::Symlink && target.bytes.len() as u64 != found.attr.size {
            let keys = target
                .keys
                .into_iter()
                .chain(xattrs.keys)
                .chain([Kind::Inode.key(ino, 0)]);
            self.fixes.extend(keys.map(Fix::Discard));
            return self.note("symbolic links whose target is lost");
        }
        if Xattrs::decode(&xattrs.bytes).is_err() {
            self.affected.insert(ino);
            self.fixes.extend(xattrs.keys.into_iter().map(Fix::Discard));
            self.note("files whose extended attributes are lost");
        }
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
            xattrs: Parts::default(),
            target: Parts::default(),
        })
    }
}

/// The key is a keyed hash already, so an odd multiple of it serves as one for the pair.
fn mix(name: Key, position: u64) -> u64 {
    name.offset.wrapping_mul(position << 1 | 1)
}
