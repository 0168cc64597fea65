//! Inodes in the tree.

use nix::errno::Errno;

use crate::fs::halt::Tried;
use crate::fs::records::{FileKind, Ino, Inode, RecordKind};
use crate::fs::tree::Tree;

pub fn find(tree: &mut Tree, ino: Ino) -> Tried<Option<Inode>> {
    tree.get(RecordKind::Inode.key(ino, 0), |bytes| {
        Inode::decode(ino, bytes)
    })
}

/// Halts for all of these inodes at once, unless they are cached.
pub fn gather(tree: &mut Tree, inos: impl Iterator<Item = Ino>) -> Tried<()> {
    tree.gather(inos.map(|ino| RecordKind::Inode.key(ino, 0)))
}

/// An inode that must exist.
pub fn get(tree: &mut Tree, ino: Ino) -> Tried<Inode> {
    Ok(find(tree, ino)?.ok_or(Errno::ESTALE)?)
}

/// An inode that must be a regular file.
pub fn file(tree: &mut Tree, ino: Ino) -> Tried<Inode> {
    let inode = get(tree, ino)?;
    match inode.attr.kind {
        FileKind::File => Ok(inode),
        FileKind::Directory => Err(Errno::EISDIR.into()),
        _ => Err(Errno::EINVAL.into()),
    }
}

/// An inode that must be a directory that has not been removed.
pub fn directory(tree: &mut Tree, ino: Ino) -> Tried<Inode> {
    let inode = get(tree, ino)?;
    match (inode.is_directory(), inode.attr.links) {
        (false, _) => Err(Errno::ENOTDIR.into()),
        (true, 0) => Err(Errno::ENOENT.into()),
        (true, _) => Ok(inode),
    }
}

pub fn save(tree: &mut Tree, inode: &Inode) -> Tried<()> {
    tree.put(inode.key(), &inode.encode())
}
