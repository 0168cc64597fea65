//! Keeps an HTTP client from opening more connections than it may.
//!
//! Limiting the requests in flight is not enough. When the last connection to be freed is not yet
//! back in its pool, the client opens another, and keeps both.

use std::collections::HashSet;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::{Connection, HttpInfo};
use object_store::Extensions;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tower::{BoxError, Layer, Service, ServiceExt};

use super::sockets::Ends;
use super::stall::Link;

/// A request that waits here takes any connection that is freed meanwhile, so the wait is short.
const POLLS: u32 = 20;
const POLL: Duration = Duration::from_millis(100);

/// A layer around a client's connector. It also tells the link of each connection.
#[derive(Clone)]
pub(super) struct ConnectionCap {
    link: Arc<Link>,
    /// One permit for each connection that may still be opened.
    free: Arc<Semaphore>,
    open: Arc<Mutex<HashSet<Ends>>>,
}

impl ConnectionCap {
    pub(super) fn new(most: usize, link: &Arc<Link>) -> Self {
        Self {
            link: Arc::clone(link),
            free: Arc::new(Semaphore::new(most)),
            open: Arc::default(),
        }
    }

    async fn admit(&self) -> Result<OwnedSemaphorePermit, BoxError> {
        for _ in 0..POLLS {
            if self.free.available_permits() == 0 {
                let mut open = self.open.lock();
                let before = open.len();
                self.link.keep_open(&mut open);
                self.free.add_permits(before - open.len());
            }
            match Arc::clone(&self.free).try_acquire_owned() {
                Ok(permit) => return Ok(permit),
                Err(_) => tokio::time::sleep(POLL).await,
            }
        }
        Err("all connections are in use".into())
    }

    /// The permit comes back when the connection is found closed.
    fn note(&self, connection: &impl Connection, permit: OwnedSemaphorePermit) {
        let mut extras = Extensions::new();
        connection.connected().get_extras(&mut extras);
        if let Some(info) = extras.get::<HttpInfo>() {
            let ends = (info.local_addr(), info.remote_addr());
            self.link.add(ends);
            if self.open.lock().insert(ends) {
                permit.forget();
            }
        }
    }
}

impl<S> Layer<S> for ConnectionCap {
    type Service = CappedConnector<S>;

    fn layer(&self, connector: S) -> Self::Service {
        CappedConnector(connector, self.clone())
    }
}

#[derive(Clone)]
pub(super) struct CappedConnector<S>(S, ConnectionCap);

impl<S, Target: Send + 'static> Service<Target> for CappedConnector<S>
where
    S: Service<Target, Response: Connection, Error = BoxError, Future: Send>,
    S: Clone + Send + 'static,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Target) -> Self::Future {
        let Self(connector, cap) = self.clone();
        Box::pin(async move {
            let permit = cap.admit().await?;
            let connection = connector.oneshot(target).await?;
            cap.note(&connection, permit);
            Ok(connection)
        })
    }
}
