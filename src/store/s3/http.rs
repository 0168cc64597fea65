//! Makes HTTP clients, and the text that goes into a request or comes out of a failure.

use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Certificate, Client, ClientBuilder};

/// Ends a handshake that no request waits for any more. One that does is watched for stalls.
const CONNECT_TIME: Duration = Duration::from_secs(120);
/// What a signature needs escaped in a query, and in a path.
const QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const PATH: &AsciiSet = &QUERY.remove(b'/');

/// A client for `url`, which follows no redirect and never falls back from HTTPS. `trusted` stands
/// in for the system's certificates.
pub(super) fn builder(url: &str, trusted: Option<&[Certificate]>) -> ClientBuilder {
    let builder = Client::builder()
        .user_agent("melfs")
        .https_only(!url.starts_with("http:"))
        .http1_only()
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIME)
        // The kernel would otherwise drop a connection whose turn on a slow line is late.
        .tcp_user_timeout(None);
    match trusted {
        Some(trusted) => builder.tls_certs_only(trusted.to_vec()),
        None => builder,
    }
}

/// What follows a bucket's URL for this key.
pub(super) fn path(key: &str) -> String {
    format!("/{}", utf8_percent_encode(key, PATH))
}

/// A query, or the body of a form.
pub(super) fn query<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let field = |(name, value)| format!("{name}={}", utf8_percent_encode(value, QUERY));
    Vec::from_iter(fields.into_iter().map(field)).join("&")
}

/// The innermost cause, which may quote the server.
pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    printable(&causes.last().unwrap_or(error).to_string())
}

/// Foreign text, cut short and without control characters.
pub(super) fn printable(text: &str) -> String {
    let text = text.trim().replace('\n', " ");
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}
