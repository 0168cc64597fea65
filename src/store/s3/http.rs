//! Makes HTTP clients. They follow no redirect, and never fall back from HTTPS.

use std::sync::Arc;
use std::time::Duration;

use hyper_util::client::legacy::connect::{Connection, HttpInfo};
use object_store::Extensions;
use reqwest::{Certificate, Client, ClientBuilder};
use tower::util::MapResponseLayer;

use super::stall::Link;

/// Ends a handshake that no request waits for any more. One that does is watched for stalls.
const CONNECT_TIME: Duration = Duration::from_secs(120);

/// `trusted` stands in for the system's certificates.
pub(super) fn builder(allow_http: bool, trusted: Option<&[Certificate]>) -> ClientBuilder {
    let builder = Client::builder()
        .user_agent("melfs")
        .https_only(!allow_http)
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

/// Makes the client tell `link` of each connection that it opens.
pub(super) fn watched(builder: ClientBuilder, link: &Arc<Link>) -> ClientBuilder {
    let link = Arc::clone(link);
    builder.connector_layer(MapResponseLayer::new(move |connection| {
        report(&connection, &link);
        connection
    }))
}

fn report(connection: &impl Connection, link: &Link) {
    let mut extras = Extensions::new();
    connection.connected().get_extras(&mut extras);
    if let Some(info) = extras.get::<HttpInfo>() {
        link.add((info.local_addr(), info.remote_addr()));
    }
}
