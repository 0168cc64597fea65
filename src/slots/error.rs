//! Why slots could not be read or written.

use crate::error::Error;
use crate::store::StoreError;

/// The result of reading or writing slots.
pub type SlotResult<T> = Result<T, SlotError>;

/// A failure. It names objects, which the store knows, and never what a slot holds.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SlotError {
    /// A request failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A slot of this object was not sealed for its place.
    #[error("object {0} fails its check")]
    Forged(String),
    /// This object was damaged in another way when it was asked for again.
    #[error(
        "it gives other answers each time for object {0}, so nothing was changed; check the disk \
         or the connection, and try again"
    )]
    Unsteady(String),
    /// A slot passed its check, but holds an item that should not be there.
    #[error("a slot holds a block that no manifest lists")]
    Unlisted,
}

impl SlotError {
    /// Whether the store has answered, with something other than what was written.
    pub fn is_damage(&self) -> bool {
        matches!(Error::from(self.clone()), Error::Damaged(_))
    }
}

impl From<SlotError> for Error {
    fn from(error: SlotError) -> Self {
        match error {
            SlotError::Store(error) => error.into(),
            SlotError::Forged(_) | SlotError::Unlisted => Self::damaged(error),
            SlotError::Unsteady(_) => Self::Unreachable(error.to_string()),
        }
    }
}
