//! Sends a request once, and checks that the reply answers it.
//!
//! A status alone proves nothing, since proxies, captive portals and S3 itself send errors with
//! status 200. "Missing", "short", "taken" and "empty" make a volume give up or delete data, so
//! each is believed only in S3's own words.

use std::collections::HashSet;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use md5::Md5;
use object_store::client::{HttpRequest, HttpRequestBody};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{CONTENT_RANGE, ETAG, HeaderMap};
use reqwest::{Client, Method, Response, StatusCode};
use sha2::{Digest, Sha256};

use super::config::BucketConfig;
use super::documents::{self, Document, ErrorDetails, ListingPage};
use super::error::{RequestError, S3Error, WrongReply};
use super::http;
use super::refusal::{Ground, Refusal};
use super::signing::Signer;
use super::stall::{Link, Pulse};

/// The longest reply that is not an object's content. A page of a listing is about 400 KiB.
const LONGEST_DOCUMENT: usize = 4 << 20;
/// What a signature needs escaped in a query, and in a path.
const QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const PATH: &AsciiSet = &QUERY.remove(b'/');

/// Connections to the bucket, which stay open between requests.
pub(super) struct Connections {
    client: Client,
    signer: Arc<Signer>,
    bucket_url: String,
}

impl Connections {
    /// Sends nothing yet.
    pub(super) fn new(
        config: &BucketConfig,
        signer: &Arc<Signer>,
        link: &Arc<Link>,
    ) -> Result<Self, S3Error> {
        let builder = http::builder(config.is_plain(), config.trusted.as_deref());
        let client = http::watched(builder, link).build();
        Ok(Self {
            client: client.map_err(|error| S3Error::Client(error.into()))?,
            signer: Arc::clone(signer),
            bucket_url: format!("{}/{}", config.endpoint, config.bucket),
        })
    }

    /// Creates an object. Returns `false` if the key is taken.
    pub(super) async fn put(
        &self,
        key: &str,
        data: Bytes,
        pulse: &Pulse,
    ) -> Result<bool, RequestError> {
        let length = data.len().to_string();
        let headers = [("if-none-match", "*"), ("content-length", &length)];
        let response = self.send(Method::PUT, &path(key), &headers, data).await?;
        let reply = WholeReply::read(response, pulse).await?;
        let is_blank = reply.body.trim_ascii().is_empty();
        if let Some((refusal, details)) = reply.refusal() {
            let is_from_s3 = is_blank || !details.code.is_empty();
            return match refusal.ground() {
                Ground::KeyTaken if is_from_s3 => Ok(false),
                Ground::KeyTaken => Err(WrongReply::NotStored.into()),
                _ => Err(refusal.into()),
            };
        }
        let is_final = reply.status != StatusCode::ACCEPTED;
        if is_final && is_blank && reply.headers.contains_key(ETAG) {
            return Ok(true);
        }
        Err(WrongReply::NotStored.into())
    }

    /// Reads into a buffer that is not empty. Returns less than its length if the object ends
    /// first, and `None` if there is no such object.
    pub(super) async fn get(
        &self,
        key: &str,
        offset: u64,
        into: &mut [u8],
        pulse: &Pulse,
    ) -> Result<Option<usize>, RequestError> {
        let end = offset.saturating_add(into.len() as u64);
        // No object is this long, and servers parse offsets as signed numbers.
        if end >= 1 << 62 {
            return Ok(Some(0));
        }
        let range = format!("bytes={offset}-{}", end - 1);
        let (path, headers) = (path(key), [("range", &*range)]);
        let mut response = self
            .send(Method::GET, &path, &headers, Bytes::new())
            .await?;
        if response.status() != StatusCode::PARTIAL_CONTENT {
            return WholeReply::read(response, pulse)
                .await?
                .absence(key, offset);
        }
        let length = length_of_range(response.headers(), offset, end);
        let length = length.ok_or(WrongReply::OtherRange)?;
        let mut unfilled = &mut into[..length];
        while let Some(chunk) = response.chunk().await? {
            pulse.beat();
            let part = unfilled.split_off_mut(..chunk.len());
            part.ok_or(WrongReply::OtherRange)?.copy_from_slice(&chunk);
        }
        if !unfilled.is_empty() {
            return Err(WrongReply::CutShort.into());
        }
        Ok(Some(length))
    }

    /// One page of the keys directly under `prefix`. `token` is empty for the first page, and the
    /// page's next token is empty for the last.
    pub(super) async fn list(
        &self,
        prefix: &str,
        token: &str,
        pulse: &Pulse,
    ) -> Result<ListingPage, RequestError> {
        let escaped = |text| utf8_percent_encode(text, QUERY);
        let resume = match token {
            "" => String::new(),
            _ => format!("continuation-token={}&", escaped(token)),
        };
        let query = format!(
            "?{resume}delimiter=%2F&list-type=2&prefix={}",
            escaped(prefix)
        );
        let response = self.send(Method::GET, &query, &[], Bytes::new()).await?;
        let reply = WholeReply::read(response, pulse).await?;
        let Document::ListBucketResult(page) = reply.document()? else {
            return Err(WrongReply::OtherRequest.into());
        };
        Ok(check_page(page, prefix, token)?)
    }

    /// Deletes up to a thousand keys. Returns whether the reply says of each that it is gone.
    pub(super) async fn delete(
        &self,
        keys: &[String],
        pulse: &Pulse,
    ) -> Result<bool, RequestError> {
        let body = Bytes::from(documents::delete_request(keys));
        let md5 = BASE64_STANDARD.encode(Md5::digest(&body));
        let sha256 = BASE64_STANDARD.encode(Sha256::digest(&body));
        let headers = [
            ("content-type", "application/xml"),
            ("content-md5", &md5),
            ("x-amz-checksum-sha256", &sha256),
        ];
        let response = self.send(Method::POST, "?delete", &headers, body).await?;
        let reply = WholeReply::read(response, pulse).await?;
        let outcome = match reply.document() {
            Ok(Document::DeleteResult(outcome)) => outcome,
            Ok(_) => return Err(WrongReply::OtherRequest.into()),
            Err(RequestError::Refused(refusal)) if refusal.ground() == Ground::NoSuchKey => {
                return Ok(false);
            }
            Err(error) => return Err(error),
        };
        let mut gone: HashSet<_> = outcome.deleted.iter().map(|entry| &entry.key).collect();
        for error in &outcome.error {
            if error.code != "NoSuchKey" {
                return Err(Refusal::new(reply.status, &reply.headers, error).into());
            }
            gone.insert(&error.key);
        }
        Ok(keys.iter().all(|key| gone.contains(key)))
    }

    /// `target` follows the bucket's URL, and is escaped already.
    async fn send(
        &self,
        method: Method,
        target: &str,
        headers: &[(&'static str, &str)],
        body: Bytes,
    ) -> Result<Response, RequestError> {
        let url = format!("{}{target}", self.bucket_url);
        let builder = self.client.request(method, url);
        let builder = headers.iter().fold(builder, |builder, &(name, value)| {
            builder.header(name, value)
        });
        let mut request = builder.build()?;
        let mut head = HttpRequest::new(HttpRequestBody::empty());
        let uri = request.url().as_str().parse();
        // Only a token from the server can make a URL too long.
        *head.uri_mut() = uri.map_err(|_| WrongReply::TooLong)?;
        *head.method_mut() = request.method().clone();
        *head.headers_mut() = std::mem::take(request.headers_mut());
        self.signer.sign(&mut head, &Sha256::digest(&body)).await?;
        *request.headers_mut() = std::mem::take(head.headers_mut());
        *request.body_mut() = Some(body.into());
        Ok(self.client.execute(request).await?)
    }
}

fn path(key: &str) -> String {
    format!("/{}", utf8_percent_encode(key, PATH))
}

/// The two halves of `Content-Range: bytes FIRST-LAST/SIZE`. Either may be `*`.
fn content_range(headers: &HeaderMap) -> Option<(&str, &str)> {
    let range = headers.get(CONTENT_RANGE)?.to_str().ok()?;
    range.trim().strip_prefix("bytes ")?.split_once('/')
}

/// How many bytes a reply promises, if they are all that the object has of `offset..end`.
fn length_of_range(headers: &HeaderMap, offset: u64, end: u64) -> Option<usize> {
    let (range, size) = content_range(headers)?;
    let end = match size {
        "*" => end,
        size => end.min(size.parse().ok()?),
    };
    let (first, last) = range.split_once('-')?;
    let is_right = end > offset && first.parse() == Ok(offset) && last.parse() == Ok(end - 1);
    is_right.then(|| (end - offset) as usize)
}

/// Refuses a page of another listing, and one that would end the listing too early.
fn check_page(mut page: ListingPage, prefix: &str, token: &str) -> Result<ListingPage, WrongReply> {
    // Some servers escape the prefix that they repeat.
    let is_asked = |echo: &String| {
        echo == prefix || percent_encoding::percent_decode_str(echo).eq(prefix.bytes())
    };
    let is_ours = page.prefix.as_ref().is_none_or(is_asked)
        && ["", token].contains(&&*page.continuation_token)
        && page
            .contents
            .iter()
            .all(|entry| entry.key.starts_with(prefix));
    match page.is_truncated {
        _ if !is_ours => return Err(WrongReply::OtherRequest),
        Some(true) if page.next_continuation_token.is_empty() => {
            return Err(WrongReply::NoNextPage);
        }
        Some(false) => page.next_continuation_token.clear(),
        _ => {}
    }
    Ok(page)
}

/// A reply that is not an object's content, read to its end.
struct WholeReply {
    status: StatusCode,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl WholeReply {
    async fn read(mut response: Response, pulse: &Pulse) -> Result<Self, RequestError> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            pulse.beat();
            if body.len() + chunk.len() > LONGEST_DOCUMENT {
                return Err(WrongReply::TooLong.into());
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Self {
            status: response.status(),
            headers: std::mem::take(response.headers_mut()),
            body,
        })
    }

    /// The refusal, if the status or the body is one. The details are empty unless S3 gave them.
    fn refusal(&self) -> Option<(Refusal, ErrorDetails)> {
        let details = match Document::parse(&self.body) {
            Ok(Document::Error(details)) => details,
            _ if self.status.is_success() => return None,
            _ => ErrorDetails::default(),
        };
        Some((Refusal::new(self.status, &self.headers, &details), details))
    }

    /// The body of a reply that is no refusal.
    fn document(&self) -> Result<Document, RequestError> {
        let details = match (Document::parse(&self.body), self.status) {
            (Ok(Document::Error(details)), _) => details,
            (Ok(document), StatusCode::OK) => return Ok(document),
            (Err(error), StatusCode::OK) => return Err(WrongReply::Unparsable(error).into()),
            _ => ErrorDetails::default(),
        };
        Err(Refusal::new(self.status, &self.headers, &details).into())
    }

    /// What a get's reply means when it holds no range: no object, or no byte at `offset`.
    fn absence(&self, key: &str, offset: u64) -> Result<Option<usize>, RequestError> {
        let (refusal, details) = self.refusal().ok_or(WrongReply::OtherRange)?;
        let file = key.rsplit('/').next().unwrap_or(key);
        let size = content_range(&self.headers).map_or(&*details.actual_object_size, |r| r.1);
        match (refusal.ground(), size.parse::<u64>()) {
            (Ground::NoSuchKey, _) if details.key.is_empty() || details.key.ends_with(file) => {
                Ok(None)
            }
            (Ground::NoSuchKey, _) => Err(WrongReply::OtherRequest.into()),
            (Ground::PastEnd, Ok(size)) if size <= offset => Ok(Some(0)),
            (Ground::PastEnd, Err(_)) if details.code == "InvalidRange" => Ok(Some(0)),
            (Ground::PastEnd, _) => Err(WrongReply::OtherRange.into()),
            _ => Err(refusal.into()),
        }
    }
}
