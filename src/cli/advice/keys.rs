//! Advice for the errors of the key header.

use crate::cli::failure::Failure;
use crate::error::Error;
use crate::keys::KeyError;

impl From<KeyError> for Failure {
    fn from(error: KeyError) -> Self {
        let advice = match error {
            KeyError::Store(cause) => return cause.into(),
            KeyError::OutOfMemory { .. } => " (--recovery-key-file)",
            KeyError::NoSuchKey(_) => "; `melfs key list` shows those it has",
            KeyError::WhichKey => " with --name",
            KeyError::RekeyUnfinished => " with `melfs rekey`, or by mounting the volume",
            KeyError::Unverified | KeyError::Forged => " with `melfs passwd --recovery-key-file`",
            KeyError::OldCopiesRemain(_) => " with `melfs fsck --repair`",
            _ => "",
        };
        let mut failure = Self::advised(Error::from(error), "");
        failure.message.push_str(advice);
        failure
    }
}
