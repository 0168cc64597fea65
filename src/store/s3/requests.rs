//! Sends a request once, and checks that the reply answers it.
//!
//! A status alone proves nothing, since proxies, captive portals and S3 itself send errors with
//! status 200. "Missing", "short", "taken" and "empty" make a volume give up or delete data, so
//! each is believed only in S3's own words.

use std::collections::HashSet;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures_util::future::{Either, select};
use futures_util::{StreamExt, stream};
use md5::Md5;
use reqwest::header::{CONTENT_RANGE, ETAG, HeaderMap};
use reqwest::{Body, Client, Method, Response, StatusCode};
use sha2::{Digest, Sha256};
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};

use super::cap::ConnectionCap;
use super::config::BucketConfig;
use super::documents::{self, Document, ErrorDetails, ListingPage};
use super::error::{RequestError, S3Error, WrongReply};
use super::http::{self, path};
use super::refusal::{Ground, Refusal};
use super::stall::{Link, Pulse};

/// The longest reply that is not an object's content. A page of a listing is about 400 KiB.
const LONGEST_DOCUMENT: usize = 4 << 20;
/// An upload is copied to its connection in pieces, and never whole.
const PIECE: usize = 64 << 10;
/// Under a limit on the rate, the line is shared out in these.
const PACED_PIECE: usize = 16 << 10;

/// Whether a put asks the server to refuse it if the key is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Condition {
    IfAbsent,
    None,
}

/// Connections to the bucket, which stay open between requests.
pub(super) struct Connections {
    client: Client,
    config: Arc<BucketConfig>,
    /// One permit for each request that may be in flight.
    turns: Semaphore,
}

impl Connections {
    /// Sends nothing yet.
    pub(super) fn new(
        most: usize,
        config: &Arc<BucketConfig>,
        link: &Arc<Link>,
    ) -> Result<Self, S3Error> {
        let builder = http::builder(&config.endpoint, config.trusted.as_deref());
        let client = builder
            .connector_layer(ConnectionCap::new(most, link))
            .build();
        Ok(Self {
            client: client.map_err(S3Error::Client)?,
            config: Arc::clone(config),
            turns: Semaphore::new(most),
        })
    }

    /// Waits until a connection is free, and holds it.
    pub(super) async fn turn(&self) -> Option<SemaphorePermit<'_>> {
        self.turns.acquire().await.ok()
    }

    /// Creates an object. Returns `false` if the key is taken.
    pub(super) async fn put(
        &self,
        key: &str,
        data: &[u8],
        condition: Condition,
        pulse: &Pulse,
    ) -> Result<bool, RequestError> {
        let length = data.len().to_string();
        let mut headers = vec![("content-length", &*length)];
        headers.extend((condition == Condition::IfAbsent).then_some(("if-none-match", "*")));
        let reply = self
            .exchange(Method::PUT, &path(key), &headers, data, pulse)
            .await?;
        let is_blank = reply.body.trim_ascii().is_empty();
        if let Some((refusal, details)) = reply.refusal() {
            let is_from_s3 = is_blank || !details.code.is_empty();
            return match refusal.ground() {
                Ground::KeyTaken if is_from_s3 && condition == Condition::IfAbsent => Ok(false),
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
        // The start of a reply comes whether it is read or not, so it is paid for beforehand.
        let down = &self.config.limit.down;
        let mut prepaid = into.len().min(PIECE);
        pulse.pace(down, prepaid).await;
        let mut response = self.send(Method::GET, &path, &headers, &[], None).await?;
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
            pulse.pace(down, chunk.len().saturating_sub(prepaid)).await;
            prepaid = prepaid.saturating_sub(chunk.len());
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
        let resume = (!token.is_empty()).then_some(("continuation-token", token));
        let fields = [("delimiter", "/"), ("list-type", "2"), ("prefix", prefix)];
        let query = format!("?{}", http::query(resume.into_iter().chain(fields)));
        let reply = self.exchange(Method::GET, &query, &[], &[], pulse).await?;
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
        let body = documents::delete_request(keys).into_bytes();
        let md5 = BASE64_STANDARD.encode(Md5::digest(&body));
        let sha256 = BASE64_STANDARD.encode(Sha256::digest(&body));
        let headers = [
            ("content-length", &*body.len().to_string()),
            ("content-type", "application/xml"),
            ("content-md5", &md5),
            ("x-amz-checksum-sha256", &sha256),
        ];
        let reply = self
            .exchange(Method::POST, "?delete", &headers, &body, pulse)
            .await?;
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

    /// Deletes one key. Returns whether the reply says that it is gone.
    pub(super) async fn delete_one(&self, key: &str, pulse: &Pulse) -> Result<bool, RequestError> {
        let reply = self
            .exchange(Method::DELETE, &path(key), &[], &[], pulse)
            .await?;
        match reply.refusal() {
            Some((refusal, _)) if refusal.ground() != Ground::NoSuchKey => Err(refusal.into()),
            _ => Ok(reply.status == StatusCode::NO_CONTENT),
        }
    }

    /// Uploads `data`, and reads the whole reply.
    async fn exchange(
        &self,
        method: Method,
        target: &str,
        headers: &[(&'static str, &str)],
        data: &[u8],
        pulse: &Pulse,
    ) -> Result<WholeReply, RequestError> {
        let up = &self.config.limit.up;
        let mut pieces = data.chunks(if up.is_limited() { PACED_PIECE } else { PIECE });
        let first = Bytes::copy_from_slice(pieces.next().unwrap_or_default());
        pulse.pace(up, first.len()).await;
        let (sender, mut receiver) = mpsc::channel(1);
        let rest = stream::poll_fn(move |context| receiver.poll_recv(context));
        let body = match pieces.len() {
            0 => Body::from(first),
            _ => Body::wrap_stream(stream::iter([first]).chain(rest).map(Ok::<_, Infallible>)),
        };
        let feed = async move {
            for piece in pieces {
                pulse.pace(up, piece.len()).await;
                let Ok(room) = sender.reserve().await else {
                    break;
                };
                room.send(Bytes::copy_from_slice(piece));
            }
        };
        let reply = async {
            let response = self.send(method, target, headers, data, Some(body)).await?;
            WholeReply::read(response, pulse).await
        };
        // A refusal may come before the upload has ended.
        match select(pin!(reply), pin!(feed)).await {
            Either::Left((reply, _)) => reply,
            Either::Right(((), reply)) => reply.await,
        }
    }

    /// `target` follows the bucket's URL, and is escaped already. `body` yields `data`.
    async fn send(
        &self,
        method: Method,
        target: &str,
        headers: &[(&'static str, &str)],
        data: &[u8],
        body: Option<Body>,
    ) -> Result<Response, RequestError> {
        let url = format!("{}{target}", self.config.bucket_url);
        let builder = self.client.request(method, url);
        let builder = headers.iter().fold(builder, |builder, &(name, value)| {
            builder.header(name, value)
        });
        let (keys, scope) = (self.config.keys.get().await?, ["s3", &self.config.region]);
        let signed = keys.sign(builder.build()?, scope, &Sha256::digest(data));
        // Only a token from the server can make a URL too long.
        let mut request = signed.ok_or(WrongReply::TooLong)?;
        *request.body_mut() = body;
        Ok(self.client.execute(request).await?)
    }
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
