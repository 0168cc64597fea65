//! What can go wrong in a filesystem.

use nix::errno::Errno;

use crate::error::Error;

/// The result of an operation on a filesystem.
pub type FsResult<T> = Result<T, FsError>;

/// A failed operation on a filesystem. No message holds a name, an inode number or a block number.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FsError {
    /// The operation is not allowed, as POSIX says. Nothing was changed.
    #[error("{0}")]
    Refused(Errno),
    /// The volume under the filesystem failed.
    #[error(transparent)]
    Volume(#[from] Error),
    /// Metadata that no version of this filesystem writes. The text names the kind of record.
    #[error("the filesystem has a malformed {0}; check the volume, or restore a backup")]
    Malformed(&'static str),
    /// Neither copy of the superblock can be read.
    #[error("both copies of the filesystem's superblock are lost; restore a backup, or repair it")]
    SuperblockLost,
    /// The superblock is lost, and no tree that survives can be trusted in its place.
    #[error(
        "both copies of the filesystem's superblock are lost, and no tree that is left can be \
         trusted to replace them; restore a backup"
    )]
    NoUsableTree,
    /// The device is too small, or its blocks have a size that the format does not allow.
    #[error("a filesystem needs at least {least} blocks, of 4 KiB to 1 MiB; choose a larger size")]
    UnusableDevice {
        /// The fewest blocks that will do.
        least: u64,
    },
    /// Even the reserve is used up.
    #[error("the volume has no free block; make it larger")]
    NoFreeBlock,
    /// The filesystem cannot shrink as far as was asked.
    #[error(
        "the files do not fit; the smallest size possible is {}K, or less once some are deleted",
        least_bytes >> 10
    )]
    DoesNotFit {
        /// The smallest size that it can have.
        least_bytes: u64,
    },
    /// A later release has written the filesystem in a way that this one cannot read.
    #[error(
        "the filesystem has format {version} with features {features:#x}, which this melfs cannot \
         read; upgrade melfs"
    )]
    UnknownFormat {
        /// The version in the superblock.
        version: u32,
        /// The features that a reader must know.
        features: u64,
    },
    /// A later release has added features that a writer must know.
    #[error(
        "the filesystem has features {0:#x} that this melfs cannot write; upgrade melfs, or mount \
         it read-only"
    )]
    UnwritableFeatures(u64),
    /// An operation met a reason to refuse after it had begun to change things.
    #[error("the filesystem refused in the middle of a change: {0}")]
    RefusedMidway(#[source] Errno),
    /// An operation had to wait for something after it had begun to change things.
    #[error("the filesystem was interrupted in the middle of a change")]
    HaltedMidway,
    /// The filesystem has been closed.
    #[error("the filesystem is closed")]
    Closed,
    /// The system would not start a background thread.
    #[error("cannot start a thread: {0}")]
    NoThread(#[source] Errno),
    /// A repair found another volume, or other damage, than it was worked out for.
    #[error(
        "the volume or its damage changed after the check, so no file was touched; check the \
         store's connection, and repair again"
    )]
    ChangedSinceCheck,
    /// These problems are left after a repair.
    #[error("repair could not mend everything ({}); copy the files out", .0.join("; "))]
    NotMended(Vec<String>),
}

impl FsError {
    /// What a system call should return.
    pub fn errno(&self) -> Errno {
        match self {
            Self::Refused(errno) => *errno,
            Self::Volume(Error::Full(_)) | Self::NoFreeBlock => Errno::ENOSPC,
            _ => Errno::EIO,
        }
    }

    /// Whether the volume says that a block's content is gone.
    pub fn is_lost_block(&self) -> bool {
        matches!(self, Self::Volume(Error::Lost(_)))
    }

    /// Whether what is stored is at fault, so that trying again would not help.
    pub fn is_damage(&self) -> bool {
        matches!(
            Error::from(self.clone()),
            Error::Lost(_) | Error::Damaged(_)
        )
    }
}

impl From<Errno> for FsError {
    fn from(errno: Errno) -> Self {
        Self::Refused(errno)
    }
}

impl From<FsError> for Error {
    fn from(error: FsError) -> Self {
        let message = error.to_string();
        match error {
            FsError::Volume(error) => error,
            FsError::Refused(errno) => Self::Other(format!("the filesystem refused: {errno}")),
            FsError::Malformed(_)
            | FsError::SuperblockLost
            | FsError::NoUsableTree
            | FsError::NotMended(_) => Self::Damaged(message),
            FsError::UnusableDevice { .. } | FsError::DoesNotFit { .. } => Self::Invalid(message),
            FsError::NoFreeBlock => Self::Full(message),
            FsError::ChangedSinceCheck => Self::Unreachable(message),
            FsError::UnknownFormat { .. }
            | FsError::UnwritableFeatures(_)
            | FsError::RefusedMidway(_)
            | FsError::HaltedMidway
            | FsError::Closed
            | FsError::NoThread(_) => Self::Other(message),
        }
    }
}
