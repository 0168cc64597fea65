//! Directory entries in the tree, and the counts of links that go with them.

use nix::errno::Errno;

use super::inodes;
use crate::fs::error::FsError;
use crate::fs::halt::Tried;
use crate::fs::records::{
    Ino, Inode, NameEntry, NameSalt, RecordKey, RecordKind, check_name, decode_positions,
    encode_positions,
};
use crate::fs::tree::Tree;

/// Keeps the two records of each entry in step: the one by position, and the one by name.
pub struct NameIndex {
    salt: NameSalt,
}

impl NameIndex {
    pub fn new(salt: NameSalt) -> Self {
        Self { salt }
    }

    pub fn salt(&self) -> NameSalt {
        self.salt
    }

    pub fn find(&self, tree: &mut Tree, directory: Ino, name: &[u8]) -> Tried<Option<NameEntry>> {
        check_name(name)?;
        for position in positions(tree, self.salt.key(directory, name))? {
            let entry = entry_at(tree, directory, position)?;
            let entry = entry.ok_or(FsError::Malformed("name index"))?;
            if entry.name == name {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// An entry that must exist, with its inode.
    pub fn existing(
        &self,
        tree: &mut Tree,
        directory: Ino,
        name: &[u8],
    ) -> Tried<(NameEntry, Inode)> {
        inodes::directory(tree, directory)?;
        let entry = self.find(tree, directory, name)?.ok_or(Errno::ENOENT)?;
        let inode = inode_of(tree, &entry)?;
        Ok((entry, inode))
    }

    /// Refuses a name that is taken.
    pub fn require_free(&self, tree: &mut Tree, directory: Ino, name: &[u8]) -> Tried<()> {
        match self.find(tree, directory, name)? {
            Some(_) => Err(Errno::EEXIST.into()),
            None => Ok(()),
        }
    }

    /// Stores an entry. If its position is taken, the name there must be the same.
    pub fn put(&self, tree: &mut Tree, entry: &NameEntry) -> Tried<()> {
        let key = self.salt.key(entry.directory, &entry.name);
        let mut positions = positions(tree, key)?;
        if !positions.contains(&entry.position) {
            positions.push(entry.position);
            tree.put(key, &encode_positions(&positions))?;
        }
        tree.put(entry.key(), &entry.encode())
    }

    /// Stores an entry at a new position. The caller saves the directory.
    pub fn add(&self, tree: &mut Tree, directory: &mut Inode, name: &[u8], ino: Ino) -> Tried<()> {
        let entry = NameEntry {
            directory: directory.ino(),
            position: directory.next_position,
            ino,
            name: name.to_vec(),
        };
        directory.next_position += 1;
        self.put(tree, &entry)
    }

    /// Adds a name for an inode, counts the link, and saves both the inode and the directory.
    pub fn attach(
        &self,
        tree: &mut Tree,
        mut directory: Inode,
        name: &[u8],
        inode: &mut Inode,
    ) -> Tried<()> {
        self.add(tree, &mut directory, name, inode.ino())?;
        if inode.is_directory() {
            (inode.attr.links, inode.parent) = (inode.attr.links.max(2), directory.ino());
            directory.attr.links = directory.attr.links.saturating_add(1);
        } else {
            inode.attr.links += 1;
        }
        directory.touch();
        inodes::save(tree, &directory)?;
        inodes::save(tree, inode)
    }

    pub fn remove(&self, tree: &mut Tree, entry: &NameEntry) -> Tried<()> {
        let key = self.salt.key(entry.directory, &entry.name);
        let mut positions = positions(tree, key)?;
        positions.retain(|&position| position != entry.position);
        match positions.is_empty() {
            true => tree.remove(key)?,
            false => tree.put(key, &encode_positions(&positions))?,
        }
        tree.remove(entry.key())
    }
}

fn positions(tree: &mut Tree, key: RecordKey) -> Tried<Vec<u64>> {
    Ok(tree.get(key, decode_positions)?.unwrap_or_default())
}

pub fn entry_at(tree: &mut Tree, directory: Ino, position: u64) -> Tried<Option<NameEntry>> {
    let key = NameEntry::key_at(directory, position);
    tree.get(key, |bytes| NameEntry::decode(key, bytes))
}

/// The inode that an entry names.
pub fn inode_of(tree: &mut Tree, entry: &NameEntry) -> Tried<Inode> {
    Ok(inodes::find(tree, entry.ino)?.ok_or(FsError::Malformed("directory entry"))?)
}

/// Refuses to take a name from a file of the wrong type, or from a directory with entries.
pub fn require_removable(tree: &mut Tree, inode: &Inode, as_directory: bool) -> Tried<()> {
    let entries = RecordKind::Entry.from(inode.ino(), 0);
    match (inode.is_directory(), as_directory) {
        (true, false) => Err(Errno::EISDIR.into()),
        (false, true) => Err(Errno::ENOTDIR.into()),
        (true, true) if tree.first(entries, |_, _| Ok(()))?.is_some() => {
            Err(Errno::ENOTEMPTY.into())
        }
        _ => Ok(()),
    }
}

/// A directory's entries have changed, and it has gained or lost this many subdirectories.
pub fn touch(tree: &mut Tree, ino: Ino, subdirectories: i32) -> Tried<()> {
    let mut directory = inodes::get(tree, ino)?;
    directory.attr.links = directory.attr.links.saturating_add_signed(subdirectories);
    directory.touch();
    inodes::save(tree, &directory)
}
