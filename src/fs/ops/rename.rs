//! Renaming.

use nix::errno::Errno;

use super::namespace::NewInode;
use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::{directories, inodes};
use crate::fs::error::{FsError, FsResult};
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{Ino, Inode, NameEntry, Time};
use crate::fs::tree::Tree;

/// What a rename does when the new name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rename {
    /// Removes what is there.
    Replace,
    /// Fails.
    NoReplace,
    /// Swaps the two. The new name must be taken.
    Exchange,
}

/// A directory, and a name in it.
type NameIn<'a> = (Ino, &'a [u8]);

impl Filesystem {
    /// Moves a name, in one step.
    pub fn rename(&self, from: NameIn, to: NameIn, how: Rename) -> FsResult<()> {
        self.edit(|parts| rename(parts, from, to, how, None))
    }

    /// Moves a name and makes a new file in its place, in one step. That is how overlayfs hides a
    /// name of a lower layer.
    pub fn rename_leaving(
        &self,
        from: NameIn,
        to: NameIn,
        how: Rename,
        whiteout: NewInode,
    ) -> FsResult<()> {
        match how {
            Rename::Exchange => Err(Errno::EINVAL.into()),
            _ => self.edit(|parts| rename(parts, from, to, how, Some(whiteout))),
        }
    }
}

fn rename(
    parts: &mut FsParts,
    (from, old_name): NameIn,
    (to, new_name): NameIn,
    how: Rename,
    whiteout: Option<NewInode>,
) -> Tried<()> {
    let tree = parts.ledger.tree();
    let (source, inode) = parts.names.existing(tree, from, old_name)?;
    inodes::directory(tree, to)?;
    let target = parts.names.find(tree, to, new_name)?;
    match (how, &target) {
        (Rename::NoReplace, Some(_)) => return Err(Errno::EEXIST.into()),
        (Rename::Exchange, None) => return Err(Errno::ENOENT.into()),
        (_, Some(target)) if target.ino == source.ino => return Ok(()),
        _ => require_outside(parts, &inode, to)?,
    }
    let need = match &target {
        _ if whiteout.is_some() => SpaceNeed::Records(0),
        Some(_) => SpaceNeed::Nothing,
        // A full volume still lets its files be renamed where they are.
        None if from == to => SpaceNeed::Replacement,
        None => SpaceNeed::Records(0),
    };
    match target {
        None => move_entry(parts, source, (to, new_name), need)?,
        Some(target) if how == Rename::Exchange => exchange(parts, source, target)?,
        Some(target) => replace(parts, source, target, &inode, need)?,
    }
    let tree = parts.ledger.tree();
    note_move(tree, inode, from, to)?;
    let Some(whiteout) = whiteout else {
        return Ok(());
    };
    let directory = inodes::get(tree, from)?;
    let mut whiteout = whiteout.inode_in(&directory);
    parts.keeper.number(&mut whiteout);
    parts.names.attach(tree, directory, old_name, &mut whiteout)
}

fn move_entry(
    parts: &mut FsParts,
    source: NameEntry,
    (directory, name): NameIn,
    need: SpaceNeed,
) -> Tried<()> {
    let FsParts { ledger, names, .. } = parts;
    ledger.admit(need)?;
    let tree = ledger.tree();
    names.remove(tree, &source)?;
    if source.directory == directory {
        // It keeps its position, so that a listing in progress meets the file exactly once.
        let name = name.to_vec();
        return names.put(tree, &NameEntry { name, ..source });
    }
    let mut directory = inodes::get(tree, directory)?;
    names.add(tree, &mut directory, name, source.ino)?;
    inodes::save(tree, &directory)
}

fn exchange(parts: &mut FsParts, mut source: NameEntry, mut target: NameEntry) -> Tried<()> {
    let other = directories::inode_of(parts.ledger.tree(), &target)?;
    require_outside(parts, &other, source.directory)?;
    parts.ledger.admit(SpaceNeed::Nothing)?;
    let tree = parts.ledger.tree();
    note_move(tree, other, target.directory, source.directory)?;
    std::mem::swap(&mut source.ino, &mut target.ino);
    parts.names.put(tree, &target)?;
    parts.names.put(tree, &source)
}

fn replace(
    parts: &mut FsParts,
    source: NameEntry,
    mut target: NameEntry,
    inode: &Inode,
    need: SpaceNeed,
) -> Tried<()> {
    let FsParts {
        ledger,
        names,
        keeper,
        write_back,
        ..
    } = parts;
    let replaced = directories::inode_of(ledger.tree(), &target)?;
    directories::require_removable(ledger.tree(), &replaced, inode.is_directory())?;
    ledger.admit(need)?;
    let tree = ledger.tree();
    names.remove(tree, &source)?;
    directories::touch(tree, target.directory, -i32::from(replaced.is_directory()))?;
    target.ino = source.ino;
    names.put(tree, &target)?;
    keeper.drop_link(ledger, write_back, replaced)
}

/// Updates an inode and the two directories that its entry has moved between.
fn note_move(tree: &mut Tree, mut inode: Inode, from: Ino, to: Ino) -> Tried<()> {
    let subdirectories = i32::from(inode.is_directory());
    directories::touch(tree, to, subdirectories)?;
    directories::touch(tree, from, -subdirectories)?;
    if inode.is_directory() {
        inode.parent = to;
    }
    inode.attr.ctime = Time::now();
    inodes::save(tree, &inode)
}

/// Refuses to move a directory into itself.
fn require_outside(parts: &mut FsParts, inode: &Inode, mut destination: Ino) -> Tried<()> {
    if !inode.is_directory() {
        return Ok(());
    }
    // A chain of parents that is longer than there are inodes goes in a circle.
    for _ in 0..parts.keeper.count().min(1 << 24) {
        match destination {
            Ino::ROOT => return Ok(()),
            _ if destination == inode.ino() => return Err(Errno::EINVAL.into()),
            _ => destination = inodes::get(parts.ledger.tree(), destination)?.parent,
        }
    }
    Err(FsError::Malformed("chain of directories").into())
}
