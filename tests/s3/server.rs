//! An S3 server on loopback.

use std::path::PathBuf;
use std::sync::Arc;

use hyper::Method;
use s3s::Body;
use s3s::auth::SimpleAuth;
use s3s::service::S3ServiceBuilder;
use tempfile::TempDir;
use tokio::sync::RwLock;

use crate::listener::{Listener, Reply, whole};

pub const BUCKET: &str = "melfs";
/// Dummies, in the form that Garage insists on.
pub const ACCESS_KEY: &str = "GK000000000000000000000000";
pub const SECRET_KEY: &str = "0000000000000000000000000000000000000000000000000000000000000000";

/// `s3s-fs` with one bucket. It checks signatures.
pub struct Server {
    pub listener: Listener,
    directory: TempDir,
}

impl Server {
    pub fn start() -> Self {
        let directory = TempDir::new().unwrap();
        std::fs::create_dir(directory.path().join(BUCKET)).unwrap();
        let mut service = S3ServiceBuilder::new(s3s_fs::FileSystem::new(directory.path()).unwrap());
        service.set_auth(SimpleAuth::from_single(ACCESS_KEY, SECRET_KEY));
        let (service, turn) = (service.build(), Arc::new(RwLock::new(())));
        let listener = Listener::start(move |request| {
            let (service, turn) = (service.clone(), Arc::clone(&turn));
            // A task of its own, so that a client that hangs up does not stop a put halfway.
            let reply = tokio::spawn(async move {
                let request = whole(request).await?.map(Body::from);
                // `s3s-fs` checks a put's condition and writes in separate steps.
                let reply = if request.method() == Method::GET {
                    let _shared = turn.read().await;
                    service.call(request).await
                } else {
                    let _alone = turn.write().await;
                    service.call(request).await
                };
                Reply::Ok(reply.map_err(|error| format!("{error:?}"))?)
            });
            async { reply.await? }
        });
        Self {
            listener,
            directory,
        }
    }

    /// The file that holds a key.
    pub fn file(&self, key: &str) -> PathBuf {
        self.directory.path().join(BUCKET).join(key)
    }
}
