//! Why an operation did not finish.

use nix::errno::Errno;

use super::tree::Pointer;
use crate::error::Error;

/// The result of an operation on a filesystem.
pub type FsResult<T> = Result<T, FsError>;

/// A failed operation on a filesystem.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FsError {
    /// The operation is not allowed, as POSIX says. Nothing was changed.
    #[error("{0}")]
    Refused(Errno),
    /// The volume under the filesystem failed.
    #[error(transparent)]
    Volume(#[from] Error),
}

impl FsError {
    /// What a system call should return.
    pub fn errno(&self) -> Errno {
        match self {
            Self::Refused(errno) => *errno,
            Self::Volume(Error::Full(_)) => Errno::ENOSPC,
            Self::Volume(_) => Errno::EIO,
        }
    }
}

impl From<Errno> for FsError {
    fn from(errno: Errno) -> Self {
        Self::Refused(errno)
    }
}

/// The result of one attempt at an operation, under the lock.
pub(super) type Step<T> = Result<T, Halt>;

/// Why an attempt stopped. All but `Failed` ask for slow work outside the lock, then a new attempt.
pub(super) enum Halt {
    Failed(FsError),
    /// This node is not in memory.
    NeedNode(Pointer),
    /// These blocks of file data are not in memory.
    NeedData(Vec<u64>),
    /// Too much waits for a checkpoint: changed nodes, or freed blocks.
    NeedCheckpoint,
    /// The volume looks full, but packing or a file that was just removed may give room back.
    NeedRoom,
}

impl From<Errno> for Halt {
    fn from(errno: Errno) -> Self {
        Self::Failed(errno.into())
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error.into())
    }
}

impl From<FsError> for Error {
    fn from(error: FsError) -> Self {
        match error {
            FsError::Volume(error) => error,
            FsError::Refused(errno) => Self::Other(format!("the filesystem refused: {errno}")),
        }
    }
}

/// For work that has no second attempt.
impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Failed(error) => error.into(),
            _ => Self::Other("the filesystem was interrupted in the middle of a change".into()),
        }
    }
}

/// Metadata that no version of this filesystem writes.
pub(super) fn malformed(what: &str) -> Error {
    Error::damaged(format_args!("the filesystem has a malformed {what}"))
}
