//! Finding and listing names. Both give the caller *references*, which keep inodes alive.

use crate::fs::catalog::{directories, inodes};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{Attributes, FIRST_POSITION, Ino, Inode, NameEntry, RecordKind};
use crate::fs::tree::Tree;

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

impl Filesystem {
    /// What a name in a directory stands for, if anything. This takes a reference: see `forget`.
    pub fn lookup(&self, directory: Ino, name: &[u8]) -> FsResult<Option<Attributes>> {
        self.view(|parts| {
            let tree = parts.ledger.tree();
            inodes::directory(tree, directory)?;
            let Some(entry) = parts.names.find(tree, directory, name)? else {
                return Ok(None);
            };
            let inode = directories::inode_of(tree, &entry)?;
            hand_out(parts, &inode).map(Some)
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
        self.view(
            |FsParts {
                 ledger,
                 keeper,
                 write_back,
                 neighbours,
                 ..
             }| {
                let (tree, mut listing) = (ledger.tree(), Vec::new());
                let entries = entries_after(tree, directory, after, limit)?;
                inodes::gather(tree, entries.iter().map(|entry| entry.ino))?;
                for entry in entries {
                    let inode = directories::inode_of(tree, &entry)?;
                    let attributes = write_back.attributes(tree, &inode)?;
                    let NameEntry { name, position, .. } = entry;
                    listing.push(DirEntry {
                        name,
                        attributes,
                        position,
                    });
                }
                // Nothing can halt from here on, so no entry is offered twice.
                for entry in listing.iter().take_while(|entry| take(entry)) {
                    if entry.position >= FIRST_POSITION {
                        keeper.add_reference(entry.attributes.ino);
                        neighbours.note_listed(directory, &entry.attributes);
                    }
                }
                Ok(())
            },
        )
    }

    /// Gives up references to an inode. One that has lost its names lives until the last is gone.
    pub fn forget(&self, ino: Ino, references: u64) -> FsResult<()> {
        // The kernel forgets files of its own accord, so this must neither read nor count as use.
        let mut parts = self.runner().lock();
        parts.keeper.drop_references(ino, references);
        let is_abandoned = parts.keeper.is_abandoned(ino);
        drop(parts);
        if !is_abandoned || self.runner().is_closed() {
            return Ok(());
        }
        self.edit_unasked(|parts| match parts.keeper.is_abandoned(ino) {
            true => parts
                .keeper
                .reclaim(&mut parts.ledger, &mut parts.write_back, ino),
            false => Ok(()),
        })
    }
}

/// The attributes of an inode, with a reference for the caller.
pub fn hand_out(parts: &mut FsParts, inode: &Inode) -> Tried<Attributes> {
    let attributes = parts.write_back.attributes(parts.ledger.tree(), inode)?;
    parts.keeper.add_reference(inode.ino());
    Ok(attributes)
}

/// Up to `limit` entries that follow a position: first `.` and `..`, then from the newest down.
fn entries_after(
    tree: &mut Tree,
    directory: Ino,
    after: u64,
    limit: usize,
) -> Tried<Vec<NameEntry>> {
    let parent = inodes::directory(tree, directory)?.parent;
    let dots = [(1, ".", directory), (2, "..", parent)];
    let dots = dots.map(|(position, name, ino)| NameEntry {
        directory,
        position,
        ino,
        name: name.into(),
    });
    let mut entries = dots[after.min(2) as usize..].to_vec();
    let from = match after < FIRST_POSITION {
        true => 0,
        false => NameEntry::key_at(directory, after - 1).offset,
    };
    tree.scan(RecordKind::Entry.from(directory, from), |key, bytes| {
        entries.push(NameEntry::decode(key, bytes)?);
        Ok(entries.len() < limit)
    })?;
    entries.truncate(limit);
    Ok(entries)
}
