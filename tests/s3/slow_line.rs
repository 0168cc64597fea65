//! A line that is slow and steady, and shared by all connections.

use std::sync::Arc;
use std::time::Duration;

use hyper::Method;
use melfs::internals::store::{S3Options, S3Store, Store};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpSocket, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::Mutex;

use crate::bucket::{Bucket, variables};
use crate::mounts::write_durably;
use crate::objects::{noise, read, read_many};
use crate::place::Reachable;
use crate::proxy::Action;

/// Each direction carries one packet in each tick, which is about 1 Mbit/s.
const PACKET: usize = 2048;
const TICK: Duration = Duration::from_millis(15);
/// Every transfer here takes several times this long.
const WAIT: Duration = Duration::from_secs(2);

/// A relay on loopback, in front of a bucket's proxy. It stops when dropped.
struct SlowLine {
    endpoint: String,
    _runtime: Runtime,
}

impl SlowLine {
    fn to(bucket: &Bucket) -> Self {
        let server = bucket.proxy.listener.endpoint.replace("http://", "");
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
        let socket = TcpSocket::new_v4().unwrap();
        // As on a real line, what is not yet carried waits at the sender.
        socket.set_recv_buffer_size(2 * PACKET as u32).unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let endpoint = format!("http://{}", socket.local_addr().unwrap());
        let listener = runtime.block_on(async { socket.listen(1024) }).unwrap();
        runtime.spawn(async move {
            let (up, down) = (Arc::default(), Arc::default());
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect(&server).await.unwrap().into_split();
                let client = client.into_split();
                tokio::spawn(carry(client.0, server.1, Arc::clone(&up)));
                tokio::spawn(carry(server.0, client.1, Arc::clone(&down)));
            }
        });
        Self {
            endpoint,
            _runtime: runtime,
        }
    }

    fn store(&self, bucket: &Bucket) -> S3Store {
        let options = S3Options {
            outage_wait: Some(WAIT),
            ..S3Options::default()
        };
        let environment = variables(&self.endpoint).into_iter().collect();
        let store = S3Store::open(&bucket.location, options, &environment).unwrap();
        store.check_suitable().unwrap();
        bucket.proxy.take_log();
        store
    }
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, turn: Arc<Mutex<()>>) {
    let mut packet = [0; PACKET];
    while let Ok(length @ 1..) = from.read(&mut packet).await {
        let held = turn.lock().await;
        tokio::time::sleep(TICK * length as u32 / PACKET as u32).await;
        drop(held);
        if to.write_all(&packet[..length]).await.is_err() {
            return;
        }
    }
}

#[test]
fn uploads_that_share_a_slow_line_are_sent_once() {
    let bucket = Bucket::new();
    let line = SlowLine::to(&bucket);
    let (store, data) = (line.store(&bucket), noise(1, 100_000));
    std::thread::scope(|scope| {
        for number in 0..6 {
            let (store, data) = (&store, &data);
            scope.spawn(move || store.put(&format!("data/{number}"), data).unwrap());
        }
    });
    assert_eq!(bucket.proxy.take_seen().len(), 6);
    assert!(read(&bucket.store(), "data/5", 0, data.len()).unwrap() == data);
}

#[test]
fn downloads_that_share_a_slow_line_are_sent_once() {
    let (bucket, data) = (Bucket::new(), noise(2, 600_000));
    bucket.store().put("data/a", &data).unwrap();
    let line = SlowLine::to(&bucket);
    let offsets: Vec<u64> = (0..40).map(|n| n * 15_000).collect();
    let ranges = read_many(&line.store(&bucket), "data/a", &offsets, 15_000);
    assert!(ranges.unwrap().concat() == data);
    assert_eq!(bucket.proxy.take_seen().len(), 40);
}

#[test]
fn a_request_that_hangs_is_repeated_while_others_keep_the_line_busy() {
    let bucket = Bucket::new();
    let store = bucket.store_that_waits(Duration::from_secs(1));
    store.put("data/a", b"x").unwrap();
    let mut once = Some(Action::Hang);
    bucket.proxy.set_rule(move |seen| {
        once.take_if(|_| seen.method == Method::PUT)
            .unwrap_or(Action::Pass)
    });
    std::thread::scope(|scope| {
        let hung = scope.spawn(|| store.put("data/b", b"y"));
        crate::support::wait_until("the put is repeated", || {
            read(&store, "data/a", 0, 1).unwrap();
            hung.is_finished()
        });
        hung.join().unwrap().unwrap();
    });
}

#[test]
fn an_fsync_returns_on_a_slow_line() {
    let (bucket, data) = (Bucket::new(), noise(3, 800_000));
    let line = SlowLine::to(&bucket);
    let sandbox = bucket
        .first_client()
        .env("AWS_ENDPOINT_URL", &line.endpoint);
    let mount = sandbox.mount("--outage-wait 2s");
    bucket.proxy.take_log();
    write_durably(&mount.join("file"), &data).unwrap();
    mount.unmount();
    let seen = bucket.proxy.take_seen();
    for put in seen.iter().filter(|seen| seen.method == Method::PUT) {
        assert_eq!(seen.iter().filter(|other| *other == put).count(), 1);
    }
    bucket.assert_holds("", "file", &data);
}
