//! Advice for the errors of the filesystem.

use crate::cli::failure::Failure;
use crate::error::Error;
use crate::fs::FsError;

impl From<FsError> for Failure {
    fn from(error: FsError) -> Self {
        let advice = match error {
            FsError::Volume(cause) => return cause.into(),
            FsError::Malformed(_) => " (`melfs fsck` checks it)",
            FsError::SuperblockLost => " with `melfs fsck --repair`",
            FsError::NoFreeBlock => " with `melfs resize`",
            FsError::UnwritableFeatures(_) => " with `-o ro`",
            FsError::NotMended(_) => " with `melfs mount --rescue`",
            _ => "",
        };
        let mut failure = Self::from(Error::from(error));
        failure.message.push_str(advice);
        failure
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::failure::code;

    #[test]
    fn the_flag_is_added_here_and_not_below() {
        for (error, code, flag) in [
            (FsError::UnwritableFeatures(2), code::OTHER, "-o ro"),
            (FsError::Malformed("inode"), code::DAMAGED, "melfs fsck"),
            (FsError::NoFreeBlock, code::STORE, "melfs resize"),
            (FsError::NotMended(vec![]), code::DAMAGED, "--rescue"),
        ] {
            assert!(!error.to_string().contains(flag));
            let failure = Failure::from(error);
            assert!(
                failure.code == code && failure.message.contains(flag),
                "{failure:?}"
            );
        }
    }
}
