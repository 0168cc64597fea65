//! A proxy on loopback that records requests and spoils the ones it is told to.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::StreamBody;
use hyper::body::Frame;
use hyper::header::{CONTENT_LENGTH, IF_NONE_MATCH, RANGE};
use hyper::{Method, Request, Response};
use object_store::aws::{AwsAuthorizer, AwsCredential};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use s3s::Body;
use tokio::sync::Barrier;

use crate::listener::{Listener, Reply, whole};
use crate::server::{ACCESS_KEY, SECRET_KEY};

/// What happens to one request.
#[derive(Clone, Debug)]
pub enum Action {
    Pass,
    /// Answers with an S3 error, and forwards nothing.
    Refuse(u16, &'static str),
    /// Answers with this status, these headers and this body, and forwards nothing.
    Answer(u16, Vec<(&'static str, String)>, String),
    /// Resets the connection, and forwards nothing.
    Reset,
    /// Never answers.
    Hang,
    /// Forwards the request, then resets the connection.
    LoseReply,
    /// Sends half of the promised body, then resets the connection.
    CutBody,
    /// Sends half of the body as if that were all.
    ShortBody,
    /// Forwards the request once enough others have arrived.
    Gather(Arc<Barrier>),
    /// Waits this long before it forwards the request, and that long before it answers.
    Delay(Duration, Duration),
}

/// Whose server the proxy imitates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Aws,
    /// Answers a conditional put with 501, as B2 does.
    RefusesConditions,
    /// Overwrites whatever the condition, and has no bulk delete, like Google's XML API.
    IgnoresConditions,
}

impl Action {
    /// The faults that a repeated request gets past.
    pub const PASSING: [Self; 5] = [
        Self::Refuse(503, "SlowDown"),
        Self::Reset,
        Self::CutBody,
        Self::ShortBody,
        Self::LoseReply,
    ];

    /// Holds requests back until there are `count` of them.
    pub fn gather(count: usize) -> Self {
        Self::Gather(Arc::new(Barrier::new(count)))
    }

    /// Says that a put succeeded, whatever its condition.
    pub fn accept_put() -> Self {
        Self::Answer(200, vec![("etag", "\"e\"".to_owned())], String::new())
    }
}

/// A request, as the proxy saw it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seen {
    pub method: Method,
    /// The path and query.
    pub target: String,
    /// The first byte and the length.
    pub range: Option<(u64, u64)>,
    pub conditional: bool,
    pub body_length: usize,
    pub body_hash: String,
}

impl Seen {
    fn of(request: &Request<Bytes>) -> Self {
        let header = |name: &str| request.headers().get(name)?.to_str().ok();
        let range = || {
            let (first, last) = header(RANGE.as_str())?
                .strip_prefix("bytes=")?
                .split_once('-')?;
            let (first, last) = (first.parse().ok()?, last.parse::<u64>().ok()?);
            Some((first, last - first + 1))
        };
        Self {
            method: request.method().clone(),
            target: request.uri().to_string(),
            range: range(),
            conditional: header(IF_NONE_MATCH.as_str()) == Some("*"),
            body_length: request.body().len(),
            body_hash: header("x-amz-content-sha256")
                .unwrap_or_default()
                .to_owned(),
        }
    }
}

type Rule = Box<dyn FnMut(&Seen) -> Action + Send>;

struct State {
    rule: Rule,
    log: Vec<(Seen, Action)>,
}

pub struct Proxy {
    pub listener: Listener,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    /// Passes everything to `upstream`, until it gets a rule.
    pub fn start(upstream: &str, dialect: Dialect) -> Self {
        let rule = Box::new(|_: &Seen| Action::Pass);
        let state = Arc::new(Mutex::new(State {
            rule,
            log: Vec::new(),
        }));
        let client = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .build()
            .unwrap();
        let shared = (Arc::clone(&state), client, upstream.to_owned());
        let listener = Listener::start(move |request| {
            let (state, client, upstream) = shared.clone();
            async move {
                let mut request = whole(request).await?;
                let seen = Seen::of(&request);
                let action = match (dialect, state.lock().decide(seen.clone())) {
                    (Dialect::RefusesConditions, _) if seen.conditional => {
                        Action::Refuse(501, "NotImplemented")
                    }
                    (Dialect::IgnoresConditions, _) if seen.method == Method::POST => {
                        Action::Refuse(400, "InvalidArgument")
                    }
                    (_, action) => action,
                };
                *request.uri_mut() = format!("{upstream}{}", request.uri()).parse()?;
                if dialect == Dialect::IgnoresConditions && seen.conditional {
                    request = without_condition(request);
                }
                act(action, request, client).await
            }
        });
        Self { listener, state }
    }

    pub fn set_rule(&self, rule: impl FnMut(&Seen) -> Action + Send + 'static) {
        self.state.lock().rule = Box::new(rule);
    }

    /// Treats every request in the same way.
    pub fn always(&self, action: Action) {
        self.set_rule(move |_| action.clone());
    }

    /// Treats the next requests like this, and passes the rest.
    pub fn next<const N: usize>(&self, actions: [Action; N]) {
        let mut actions = actions.into_iter();
        self.set_rule(move |_| actions.next().unwrap_or(Action::Pass));
    }

    /// Gives one request in `period`, at random, a fault that passes.
    pub fn spoil_one_in(&self, period: usize, seed: u64) {
        let mut rng = StdRng::seed_from_u64(seed);
        self.set_rule(move |_| {
            let drawn = rng.random_range(0..period * Action::PASSING.len());
            Action::PASSING.get(drawn).cloned().unwrap_or(Action::Pass)
        });
    }

    /// The requests since the last call, each with what was done to it.
    pub fn take_log(&self) -> Vec<(Seen, Action)> {
        std::mem::take(&mut self.state.lock().log)
    }

    pub fn take_seen(&self) -> Vec<Seen> {
        self.take_log().into_iter().map(|(seen, _)| seen).collect()
    }
}

impl State {
    fn decide(&mut self, seen: Seen) -> Action {
        let action = (self.rule)(&seen);
        self.log.push((seen, action.clone()));
        action
    }
}

/// The condition is signed, so the put is made and signed anew.
fn without_condition(request: Request<Bytes>) -> Request<Bytes> {
    let keys = AwsCredential {
        key_id: ACCESS_KEY.into(),
        secret_key: SECRET_KEY.into(),
        token: None,
    };
    let put = Request::put(request.uri()).header(CONTENT_LENGTH, request.body().len());
    let mut put = put.body(request.body().clone().into()).unwrap();
    let authorizer = AwsAuthorizer::new(&keys, "s3", "us-east-1");
    authorizer.try_authorize(&mut put, None).unwrap();
    put.map(|_| request.into_body())
}

async fn act(action: Action, request: Request<Bytes>, client: reqwest::Client) -> Reply {
    match &action {
        Action::Refuse(status, code) => {
            return answer(*status, &[], format!("<Error><Code>{code}</Code></Error>"));
        }
        Action::Answer(status, headers, body) => return answer(*status, headers, body.clone()),
        Action::Reset => return Err("reset".into()),
        Action::Hang => std::future::pending().await,
        Action::Gather(barrier) => _ = barrier.wait().await,
        Action::Delay(before, _) => tokio::time::sleep(*before).await,
        Action::Pass | Action::LoseReply | Action::CutBody | Action::ShortBody => {}
    }
    let reply = client.execute(request.try_into()?).await?;
    let mut response = Response::new(Body::empty());
    *response.status_mut() = reply.status();
    *response.headers_mut() = reply.headers().clone();
    let body = reply.bytes().await?;
    if let Action::Delay(_, after) = action {
        tokio::time::sleep(after).await;
    }
    let half = body.slice(..body.len() / 2);
    *response.body_mut() = match action {
        Action::LoseReply => return Err("lost".into()),
        Action::CutBody => cut(half),
        Action::ShortBody => {
            response
                .headers_mut()
                .insert(CONTENT_LENGTH, half.len().into());
            half.into()
        }
        _ => body.into(),
    };
    Ok(response)
}

fn answer(status: u16, headers: &[(&'static str, String)], body: String) -> Reply {
    let response = Response::builder().status(status);
    let response = headers.iter().fold(response, |response, (name, value)| {
        response.header(*name, value)
    });
    Ok(response.body(body.into())?)
}

fn cut(sent: Bytes) -> Body {
    let failure = async {
        // Lets the first part leave before the reset does.
        tokio::time::sleep(Duration::from_millis(2)).await;
        Err(std::io::Error::other("cut"))
    };
    let frames = stream::iter([Ok(Frame::data(sent))]).chain(stream::once(failure));
    Body::http_body_unsync(StreamBody::new(frames))
}
