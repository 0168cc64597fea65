//! A set of keys, and signing with it.

use std::time::SystemTime;

use chrono::DateTime;
use object_store::aws::{AwsAuthorizer, AwsCredential};
use object_store::client::{HttpRequest, HttpRequestBody};
use serde::Deserialize;

use super::error::{AwsError, AwsResult};

pub(in crate::store::s3) struct AccessKeys {
    credential: AwsCredential,
    pub(super) expires: Option<SystemTime>,
}

/// Keys as a process, STS or a metadata service writes them.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct KeysDocument {
    pub(super) version: Option<u32>,
    access_key_id: String,
    secret_access_key: String,
    #[serde(alias = "Token")]
    session_token: Option<String>,
    expiration: Option<String>,
}

impl KeysDocument {
    pub(super) fn keys(self) -> AwsResult<AccessKeys> {
        // A time that cannot be read is as good as none: the server says when the keys have expired.
        let expires = self.expiration.as_deref().and_then(parse_time);
        let token = self.session_token.as_deref();
        AccessKeys::new(&self.access_key_id, &self.secret_access_key, token, expires)
    }
}

/// RFC 3339, or the same with `UTC` for `Z`, as older tools of AWS write it.
pub(super) fn parse_time(text: &str) -> Option<SystemTime> {
    let time = DateTime::parse_from_rfc3339(&text.trim().replace("UTC", "Z"));
    time.ok().map(SystemTime::from)
}

impl AccessKeys {
    pub(super) fn new(
        id: &str,
        secret: &str,
        token: Option<&str>,
        expires: Option<SystemTime>,
    ) -> AwsResult<Self> {
        // Signing panics on text that a header cannot hold.
        let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
        if ![id, secret].into_iter().chain(token).all(is_plain) {
            return Err(AwsError::MalformedKeys);
        }
        if expires.is_some_and(|time| time <= SystemTime::now()) {
            return Err(AwsError::Expired);
        }
        let credential = AwsCredential {
            key_id: id.to_owned(),
            secret_key: secret.to_owned(),
            token: token.filter(|token| !token.is_empty()).map(String::from),
        };
        Ok(Self {
            credential,
            expires,
        })
    }

    /// Adds the date and the signature to a request whose body has this SHA-256. `None` if the URL
    /// is too long for that.
    pub(in crate::store::s3) fn sign(
        &self,
        mut request: reqwest::Request,
        [service, region]: [&str; 2],
        body_hash: &[u8],
    ) -> Option<reqwest::Request> {
        let mut head = HttpRequest::new(HttpRequestBody::empty());
        *head.uri_mut() = request.url().as_str().parse().ok()?;
        *head.method_mut() = request.method().clone();
        std::mem::swap(head.headers_mut(), request.headers_mut());
        let authorizer = AwsAuthorizer::new(&self.credential, service, region);
        authorizer.try_authorize(&mut head, Some(body_hash)).ok()?;
        std::mem::swap(head.headers_mut(), request.headers_mut());
        Some(request)
    }
}
