//! melfs on an S3 server 100 ms away, beside gocryptfs over `rclone mount` on the same server.
//!
//! `cargo bench --bench distant -- --layout rolling`, as root. It needs Debian's `gocryptfs` and
//! `rclone`, 3 GB in `TMPDIR`, and 12 GB of memory for the server.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/s3/listener.rs"]
mod listener;
#[path = "../../tests/support/mod.rs"]
mod support;

mod server;
mod workloads;

use clap::Parser;

use server::{BUCKET, DistantServer};
use support::Sandbox;
use workloads::Workloads;

const MEMORY_MIB: u64 = 128;
const TAR: &str = "small files read cold by tar, per round trip";
const FSYNC: &str = "round trips in an fsync";
const READ: &str = "blocks read in sequence, per round trip";

#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value = "rolling")]
    layout: String,
    /// Further options for `melfs mount`, such as "--connections 500"
    #[arg(long, default_value = "", allow_hyphen_values = true)]
    mount: String,
    /// Leave out gocryptfs
    #[arg(long)]
    alone: bool,
    /// Cargo adds this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let (arguments, server) = (Arguments::parse(), DistantServer::start());
    println!("melfs, {} {}", arguments.layout, arguments.mount);
    run_melfs(&server, &arguments);
    if !arguments.alone {
        println!("gocryptfs over rclone mount");
        run_peer(&server);
    }
}

fn show(what: &str, figure: f64) {
    println!("  {what:<56}{figure:>8.1}");
}

fn show_fsync(time: Option<f64>) {
    match time {
        Some(time) => show(FSYNC, time),
        None => println!("  an fsync sends nothing to the server"),
    }
}

fn client(server: &DistantServer) -> Sandbox {
    Sandbox::new()
        .store(&format!("s3://{BUCKET}/melfs"))
        .env("AWS_ENDPOINT_URL", &server.listener.endpoint)
        .env("AWS_ACCESS_KEY_ID", "dummy")
        .env("AWS_SECRET_ACCESS_KEY", "dummy")
}

fn run_melfs(server: &DistantServer, arguments: &Arguments) {
    let sandbox = &client(server);
    let (work, layout) = (Workloads { sandbox, server }, &arguments.layout);
    sandbox.init(&format!(
        "--size 2G --memory {MEMORY_MIB}M --layout {layout}"
    ));
    let (mut memory, mut connections) = (0, 0);
    // Each workload has a fresh mount. Returns its accesses.
    let mut mounted = |options: &str, workload: &dyn Fn()| {
        let mount = sandbox.mount(&format!("{options} {}", arguments.mount));
        let accesses = || sandbox.status()["accesses"].as_f64().unwrap();
        let before = accesses();
        workload();
        let made = accesses() - before;
        memory = memory.max(mount.peak_memory() >> 20);
        mount.unmount();
        connections = connections.max(server.listener.take_connections());
        made
    };
    mounted("", &|| work.fill());
    let uncached = mounted("", &|| show(TAR, work.tar()));
    mounted("", &|| show_fsync(work.fsync()));
    let [_, cached] = [(); 2].map(|()| mounted("--cache-size 256M", &|| _ = work.tar()));
    show(
        "accesses of a second mount's tar with the cache, in %",
        100.0 * cached / uncached,
    );
    mounted("", &|| show(READ, work.read()));
    mounted("", &|| {
        show("blocks written in sequence, per round trip", work.write())
    });
    show(
        "the daemon's peak memory above --memory, in MiB",
        memory as f64 - MEMORY_MIB as f64,
    );
    show(
        "the most connections that one mount opened",
        connections as f64,
    );
}

/// Its files are encrypted on the local disk, and copied to the server.
fn run_peer(server: &DistantServer) {
    let sandbox = &client(server);
    let remote = format!(
        ":s3:{BUCKET}/peer --s3-provider Other --s3-endpoint $AWS_ENDPOINT_URL \
         --s3-access-key-id dummy --s3-secret-access-key dummy --s3-list-version 2 \
         --s3-no-check-bucket --s3-upload-cutoff 5G --s3-no-head --use-server-modtime"
    );
    let work = Workloads { sandbox, server };
    let gocryptfs = |cipher| format!("gocryptfs -q -passfile password {cipher} mnt >log 2>&1");
    let init =
        "mkdir local remote; echo secret >password; gocryptfs -q -init -passfile password local";
    sandbox.sh(&format!("{init}; {}", gocryptfs("local"))).ok();
    work.fill();
    sandbox
        .sh(&format!("fusermount3 -u mnt; rclone copy local {remote}"))
        .ok();
    let mounted = |workload: &dyn Fn()| {
        // gocryptfs opens files for reading and writing at once, which takes this cache mode.
        let rclone = format!("rclone mount {remote} remote --vfs-cache-mode writes --daemon");
        sandbox
            .sh(&format!("{rclone} >log 2>&1; {}", gocryptfs("remote")))
            .ok();
        workload();
        sandbox
            .sh("fusermount3 -u mnt; fusermount3 -uz remote")
            .ok();
    };
    mounted(&|| show(TAR, work.tar()));
    mounted(&|| show(READ, work.read()));
    mounted(&|| show_fsync(work.fsync()));
}
