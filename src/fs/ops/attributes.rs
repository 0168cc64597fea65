//! Reading and setting a file's attributes.

use super::holes::truncate;
use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::inodes;
use crate::fs::error::FsResult;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{Attributes, Ino, Inode, PERMISSIONS, Time, acl};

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
    /// Bits of the mode to clear, unless `permissions` sets it.
    pub revoked: u32,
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
                 ledger,
                 xattrs,
                 write_back,
                 ..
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
                if let Some(permissions) = changes.permissions
                    && let Some(access) = acl::following_mode(xattrs.get(tree, ino)?, permissions)
                {
                    xattrs.set(tree, ino, acl::ACCESS, Some(&access))?;
                }
                let new_owner = changes.uid.or(changes.gid).is_some() && !inode.is_directory();
                if new_owner || changes.size.is_some() {
                    xattrs.drop_capabilities(tree, ino)?;
                }
                inodes::save(tree, &inode)?;
                let attributes = write_back.attributes(tree, &inode)?;
                write_back.flush_if_full(ledger)?;
                Ok(attributes)
            },
        )
    }
}

impl AttributeChanges {
    fn apply(&self, inode: &mut Inode) {
        let attr = &mut inode.attr;
        attr.ctime = Time::now();
        attr.permissions &= !self.revoked;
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
