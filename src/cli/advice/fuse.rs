//! Advice for the errors of mounting and unmounting.

use crate::cli::failure::Failure;
use crate::error::Error;
use crate::fuse::FuseError;

impl From<FuseError> for Failure {
    fn from(error: FuseError) -> Self {
        let advice = match &error {
            FuseError::Busy(path) => format!(" (`fuser -vm {}` lists that)", path.display()),
            _ => String::new(),
        };
        let mut failure = Self::from(Error::from(error));
        failure.message.push_str(&advice);
        failure
    }
}
