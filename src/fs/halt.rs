//! How an operation lets go of the filesystem's lock for slow work.
//!
//! An operation runs under one lock, and must not wait for the store there. So when it needs
//! something slow, it *halts*: it returns before it has changed anything, the slow work is done
//! without the lock, and the operation is tried again from its start.

use nix::errno::Errno;

use super::error::FsError;
use super::records::{FsBlock, NodePointer};

/// The result of one try at an operation, or of a part of one.
pub type Tried<T> = Result<T, OpHalt>;

/// Why a try ended early. After all but `Failed`, there is another.
pub enum OpHalt {
    Failed(FsError),
    /// The first of these nodes is needed and not cached. The others will probably be needed next.
    NeedNodes(Vec<NodePointer>),
    /// These blocks of file data are not cached.
    NeedData(Vec<FsBlock>),
    /// Too much waits for a checkpoint: changed nodes, or freed blocks.
    NeedCheckpoint,
    /// The volume looks full, but packing or a file that was just removed may give room back.
    NeedRoom,
}

impl OpHalt {
    /// The error for work that has begun to change things, and so cannot be tried again.
    pub fn midway(self) -> FsError {
        match self {
            Self::Failed(FsError::Refused(errno)) => FsError::RefusedMidway(errno),
            Self::Failed(error) => error,
            _ => FsError::HaltedMidway,
        }
    }
}

impl From<Errno> for OpHalt {
    fn from(errno: Errno) -> Self {
        Self::Failed(errno.into())
    }
}

impl From<FsError> for OpHalt {
    fn from(error: FsError) -> Self {
        Self::Failed(error)
    }
}
