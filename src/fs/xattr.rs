//! Extended attributes. An inode's are stored together, as one long value.

use std::collections::BTreeMap;

use nix::errno::Errno;

use super::codec::{Reader, record};
use super::error::{FsResult, Step};
use super::inode::{Ino, Time};
use super::room::Need;
use super::state::State;
use super::tree::Kind;
use super::{Filesystem, MAX_NAME, acl};
use crate::error::Result;

/// Room for the longest value that Linux allows, while the list of names stays within its limit.
const MAX_TOTAL: usize = 65 << 10;
const HEADER: usize = 5;
const NAMESPACES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];
const CAPABILITIES: &[u8] = b"security.capability";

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

/// Values by name.
#[derive(Default)]
pub(super) struct Xattrs(pub BTreeMap<Vec<u8>, Vec<u8>>);

impl Xattrs {
    pub fn size(&self) -> usize {
        self.0
            .iter()
            .map(|(name, value)| HEADER + name.len() + value.len())
            .sum()
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (name, value) in &self.0 {
            bytes.extend(record![name.len() as u8, value.len() as u32]);
            bytes.extend(name.iter().chain(value));
        }
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (mut reader, mut xattrs) = (Reader::new(bytes, "extended attribute"), Self::default());
        while !reader.rest().is_empty() {
            let (name, value) = (reader.u8()?.into(), reader.u32()? as usize);
            xattrs
                .0
                .insert(reader.bytes(name)?.to_vec(), reader.bytes(value)?.to_vec());
        }
        Ok(xattrs)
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

impl State {
    pub fn xattrs(&mut self, ino: Ino) -> Step<Xattrs> {
        Ok(Xattrs::decode(&self.tree.get_parts(
            Kind::Attributes,
            ino,
            MAX_TOTAL,
        )?)?)
    }

    pub fn save_xattrs(&mut self, ino: Ino, xattrs: &Xattrs) -> Step<()> {
        self.tree.put_parts(Kind::Attributes, ino, &xattrs.encode())
    }

    /// A file that is changed or given away loses its capabilities.
    pub fn drop_capabilities(&mut self, ino: Ino) -> Step<()> {
        let mut xattrs = self.xattrs(ino)?;
        xattrs
            .0
            .remove(CAPABILITIES)
            .map_or(Ok(()), |_| self.save_xattrs(ino, &xattrs))
    }

    /// Sets an attribute, or removes it.
    fn change_xattr(
        &mut self,
        ino: Ino,
        name: &[u8],
        value: Option<&[u8]>,
        how: SetXattr,
    ) -> Step<()> {
        check_name(name)?;
        let (mut inode, mut xattrs) = (self.inode(ino)?, self.xattrs(ino)?);
        let before = xattrs.size();
        match xattrs.0.remove(name) {
            Some(_) if how.create => return Err(Errno::EEXIST.into()),
            None if how.replace => return Err(Errno::ENODATA.into()),
            _ => {}
        }
        if let Some(value) = value
            && acl::apply(&mut inode, name, value)?
        {
            xattrs.0.insert(name.to_vec(), value.to_vec());
        }
        match xattrs.size() {
            size if size > MAX_TOTAL => return Err(Errno::ENOSPC.into()),
            size if size > before => self.admit(Need::Records(size))?,
            _ => self.admit(Need::Nothing)?,
        }
        if how.drop_setgid {
            inode.attr.permissions &= !libc::S_ISGID;
        }
        inode.attr.ctime = Time::now();
        self.save(&inode)?;
        self.save_xattrs(ino, &xattrs)
    }
}

impl Filesystem {
    /// The value of an extended attribute.
    pub fn xattr(&self, ino: Ino, name: &[u8]) -> FsResult<Vec<u8>> {
        check_name(name)?;
        Ok(self
            .view(|state| state.xattrs(ino))?
            .0
            .remove(name)
            .ok_or(Errno::ENODATA)?)
    }

    /// The names of a file's extended attributes.
    pub fn xattr_names(&self, ino: Ino) -> FsResult<Vec<Vec<u8>>> {
        Ok(self
            .view(|state| state.xattrs(ino))?
            .0
            .into_keys()
            .collect())
    }

    /// Sets an extended attribute. An access ACL also sets the file's permissions.
    pub fn set_xattr(&self, ino: Ino, name: &[u8], value: &[u8], how: SetXattr) -> FsResult<()> {
        self.edit(|state| state.change_xattr(ino, name, Some(value), how))
    }

    /// Removes an extended attribute. An ACL need not exist.
    pub fn remove_xattr(&self, ino: Ino, name: &[u8]) -> FsResult<()> {
        let how = SetXattr {
            replace: name != acl::ACCESS && name != acl::DEFAULT,
            ..SetXattr::default()
        };
        self.edit(|state| state.change_xattr(ino, name, None, how))
    }
}
