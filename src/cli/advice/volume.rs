//! The flags and commands that answer the errors of a volume.

use crate::cli::failure::Failure;
use crate::error::Error;
use crate::oram::{SettingsError, VolumeError};
use crate::slots::SlotError;

impl From<VolumeError> for Failure {
    fn from(error: VolumeError) -> Self {
        use VolumeError::*;
        let how = match &error {
            Slots(SlotError::Store(error)) => return error.clone().into(),
            Slots(_) | Inconsistent(_) | MissingObject(_) => return Error::from(error).into(),
            Settings(SettingsError::Memory { least_mib, .. }) => &format!("--memory {least_mib}M"),
            Settings(SettingsError::NoSchedule) => "--memory",
            Settings(SettingsError::LevelsDoNotFit(_)) => "--levels 2",
            OpenElsewhere => "--take-over",
            Older { .. } | Forked => "--allow-rollback",
            Stranger(_) => {
                "`mount --rescue --allow-rollback` reads it and changes nothing; --allow-rollback \
                 with --discard-unfinished deletes for good what that root does not name"
            }
            RepairOfUnfinished(_) => "--discard-unfinished, if the rest will never come",
            Overflows => "`melfs resize --memory`",
            _ => "",
        };
        Self::advised(error.into(), how)
    }
}
