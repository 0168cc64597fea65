//! The record that describes a file.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;
use nix::unistd::{getegid, geteuid};

use super::MAX_SIZE;
use super::codec::{Reader, record};
use super::error::Step;
use super::state::State;
use super::superblock::MAX_COUNT;
use super::tree::Kind;
use crate::error::Result;

/// The number of an inode. It stays with its file, and is never given to another.
pub type Ino = u64;

/// The permission bits of a mode, with setuid, setgid and sticky.
pub(super) const PERMISSIONS: u32 = 0o7777;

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

    pub(super) fn bits(self) -> u32 {
        (self as u32) << 12
    }
}

/// A moment, as `stat` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    seconds: i64,
    nanoseconds: u32,
}

const BILLION: u32 = 1_000_000_000;

impl Time {
    /// The system's clock.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    fn decode(reader: &mut Reader) -> Result<Self> {
        let (seconds, nanoseconds) = (reader.u64()?.cast_signed(), reader.u32()?);
        reader.require(nanoseconds < BILLION)?;
        Ok(Self {
            seconds,
            nanoseconds,
        })
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let total = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos().cast_signed(),
            Err(before) => -before.duration().as_nanos().cast_signed(),
        };
        let seconds = total.div_euclid(BILLION.into()) as i64;
        Self {
            seconds,
            nanoseconds: total.rem_euclid(BILLION.into()) as u32,
        }
    }
}

impl From<Time> for SystemTime {
    fn from(
        Time {
            seconds,
            nanoseconds,
        }: Time,
    ) -> Self {
        let whole = Duration::from_secs(seconds.unsigned_abs());
        let whole = if seconds < 0 {
            UNIX_EPOCH - whole
        } else {
            UNIX_EPOCH + whole
        };
        whole + Duration::new(0, nanoseconds)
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Inode {
    pub attr: Attributes,
    /// The length of its fragment in a pack. A file has at most one.
    pub packed: u32,
    /// For a directory, the one that holds it.
    pub parent: Ino,
    /// For a directory, the position of the next new entry.
    pub next_position: u64,
}

impl Inode {
    /// An empty file without a name. Its number is 0 until it is adopted.
    pub fn new(kind: FileKind, permissions: u32, uid: u32, gid: u32) -> Self {
        let now = Time::now();
        let attr = Attributes {
            ino: 0,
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
            parent: 0,
            next_position: super::directory::FIRST_POSITION,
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

    fn encode(&self) -> Vec<u8> {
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
            self.parent,
            self.next_position,
        ];
        for time in [attr.atime, attr.mtime, attr.ctime, attr.btime] {
            bytes.extend(time.seconds.to_le_bytes());
            bytes.extend(time.nanoseconds.to_le_bytes());
        }
        bytes
    }

    pub fn decode(ino: Ino, bytes: &[u8]) -> Result<Self> {
        let reader = &mut Reader::new(bytes, "inode");
        let mode = reader.u32()?;
        let kind = FileKind::of(mode).ok_or_else(|| super::error::malformed("inode"))?;
        let (uid, gid, links, rdev) = (reader.u32()?, reader.u32()?, reader.u32()?, reader.u32()?);
        let (packed, size, allocated) = (reader.u32()?, reader.u64()?, reader.u64()?);
        let (parent, next_position) = (reader.u64()?, reader.u64()?);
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

impl State {
    pub fn find_inode(&mut self, ino: Ino) -> Step<Option<Inode>> {
        self.tree
            .get(Kind::Inode.key(ino, 0), |bytes| Inode::decode(ino, bytes))
    }

    pub fn inode(&mut self, ino: Ino) -> Step<Inode> {
        Ok(self.find_inode(ino)?.ok_or(Errno::ESTALE)?)
    }

    /// An inode that must be a regular file.
    pub fn file(&mut self, ino: Ino) -> Step<Inode> {
        let inode = self.inode(ino)?;
        match inode.attr.kind {
            FileKind::File => Ok(inode),
            FileKind::Directory => Err(Errno::EISDIR.into()),
            _ => Err(Errno::EINVAL.into()),
        }
    }

    pub fn save(&mut self, inode: &Inode) -> Step<()> {
        self.tree
            .put(Kind::Inode.key(inode.ino(), 0), &inode.encode())
    }
}
