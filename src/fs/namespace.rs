//! Making and removing names.

use nix::errno::Errno;

use super::Filesystem;
use super::directory::Entry;
use super::error::{FsResult, Step};
use super::inode::{Attributes, FileKind, Ino, Inode, PERMISSIONS, Time};
use super::room::Need;
use super::state::State;
use super::tree::Kind;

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
    /// Makes a file, and takes a reference to it. Without a name it is an orphan, as `O_TMPFILE` makes.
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
        self.edit(|state| {
            let inode = state.create(directory, name, new)?;
            state.hand_out(&inode)
        })
    }

    /// Gives a file another name, and takes a reference to it.
    pub fn link(&self, ino: Ino, directory: Ino, name: &[u8]) -> FsResult<Attributes> {
        self.edit(|state| {
            let (mut inode, directory) = (state.inode(ino)?, state.directory(directory)?);
            state.require_free(&directory, name)?;
            if inode.is_directory() {
                return Err(Errno::EPERM.into());
            }
            if inode.attr.links >= MAX_LINKS {
                return Err(Errno::EMLINK.into());
            }
            state.admit(Need::Records(0))?;
            if inode.attr.links == 0 {
                state.remove_orphan_record(ino)?;
            }
            inode.attr.ctime = Time::now();
            state.attach(directory, name, &mut inode)?;
            state.hand_out(&inode)
        })
    }

    /// Removes the name of anything but a directory.
    pub fn unlink(&self, directory: Ino, name: &[u8]) -> FsResult<()> {
        self.edit(|state| state.remove(directory, name, false))
    }

    /// Removes an empty directory.
    pub fn rmdir(&self, directory: Ino, name: &[u8]) -> FsResult<()> {
        self.edit(|state| state.remove(directory, name, true))
    }

    /// Where a symbolic link points.
    pub fn read_link(&self, ino: Ino) -> FsResult<Vec<u8>> {
        self.view(|state| match state.inode(ino)?.attr.kind {
            FileKind::Symlink => state.tree.get_parts(Kind::Target, ino, MAX_TARGET),
            _ => Err(Errno::EINVAL.into()),
        })
    }
}

impl State {
    fn create(&mut self, directory: Ino, name: Option<&[u8]>, new: NewInode) -> Step<Inode> {
        let directory = self.directory(directory)?;
        if let Some(name) = name {
            self.require_free(&directory, name)?;
        }
        let mut inode = Inode::new(new.kind, new.permissions & PERMISSIONS, new.uid, new.gid);
        (inode.attr.rdev, inode.attr.size) = (new.rdev, new.target.len() as u64);
        if directory.attr.permissions & libc::S_ISGID != 0 {
            inode.attr.gid = directory.attr.gid;
            inode.attr.permissions |= if inode.is_directory() {
                libc::S_ISGID
            } else {
                0
            };
        }
        let xattrs = self.inherit_acl(directory.ino(), &mut inode, new.umask)?;
        self.admit(Need::Records(new.target.len() + xattrs.size()))?;
        self.number(&mut inode);
        match name {
            Some(name) => self.attach(directory, name, &mut inode)?,
            None => {
                self.add_orphan_record(inode.ino())?;
                self.save(&inode)?;
            }
        }
        self.save_xattrs(inode.ino(), &xattrs)?;
        self.tree.put_parts(Kind::Target, inode.ino(), new.target)?;
        Ok(inode)
    }

    /// Gives a new inode its number.
    pub fn number(&mut self, inode: &mut Inode) {
        inode.attr.ino = self.totals.next_inode;
        self.totals.next_inode += 1;
        self.totals.inodes += 1;
    }

    fn require_free(&mut self, directory: &Inode, name: &[u8]) -> Step<()> {
        match self.find_entry(directory.ino(), name)? {
            Some(_) => Err(Errno::EEXIST.into()),
            None => Ok(()),
        }
    }

    /// Adds a name for an inode, and saves both it and the directory.
    pub fn attach(&mut self, mut directory: Inode, name: &[u8], inode: &mut Inode) -> Step<()> {
        self.add_entry(&mut directory, name, inode.ino())?;
        if inode.is_directory() {
            (inode.attr.links, inode.parent) = (inode.attr.links.max(2), directory.ino());
            directory.attr.links = directory.attr.links.saturating_add(1);
        } else {
            inode.attr.links += 1;
        }
        directory.touch();
        self.save(&directory)?;
        self.save(inode)
    }

    /// An entry that must exist, with its inode.
    pub fn existing(&mut self, directory: Ino, name: &[u8]) -> Step<(Entry, Inode)> {
        self.directory(directory)?;
        let entry = self.find_entry(directory, name)?.ok_or(Errno::ENOENT)?;
        let inode = self.named(&entry)?;
        Ok((entry, inode))
    }

    /// Refuses to take a name from a file of the wrong type, or from a directory with entries.
    pub fn require_removable(&mut self, inode: &Inode, as_directory: bool) -> Step<()> {
        match (inode.is_directory(), as_directory) {
            (true, false) => Err(Errno::EISDIR.into()),
            (false, true) => Err(Errno::ENOTDIR.into()),
            (true, true) if !self.is_empty(inode.ino())? => Err(Errno::ENOTEMPTY.into()),
            _ => Ok(()),
        }
    }

    fn remove(&mut self, directory: Ino, name: &[u8], as_directory: bool) -> Step<()> {
        let (entry, inode) = self.existing(directory, name)?;
        self.require_removable(&inode, as_directory)?;
        self.admit(Need::Nothing)?;
        self.remove_entry(&entry)?;
        self.touch_directory(directory, -i32::from(as_directory))?;
        self.drop_link(inode)
    }

    /// A directory's entries have changed, and it has gained or lost this many subdirectories.
    pub fn touch_directory(&mut self, ino: Ino, subdirectories: i32) -> Step<()> {
        let mut directory = self.inode(ino)?;
        directory.attr.links = directory.attr.links.saturating_add_signed(subdirectories);
        directory.touch();
        self.save(&directory)
    }
}
