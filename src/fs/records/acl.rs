//! POSIX ACLs. The kernel enforces them; this keeps them in step with the mode, and hands them
//! down.

use nix::errno::Errno;

use super::inode::Inode;
use super::xattrs::Xattrs;

pub const ACCESS: &[u8] = b"system.posix_acl_access";
pub const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2u32.to_le_bytes();
const ENTRY: usize = 8;
const OWNER: u8 = 0x01;
const GROUP: u8 = 0x04;
const MASK: u8 = 0x10;
const OTHERS: u8 = 0x20;

/// An ACL in Linux's form: a version, then entries of a 16-bit tag, 16-bit permissions and an id.
struct Acl {
    bytes: Vec<u8>,
    /// Where the permissions are that the mode shows for others, the group and the owner.
    classes: [usize; 3],
}

impl Acl {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (entries, []) = bytes.strip_prefix(&VERSION)?.as_chunks::<ENTRY>() else {
            return None;
        };
        let find = |tag| {
            Some(
                VERSION.len()
                    + 2
                    + ENTRY * entries.iter().position(|entry| entry[..2] == [tag, 0])?,
            )
        };
        let classes = [
            find(OTHERS)?,
            find(MASK).or_else(|| find(GROUP))?,
            find(OWNER)?,
        ];
        Some(Self {
            bytes: bytes.to_vec(),
            classes,
        })
    }

    /// Whether it says more than a mode can.
    fn is_extended(&self) -> bool {
        self.bytes.len() > VERSION.len() + 3 * ENTRY
    }

    fn permissions(&self) -> u32 {
        self.classes
            .iter()
            .rev()
            .fold(0, |bits, &at| bits << 3 | u32::from(self.bytes[at] & 7))
    }

    fn with_permissions(mut self, permissions: u32) -> Vec<u8> {
        for (class, at) in self.classes.into_iter().enumerate() {
            self.bytes[at] = (permissions >> (3 * class) & 7) as u8;
        }
        self.bytes
    }
}

/// Applies an extended attribute that may be an ACL to its inode. Returns whether to store it.
pub fn apply(inode: &mut Inode, name: &[u8], value: &[u8]) -> Result<bool, Errno> {
    if name != ACCESS && name != DEFAULT {
        return Ok(true);
    }
    let acl = Acl::parse(value).ok_or(Errno::EINVAL)?;
    if name == DEFAULT {
        return if inode.is_directory() {
            Ok(true)
        } else {
            Err(Errno::EACCES)
        };
    }
    inode.attr.permissions = inode.attr.permissions & !0o777 | acl.permissions();
    Ok(acl.is_extended())
}

/// Narrows a new inode's permissions by its directory's default ACL, or else by the umask. Returns
/// the ACLs that it starts with.
pub fn inherit(of_directory: &Xattrs, inode: &mut Inode, umask: u32) -> Xattrs {
    let mut xattrs = Xattrs::default();
    let Some(acl) = of_directory.get(DEFAULT).and_then(Acl::parse) else {
        inode.attr.permissions &= !(umask & 0o777);
        return xattrs;
    };
    inode.attr.permissions &= !0o777 | acl.permissions();
    if inode.is_directory() {
        xattrs.set(DEFAULT, Some(&acl.bytes));
    }
    if acl.is_extended() {
        xattrs.set(ACCESS, Some(&acl.with_permissions(inode.attr.permissions)));
    }
    xattrs
}

/// The access ACL that goes with new permissions, if there is one.
pub fn following_mode(xattrs: &Xattrs, permissions: u32) -> Option<Vec<u8>> {
    Some(Acl::parse(xattrs.get(ACCESS)?)?.with_permissions(permissions))
}
