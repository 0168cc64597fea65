//! Making and removing names.

use nix::errno::Errno;

use super::lookup::hand_out;
use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::{directories, inodes};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{
    Attributes, FileKind, Ino, Inode, PERMISSIONS, RecordKind, Time, Xattrs, acl,
};
use crate::fs::tree::long_values;

/// The most names that a file can have, as on ext4.
const MAX_LINKS: u32 = 65_000;
/// The longest target of a symbolic link.
const MAX_TARGET: usize = 4095;

/// A file to be made.
#[derive(Clone, Copy, Debug)]
pub struct NewInode<'a> {
    /// Its type.
    pub kind: FileKind,
    /// The permissions that were asked for.
    pub permissions: u32,
    /// Those to withhold, unless the directory has a default ACL.
    pub umask: u32,
    /// Its owner.
    pub uid: u32,
    /// Its group, unless the directory is setgid.
    pub gid: u32,
    /// The device that a device node stands for.
    pub rdev: u32,
    /// Where a symbolic link points.
    pub target: &'a [u8],
}

impl Filesystem {
    /// Makes a file, and takes a reference to it. Without a name it is an orphan, as `O_TMPFILE`
    /// makes.
    pub fn create(
        &self,
        directory: Ino,
        name: Option<&[u8]>,
        new: NewInode,
    ) -> FsResult<Attributes> {
        if new.target.len() > MAX_TARGET {
            return Err(Errno::ENAMETOOLONG.into());
        }
        if new.target.is_empty() == (new.kind == FileKind::Symlink) {
            return Err(Errno::EINVAL.into());
        }
        self.edit(|parts| {
            let inode = create(parts, directory, name, new)?;
            hand_out(parts, &inode)
        })
    }

    /// Gives a file another name, and takes a reference to it.
    pub fn link(&self, ino: Ino, directory: Ino, name: &[u8]) -> FsResult<Attributes> {
        self.edit(|parts| {
            let inode = link(parts, ino, directory, name)?;
            hand_out(parts, &inode)
        })
    }

    /// Removes the name of anything but a directory.
    pub fn unlink(&self, directory: Ino, name: &[u8]) -> FsResult<()> {
        self.edit(|parts| remove(parts, directory, name, false))
    }

    /// Removes an empty directory.
    pub fn rmdir(&self, directory: Ino, name: &[u8]) -> FsResult<()> {
        self.edit(|parts| remove(parts, directory, name, true))
    }

    /// Where a symbolic link points.
    pub fn read_link(&self, ino: Ino) -> FsResult<Vec<u8>> {
        self.view(|parts| {
            let tree = parts.ledger.tree();
            match inodes::get(tree, ino)?.attr.kind {
                FileKind::Symlink => long_values::get(tree, RecordKind::Target, ino, MAX_TARGET),
                _ => Err(Errno::EINVAL.into()),
            }
        })
    }
}

impl NewInode<'_> {
    /// The inode, with the group that a setgid directory hands down.
    pub(super) fn inode_in(&self, directory: &Inode) -> Inode {
        let mut inode = Inode::new(
            self.kind,
            self.permissions & PERMISSIONS,
            self.uid,
            self.gid,
        );
        (inode.attr.rdev, inode.attr.size) = (self.rdev, self.target.len() as u64);
        if directory.attr.permissions & libc::S_ISGID != 0 {
            inode.attr.gid = directory.attr.gid;
            if inode.is_directory() {
                inode.attr.permissions |= libc::S_ISGID;
            }
        }
        inode
    }
}

fn create(parts: &mut FsParts, directory: Ino, name: Option<&[u8]>, new: NewInode) -> Tried<Inode> {
    let FsParts {
        ledger,
        names,
        xattrs,
        keeper,
        ..
    } = parts;
    let tree = ledger.tree();
    let parent = inodes::directory(tree, directory)?;
    if let Some(name) = name {
        names.require_free(tree, directory, name)?;
    }
    let mut inode = new.inode_in(&parent);
    let acls = match new.kind {
        FileKind::Symlink => Xattrs::default(),
        _ => acl::inherit(xattrs.get(tree, directory)?, &mut inode, new.umask),
    };
    ledger.admit(SpaceNeed::Records(new.target.len() + acls.bytes().len()))?;
    keeper.number(&mut inode);
    let tree = ledger.tree();
    match name {
        Some(name) => names.attach(tree, parent, name, &mut inode)?,
        None => {
            keeper.add_orphan(tree, inode.ino())?;
            inodes::save(tree, &inode)?;
        }
    }
    xattrs.create(tree, inode.ino(), &acls)?;
    long_values::put(tree, RecordKind::Target, inode.ino(), new.target)?;
    Ok(inode)
}

fn link(parts: &mut FsParts, ino: Ino, directory: Ino, name: &[u8]) -> Tried<Inode> {
    let FsParts {
        ledger,
        names,
        keeper,
        ..
    } = parts;
    let tree = ledger.tree();
    let (mut inode, parent) = (inodes::get(tree, ino)?, inodes::directory(tree, directory)?);
    names.require_free(tree, directory, name)?;
    if inode.is_directory() {
        return Err(Errno::EPERM.into());
    }
    if inode.attr.links >= MAX_LINKS {
        return Err(Errno::EMLINK.into());
    }
    ledger.admit(SpaceNeed::Records(0))?;
    if inode.attr.links == 0 {
        keeper.adopt_orphan(ledger.tree(), ino)?;
    }
    inode.attr.ctime = Time::now();
    names.attach(ledger.tree(), parent, name, &mut inode)?;
    Ok(inode)
}

fn remove(parts: &mut FsParts, directory: Ino, name: &[u8], as_directory: bool) -> Tried<()> {
    let FsParts {
        ledger,
        names,
        keeper,
        write_back,
        ..
    } = parts;
    let (entry, inode) = names.existing(ledger.tree(), directory, name)?;
    directories::require_removable(ledger.tree(), &inode, as_directory)?;
    ledger.admit(SpaceNeed::Nothing)?;
    names.remove(ledger.tree(), &entry)?;
    directories::touch(ledger.tree(), directory, -i32::from(as_directory))?;
    keeper.drop_link(ledger, write_back, inode)
}
