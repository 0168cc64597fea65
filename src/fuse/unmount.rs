//! Unmounting, from any process.

use std::path::Path;
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};

use crate::error::{Error, Result};

/// Unmounts, whether or not the daemon lives. A lazy unmount detaches a mount that is in use.
pub fn unmount(mountpoint: &Path, lazy: bool) -> Result<()> {
    let flags = if lazy {
        MntFlags::MNT_DETACH
    } else {
        MntFlags::empty()
    };
    match umount2(mountpoint, flags) {
        Ok(()) => Ok(()),
        Err(Errno::EPERM | Errno::EACCES) => with_fusermount(mountpoint, lazy),
        Err(Errno::EBUSY) => Err(busy(mountpoint)),
        Err(Errno::EINVAL) => Err(failed(mountpoint, "nothing is mounted there")),
        Err(errno) => Err(failed(mountpoint, errno.desc())),
    }
}

fn with_fusermount(mountpoint: &Path, lazy: bool) -> Result<()> {
    let mut command = Command::new("fusermount3");
    command
        .arg(if lazy { "-uz" } else { "-u" })
        .arg("--")
        .arg(mountpoint);
    let output = command.env("LC_ALL", "C").stdin(Stdio::null()).output();
    let output = output
        .map_err(|error| failed(mountpoint, &format!("fusermount3: {error}; install fuse3")))?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(()),
        complaint if complaint.ends_with("busy") => Err(busy(mountpoint)),
        complaint => Err(failed(mountpoint, complaint)),
    }
}

fn busy(mountpoint: &Path) -> Error {
    let path = mountpoint.display();
    Error::InUse(format!(
        "{path} is busy; close what is open in it (`fuser -vm {path}` lists that)"
    ))
}

fn failed(mountpoint: &Path, cause: &str) -> Error {
    Error::Other(format!("cannot unmount {}: {cause}", mountpoint.display()))
}
