//! What can go wrong with an SFTP server, and whether it may pass.

use std::time::Duration;

use humantime::format_duration;

use crate::store::StoreError;
use crate::store::name::InvalidName;

pub(super) type SftpResult<T> = Result<T, SftpError>;

/// A server's "no". Version 3 of the protocol has only "failure" for most causes, among them a full
/// disk and a name that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Denial {
    #[error("the file ends there")]
    EndOfFile,
    #[error("no such file or folder")]
    NoSuchFile,
    #[error("permission denied")]
    Forbidden,
    #[error("the server does not support that")]
    Unsupported,
    #[error("its disk or quota is used up")]
    NoSpace,
    #[error("the server reports a failure")]
    Failure,
}

/// Why a request failed. It may have taken effect all the same.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum SftpError {
    #[error("cannot run {program}: {cause}")]
    Spawn { program: String, cause: String },
    /// Holds what the command wrote to standard error, if anything.
    #[error("the connection ended{}{}", if .0.is_empty() { "" } else { ": " }, .0)]
    Closed(String),
    #[error("timed out")]
    Stalled,
    #[error("the reply is not SFTP; the login on the server must print nothing")]
    Garbled,
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("cannot {verb} {path}: {denial}")]
    Failed {
        verb: &'static str,
        path: String,
        denial: Denial,
    },
    #[error("{0} was not stored whole")]
    PartlyStored(String),
    #[error("the folder {0} is not there")]
    NoFolder(String),
    #[error("the listing of {0} does not end")]
    EndlessListing(String),
    #[error("the server lets a file be created twice, so two clients could overwrite each other")]
    NotExclusive,
    #[error("no answer within {} ({last})", format_duration(*wait))]
    Outage { wait: Duration, last: Box<Self> },
    /// An answer about one object, and no fault of the server's.
    #[error(transparent)]
    Object(#[from] StoreError),
}

/// What repeating a request can bring.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hope {
    None,
    /// The server has answered, and will probably say the same again.
    Slight,
    /// The server or its disk is away.
    Good,
}

impl SftpError {
    pub(super) fn denial(&self) -> Option<Denial> {
        match self {
            Self::Denied(denial) | Self::Failed { denial, .. } => Some(*denial),
            _ => None,
        }
    }

    /// Says which request a denial was the answer to.
    pub(super) fn during(self, verb: &'static str, path: &str) -> Self {
        let path = path.to_owned();
        match self {
            Self::Denied(denial) => Self::Failed { verb, path, denial },
            other => other,
        }
    }

    pub(super) fn hope(&self) -> Hope {
        match self {
            _ if self.denial() == Some(Denial::NoSpace) => Hope::None,
            Self::Denied(_) | Self::Failed { .. } | Self::PartlyStored(_) => Hope::Slight,
            Self::Spawn { .. } | Self::Closed(_) | Self::Stalled | Self::Garbled => Hope::Good,
            Self::NoFolder(_) => Hope::Good,
            Self::EndlessListing(_) | Self::NotExclusive => Hope::None,
            Self::Outage { .. } | Self::Object(_) => Hope::None,
        }
    }

    /// The error of the store at `location`, with the next step.
    pub(super) fn at(self, location: &str) -> StoreError {
        let next = match &self {
            Self::Object(error) => return error.clone(),
            _ if self.denial() == Some(Denial::NoSpace) => {
                return StoreError::Full(format!("{location}: {self}; make room on the server"));
            }
            Self::Spawn { .. } => "install OpenSSH's client, or set MELFS_SFTP_COMMAND",
            Self::Closed(_) | Self::Stalled | Self::Garbled => {
                "check that `sftp` can reach the server"
            }
            Self::NoFolder(_) => {
                "check the path, which starts with /~/ if it is in the home directory"
            }
            Self::Outage { .. } => "try again when it is back, or allow a longer outage wait",
            Self::EndlessListing(_) | Self::NotExclusive => "use another server",
            Self::Denied(_) | Self::Failed { .. } | Self::PartlyStored(_) => {
                "check the server's permissions, quota and disk"
            }
        };
        StoreError::Unreachable(format!("{location}: {self}; {next}"))
    }
}

impl From<InvalidName> for SftpError {
    fn from(error: InvalidName) -> Self {
        Self::Object(error.into())
    }
}

impl From<bytes::TryGetError> for SftpError {
    fn from(_: bytes::TryGetError) -> Self {
        Self::Garbled
    }
}
