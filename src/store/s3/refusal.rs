//! What a server's "no" means, and what the user can do about it.

use std::fmt::{self, Display, Formatter};

use reqwest::StatusCode;
use reqwest::header::HeaderMap;

use super::documents::ErrorDetails;

/// Codes that ask for the same request later, whatever status they come with. They are those that
/// the AWS and MinIO clients repeat, and those for a body that was spoilt on its way.
const PASSING_CODES: &[&str] = &[
    "BadDigest",
    "BandwidthLimitExceeded",
    "ConditionalRequestConflict",
    "EC2ThrottledException",
    "IDPCommunicationError",
    "IncompleteBody",
    "InternalError",
    "LimitExceededException",
    "OperationAborted",
    "PriorRequestNotComplete",
    "ProvisionedThroughputExceededException",
    "RequestError",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestThrottledException",
    "RequestTimeout",
    "RequestTimeoutException",
    "ServiceUnavailable",
    "SlowDown",
    "SlowDownRead",
    "SlowDownWrite",
    "ThrottledException",
    "Throttling",
    "ThrottlingException",
    "TooManyRequests",
    "TooManyRequestsException",
    "TransactionInProgressException",
    "XAmzContentSHA256Mismatch",
    // S3 encrypts with keys from KMS, and hands on its throttles.
    "KMS.ThrottlingException",
];

/// A reply that says no. It keeps only words that are safe to print.
#[derive(Debug, thiserror::Error)]
pub struct Refusal {
    status: StatusCode,
    /// Empty if the body is not one of S3's errors.
    code: String,
    /// The bucket's region, if the server names one.
    region: String,
}

/// Why a server refuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ground {
    NoSuchKey,
    KeyTaken,
    PastEnd,
    Full,
    Unsupported,
    /// It is throttling, or has trouble of its own.
    Busy,
    /// The reply has no code of S3's, so it may be from a proxy or a captive portal.
    NotFromS3,
    /// AWS does this for a while after a bucket is made.
    TemporaryRedirect,
    PermanentRedirect,
    WrongRegion,
    NoSuchBucket,
    UnknownAccessKey,
    WrongSecretKey,
    StaleToken,
    ClockSkew,
    Denied,
    Unknown,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, headers: &HeaderMap, details: &ErrorDetails) -> Self {
        let word = |text: &str| {
            let is_safe = |c: &char| c.is_ascii_alphanumeric() || "-.".contains(*c);
            text.chars().filter(is_safe).take(64).collect()
        };
        let region = headers.get("x-amz-bucket-region");
        let region = region.and_then(|region| region.to_str().ok());
        Self {
            status,
            code: word(&details.code),
            region: word(region.unwrap_or(&details.region)),
        }
    }

    pub(super) fn ground(&self) -> Ground {
        match (self.status.as_u16(), self.code.as_str()) {
            (404, "NoSuchKey") => Ground::NoSuchKey,
            (_, code) if PASSING_CODES.contains(&code) => Ground::Busy,
            (304 | 412, _) => Ground::KeyTaken,
            (416, _) => Ground::PastEnd,
            (507, _)
            | (_, "QuotaExceeded" | "InsufficientCapacity" | "XMinioAdminBucketQuotaExceeded") => {
                Ground::Full
            }
            (501, _) | (_, "NotImplemented") => Ground::Unsupported,
            (408 | 409 | 421 | 423 | 425 | 429 | 499.., _) => Ground::Busy,
            (302 | 303 | 307, _) => Ground::TemporaryRedirect,
            (_, "NoSuchBucket") => Ground::NoSuchBucket,
            (_, "InvalidAccessKeyId" | "NotSignedUp") => Ground::UnknownAccessKey,
            (_, "SignatureDoesNotMatch") => Ground::WrongSecretKey,
            (_, "ExpiredToken" | "ExpiredTokenException")
            | (_, "InvalidToken" | "TokenRefreshRequired") => Ground::StaleToken,
            (_, "RequestTimeTooSkewed" | "RequestExpired") => Ground::ClockSkew,
            (300..400, _) | (400, "AuthorizationHeaderMalformed" | "InvalidRegion" | "")
                if !self.region.is_empty() =>
            {
                Ground::WrongRegion
            }
            (300..400, _) => Ground::PermanentRedirect,
            (_, "") => Ground::NotFromS3,
            (401 | 403, _) | (_, "AccessDenied") => Ground::Denied,
            _ => Ground::Unknown,
        }
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let reply = format!("{} {}", self.status, self.code);
        let reply = reply.trim_end();
        let set_region = format!("set AWS_REGION={}", self.region);
        let (cause, advice) = match self.ground() {
            Ground::Busy => return f.write_str(reply),
            Ground::Full => ("the bucket has no room", "raise its quota"),
            Ground::Unsupported => (
                "the server lacks a feature",
                "melfs needs ranged gets and ListObjectsV2, so upgrade the server or use another",
            ),
            Ground::NotFromS3 => (
                "the reply is not from an S3 server",
                "check AWS_ENDPOINT_URL and any proxy",
            ),
            Ground::TemporaryRedirect if !self.region.is_empty() => {
                ("the server redirects", &*set_region)
            }
            Ground::TemporaryRedirect | Ground::PermanentRedirect => (
                "the server redirects",
                "check AWS_REGION and AWS_ENDPOINT_URL",
            ),
            Ground::WrongRegion => ("the bucket is in another region", &*set_region),
            Ground::NoSuchBucket => ("there is no such bucket", "create it, or correct its name"),
            Ground::UnknownAccessKey => ("the access key is unknown", "check AWS_ACCESS_KEY_ID"),
            Ground::WrongSecretKey => ("the secret key is wrong", "check AWS_SECRET_ACCESS_KEY"),
            Ground::StaleToken => (
                "the session token is not valid",
                "renew AWS_SESSION_TOKEN and its keys",
            ),
            Ground::ClockSkew => ("this machine's clock is off", "set it"),
            Ground::Denied => (
                "access is denied",
                "the keys need s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject",
            ),
            // The first three are errors only in reply to a request that they do not fit.
            Ground::NoSuchKey | Ground::KeyTaken | Ground::PastEnd | Ground::Unknown => {
                ("the server refuses the request", "check AWS_ENDPOINT_URL")
            }
        };
        write!(f, "{cause} ({reply}); {advice}")
    }
}
