//! Why a request to a directory failed, and whether asking again can help.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use nix::errno::Errno;

use crate::store::StoreError;
use crate::store::name::InvalidName;

pub(super) type DirectoryResult<T> = Result<T, DirectoryError>;

/// A system call that failed.
#[derive(Debug, thiserror::Error)]
#[error("cannot {verb} {}: {source}", path.display())]
pub struct FailedCall {
    pub verb: &'static str,
    pub path: PathBuf,
    pub source: io::Error,
}

impl FailedCall {
    pub fn errno(&self) -> Option<Errno> {
        self.source.raw_os_error().map(Errno::from_raw)
    }
}

/// A cause of failure. Its message leaves the next step to [`Self::next_step`].
#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error(transparent)]
    Name(#[from] InvalidName),
    #[error("object {0} is missing")]
    Missing(String),
    #[error("object {0} is cut short")]
    Short(String),
    #[error("object {0} already exists")]
    Exists(String),
    #[error("another melfs process has {} open", .0.display())]
    Locked(PathBuf),
    #[error(transparent)]
    NoRoom(FailedCall),
    /// The call's own error does not say so, but the disk has no room.
    #[error("{0}, and no space is left behind it")]
    NoRoomBehindShare(#[source] FailedCall),
    #[error("{0}, though the disk has room")]
    TooManyFiles(#[source] FailedCall),
    #[error(transparent)]
    ReadOnly(FailedCall),
    /// Any other failure of a system call.
    #[error(transparent)]
    Call(FailedCall),
    #[error("{} holds {stored} of the {written} bytes that were written", path.display())]
    PartlyStored {
        path: PathBuf,
        stored: u64,
        written: u64,
    },
    #[error("{} was replaced while in use", .0.display())]
    Replaced(PathBuf),
    #[error("{} no longer shows the store", .0.display())]
    Vanished(PathBuf),
    #[error(
        "{} is in an rclone mount with a write cache, which deletes old files before it has \
         uploaded new ones, and so can lose the whole volume",
        .0.display()
    )]
    WriteCache(PathBuf),
    #[error("no answer within {} ({last})", humantime::format_duration(*wait))]
    Outage {
        wait: Duration,
        #[source]
        last: Box<Self>,
    },
}

/// What is to be expected of asking a share again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Prospect {
    /// The answer would be the same.
    Final,
    /// The server answered with a refusal that names no cause, as SFTP does for most errors.
    Refused,
    /// The share may be away for a while.
    MayPass,
}

impl DirectoryError {
    pub(super) fn prospect(&self) -> Prospect {
        use Errno::*;
        match self {
            Self::Call(call) => match call.errno() {
                Some(EPERM) => Prospect::Refused,
                Some(EACCES | ENOTDIR | ELOOP | EEXIST | ENAMETOOLONG | EFBIG) => Prospect::Final,
                Some(EINVAL | ENOSYS | EOPNOTSUPP | EMFILE | ENFILE) => Prospect::Final,
                // Shares have many words for a lost connection: EIO, ESTALE, ENOTCONN, EHOSTDOWN…
                _ => Prospect::MayPass,
            },
            Self::PartlyStored { .. } | Self::Vanished(_) => Prospect::MayPass,
            _ => Prospect::Final,
        }
    }

    /// What the user can do about it.
    fn next_step(&self) -> Option<&'static str> {
        Some(match self {
            Self::Name(_) | Self::Missing(_) | Self::Short(_) | Self::Exists(_) => return None,
            Self::Locked(_) => "unmount it, or wait for it to finish",
            Self::NoRoom(_) | Self::NoRoomBehindShare(_) => "make room on that disk",
            Self::TooManyFiles(_) => {
                "it is out of inodes, or the folder is at FAT32's limit of names; move the store \
                 to another disk"
            }
            Self::ReadOnly(_) => "make it writable, or read it with `melfs mount --rescue`",
            Self::Call(call) => match call.errno() {
                Some(Errno::ENOENT) => "check the path, and that its disk is mounted",
                Some(Errno::EACCES | Errno::EPERM) => "check its owner and permissions",
                Some(Errno::ENOTDIR | Errno::ELOOP | Errno::EEXIST) => {
                    "it must be a real directory"
                }
                Some(Errno::EMFILE | Errno::ENFILE) => "raise the limit on open files",
                Some(Errno::ENOTCONN | Errno::ESTALE) => "mount its share again",
                _ => "check the disk that holds it",
            },
            Self::PartlyStored { .. } => "check the disk that holds it",
            Self::Replaced(_) => "mount it again",
            Self::Vanished(_) => "check that its disk or share is mounted",
            Self::WriteCache(_) => "run rclone with --vfs-cache-mode off, or move the store",
            Self::Outage { .. } => {
                "check the connection, that the share is mounted, and the server's disk and quota"
            }
        })
    }
}

impl From<FailedCall> for DirectoryError {
    fn from(call: FailedCall) -> Self {
        match call.errno() {
            Some(Errno::ENOSPC | Errno::EDQUOT) => Self::NoRoom(call),
            Some(Errno::EROFS) => Self::ReadOnly(call),
            _ => Self::Call(call),
        }
    }
}

impl From<DirectoryError> for StoreError {
    fn from(error: DirectoryError) -> Self {
        use DirectoryError::*;
        let message = match error.next_step() {
            Some(step) => format!("{error}; {step}"),
            None => error.to_string(),
        };
        match error {
            Missing(name) => Self::Missing(name),
            Short(name) => Self::Short(name),
            Exists(name) => Self::Exists(name),
            Locked(_) => Self::Locked(message),
            NoRoom(_) | NoRoomBehindShare(_) | TooManyFiles(_) => Self::Full(message),
            _ => Self::Unreachable(message),
        }
    }
}
