//! The record that describes a file.

use nix::unistd::{getegid, geteuid};

use super::codec::{FieldReader, record};
use super::entry::FIRST_POSITION;
use super::geometry::{MAX_COUNT, MAX_SIZE};
use super::key::{RecordKey, RecordKind};
use super::numbers::Ino;
use super::time::Time;
use crate::fs::error::{FsError, FsResult};

/// The permission bits of a mode, with setuid, setgid and sticky.
pub const PERMISSIONS: u32 = 0o7777;

/// The type of a file. The numbers are the top four bits of its mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// A named pipe.
    Fifo = 1,
    /// A character device.
    CharDevice = 2,
    /// A directory.
    Directory = 4,
    /// A block device.
    BlockDevice = 6,
    /// A regular file.
    File = 8,
    /// A symbolic link.
    Symlink = 10,
    /// A Unix socket.
    Socket = 12,
}

impl FileKind {
    /// The type that a mode names.
    pub fn of(mode: u32) -> Option<Self> {
        use FileKind::*;
        let all = [
            Fifo,
            CharDevice,
            Directory,
            BlockDevice,
            File,
            Symlink,
            Socket,
        ];
        all.into_iter()
            .find(|kind| kind.bits() == mode & !PERMISSIONS)
    }

    fn bits(self) -> u32 {
        (self as u32) << 12
    }
}

/// What `stat` tells about a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attributes {
    /// Its number.
    pub ino: Ino,
    /// Its type.
    pub kind: FileKind,
    /// The low twelve bits of its mode.
    pub permissions: u32,
    /// Its owner.
    pub uid: u32,
    /// Its group.
    pub gid: u32,
    /// How many names it has; for a directory, two plus its subdirectories.
    pub links: u32,
    /// The device that a device node stands for.
    pub rdev: u32,
    /// Its length.
    pub size: u64,
    /// The bytes of capacity that its data takes or was promised.
    pub allocated: u64,
    /// When it was read, as last set by hand.
    pub atime: Time,
    /// When its content changed.
    pub mtime: Time,
    /// When anything about it changed.
    pub ctime: Time,
    /// When it was made.
    pub btime: Time,
}

/// A file's attributes, with what only the filesystem needs to know of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Inode {
    pub attr: Attributes,
    /// The length of its fragment in a pack. A file has at most one.
    pub packed: u32,
    /// For a directory, the one that holds it.
    pub parent: Ino,
    /// For a directory, the position of the next new entry.
    pub next_position: u64,
}

impl Inode {
    /// An empty file without a name. It has no number yet either.
    pub fn new(kind: FileKind, permissions: u32, uid: u32, gid: u32) -> Self {
        let now = Time::now();
        let attr = Attributes {
            ino: Ino::NONE,
            kind,
            permissions,
            uid,
            gid,
            links: 0,
            rdev: 0,
            size: 0,
            allocated: 0,
            atime: now,
            mtime: now,
            ctime: now,
            btime: now,
        };
        Self {
            attr,
            packed: 0,
            parent: Ino::NONE,
            next_position: FIRST_POSITION,
        }
    }

    /// The same, for a file that the filesystem makes by itself.
    pub fn of_this_user(kind: FileKind, permissions: u32) -> Self {
        Self::new(kind, permissions, geteuid().into(), getegid().into())
    }

    pub fn ino(&self) -> Ino {
        self.attr.ino
    }

    pub fn is_directory(&self) -> bool {
        self.attr.kind == FileKind::Directory
    }

    /// Its content has changed.
    pub fn touch(&mut self) {
        self.attr.mtime = Time::now();
        self.attr.ctime = self.attr.mtime;
    }

    pub fn key(&self) -> RecordKey {
        RecordKind::Inode.key(self.ino(), 0)
    }

    pub fn encode(&self) -> Vec<u8> {
        let attr = &self.attr;
        let mut bytes = record![
            attr.kind.bits() | attr.permissions,
            attr.uid,
            attr.gid,
            attr.links,
            attr.rdev,
            self.packed,
            attr.size,
            attr.allocated,
            self.parent.expose(),
            self.next_position,
        ];
        for time in [attr.atime, attr.mtime, attr.ctime, attr.btime] {
            bytes.extend(time.encode());
        }
        bytes
    }

    pub fn decode(ino: Ino, bytes: &[u8]) -> FsResult<Self> {
        let reader = &mut FieldReader::new(bytes, "inode");
        let mode = reader.u32()?;
        let kind = FileKind::of(mode).ok_or(FsError::Malformed("inode"))?;
        let (uid, gid, links, rdev) = (reader.u32()?, reader.u32()?, reader.u32()?, reader.u32()?);
        let (packed, size, allocated) = (reader.u32()?, reader.u64()?, reader.u64()?);
        let (parent, next_position) = (Ino::new(reader.u64()?), reader.u64()?);
        reader.require(size <= MAX_SIZE && allocated < MAX_COUNT && next_position < MAX_COUNT)?;
        let attr = Attributes {
            ino,
            kind,
            permissions: mode & PERMISSIONS,
            uid,
            gid,
            links,
            rdev,
            size,
            allocated,
            atime: Time::decode(reader)?,
            mtime: Time::decode(reader)?,
            ctime: Time::decode(reader)?,
            btime: Time::decode(reader)?,
        };
        Ok(Self {
            attr,
            packed,
            parent,
            next_position,
        })
    }
}
