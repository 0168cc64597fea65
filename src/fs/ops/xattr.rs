//! Extended attributes, ACLs among them.

use nix::errno::Errno;

use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::inodes;
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{Filesystem, FsParts};
use crate::fs::records::{Ino, MAX_NAME, Time, Xattrs, acl};

const NAMESPACES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];

/// The conditions of `Filesystem::set_xattr`.
#[derive(Clone, Copy, Debug, Default)]
pub struct SetXattr {
    /// Fail if the attribute exists.
    pub create: bool,
    /// Fail if it does not.
    pub replace: bool,
    /// Clear the file's setgid bit, as setting an ACL does for a caller outside its group.
    pub drop_setgid: bool,
}

impl Filesystem {
    /// The value of an extended attribute.
    pub fn xattr(&self, ino: Ino, name: &[u8]) -> FsResult<Vec<u8>> {
        check_name(name)?;
        self.describe(ino, |parts| {
            let all = parts.xattrs.get(parts.ledger.tree(), ino)?;
            Ok(all.get(name).ok_or(Errno::ENODATA)?.to_vec())
        })
    }

    /// The names of a file's extended attributes.
    pub fn xattr_names(&self, ino: Ino) -> FsResult<Vec<Vec<u8>>> {
        self.describe(ino, |parts| {
            let all = parts.xattrs.get(parts.ledger.tree(), ino)?;
            Ok(all.names().map(Vec::from).collect())
        })
    }

    /// Sets an extended attribute. An access ACL also sets the file's permissions.
    pub fn set_xattr(&self, ino: Ino, name: &[u8], value: &[u8], how: SetXattr) -> FsResult<()> {
        self.edit(|parts| change(parts, ino, name, Some(value), how))
    }

    /// Removes an extended attribute. An ACL need not exist.
    pub fn remove_xattr(&self, ino: Ino, name: &[u8]) -> FsResult<()> {
        let how = SetXattr {
            replace: name != acl::ACCESS && name != acl::DEFAULT,
            ..SetXattr::default()
        };
        self.edit(|parts| change(parts, ino, name, None, how))
    }
}

fn check_name(name: &[u8]) -> Result<(), Errno> {
    match NAMESPACES
        .iter()
        .find_map(|namespace| name.strip_prefix(*namespace))
    {
        _ if name.len() > MAX_NAME => Err(Errno::ERANGE),
        Some([]) => Err(Errno::EINVAL),
        None if name != acl::ACCESS && name != acl::DEFAULT => Err(Errno::EOPNOTSUPP),
        _ => Ok(()),
    }
}

/// Sets an attribute, or removes it.
fn change(
    FsParts { ledger, xattrs, .. }: &mut FsParts,
    ino: Ino,
    name: &[u8],
    value: Option<&[u8]>,
    how: SetXattr,
) -> Tried<()> {
    check_name(name)?;
    let tree = ledger.tree();
    let (mut inode, all) = (inodes::get(tree, ino)?, xattrs.get(tree, ino)?);
    match all.get(name) {
        Some(_) if how.create => return Err(Errno::EEXIST.into()),
        None if how.replace => return Err(Errno::ENODATA.into()),
        _ => {}
    }
    let value = match value {
        Some(value) if acl::apply(&mut inode, name, value)? => Some(value),
        _ => None,
    };
    let size = |value: Option<&[u8]>| value.map_or(0, |value| Xattrs::size_of(name, value));
    let before = all.bytes().len();
    match before - size(all.get(name)) + size(value) {
        after if after > Xattrs::MAX_SIZE => return Err(Errno::ENOSPC.into()),
        after if after > before => ledger.admit(SpaceNeed::Records(after))?,
        _ => ledger.admit(SpaceNeed::Nothing)?,
    }
    if how.drop_setgid {
        inode.attr.permissions &= !libc::S_ISGID;
    }
    inode.attr.ctime = Time::now();
    inodes::save(ledger.tree(), &inode)?;
    xattrs.set(ledger.tree(), ino, name, value)
}
