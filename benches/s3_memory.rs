//! The daemon's peak memory, with the reference volume on an S3 server on loopback.
//!
//! `cargo bench --bench s3_memory`, as root. It needs 13 GB in `TMPDIR`.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/s3/server.rs"]
mod server;
#[path = "../tests/support/mod.rs"]
mod support;

use server::{ACCESS_KEY, BUCKET, SECRET_KEY, Server};
use support::Sandbox;

const MEMORY_MIB: u64 = 128;

fn main() {
    let server = Server::start();
    let sandbox = Sandbox::new()
        .store(&format!("s3://{BUCKET}/volume"))
        .env("AWS_ENDPOINT_URL", &server.listener.endpoint)
        .env("AWS_ACCESS_KEY_ID", ACCESS_KEY)
        .env("AWS_SECRET_ACCESS_KEY", SECRET_KEY);
    sandbox.init(&format!("--size 2G --memory {MEMORY_MIB}M"));
    sandbox.sh("head -c 1G /dev/urandom > file").ok();
    for work in ["cp file mnt/ && sync mnt/file", "cmp file mnt/file"] {
        let mount = sandbox.mount("");
        sandbox.sh(work).ok();
        let above = (mount.peak_memory() >> 20).saturating_sub(MEMORY_MIB);
        println!("{work}: {above} MiB above --memory");
        mount.unmount();
    }
}
