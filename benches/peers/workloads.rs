//! The workloads. Their amounts follow from melfs's cycle.

use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant};

use crate::REFERENCE;
use crate::files::{BLOCK, MIB, Requests};
use crate::report::{self, Figures};
use crate::system::{Kind, System};
use crate::watch::{note_memory, rebuilds_last_level, watch};

/// A real source tree that every machine with a C compiler has.
const TREE: &str = "/usr/include";
const CHECKSUM: &str = "find . -type f -print0 | sort -z | xargs -0 cksum | cksum";
const BURST: u64 = 48 * MIB;

/// `cycle` is the number of accesses between two rebuilds of melfs's last level.
pub fn run(system: &mut System, cycle: u64) -> Figures {
    let mut figures = Figures::new(system.kind.name());
    if system.kind == Kind::Melfs {
        fill(system);
    }
    large_file(system, cycle, &mut figures);
    source_tree(system, cycle, &mut figures);
    fsync_latency(system, &mut figures);
    begin_cycle(system);
    std::thread::sleep(Duration::from_secs(6));
    let burst = Requests::sequential(BURST).write(&system.path("burst"));
    figures.set(report::BURST, burst.megabytes_a_second());
    system.unmount();
    figures
}

/// Writes the whole capacity, and goes on until the last table has room for every block. The
/// store's traffic is from then on that of a full volume, whatever is deleted.
fn fill(system: &System) {
    system
        .sandbox
        .sh("cat /dev/urandom >mnt/fill")
        .fails(1, "No space");
    system.sandbox.sh("rm mnt/fill").ok();
    pad_until(system, |status| {
        let last = status["tables"].as_array().unwrap().last();
        last.is_some_and(|table| table["entries"] == REFERENCE.size / BLOCK)
    });
}

/// Makes sure that no rebuild of the last level is under way, since it could have run ahead while
/// nothing was timed.
fn begin_cycle(system: &System) {
    if system.kind == Kind::Melfs {
        pad_until(system, |status| !rebuilds_last_level(status));
    }
}

fn pad_until(system: &System, is_enough: impl Fn(&serde_json::Value) -> bool) {
    while !is_enough(&system.sandbox.status()) {
        Requests::sequential(32 * MIB).write(&system.path("padding"));
        std::fs::remove_file(system.path("padding")).unwrap();
    }
}

fn large_file(system: &System, cycle: u64, figures: &mut Figures) {
    let (path, bytes) = (system.path("large"), 2 * cycle * BLOCK / MIB * MIB);
    let sequential = Requests::sequential(bytes);
    let random = || Requests::random(bytes, cycle);
    for (row, requests, writes) in [
        (report::WRITE, &sequential, true),
        (report::READ, &sequential, false),
        (report::RANDOM_WRITE, &random(), true),
        (report::RANDOM_READ, &random(), false),
    ] {
        begin_cycle(system);
        system.chill();
        let work = || match writes {
            true => requests.write(&path),
            false => requests.read(&path),
        };
        let timing = match std::ptr::eq(requests, &sequential) {
            true => {
                let timing = watch(system, figures, work);
                figures.raise(report::SLOWEST, timing.slowest(|_| true));
                timing
            }
            false => work(),
        };
        figures.set(row, timing.megabytes_a_second());
        if system.kind == Kind::Melfs {
            note_memory(system, figures);
        }
    }
    std::fs::remove_file(path).unwrap();
}

/// Times are for one copy of the tree. melfs unpacks so many that they cover a cycle.
fn source_tree(system: &System, cycle: u64, figures: &mut Figures) {
    let sandbox = &system.sandbox;
    sandbox.sh(&format!("tar -cf tree.tar -C {TREE} .")).ok();
    let expected = sandbox.sh(&format!("cd {TREE}; {CHECKSUM}")).ok().stdout;
    let size = sandbox.path("tree.tar").metadata().unwrap().len();
    let copies = match system.kind {
        Kind::Melfs => (cycle * BLOCK).div_ceil(size),
        _ => 2,
    };
    let timed = |script: &str| {
        begin_cycle(system);
        system.chill();
        let start = Instant::now();
        let output = sandbox.sh(&format!("for n in $(seq {copies}); do {script}; done"));
        let output = output.ok().stdout;
        system.sync();
        (start.elapsed().as_secs_f64() / copies as f64, output)
    };
    let untar = timed("mkdir mnt/$n; tar -xf tree.tar -C mnt/$n");
    figures.set(report::UNTAR, untar.0);
    if system.kind == Kind::Melfs {
        note_memory(system, figures);
    }
    figures.set(report::LIST, timed("ls -lR mnt/$n >/dev/null").0);
    let (seconds, sums) = timed(&format!("(cd mnt/$n; {CHECKSUM})"));
    assert_eq!(sums, expected.repeat(copies as usize));
    figures.set(report::CHECKSUM, seconds);
    figures.set(report::REMOVE, timed("rm -r mnt/$n").0);
}

/// The median time to append 4 KiB and sync it.
fn fsync_latency(system: &System, figures: &mut Figures) {
    let mut file = File::create(system.path("log")).unwrap();
    let append = |_| {
        let start = Instant::now();
        file.write_all(&[1; 4096]).unwrap();
        file.sync_all().unwrap();
        start.elapsed()
    };
    let mut times: Vec<_> = (0..301).map(append).collect();
    times.sort();
    figures.set(report::FSYNC, times[times.len() / 2].as_secs_f64() * 1e3);
}
