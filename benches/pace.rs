//! The speed of `mount --pace auto` against an unpaced mount. Arguments are flags for `melfs init`.
//!
//! Each mode starts from a copy of one volume that has been filled, so both meet the same rebuilds.

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use support::{Sandbox, wait_until};

const SHAPE: &str = "--size 1G --memory 128M";
const MEBIBYTES: u64 = 768;
/// A real source tree that every machine with a C compiler has.
const TREE: &str = "/usr/include";
const CHECKSUM: &str = "find . -type f -print0 | sort -z | xargs -0 cksum | cksum";

/// One workload in one mode.
struct Run {
    seconds: f64,
    /// Up to the end of the last burst.
    traffic: f64,
    pace: serde_json::Value,
}

fn main() {
    let flags: Vec<_> = std::env::args()
        .skip(1)
        .filter(|a| a != "--bench")
        .collect();
    let sandbox = Sandbox::with_volume(&format!("{SHAPE} {}", flags.join(" ")));
    let write = format!("dd if=/dev/zero of=mnt/large bs=1M count={MEBIBYTES} conv=fsync,notrunc");
    let mount = sandbox.mount("");
    sandbox.sh(&format!("{write}; rm mnt/large")).ok();
    mount.unmount();
    sandbox
        .sh(&format!(
            "tar -cf tree.tar -C {TREE} .; (cd {TREE}; {CHECKSUM}) >sum"
        ))
        .ok();
    let workloads = [
        ("sequential write", write),
        (
            "sequential read",
            "dd if=mnt/large of=/dev/null bs=1M".into(),
        ),
        (
            "untar",
            "mkdir mnt/tree; tar -xf tree.tar -C mnt/tree; sync mnt/tree".into(),
        ),
        (
            "cold checksum",
            format!("(cd mnt/tree; {CHECKSUM}) | cmp - sum"),
        ),
    ];
    sandbox.sh("mv store filled").ok();
    let [unpaced, auto] = ["", "--pace auto"].map(|options| {
        sandbox.sh("rm -rf store state; cp -a filled store").ok();
        (workloads.each_ref()).map(|(_, script)| run(&sandbox, options, script))
    });
    println!("| | unpaced, s | auto, s | speed | traffic | dummies | missed ticks |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (((name, _), unpaced), auto) in workloads.iter().zip(unpaced).zip(auto) {
        let number = |field: &str| auto.pace[field].as_f64().unwrap();
        println!(
            "| {name} | {:.1} | {:.1} | {:.2}× | {:.1}× | {:.0}% | {:.0}% |",
            unpaced.seconds,
            auto.seconds,
            unpaced.seconds / auto.seconds,
            auto.traffic / unpaced.traffic,
            100.0 * number("dummy_share"),
            100.0 * number("missed_ticks") / number("ticks"),
        );
    }
}

/// Times a script on a new mount that is at rest.
fn run(sandbox: &Sandbox, options: &str, script: &str) -> Run {
    let await_rest = || {
        wait_until("the burst ends", || {
            std::thread::sleep(Duration::from_millis(200));
            sandbox.status()["pace"]["epoch"].is_null()
        });
    };
    sandbox.sh("sync -f store").ok();
    let mount = sandbox.mount(options);
    await_rest();
    let start = Instant::now();
    sandbox.sh(script).ok();
    let seconds = start.elapsed().as_secs_f64();
    await_rest();
    let status = sandbox.status();
    mount.unmount();
    let bytes = |field: &str| status["traffic"][field].as_f64().unwrap();
    Run {
        seconds,
        traffic: bytes("bytes_read") + bytes("bytes_written"),
        pace: status["pace"].clone(),
    }
}
