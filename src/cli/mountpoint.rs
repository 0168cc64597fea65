//! The kernel's side of a mount: finding it, telling whether it is stale, and removing it.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;

use super::failure::{Failure, OrCannot, Outcome, code};
use crate::fuse;

/// A melfs mount, as the kernel lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mounted {
    pub path: PathBuf,
    /// The store's location.
    pub source: OsString,
    /// Tells this mount from a later one on the same path.
    device: Vec<u8>,
}

impl Mounted {
    /// Every melfs mount that this process can see, oldest first.
    pub fn all() -> Vec<Self> {
        let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
        table
            .split(|&byte| byte == b'\n')
            .filter_map(Self::parse)
            .collect()
    }

    /// The newest mount on a resolved path.
    pub fn at(path: &Path) -> Option<Self> {
        Self::all().into_iter().rfind(|mount| mount.path == path)
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let dash = fields.iter().position(|field| *field == b"-")?;
        match fields.split_at(dash) {
            ([_, _, device, _, path, ..], [_, b"fuse.melfs", source, ..]) => Some(Self {
                path: unescape(path).into(),
                source: unescape(source),
                device: device.to_vec(),
            }),
            _ => None,
        }
    }

    pub fn is_listed(&self) -> bool {
        Self::at(&self.path).as_ref() == Some(self)
    }

    /// Whether its daemon has died. The kernel caches `stat`, but never `statfs`.
    pub fn is_stale(&self) -> bool {
        let answer = nix::sys::statfs::statfs(&self.path);
        matches!(answer, Err(Errno::ENOTCONN | Errno::ECONNABORTED))
    }

    /// Fails with the code for "in use" if a process keeps a file open in it. One that is just
    /// passing through, or on its way out, gets a moment.
    pub fn unmount(&self) -> Outcome {
        for _ in 0..10 {
            match self.remove(false) {
                Err(failure) if failure.code == code::IN_USE => {
                    std::thread::sleep(Duration::from_millis(50));
                }
                outcome => return outcome,
            }
        }
        self.remove(false)
    }

    /// Takes it out of the tree at once, whoever is using it.
    pub fn detach(&self) -> Outcome {
        self.remove(true)
    }

    /// Someone else may get there first.
    fn remove(&self, lazy: bool) -> Outcome {
        match self.is_listed().then(|| fuse::unmount(&self.path, lazy)) {
            Some(Err(error)) if self.is_listed() => Err(error.into()),
            _ => Ok(()),
        }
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

/// Resolves the mountpoint that the user typed.
pub fn find(given: &Path) -> Outcome<PathBuf> {
    resolve(given).or_cannot(format!("find the mountpoint {}", given.display()))
}

pub fn not_mounted(path: &Path) -> Failure {
    let next = "`findmnt -t fuse.melfs` lists those that are";
    Failure::other(format!(
        "no volume is mounted on {}; {next}",
        path.display()
    ))
}

/// An absolute path free of symlinks. Unlike `canonicalize`, it works on a stale mountpoint and on
/// a path that does not exist yet.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    follow(&mut resolved, &std::path::absolute(path)?, &mut 40)?;
    Ok(resolved)
}

fn follow(resolved: &mut PathBuf, path: &Path, links_left: &mut u32) -> io::Result<()> {
    for component in path.components() {
        match component {
            Component::CurDir => continue,
            Component::ParentDir => _ = resolved.pop(),
            _ => resolved.push(component),
        }
        if let Ok(target) = resolved.read_link() {
            *links_left = links_left.checked_sub(1).ok_or(Errno::ELOOP)?;
            resolved.pop();
            follow(resolved, &target, links_left)?;
        }
    }
    Ok(())
}

/// Whether one resolved path is the other or lies under it, through a bind mount too.
pub fn is_within(inner: &Path, outer: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    let is_above = |outer| {
        inner
            .ancestors()
            .any(|above| identity(above) == Some(outer))
    };
    inner.starts_with(outer) || identity(outer).is_some_and(is_above)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_lines_of_the_mount_table_are_read() {
        let line = br"91 29 0:44 / /mnt/my\040vault rw shared:7 - fuse.melfs /srv/a\134b rw";
        let mount = Mounted::parse(line).unwrap();
        assert_eq!(mount.path, Path::new("/mnt/my vault"));
        assert_eq!(mount.source, r"/srv/a\b");
        assert_eq!(Mounted::parse(b"29 1 8:1 / / rw - ext4 /dev/vda rw"), None);
    }

    #[test]
    fn paths_resolve_through_dangling_links_but_not_loops() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        std::os::unix::fs::symlink("new/deep", root.join("link")).unwrap();
        std::os::unix::fs::symlink("loop", root.join("loop")).unwrap();
        assert_eq!(
            resolve(&root.join("link/../x/")).unwrap(),
            root.join("new/x")
        );
        assert!(resolve(&root.join("loop")).is_err());
    }
}
