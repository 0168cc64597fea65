//! Renaming.

use nix::errno::Errno;

use super::directory::Entry;
use super::error::{FsResult, Step, malformed};
use super::inode::{Ino, Inode, Time};
use super::room::Need;
use super::state::State;
use super::{Filesystem, ROOT};

/// What a rename does when the new name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rename {
    /// Removes what is there.
    Replace,
    /// Fails.
    NoReplace,
    /// Swaps the two. The new name must be taken.
    Exchange,
}

/// A name in a directory.
type Name<'a> = (Ino, &'a [u8]);

impl Filesystem {
    /// Moves a name, in one step.
    pub fn rename(&self, from: Name, to: Name, how: Rename) -> FsResult<()> {
        self.edit(|state| state.rename(from, to, how))
    }
}

impl State {
    fn rename(&mut self, from: Name, to: Name, how: Rename) -> Step<()> {
        let (source, inode) = self.existing(from.0, from.1)?;
        self.directory(to.0)?;
        let target = self.find_entry(to.0, to.1)?;
        match (how, &target) {
            (Rename::NoReplace, Some(_)) => return Err(Errno::EEXIST.into()),
            (Rename::Exchange, None) => return Err(Errno::ENOENT.into()),
            (_, Some(target)) if target.ino == source.ino => return Ok(()),
            _ => self.require_outside(&inode, to.0)?,
        }
        match target {
            None => self.move_entry(source, to)?,
            Some(target) if how == Rename::Exchange => self.exchange(source, target)?,
            Some(target) => self.replace(source, target, &inode)?,
        }
        self.moved(inode, from.0, to.0)
    }

    fn move_entry(&mut self, source: Entry, (directory, name): Name) -> Step<()> {
        // A full volume still lets its files be renamed where they are.
        let stays = source.directory == directory;
        self.admit(if stays {
            Need::Replacement
        } else {
            Need::Records(0)
        })?;
        self.remove_entry(&source)?;
        if stays {
            // It keeps its position, so that a listing in progress meets the file exactly once.
            return self.put_entry(&Entry {
                name: name.to_vec(),
                ..source
            });
        }
        let mut directory = self.inode(directory)?;
        self.add_entry(&mut directory, name, source.ino)?;
        self.save(&directory)
    }

    fn exchange(&mut self, source: Entry, target: Entry) -> Step<()> {
        let other = self.named(&target)?;
        self.require_outside(&other, source.directory)?;
        self.admit(Need::Nothing)?;
        self.moved(other, target.directory, source.directory)?;
        self.put_entry(&Entry {
            ino: source.ino,
            ..target
        })?;
        self.put_entry(&Entry {
            ino: other.ino(),
            ..source
        })
    }

    fn replace(&mut self, source: Entry, target: Entry, inode: &Inode) -> Step<()> {
        let replaced = self.named(&target)?;
        self.require_removable(&replaced, inode.is_directory())?;
        self.admit(Need::Nothing)?;
        self.remove_entry(&source)?;
        self.touch_directory(target.directory, -i32::from(replaced.is_directory()))?;
        self.put_entry(&Entry {
            ino: source.ino,
            ..target
        })?;
        self.drop_link(replaced)
    }

    /// Updates an inode and the two directories that its entry has moved between.
    fn moved(&mut self, mut inode: Inode, from: Ino, to: Ino) -> Step<()> {
        let subdirectories = i32::from(inode.is_directory());
        self.touch_directory(to, subdirectories)?;
        self.touch_directory(from, -subdirectories)?;
        if inode.is_directory() {
            inode.parent = to;
        }
        inode.attr.ctime = Time::now();
        self.save(&inode)
    }

    /// Refuses to move a directory into itself.
    fn require_outside(&mut self, inode: &Inode, mut destination: Ino) -> Step<()> {
        if !inode.is_directory() {
            return Ok(());
        }
        for _ in 0..self.totals.inodes.min(1 << 24) {
            match destination {
                ROOT => return Ok(()),
                _ if destination == inode.ino() => return Err(Errno::EINVAL.into()),
                _ => destination = self.inode(destination)?.parent,
            }
        }
        Err(malformed("chain of directories").into())
    }
}
