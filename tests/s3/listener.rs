//! An HTTP server on loopback.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use s3s::Body;
use tokio::net::TcpSocket;
use tokio::runtime::Runtime;

/// An error resets the connection.
pub type Reply = Result<Response<Body>, Box<dyn Error + Send + Sync>>;

/// An HTTP server that stops when dropped.
pub struct Listener {
    pub endpoint: String,
    accepted: Arc<AtomicUsize>,
    _runtime: Runtime,
}

impl Listener {
    pub fn start<F>(handle: impl Fn(Request<Incoming>) -> F + Clone + Send + 'static) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        allow_many_sockets();
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime
            .worker_threads(1)
            .max_blocking_threads(2)
            .enable_all()
            .build()
            .unwrap();
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let endpoint = format!("http://{}", socket.local_addr().unwrap());
        let listener = runtime.block_on(async { socket.listen(4096) }).unwrap();
        let accepted = Arc::<AtomicUsize>::default();
        let count = Arc::clone(&accepted);
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                count.fetch_add(1, SeqCst);
                let _ = (stream.set_nodelay(true), stream.set_zero_linger());
                let service = service_fn(handle.clone());
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
        Self {
            endpoint,
            accepted,
            _runtime: runtime,
        }
    }

    /// How many connections were made since the last call.
    pub fn take_connections(&self) -> usize {
        self.accepted.swap(0, SeqCst)
    }
}

/// Client, proxy and server share this process, and each holds hundreds of sockets.
fn allow_many_sockets() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).unwrap();
}

/// The request with all of its body.
pub async fn whole(request: Request<Incoming>) -> hyper::Result<Request<bytes::Bytes>> {
    let (head, body) = request.into_parts();
    let body = http_body_util::BodyExt::collect(body).await?;
    Ok(Request::from_parts(head, body.to_bytes()))
}
