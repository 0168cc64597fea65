//! What can go wrong with a key header.

use std::collections::TryReserveError;

use crate::error::Error;
use crate::store::StoreError;

/// Why a key header cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum KeyError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("wrong password or recovery key; check it and try again")]
    WrongCredential,
    #[error("the password hash takes from 64K to 2G of memory")]
    CostOutOfBounds,
    #[error(
        "the password hash needs {mebibytes} MiB of memory; free some, or use the recovery key"
    )]
    OutOfMemory {
        mebibytes: usize,
        source: TryReserveError,
    },
    #[error(
        "no copy of the key header is whole; restore the folder keys/ from any backup of this \
         volume since its last rekey"
    )]
    NoWholeCopy,
    #[error(
        "this volume has format {0}, which melfs {version} does not read; upgrade melfs",
        version = env!("CARGO_PKG_VERSION")
    )]
    NewerFormat(u32),
    #[error("the key header reads differently each time; check the store, and try again")]
    Unsteady,
    #[error(
        "a key header has the last possible number; restore the folder keys/ from any backup of \
         this volume"
    )]
    NumbersUsedUp,
    #[error("another command is making a volume in this store")]
    RivalVolume,
    #[error("another command is writing the key header; try again")]
    RivalWriter,
    #[error(
        "the recovery key cannot verify the password's part of the key header, so nothing was \
         done; use the password, or set a new one"
    )]
    Unverified,
    #[error(
        "the key header was tampered with; restore the folder keys/ from a backup, or set a new \
         password"
    )]
    Forged,
    #[error("a key's name has 1 to 32 bytes, no control character, and no space at its ends")]
    BadName,
    #[error("this volume has no key named {0:?}")]
    NoSuchKey(String),
    #[error("this volume already has a key named {0:?}; choose another name")]
    NameTaken(String),
    #[error("that is already the password of the key {0:?}; choose another")]
    SamePassword(String),
    #[error("a volume has at most {0} keys; remove one first")]
    TooManyKeys(usize),
    #[error("this volume has several keys; say which is to get the new password")]
    WhichKey,
    #[error("that is the volume's last key; add another first")]
    LastKey,
    #[error("that is the key whose password you gave; give the password of one that stays")]
    RemovesKeyInUse,
    #[error("the master key is being replaced; finish that first")]
    RekeyUnfinished,
    #[error("the new key header did not arrive whole; check that the store has room")]
    NotStored,
    /// Writing failed, and the new header was removed again.
    #[error("{0}; the password and the recovery key are as they were")]
    Unchanged(#[source] Box<Self>),
    /// Writing failed, and so did removing the new header.
    #[error("{0}; the old or the new key header may be in force, so keep both passwords")]
    Undecided(#[source] Box<Self>),
    #[error(
        "{0}; the new key header is in force, but older ones remain until the volume is repaired"
    )]
    OldCopiesRemain(#[source] StoreError),
}

impl KeyError {
    /// The variant of the public error that this cause belongs to, with `message` in it.
    fn flatten(&self, message: String) -> Error {
        match self {
            Self::Unchanged(cause) | Self::Undecided(cause) => cause.flatten(message),
            Self::Store(cause) | Self::OldCopiesRemain(cause) => match cause {
                StoreError::Full(_) => Error::Full(message),
                StoreError::Locked(_) => Error::InUse(message),
                _ => Error::Unreachable(message),
            },
            Self::WrongCredential => Error::WrongPassword,
            Self::CostOutOfBounds
            | Self::BadName
            | Self::NoSuchKey(_)
            | Self::NameTaken(_)
            | Self::SamePassword(_)
            | Self::TooManyKeys(_)
            | Self::WhichKey
            | Self::LastKey
            | Self::RemovesKeyInUse => Error::Invalid(message),
            Self::OutOfMemory { .. } | Self::NewerFormat(_) | Self::RekeyUnfinished => {
                Error::Other(message)
            }
            Self::NoWholeCopy | Self::NumbersUsedUp | Self::Unverified | Self::Forged => {
                Error::Damaged(message)
            }
            Self::Unsteady | Self::NotStored => Error::Unreachable(message),
            Self::RivalVolume | Self::RivalWriter => Error::InUse(message),
        }
    }
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::Store(cause) => cause.into(),
            _ => error.flatten(error.to_string()),
        }
    }
}
