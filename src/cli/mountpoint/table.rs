//! Reads the kernel's list of mounts.

use std::ffi::OsString;
use std::fmt::{self, Display, Formatter};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;
use nix::unistd::{Gid, Uid};

use super::syscalls::{MountCall, device_of};

/// How long a daemon gets to show that it is alive.
const PATIENCE: Duration = Duration::from_secs(3);

/// The number of a mounted filesystem. The kernel gives it to another once this one has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceNumber(pub u32, pub u32);

impl DeviceNumber {
    /// Reads `MAJOR:MINOR`.
    pub fn parse(text: &str, radix: u32) -> Option<Self> {
        let (major, minor) = text.split_once(':')?;
        let number = |digits| u32::from_str_radix(digits, radix).ok();
        Some(Self(number(major)?, number(minor)?))
    }

    pub(super) fn of(path: &Path) -> nix::Result<Self> {
        device_of(path).map(|(major, minor)| Self(major, minor))
    }

    /// Where this process sees the filesystem mounted, oldest first.
    pub fn mounts(self) -> Vec<Mounted> {
        let mut mounts = Mounted::all();
        mounts.retain(|mount| mount.device == self);
        mounts
    }
}

impl Display for DeviceNumber {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0, self.1)
    }
}

/// What the kernel gets from a mount's daemon.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Answers,
    /// Nothing in a few seconds, or the mount is out of reach.
    Unknown,
    Dead,
}

/// A melfs mount, as the kernel lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mounted {
    pub path: PathBuf,
    /// The store's location.
    pub source: OsString,
    pub device: DeviceNumber,
    /// Who mounted the volume.
    pub owner: (Uid, Gid),
    pub read_only: bool,
}

impl Mounted {
    /// Every melfs mount that this process can see, oldest first.
    pub fn all() -> Vec<Self> {
        Self::seen_by(Path::new("/proc/self"))
    }

    /// The same for another folder of `/proc`.
    pub(super) fn seen_by(process: &Path) -> Vec<Self> {
        let table = std::fs::read(process.join("mountinfo")).unwrap_or_default();
        let lines = table.split(|&byte| byte == b'\n');
        lines.filter_map(Self::parse).collect()
    }

    /// The mount that a resolved path leads to, or else the newest that is covered there.
    pub fn at(path: &Path) -> Option<Self> {
        let there = Self::all().into_iter().filter(|mount| mount.path == path);
        there.max_by_key(|mount| !mount.is_covered())
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let dash = fields.iter().position(|field| *field == b"-")?;
        let ([_, _, device, _, path, ..], [_, b"fuse.melfs", source, options]) =
            fields.split_at(dash)
        else {
            return None;
        };
        let options = String::from_utf8_lossy(options);
        let number = |name| {
            let value = options.split(',').find_map(|one| one.strip_prefix(name));
            value?.parse::<u32>().ok()
        };
        Some(Self {
            path: unescape(path).into(),
            source: unescape(source),
            device: DeviceNumber::parse(str::from_utf8(device).ok()?, 10)?,
            owner: (number("user_id=")?.into(), number("group_id=")?.into()),
            read_only: options.starts_with("ro,"),
        })
    }

    pub fn is_listed(&self) -> bool {
        Self::all().contains(self)
    }

    /// Whether its path leads to something else, which was mounted on it or above it.
    pub fn is_covered(&self) -> bool {
        match DeviceNumber::of(&self.path) {
            Ok(found) => found != self.device,
            Err(errno) => matches!(errno, Errno::ENOENT | Errno::ENOTDIR),
        }
    }

    pub fn health(&self) -> Health {
        match self.call(MountCall::Statfs, PATIENCE) {
            Ok(()) => Health::Answers,
            Err(Errno::ENOTCONN | Errno::ECONNABORTED) => Health::Dead,
            Err(_) => Health::Unknown,
        }
    }

    /// Whether its daemon has died.
    pub fn is_stale(&self) -> bool {
        self.health() == Health::Dead
    }

    /// Commits, as any user of the mount can.
    pub fn sync(&self) -> nix::Result<()> {
        self.call(MountCall::Sync, Duration::MAX)
    }

    fn call(&self, call: MountCall, patience: Duration) -> nix::Result<()> {
        if self.is_covered() {
            return Err(Errno::ENOENT);
        }
        call.in_child(&self.path, self.owner, patience)
    }
}

/// Undoes the table's octal escapes, such as `\040` for a space.
fn unescape(mut field: &[u8]) -> OsString {
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match field {
            [b'\\', a, b, c, rest @ ..] => ((a & 3) << 6 | (b & 7) << 3 | c & 7, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return OsString::from_vec(bytes),
        };
        bytes.push(byte);
        field = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_lines_of_the_mount_table_are_read() {
        let line =
            br"91 29 0:44 / /my\040vault ro shared:7 - fuse.melfs /a\134b ro,user_id=7,group_id=8";
        let mount = Mounted {
            path: "/my vault".into(),
            source: r"/a\b".into(),
            device: DeviceNumber(0, 44),
            owner: (7.into(), 8.into()),
            read_only: true,
        };
        assert_eq!(Mounted::parse(line), Some(mount));
        assert_eq!(Mounted::parse(b"29 1 8:1 / / rw - ext4 /dev/vda rw"), None);
    }
}
