//! What can go wrong, in opening a bucket and in a request.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use humantime::format_duration;

use super::aws::AwsError;
use super::http::root_cause;
use super::refusal::{Ground, Refusal};
use crate::error::Error;
use crate::store::StoreError;

/// Why a bucket cannot be opened or used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum S3Error {
    #[error("{0:?} is not a store; give s3://bucket/prefix, with no empty, . or .. part")]
    BadAddress(String),
    #[error(transparent)]
    Settings(#[from] Arc<AwsError>),
    #[error(
        "cannot set up the S3 client: {}; check the AWS_* variables and the system's certificates",
        root_cause(.0)
    )]
    Client(#[source] reqwest::Error),
    #[error("cannot start the S3 client's threads: {0}")]
    Threads(#[source] io::Error),
    #[error("{store}: {source}")]
    Request { store: String, source: RequestError },
    #[error(
        "this S3 server refuses or ignores conditional puts (If-None-Match), and does not list new \
         objects at once, so two clients could overwrite each other's commits; upgrade the server \
         or use another"
    )]
    NoExclusion,
    #[error(
        "this S3 server cannot read an object right after writing it; upgrade the server or use \
         another"
    )]
    ReadsLate,
    #[error(
        "this S3 server does not list new objects at once, so a mount could miss the last commit; \
         upgrade the server or use another"
    )]
    ListsLate,
}

/// Why a request failed. It may have taken effect all the same.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{}", root_cause(.0))]
    Connection(#[from] reqwest::Error),
    #[error("timed out")]
    Stalled,
    #[error("the reply makes no sense ({0}); check that AWS_ENDPOINT_URL names an S3 server")]
    WrongReply(#[from] WrongReply),
    #[error(transparent)]
    Keys(#[from] Arc<AwsError>),
    #[error("no answer within {} ({last}); {advice}", format_duration(*wait))]
    Outage {
        wait: Duration,
        #[source]
        last: Box<Self>,
        advice: &'static str,
    },
}

/// How a reply fails to be the answer to its request.
#[derive(Debug, thiserror::Error)]
pub enum WrongReply {
    #[error("it is not a document of S3's")]
    Unparsable(#[source] quick_xml::DeError),
    #[error("it answers another request")]
    OtherRequest,
    #[error("it is over the length limit")]
    TooLong,
    #[error("it does not hold the range that was asked for")]
    OtherRange,
    #[error("it was cut short")]
    CutShort,
    #[error("it does not say that the object was stored")]
    NotStored,
    #[error("deleted objects are still listed")]
    NotDeleted,
    #[error("the listing is incomplete, and does not say how to go on")]
    NoNextPage,
    #[error("the listing does not end")]
    EndlessListing,
}

impl RequestError {
    pub(super) fn ground(&self) -> Option<Ground> {
        match self {
            Self::Refused(refusal) => Some(refusal.ground()),
            _ => None,
        }
    }
}

impl S3Error {
    /// Whether the server may have refused a request for using something that it lacks.
    pub(super) fn is_unsupported(&self) -> bool {
        matches!(self, Self::Request { source, .. }
            if matches!(source.ground(), Some(Ground::Unsupported | Ground::Unknown)))
    }
}

impl From<S3Error> for StoreError {
    fn from(error: S3Error) -> Self {
        match &error {
            S3Error::Request {
                source: RequestError::Refused(refusal),
                ..
            } if refusal.ground() == Ground::Full => Self::Full(error.to_string()),
            _ => Self::Unreachable(error.to_string()),
        }
    }
}

impl From<S3Error> for Error {
    fn from(error: S3Error) -> Self {
        match error {
            S3Error::Settings(error) if error.is_usage() => Self::Invalid(error.to_string()),
            S3Error::BadAddress(_) => Self::Invalid(error.to_string()),
            S3Error::Threads(_) => Self::Other(error.to_string()),
            _ => StoreError::from(error).into(),
        }
    }
}
