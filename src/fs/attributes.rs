//! Reading and setting a file's attributes.

use super::Filesystem;
use super::error::{FsResult, Step};
use super::extent::Place;
use super::inode::{Attributes, FileKind, Ino, Inode, PERMISSIONS, Time};
use super::pack::worth_packing;
use super::room::Need;
use super::state::State;

/// The attributes to set. The others stay, but for the times that follow a change.
#[derive(Clone, Copy, Debug, Default)]
pub struct Changes {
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
        self.view(|state| {
            let inode = state.inode(ino)?;
            state.attributes(&inode)
        })
    }

    /// Changes a file's attributes, in one step.
    pub fn set_attributes(&self, ino: Ino, changes: Changes) -> FsResult<Attributes> {
        self.edit(|state| {
            let mut inode = if changes.size.is_some() {
                state.file(ino)?
            } else {
                state.inode(ino)?
            };
            match changes.size {
                Some(size) => state.truncate(&mut inode, size)?,
                None => state.admit(Need::Nothing)?,
            }
            changes.apply(&mut inode);
            if changes.permissions.is_some() {
                state.chmod_acl(&inode)?;
            }
            let new_owner = changes.uid.or(changes.gid).is_some() && !inode.is_directory();
            if new_owner || changes.size.is_some() {
                state.drop_capabilities(ino)?;
            }
            state.save(&inode)?;
            let attributes = state.attributes(&inode)?;
            state.relieve()?;
            Ok(attributes)
        })
    }

    /// Clears a file's setuid and setgid bits, as a write by an ordinary user must. Returns whether
    /// it had any to clear.
    pub fn drop_privileges(&self, ino: Ino) -> FsResult<bool> {
        let permissions = self.view(|state| state.inode(ino))?.attr.permissions;
        let privileged = unprivileged(permissions) != permissions;
        if privileged {
            self.set_attributes(
                ino,
                Changes {
                    drop_privileges: true,
                    ..Changes::default()
                },
            )?;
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

impl Changes {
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

impl State {
    /// An inode's attributes as callers see them. The kernel keeps them for long, so a tail that is
    /// about to be packed already counts at its length.
    pub fn attributes(&mut self, inode: &Inode) -> Step<Attributes> {
        let mut attr = inode.attr;
        if inode.is_directory() {
            attr.size = 4096;
        } else if attr.allocated >= self.block_size
            && inode.packed == 0
            && !attr.size.is_multiple_of(self.block_size)
            && !self.dirty.is_empty()
            && let Some(Place::Blocks(block)) = self.place(attr.ino, attr.size / self.block_size)?
            && let Some(length) = self.dirty.get(block).map(|tail| tail.len() as u64)
            && worth_packing(length, self.block_size)
        {
            attr.allocated -= self.block_size - length;
        }
        Ok(attr)
    }
}
