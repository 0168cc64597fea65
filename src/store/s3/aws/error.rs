//! What can go wrong in reading AWS's settings and in fetching keys. No message holds a secret.

use std::io;
use std::path::PathBuf;

use reqwest::StatusCode;

pub(super) type AwsResult<T> = Result<T, AwsError>;

/// Why there is no endpoint, or there are no keys.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum AwsError {
    #[error("{0:?} is not a region; set AWS_REGION to one like eu-west-1")]
    BadRegion(String),
    /// The value is not shown, since it may hold a password.
    #[error(
        "the {0} endpoint is not a plain URL; set AWS_ENDPOINT_URL to one like https://host:port, \
         or http://host:port for a server without TLS"
    )]
    BadEndpoint(String),
    #[error("cannot use {path}: {cause}; set AWS_CA_BUNDLE to a PEM file")]
    BadBundle { path: String, cause: String },
    #[error("cannot read {}: {source}; correct that file", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("there is no AWS profile {0:?}; check AWS_PROFILE and ~/.aws/credentials")]
    NoSuchProfile(String),
    #[error("the AWS config has no section [{0}]; add it, or correct the profile that names it")]
    NoSuchSection(String),
    #[error("the AWS profile {profile:?} {flaw}; correct it")]
    BadProfile { profile: String, flaw: String },
    #[error(
        "there are no S3 keys; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
    )]
    NoKeys,
    #[error("half of the S3 keys is missing; set {0}")]
    HalfOfKeys(&'static str),
    #[error("the S3 keys hold a space or a character that is not ASCII; copy them again")]
    MalformedKeys,
    #[error("the S3 keys have expired already; renew them, and check this machine's clock")]
    Expired,
    #[error(
        "the AWS profile {0:?} needs an MFA code, which a daemon cannot ask for; use a profile \
         with `credential_process = aws configure export-credentials --profile {0}`"
    )]
    NeedsCode(String),
    #[error("the AWS profile {0:?} takes its keys from a metadata service; allow an instance role")]
    MetadataNotAllowed(String),
    #[error("credential_process gave no keys: {0}; try that command by hand")]
    Process(String),
    #[error("there are no S3 keys: {0}; run `aws sso login`")]
    SignedOut(String),
    #[error("cannot assume the role: {0}; check role_arn, and who may assume it")]
    RoleRefused(#[source] ServiceError),
    #[error("cannot get keys by SSO: {0}; check the account and role, and run `aws sso login`")]
    SsoRefused(#[source] ServiceError),
    #[error(
        "there are no S3 keys: this machine has no role, and its metadata service gave: {0}. \
         Attach a role, or use keys"
    )]
    NoRole(#[source] ServiceError),
    #[error("the client was closed while it fetched keys")]
    Cancelled,
}

/// Why a service handed out no keys.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message describes it")]
pub enum ServiceError {
    #[error("{0}")]
    Connection(String),
    #[error("{status} {code}")]
    Refused { status: StatusCode, code: String },
    #[error("a reply that makes no sense")]
    Nonsense,
    #[error("nothing, since AWS_EC2_METADATA_DISABLED is set")]
    Disabled,
}

impl AwsError {
    /// Whether the user typed something that cannot work.
    pub(in crate::store::s3) fn is_usage(&self) -> bool {
        matches!(
            self,
            Self::BadRegion(_) | Self::BadEndpoint(_) | Self::BadBundle { .. }
        )
    }

    /// Whether asking again may help, with nothing changed by the user.
    pub(in crate::store::s3) fn may_pass(&self) -> bool {
        match self {
            Self::RoleRefused(error) | Self::SsoRefused(error) | Self::NoRole(error) => match error
            {
                ServiceError::Refused { status, code } => {
                    status.is_server_error() || status.as_u16() == 429 || code == "Throttling"
                }
                ServiceError::Connection(_) | ServiceError::Nonsense => true,
                ServiceError::Disabled => false,
            },
            _ => false,
        }
    }
}
