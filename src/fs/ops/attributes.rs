//! Reading and setting a file's attributes.

use super::holes::truncate;
use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::{inodes, xattrs};
use crate::fs::error::FsResult;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{Attributes, FileKind, Ino, Inode, PERMISSIONS, Time, acl};

/// The attributes to set. The others stay, but for the times that follow a change.
#[derive(Clone, Copy, Debug, Default)]
pub struct AttributeChanges {
    /// The low twelve bits of the mode.
    pub permissions: Option<u32>,
    /// The owner.
    pub uid: Option<u32>,
    /// The group.
    pub gid: Option<u32>,
    /// The length. Setting it, even to what it is, sets the modification time.
    pub size: Option<u64>,
    /// The access time.
    pub atime: Option<Time>,
    /// The modification time.
    pub mtime: Option<Time>,
    /// Clear setuid, and setgid if the group may execute the file.
    pub drop_privileges: bool,
}

impl Filesystem {
    /// What `stat` tells about a file.
    pub fn attributes(&self, ino: Ino) -> FsResult<Attributes> {
        self.describe(
            ino,
            |FsParts {
                 ledger, write_back, ..
             }| {
                let inode = inodes::get(ledger.tree(), ino)?;
                write_back.attributes(ledger.tree(), &inode)
            },
        )
    }

    /// Changes a file's attributes, in one step.
    pub fn set_attributes(&self, ino: Ino, changes: AttributeChanges) -> FsResult<Attributes> {
        self.edit(
            |FsParts {
                 ledger, write_back, ..
             }| {
                let mut inode = match changes.size {
                    Some(_) => inodes::file(ledger.tree(), ino)?,
                    None => inodes::get(ledger.tree(), ino)?,
                };
                match changes.size {
                    Some(size) => truncate(ledger, write_back, &mut inode, size)?,
                    None => ledger.admit(SpaceNeed::Nothing)?,
                }
                changes.apply(&mut inode);
                let tree = ledger.tree();
                if changes.permissions.is_some() {
                    let mut stored = xattrs::get(tree, ino)?;
                    if acl::follow_mode(&mut stored, inode.attr.permissions) {
                        xattrs::save(tree, ino, &stored)?;
                    }
                }
                let new_owner = changes.uid.or(changes.gid).is_some() && !inode.is_directory();
                if new_owner || changes.size.is_some() {
                    xattrs::drop_capabilities(tree, ino)?;
                }
                inodes::save(tree, &inode)?;
                let attributes = write_back.attributes(tree, &inode)?;
                write_back.flush_if_full(ledger)?;
                Ok(attributes)
            },
        )
    }

    /// Clears a file's setuid and setgid bits, as a write by an ordinary user must. Returns whether
    /// it had any to clear.
    pub fn drop_privileges(&self, ino: Ino) -> FsResult<bool> {
        let inode = self.view(|parts| inodes::get(parts.ledger.tree(), ino))?;
        let privileged = unprivileged(inode.attr.permissions) != inode.attr.permissions;
        if privileged {
            let changes = AttributeChanges {
                drop_privileges: true,
                ..AttributeChanges::default()
            };
            self.set_attributes(ino, changes)?;
        }
        Ok(privileged)
    }
}

fn unprivileged(permissions: u32) -> u32 {
    let setgid = if permissions & libc::S_IXGRP != 0 {
        libc::S_ISGID
    } else {
        0
    };
    permissions & !(libc::S_ISUID | setgid)
}

impl AttributeChanges {
    fn apply(&self, inode: &mut Inode) {
        let attr = &mut inode.attr;
        attr.ctime = Time::now();
        if self.drop_privileges && attr.kind != FileKind::Directory {
            attr.permissions = unprivileged(attr.permissions);
        }
        attr.permissions = self.permissions.unwrap_or(attr.permissions) & PERMISSIONS;
        attr.uid = self.uid.unwrap_or(attr.uid);
        attr.gid = self.gid.unwrap_or(attr.gid);
        attr.atime = self.atime.unwrap_or(attr.atime);
        attr.mtime = self
            .mtime
            .or(self.size.map(|_| attr.ctime))
            .unwrap_or(attr.mtime);
    }
}
