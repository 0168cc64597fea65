//! Extended attributes, ACLs among them.

use nix::errno::Errno;

use crate::fs::alloc::{SpaceLedger, SpaceNeed};
use crate::fs::catalog::{inodes, xattrs};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::Filesystem;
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
    fn all_xattrs(&self, ino: Ino) -> FsResult<Xattrs> {
        self.describe(ino, |parts| xattrs::get(parts.ledger.tree(), ino))
    }

    /// The value of an extended attribute.
    pub fn xattr(&self, ino: Ino, name: &[u8]) -> FsResult<Vec<u8>> {
        check_name(name)?;
        Ok(self.all_xattrs(ino)?.0.remove(name).ok_or(Errno::ENODATA)?)
    }

    /// The names of a file's extended attributes.
    pub fn xattr_names(&self, ino: Ino) -> FsResult<Vec<Vec<u8>>> {
        Ok(self.all_xattrs(ino)?.0.into_keys().collect())
    }

    /// Sets an extended attribute. An access ACL also sets the file's permissions.
    pub fn set_xattr(&self, ino: Ino, name: &[u8], value: &[u8], how: SetXattr) -> FsResult<()> {
        self.edit(|parts| change(&mut parts.ledger, ino, name, Some(value), how))
    }

    /// Removes an extended attribute. An ACL need not exist.
    pub fn remove_xattr(&self, ino: Ino, name: &[u8]) -> FsResult<()> {
        let how = SetXattr {
            replace: name != acl::ACCESS && name != acl::DEFAULT,
            ..SetXattr::default()
        };
        self.edit(|parts| change(&mut parts.ledger, ino, name, None, how))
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
    ledger: &mut SpaceLedger,
    ino: Ino,
    name: &[u8],
    value: Option<&[u8]>,
    how: SetXattr,
) -> Tried<()> {
    check_name(name)?;
    let tree = ledger.tree();
    let (mut inode, mut all) = (inodes::get(tree, ino)?, xattrs::get(tree, ino)?);
    let before = all.size();
    match all.0.remove(name) {
        Some(_) if how.create => return Err(Errno::EEXIST.into()),
        None if how.replace => return Err(Errno::ENODATA.into()),
        _ => {}
    }
    if let Some(value) = value
        && acl::apply(&mut inode, name, value)?
    {
        all.0.insert(name.to_vec(), value.to_vec());
    }
    match all.size() {
        size if size > Xattrs::MAX_SIZE => return Err(Errno::ENOSPC.into()),
        size if size > before => ledger.admit(SpaceNeed::Records(size))?,
        _ => ledger.admit(SpaceNeed::Nothing)?,
    }
    if how.drop_setgid {
        inode.attr.permissions &= !libc::S_ISGID;
    }
    inode.attr.ctime = Time::now();
    inodes::save(ledger.tree(), &inode)?;
    xattrs::save(ledger.tree(), ino, &all)
}
