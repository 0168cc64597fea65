//! Directory entries. Each has two records: one by position, for listing, and one by the hash of
//! its name, for lookups.
//!
//! Positions rise and are never reused. A listing runs from the newest down, so it never meets an
//! entry twice, and never chases new ones. It also meets inodes in the order of the tree.

use nix::errno::Errno;
use sha2::{Digest, Sha256};

use super::codec::{Reader, record};
use super::error::{FsResult, Step, malformed};
use super::inode::{Attributes, Ino, Inode};
use super::state::State;
use super::superblock::MAX_COUNT;
use super::tree::{Key, Kind};
use super::{Filesystem, MAX_NAME};
use crate::error::Result;

/// Positions 1 and 2 are `.` and `..`.
pub(super) const FIRST_POSITION: u64 = 3;

/// One line of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DirEntry {
    /// Its name.
    pub name: Vec<u8>,
    /// What it names.
    pub attributes: Attributes,
    /// Pass this to `Filesystem::list` to go on after this entry.
    pub position: u64,
}

#[derive(Clone)]
pub(super) struct Entry {
    pub directory: Ino,
    pub position: u64,
    pub ino: Ino,
    pub name: Vec<u8>,
}

impl Entry {
    pub fn key(&self) -> Key {
        entry_key(self.directory, self.position)
    }

    pub fn decode(key: Key, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "directory entry");
        let (ino, name, position) = (reader.u64()?, reader.rest(), !key.offset);
        reader
            .require(check_name(name).is_ok() && (FIRST_POSITION..MAX_COUNT).contains(&position))?;
        Ok(Self {
            directory: key.object,
            position,
            ino,
            name: name.to_vec(),
        })
    }
}

fn entry_key(directory: Ino, position: u64) -> Key {
    Kind::Entry.key(directory, !position)
}

pub(super) fn name_key(salt: &[u8], directory: Ino, name: &[u8]) -> Key {
    let hash = Sha256::new()
        .chain_update(salt)
        .chain_update(name)
        .finalize();
    Kind::Name.key(directory, u64::from_le_bytes(hash.as_chunks().0[0]))
}

/// The positions of the entries whose names share a hash.
pub(super) fn decode_positions(bytes: &[u8]) -> Result<Vec<u64>> {
    match bytes.as_chunks() {
        (words @ [_, ..], []) if words.len() < 64 => {
            Ok(words.iter().copied().map(u64::from_le_bytes).collect())
        }
        _ => Err(malformed("name index")),
    }
}

fn check_name(name: &[u8]) -> Result<(), Errno> {
    if name.len() > MAX_NAME {
        return Err(Errno::ENAMETOOLONG);
    }
    let reserved = matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0);
    if reserved { Err(Errno::EINVAL) } else { Ok(()) }
}

impl State {
    /// A directory that has not been removed.
    pub fn directory(&mut self, ino: Ino) -> Step<Inode> {
        let inode = self.inode(ino)?;
        match (inode.is_directory(), inode.attr.links) {
            (false, _) => Err(Errno::ENOTDIR.into()),
            (true, 0) => Err(Errno::ENOENT.into()),
            (true, _) => Ok(inode),
        }
    }

    fn positions(&mut self, key: Key) -> Step<Vec<u64>> {
        Ok(self.tree.get(key, decode_positions)?.unwrap_or_default())
    }

    fn set_positions(&mut self, key: Key, positions: &[u64]) -> Step<()> {
        let bytes: Vec<u8> = positions
            .iter()
            .flat_map(|position| position.to_le_bytes())
            .collect();
        if bytes.is_empty() {
            self.tree.remove(key)
        } else {
            self.tree.put(key, &bytes)
        }
    }

    pub fn entry_at(&mut self, directory: Ino, position: u64) -> Step<Option<Entry>> {
        let key = entry_key(directory, position);
        self.tree.get(key, |bytes| Entry::decode(key, bytes))
    }

    pub fn find_entry(&mut self, directory: Ino, name: &[u8]) -> Step<Option<Entry>> {
        check_name(name)?;
        for position in self.positions(name_key(&self.totals.salt, directory, name))? {
            let entry = self
                .entry_at(directory, position)?
                .ok_or_else(|| malformed("name index"))?;
            if entry.name == name {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// The inode that an entry names.
    pub fn named(&mut self, entry: &Entry) -> Step<Inode> {
        Ok(self
            .find_inode(entry.ino)?
            .ok_or_else(|| malformed("directory entry"))?)
    }

    pub fn is_empty(&mut self, directory: Ino) -> Step<bool> {
        Ok(self
            .tree
            .first(Kind::Entry.from(directory, 0), |_, _| Ok(()))?
            .is_none())
    }

    /// Stores an entry. If its position is taken, the name there must be the same.
    pub fn put_entry(&mut self, entry: &Entry) -> Step<()> {
        let key = name_key(&self.totals.salt, entry.directory, &entry.name);
        let mut positions = self.positions(key)?;
        if !positions.contains(&entry.position) {
            positions.push(entry.position);
            self.set_positions(key, &positions)?;
        }
        self.tree.put(
            entry.key(),
            &[&record![entry.ino], &entry.name[..]].concat(),
        )
    }

    /// Stores an entry at a new position. The caller saves the directory.
    pub fn add_entry(&mut self, directory: &mut Inode, name: &[u8], ino: Ino) -> Step<()> {
        let position = directory.next_position;
        directory.next_position += 1;
        self.put_entry(&Entry {
            directory: directory.ino(),
            position,
            ino,
            name: name.to_vec(),
        })
    }

    pub fn remove_entry(&mut self, entry: &Entry) -> Step<()> {
        let key = name_key(&self.totals.salt, entry.directory, &entry.name);
        let mut positions = self.positions(key)?;
        positions.retain(|&position| position != entry.position);
        self.set_positions(key, &positions)?;
        self.tree.remove(entry.key())
    }

    fn list(&mut self, ino: Ino, after: u64, limit: usize) -> Step<Vec<DirEntry>> {
        let directory = self.directory(ino)?;
        let dots = [(1, ".", ino), (2, "..", directory.parent)]
            .into_iter()
            .skip(after.min(2) as usize);
        let mut entries: Vec<Entry> = dots
            .map(|(position, name, target)| Entry {
                directory: ino,
                position,
                ino: target,
                name: name.into(),
            })
            .collect();
        let from = if after < FIRST_POSITION {
            0
        } else {
            !(after - 1)
        };
        self.tree.scan(Kind::Entry.from(ino, from), |key, bytes| {
            entries.push(Entry::decode(key, bytes)?);
            Ok(entries.len() < limit)
        })?;
        let describe = |entry: Entry| {
            let inode = self.named(&entry)?;
            Ok(DirEntry {
                name: entry.name,
                attributes: self.attributes(&inode)?,
                position: entry.position,
            })
        };
        entries.into_iter().take(limit).map(describe).collect()
    }
}

impl Filesystem {
    /// What a name in a directory stands for, if anything. This takes a reference: see `forget`.
    pub fn lookup(&self, directory: Ino, name: &[u8]) -> FsResult<Option<Attributes>> {
        self.view(|state| {
            state.directory(directory)?;
            let Some(entry) = state.find_entry(directory, name)? else {
                return Ok(None);
            };
            let inode = state.named(&entry)?;
            state.hand_out(&inode).map(Some)
        })
    }

    /// Offers `take` up to `limit` entries that come after a position; 0 is the start. It stops at
    /// the first that `take` declines. Each that is taken, but for `.` and `..`, takes a reference.
    pub fn list(
        &self,
        directory: Ino,
        after: u64,
        limit: usize,
        mut take: impl FnMut(&DirEntry) -> bool,
    ) -> FsResult<()> {
        self.view(|state| {
            for entry in state
                .list(directory, after, limit)?
                .iter()
                .take_while(|entry| take(entry))
            {
                if entry.position >= FIRST_POSITION {
                    state.references.add(entry.attributes.ino);
                }
            }
            Ok(())
        })
    }
}
