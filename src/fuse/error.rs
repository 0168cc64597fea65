//! What can go wrong with mounting and unmounting.

use std::io;
use std::path::PathBuf;

use nix::errno::Errno;

use crate::error::Error;

const KNOWN_OPTIONS: &str = "ro, rw, allow_other, allow_root, auto_unmount, dev, nodev, suid, nosuid, \
    exec, noexec, sync, async, dirsync, noatime, fsname=NAME and the SELinux contexts";

/// A failure to mount or to unmount. Each path is the mountpoint.
#[derive(Debug, thiserror::Error)]
pub enum FuseError {
    /// The list of mount options has this word in it.
    #[error("unknown mount option {0:?}; melfs takes {KNOWN_OPTIONS}")]
    UnknownOption(String),
    /// The helper that would unmount cannot enter a mount that only its owner may use.
    #[error("the mount option auto_unmount needs allow_other or allow_root")]
    AutoUnmountNeedsAccess,
    /// The kernel or `fusermount3` would not mount.
    #[error("cannot mount on {}: {}{}", .0.display(), .1.to_string().trim(), next_step(.1))]
    Mount(PathBuf, #[source] io::Error),
    /// Reading the kernel's requests failed.
    #[error("the connection to the kernel failed: {0}")]
    Connection(#[source] io::Error),
    /// A process has a file or its working directory in the mount.
    #[error("{} is busy; close what is open in it", .0.display())]
    Busy(PathBuf),
    /// The path is no mountpoint.
    #[error("cannot unmount {}: nothing is mounted there", .0.display())]
    NotMounted(PathBuf),
    /// The kernel would not unmount, for another reason.
    #[error("cannot unmount {}: {}", .0.display(), .1.desc())]
    Unmount(PathBuf, #[source] Errno),
    /// An ordinary user unmounts through `fusermount3`, and it could not be started.
    #[error("cannot unmount {}: fusermount3: {}; install fuse3", .0.display(), .1)]
    NoFusermount(PathBuf, #[source] io::Error),
    /// `fusermount3` failed, and printed this.
    #[error("cannot unmount {}: {}", .0.display(), .1)]
    Fusermount(PathBuf, String),
}

fn next_step(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::NotFound => {
            "; check that it and /dev/fuse exist, and that fuse3 is installed"
        }
        io::ErrorKind::PermissionDenied => "; check that you may write to it and to /dev/fuse",
        _ => "",
    }
}

impl From<FuseError> for Error {
    fn from(error: FuseError) -> Self {
        let message = error.to_string();
        match error {
            FuseError::UnknownOption(_) | FuseError::AutoUnmountNeedsAccess => {
                Self::Invalid(message)
            }
            FuseError::Busy(_) => Self::InUse(message),
            _ => Self::Other(message),
        }
    }
}
