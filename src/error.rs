//! What can go wrong with a volume, sorted by what the user should do about it.

use crate::block::Block;
use crate::store::StoreError;

/// The result of an operation on a volume.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. Each message names its cause and the next step, and never a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller asked for something that cannot work.
    #[error("{0}")]
    Invalid(String),
    /// The password or recovery key does not open the volume.
    #[error("wrong password or recovery key; check it and try again")]
    WrongPassword,
    /// The store holds something that this volume did not write, or lacks something that it did.
    #[error("the store is damaged or was tampered with: {0}")]
    Damaged(String),
    /// The store is older than what this client has seen of it.
    #[error("the store was rolled back: {0}")]
    RolledBack(String),
    /// Another writer has the volume.
    #[error("the volume is in use: {0}")]
    InUse(String),
    /// The store does not answer, or refuses the request.
    #[error("the store is unreachable: {0}")]
    Unreachable(String),
    /// The store has no room.
    #[error("the store is full: {0}")]
    Full(String),
    /// One block's content was lost to damage. The rest of its batch was carried out, the device
    /// still works, and writing the block makes it readable again.
    #[error("a block was lost to damage on the store; write it anew, or repair the volume")]
    Lost(Block),
    /// Anything else.
    #[error("{0}")]
    Other(String),
}

impl Error {
    /// Damage with no better advice than to check the volume.
    pub(crate) fn damaged(cause: impl std::fmt::Display) -> Self {
        Self::Damaged(format!("{cause}; check the volume, or restore a backup"))
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Missing(_) | StoreError::Short(_) | StoreError::Exists(_) => {
                Self::damaged(error)
            }
            StoreError::Locked(cause) => Self::InUse(cause),
            StoreError::Full(cause) => Self::Full(cause),
            StoreError::Unreachable(cause) => Self::Unreachable(cause),
        }
    }
}
