//! What can go wrong with a volume, cause by cause.

use std::io;
use std::sync::Arc;

use indicatif::BinaryBytes;

use super::sizing::SettingsError;
use crate::error::Error;
use crate::slots::SlotError;
use crate::store::StoreError;

pub type VolumeResult<T> = Result<T, VolumeError>;

const UNFINISHED: &str = "this copy may be unfinished";
const WAIT: &str = "If it is still being synced or restored, wait for that to finish";

/// A failure. It can be cloned, since every caller of a stopped volume gets the first one.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum VolumeError {
    #[error(transparent)]
    Slots(#[from] SlotError),
    #[error(transparent)]
    Settings(#[from] SettingsError),

    #[error("this store holds a volume already; choose another place")]
    Exists,
    #[error("the blocks from {blocks} on may be in use; shrink the volume again")]
    NotEmptied { blocks: u64 },
    #[error("the volume is closed")]
    Closed,
    #[error("the volume is open read-only")]
    ReadOnly,
    #[error("a pace is 1 to {most} accesses a second; try 100")]
    BadPace { most: u32 },
    #[error("background rebuilds would not keep to a pace; open the volume in lockstep")]
    NotInLockstep,

    #[error("this machine has it, or a copy of it, open; unmount that first")]
    OpenHere,
    #[error(
        "another client has it open, or died with it open; unmount it there, or take the volume \
         over if that client is dead"
    )]
    OpenElsewhere,
    #[error("another client has opened it; unmount there, then mount again")]
    Superseded,

    #[error(
        "it holds generation {has}, and this client has seen {known}. {WAIT}. If you restored a \
         backup, allow the rollback"
    )]
    Older { has: u64, known: u64 },
    #[error(
        "it is a copy that lacks changes which this client has seen. {WAIT}. If you restored a \
         backup, allow the rollback"
    )]
    Forked,

    #[error("{UNFINISHED}: no copy of the root is whole. {WAIT}. If not, restore a backup")]
    NoRoot,
    #[error(
        "{UNFINISHED}: {0} is not from the history of its newest root. {WAIT}. If not, it mixes \
         two copies of the volume that were changed apart; restore one of them whole"
    )]
    Stranger(String),
    #[error(
        "{UNFINISHED}: object {0} is missing. {WAIT}. If not, check the volume, or restore a backup"
    )]
    MissingObject(String),
    #[error(
        "{UNFINISHED}: object {0} is missing, and the root of an earlier mount is still there. \
         {WAIT}. A repair would give up for good what is missing"
    )]
    RepairOfUnfinished(String),
    #[error("{0} is named like a root, but this volume did not write it; move it away")]
    FarRoot(String),
    #[error(
        "{UNFINISHED}: both manifests of a table are lost, and so is part of {0}, so no block is \
         known to be current. {WAIT}. If not, restore a backup"
    )]
    ManifestsLost(String),
    /// Something passed its seal, and contradicts itself or the rest of the volume.
    #[error("{0}")]
    Inconsistent(&'static str),

    #[error(
        "it acknowledged {0} but does not show it whole; check that it has room, and that it does \
         not hold writes back"
    )]
    RootNotShown(String),

    #[error(
        "this volume has format {found}, and this melfs reads format {known}; install a newer melfs"
    )]
    NewerFormat { found: u32, known: u32 },
    #[error("a rebuild overflows again and again; plan the volume anew, with more memory")]
    Overflows,
    #[error(
        "a table has run out of slots, which has a chance of 2^-64; mount again, and the volume is \
         reshuffled"
    )]
    TableFull,
    #[error(
        "a reshuffle takes up to {} more, and it has {} free. Nothing was changed; make room, and \
         try again",
        BinaryBytes(*needed), BinaryBytes(*free)
    )]
    NoRoom { needed: u64, free: u64 },
    #[error("cannot start a thread: {0}")]
    NoThread(#[source] Arc<io::Error>),
    #[error("a background thread failed; please report this")]
    ThreadFailed,
    #[error("cannot write or remove the log of accesses ({0}); mend the state folder")]
    Log(#[source] Arc<io::Error>),
    #[error("cannot use a temporary file ({0}); set TMPDIR to a folder with room")]
    TemporaryFile(#[source] Arc<io::Error>),
}

impl VolumeError {
    /// Whether the store holds something that the volume did not write, or lacks something.
    pub fn is_damage(&self) -> bool {
        matches!(Error::from(self.clone()), Error::Damaged(_))
    }
}

/// Fails unless something that has passed its seal agrees with the rest of the volume.
pub fn require(holds: bool, otherwise: &'static str) -> VolumeResult<()> {
    holds
        .then_some(())
        .ok_or(VolumeError::Inconsistent(otherwise))
}

impl From<StoreError> for VolumeError {
    fn from(error: StoreError) -> Self {
        Self::Slots(error.into())
    }
}

impl From<VolumeError> for Error {
    fn from(error: VolumeError) -> Self {
        use VolumeError::*;
        let message = error.to_string();
        match error {
            Slots(error) => error.into(),
            NotEmptied { .. }
            | Settings(_)
            | Exists
            | Closed
            | ReadOnly
            | BadPace { .. }
            | NotInLockstep => Self::Invalid(message),
            OpenHere | OpenElsewhere | Superseded => Self::InUse(message),
            Older { .. } | Forked => Self::RolledBack(message),
            NoRoot
            | Stranger(_)
            | MissingObject(_)
            | RepairOfUnfinished(_)
            | FarRoot(_)
            | ManifestsLost(_) => Self::Damaged(message),
            Inconsistent(_) => Self::damaged(message),
            RootNotShown(_) => Self::Unreachable(message),
            NoRoom { .. } => Self::Full(message),
            NewerFormat { .. }
            | TableFull
            | Overflows
            | NoThread(_)
            | ThreadFailed
            | Log(_)
            | TemporaryFile(_) => Self::Other(message),
        }
    }
}
