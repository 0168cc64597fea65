//! What a failed request means, and what the user can do about it.

use std::error::Error;

use object_store::client::HttpError;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;

use super::xml;

/// A reply that says no. It keeps only words that are safe to print.
#[derive(Debug, thiserror::Error)]
#[error("{}", format!("{status} {code}").trim_end())]
pub(super) struct Refusal {
    status: StatusCode,
    code: String,
    region: String,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, headers: &HeaderMap, body: &str) -> Self {
        let word = |text: Option<&str>| {
            let text = text.unwrap_or_default().chars();
            text.filter(|c| c.is_ascii_alphanumeric() || *c == '-')
                .take(64)
                .collect()
        };
        let region = headers
            .get("x-amz-bucket-region")
            .and_then(|region| region.to_str().ok());
        Self {
            status,
            code: word(xml::text(body, "Code")),
            region: word(region.or_else(|| xml::text(body, "Region"))),
        }
    }

    fn meaning(&self) -> Failure {
        let refused =
            |cause: &str, advice: &str| Failure::Refused(format!("{cause} ({self}); {advice}"));
        match (self.status.as_u16(), self.code.as_str()) {
            (404, "NoSuchKey") => Failure::Missing,
            (304 | 412, _) => Failure::Taken,
            (416, _) => Failure::PastEnd,
            (507, _)
            | (_, "QuotaExceeded" | "InsufficientCapacity" | "XMinioAdminBucketQuotaExceeded") => {
                Failure::Full(format!("the bucket has no room ({self}); raise its quota"))
            }
            (501, _) | (_, "NotImplemented") => refused(
                "the server lacks a feature",
                "melfs needs conditional puts (If-None-Match), ranged gets and bulk deletes, so \
                 upgrade the server or use another",
            ),
            (408 | 409 | 429 | 500.., _)
            | (_, "InternalError" | "SlowDown" | "RequestTimeout" | "IncompleteBody")
            | (_, "BadDigest" | "XAmzContentSHA256Mismatch") => Failure::Passing(self.to_string()),
            (_, "NoSuchBucket") => {
                refused("there is no such bucket", "create it, or correct its name")
            }
            (_, "InvalidAccessKeyId" | "NotSignedUp") => {
                refused("the access key is unknown", "check AWS_ACCESS_KEY_ID")
            }
            (_, "SignatureDoesNotMatch") => {
                refused("the secret key is wrong", "check AWS_SECRET_ACCESS_KEY")
            }
            (_, "ExpiredToken" | "InvalidToken" | "TokenRefreshRequired") => refused(
                "the session token is not valid",
                "renew AWS_SESSION_TOKEN and its keys",
            ),
            (_, "RequestTimeTooSkewed") => refused("this machine's clock is off", "set it"),
            (300..=400, _) if !self.region.is_empty() => refused(
                "the bucket is in another region",
                &format!("set AWS_REGION={}", self.region),
            ),
            (300..400, _) => refused(
                "the server redirects",
                "check AWS_REGION and AWS_ENDPOINT_URL",
            ),
            (401 | 403, _) | (_, "AccessDenied") => refused(
                "access is denied",
                "the keys need s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject",
            ),
            _ => refused("the server refuses the request", "check AWS_ENDPOINT_URL"),
        }
    }
}

/// Why an attempt at a request failed.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("the server answers that there is no such key")]
    Missing,
    #[error("the server answers that the key is taken")]
    Taken,
    #[error("the server answers that the range starts past the end")]
    PastEnd,
    #[error("{0}")]
    Full(String),
    /// The same request may work later. This attempt may have taken effect.
    #[error("{0}")]
    Passing(String),
    /// The reply came whole, but is not what S3 sends.
    #[error("the reply makes no sense ({0}); check that AWS_ENDPOINT_URL names an S3 server")]
    Garbled(String),
    /// Trying again will not help.
    #[error("{0}")]
    Refused(String),
}

impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        if let Some(refusal) = causes(&error).find_map(|cause| cause.downcast_ref::<Refusal>()) {
            refusal.meaning()
        } else if causes(&error).any(|cause| cause.is::<HttpError>()) {
            Self::Passing(root_cause(&error))
        } else {
            Self::Garbled(root_cause(&error))
        }
    }
}

fn causes(error: &object_store::Error) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(Some(error as &dyn Error), |&error| error.source())
}

/// The innermost cause, cut short and without control characters: it may quote the server.
pub(super) fn root_cause(error: &object_store::Error) -> String {
    let cause = causes(error).last().unwrap_or(error).to_string();
    cause
        .chars()
        .filter(|c| !c.is_control())
        .take(200)
        .collect()
}
