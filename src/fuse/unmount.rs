//! Unmounting, from any process.

use std::path::Path;
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};

use super::error::FuseError;

/// Unmounts, whether or not the daemon lives. A lazy unmount detaches a mount that is in use.
pub fn unmount(mountpoint: &Path, lazy: bool) -> Result<(), FuseError> {
    let flags = if lazy {
        MntFlags::MNT_DETACH
    } else {
        MntFlags::empty()
    };
    match umount2(mountpoint, flags) {
        Ok(()) => Ok(()),
        Err(Errno::EPERM | Errno::EACCES) => with_fusermount(mountpoint, lazy),
        Err(Errno::EBUSY) => Err(FuseError::Busy(mountpoint.into())),
        Err(Errno::EINVAL) => Err(FuseError::NotMounted(mountpoint.into())),
        Err(errno) => Err(FuseError::Unmount(mountpoint.into(), errno)),
    }
}

fn with_fusermount(mountpoint: &Path, lazy: bool) -> Result<(), FuseError> {
    let mut command = Command::new("fusermount3");
    command
        .arg(if lazy { "-uz" } else { "-u" })
        .arg("--")
        .arg(mountpoint);
    let output = command.env("LC_ALL", "C").stdin(Stdio::null()).output();
    let output = output.map_err(|error| FuseError::NoFusermount(mountpoint.into(), error))?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(()),
        // It has one exit code for all failures, so only its words tell this one apart.
        complaint if complaint.ends_with("busy") => Err(FuseError::Busy(mountpoint.into())),
        complaint => Err(FuseError::Fusermount(mountpoint.into(), complaint.into())),
    }
}
