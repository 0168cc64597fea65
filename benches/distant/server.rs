//! An S3 server in memory that delays every request. It checks no signature, and so leaves the
//! processor to its clients.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use hyper::http::response::Builder;
use hyper::{Method, Request, Response};
use parking_lot::Mutex;
use reqwest::Url;

use crate::listener::{Listener, whole};

pub const ROUND_TRIP: Duration = Duration::from_millis(100);
pub const BUCKET: &str = "bench";

#[derive(Default)]
struct Bucket {
    objects: Mutex<BTreeMap<String, Bytes>>,
    is_distant: AtomicBool,
    puts: AtomicU64,
}

pub struct DistantServer {
    pub listener: Listener,
    bucket: Arc<Bucket>,
}

impl DistantServer {
    pub fn start() -> Self {
        let bucket = Arc::<Bucket>::default();
        let shared = Arc::clone(&bucket);
        let listener = Listener::start(move |request| {
            let bucket = Arc::clone(&shared);
            async move {
                let request = whole(request).await?;
                if bucket.is_distant.load(Relaxed) {
                    tokio::time::sleep(ROUND_TRIP).await;
                }
                let (head, body) = bucket.answer(&request);
                Ok(head.body(body.into())?)
            }
        });
        Self { listener, bucket }
    }

    /// Runs `work` with the delay on. Setting up goes without it.
    pub fn at_a_distance<T>(&self, work: impl FnOnce() -> T) -> T {
        self.bucket.is_distant.store(true, Relaxed);
        let result = work();
        self.bucket.is_distant.store(false, Relaxed);
        result
    }

    pub fn puts(&self) -> u64 {
        self.bucket.puts.load(Relaxed)
    }
}

type Answer = (Builder, Bytes);

fn status(code: u16) -> Builder {
    let head = Response::builder().status(code).header("etag", "\"tag\"");
    head.header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")
}

fn refusal(code: u16, name: &str) -> Answer {
    (
        status(code),
        format!("<Error><Code>{name}</Code></Error>").into(),
    )
}

impl Bucket {
    fn answer(&self, request: &Request<Bytes>) -> Answer {
        let key = request.uri().path().splitn(3, '/').nth(2).unwrap_or("");
        let header = |name| {
            request
                .headers()
                .get(name)
                .and_then(|value| value.to_str().ok())
        };
        let mut objects = self.objects.lock();
        match (request.method(), objects.get(key)) {
            (&Method::GET, _) if key.is_empty() => (status(200), list(&objects, request).into()),
            (&Method::GET | &Method::HEAD, None) => refusal(404, "NoSuchKey"),
            (&Method::GET | &Method::HEAD, Some(object)) => part(object, header("range")),
            (&Method::PUT, Some(_)) if header("if-none-match").is_some() => {
                refusal(412, "PreconditionFailed")
            }
            (&Method::PUT, _) => {
                self.puts.fetch_add(1, Relaxed);
                objects.insert(key.into(), Bytes::copy_from_slice(request.body()));
                (status(200), Bytes::new())
            }
            (&Method::POST, _) => (status(200), delete(&mut objects, request.body()).into()),
            _ => refusal(501, "NotImplemented"),
        }
    }
}

fn part(object: &Bytes, range: Option<&str>) -> Answer {
    let Some((first, last)) = range.and_then(|range| range["bytes=".len()..].split_once('-'))
    else {
        return (status(200), object.clone());
    };
    let (first, size) = (first.parse().unwrap(), object.len());
    if first >= size {
        return refusal(416, "InvalidRange");
    }
    let last = last.parse().unwrap_or(size).min(size - 1);
    let head = status(206).header("content-range", format!("bytes {first}-{last}/{size}"));
    (head, object.slice(first..=last))
}

/// Always in one page.
fn list(objects: &BTreeMap<String, Bytes>, request: &Request<Bytes>) -> String {
    let url = Url::parse(&format!("http://server{}", request.uri())).unwrap();
    let query: HashMap<_, _> = url.query_pairs().collect();
    let prefix = query.get("prefix").map_or("", |prefix| prefix);
    let inside = objects.range(prefix.to_owned()..);
    let entry = |(key, object): (&String, &Bytes)| {
        Some(match key.strip_prefix(prefix)?.split_once('/') {
            Some((folder, _)) => {
                format!("<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>")
            }
            None => format!(
                "<Contents><Key>{key}</Key><Size>{}</Size>\
                 <LastModified>2026-01-01T00:00:00Z</LastModified></Contents>",
                object.len()
            ),
        })
    };
    let entries = String::from_iter(inside.map_while(entry).collect::<BTreeSet<_>>());
    format!("<ListBucketResult><IsTruncated>false</IsTruncated>{entries}</ListBucketResult>")
}

fn delete(objects: &mut BTreeMap<String, Bytes>, request: &[u8]) -> String {
    let mut deleted = String::new();
    for rest in String::from_utf8_lossy(request).split("<Key>").skip(1) {
        let (key, _) = rest.split_once('<').unwrap();
        objects.remove(key);
        deleted += &format!("<Deleted><Key>{key}</Key></Deleted>");
    }
    format!("<DeleteResult>{deleted}</DeleteResult>")
}
