//! What can go wrong, in opening a bucket and in a request.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use humantime::format_duration;

use super::refusal::{Ground, Refusal};
use crate::error::Error;
use crate::store::StoreError;

/// Why a bucket cannot be opened or used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum S3Error {
    #[error("{0:?} is not a store; give s3://bucket/prefix, with no empty, . or .. part")]
    BadAddress(String),
    #[error("{0:?} is not a region; set AWS_REGION to one like eu-west-1")]
    BadRegion(String),
    /// The value is not shown, since it may hold a password.
    #[error(
        "the S3 endpoint is not a plain URL; set AWS_ENDPOINT_URL to one like https://host:port, \
         or http://host:port for a server without TLS"
    )]
    BadEndpoint,
    #[error("cannot use {path}: {source}; set AWS_CA_BUNDLE to a PEM file")]
    UnreadableBundle { path: String, source: io::Error },
    #[error("cannot use {0}: it holds no certificate; set AWS_CA_BUNDLE to a PEM file")]
    EmptyBundle(String),
    #[error("cannot read {}: {source}; correct that file", path.display())]
    UnreadableProfile { path: PathBuf, source: ini::Error },
    #[error("there is no AWS profile {0:?}; check AWS_PROFILE and ~/.aws/credentials")]
    NoSuchProfile(String),
    #[error(
        "there are no S3 keys; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
    )]
    NoKeys,
    #[error("half of the S3 keys is missing; set {0}")]
    HalfOfKeys(&'static str),
    #[error(
        "there are no S3 keys: profile {profile:?} gets them by {setting}, which melfs does not \
         follow; set them with `eval \"$(aws configure export-credentials --format env)\"`"
    )]
    IndirectKeys {
        profile: String,
        setting: &'static str,
    },
    #[error("the S3 keys hold a space or a character that is not ASCII; copy them again")]
    MalformedKeys,
    #[error(
        "there are no S3 keys: this machine has no role, and its metadata service gave: {0}. \
         Attach a role, or use keys"
    )]
    NoRole(#[source] RequestError),
    #[error(
        "cannot set up the S3 client: {}; check the AWS_* variables and the system's certificates",
        root_cause(&**.0)
    )]
    Client(#[source] Box<dyn std::error::Error + Send + Sync>),
    #[error("cannot start the S3 client's threads: {0}")]
    Threads(#[source] io::Error),
    #[error("{store}: {source}")]
    Request { store: String, source: RequestError },
    #[error(
        "this S3 server ignores conditional puts (If-None-Match), so two clients could overwrite \
         each other's commits; upgrade the server or use another"
    )]
    IgnoresConditions,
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
    #[error("{}", root_cause(.0))]
    Signing(#[source] Box<object_store::Error>),
    #[error("the role's keys hold a space or a character that is not ASCII")]
    MalformedRoleKeys,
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

impl From<object_store::Error> for RequestError {
    fn from(error: object_store::Error) -> Self {
        Self::Signing(error.into())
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
            S3Error::BadAddress(_)
            | S3Error::BadRegion(_)
            | S3Error::BadEndpoint
            | S3Error::UnreadableBundle { .. }
            | S3Error::EmptyBundle(_) => Self::Invalid(error.to_string()),
            S3Error::Threads(_) => Self::Other(error.to_string()),
            _ => StoreError::from(error).into(),
        }
    }
}

/// The innermost cause, cut short and without control characters, since it may quote the server.
fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    let cause = causes.last().unwrap_or(error).to_string();
    let printable = cause.chars().filter(|c| !c.is_control());
    printable.take(200).collect()
}
