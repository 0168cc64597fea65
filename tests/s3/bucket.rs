//! A fresh prefix in a bucket, behind a proxy.

use std::time::Duration;

use melfs::internals::store::{S3Options, S3Store, Store};

use crate::proxy::{Dialect, Proxy};
use crate::server::{ACCESS_KEY, BUCKET, SECRET_KEY, Server};

/// Set by `tests/s3/ceph` and `tests/s3/garage` to the port of their server, which then stands in for `s3s-fs`.
const PORT_VARIABLE: &str = "MELFS_TEST_S3_PORT";

pub struct Bucket {
    pub proxy: Proxy,
    pub location: String,
    _server: Option<Server>,
}

impl Bucket {
    pub fn new() -> Self {
        Self::speaking(Dialect::Aws)
    }

    pub fn speaking(dialect: Dialect) -> Self {
        let (upstream, server) = match std::env::var(PORT_VARIABLE) {
            Ok(port) => (
                format!("http://127.0.0.1:{}", port.parse::<u16>().unwrap()),
                None,
            ),
            Err(_) => {
                let server = Server::start();
                (server.listener.endpoint.clone(), Some(server))
            }
        };
        Self {
            proxy: Proxy::start(&upstream, dialect),
            location: format!("s3://{BUCKET}/{:08x}/my volume", rand::random::<u32>()),
            _server: server,
        }
    }

    pub fn variables(&self) -> Vec<(&'static str, String)> {
        variables(&self.proxy.listener.endpoint)
    }

    pub fn store(&self) -> S3Store {
        self.store_that_waits(Duration::from_secs(60))
    }

    /// Opens the store, tries the server out, and forgets the requests that this takes.
    pub fn store_that_waits(&self, wait: Duration) -> S3Store {
        let options = S3Options {
            outage_wait: Some(wait),
            ..S3Options::default()
        };
        let store = S3Store::open(
            &self.location,
            options,
            &self.variables().into_iter().collect(),
        )
        .unwrap();
        store.check_suitable().unwrap();
        self.proxy.take_log();
        store
    }
}

/// Dummy keys, and an endpoint.
pub fn variables(endpoint: &str) -> Vec<(&'static str, String)> {
    vec![
        ("AWS_ENDPOINT_URL", endpoint.to_owned()),
        ("AWS_ACCESS_KEY_ID", ACCESS_KEY.to_owned()),
        ("AWS_SECRET_ACCESS_KEY", SECRET_KEY.to_owned()),
    ]
}
