//! The workloads. Their amounts follow from melfs's cycle.

use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant};

use crate::files::{BLOCK, MIB, Requests};
use crate::report::{self, Figures};
use crate::system::{Kind, System};
use crate::watch::{note_memory, rebuilds_last_level, watch};

/// A real source tree that every machine with a C compiler has.
const TREE: &str = "/usr/include";
const CHECKSUM: &str = "find . -type f -print0 | sort -z | xargs -0 cksum | cksum";
const BURST: u64 = 48 * MIB;

/// What the sustained workloads move, where that need not be whole cycles.
const SUSTAINED: u64 = 1536 * MIB;
const COMMITS: u32 = 300;

/// A short run has the sustained workloads and the commits alone.
pub fn run(system: &System, is_short: bool) -> Figures {
    let mut figures = Figures::new(system.kind.name());
    if system.kind.is_melfs() {
        fill(system);
    }
    // The flushes of a rolling volume are all alike, so any long run pays for what it causes.
    let cycle = match is_tiered(system) {
        true => system.planned("cycle_accesses"),
        false => SUSTAINED / BLOCK / 2,
    };
    let is_short = is_short || matches!(system.kind, Kind::Large | Kind::FirstRelease);
    large_file(system, cycle, is_short, &mut figures);
    fsync_latency(system, &mut figures);
    sqlite_commits(system, &mut figures);
    if !is_short {
        source_tree(system, cycle, &mut figures);
        begin_cycle(system);
        std::thread::sleep(Duration::from_secs(6));
        let burst = Requests::sequential(BURST).write(&system.path("burst"));
        figures.set(report::BURST, burst.megabytes_a_second());
    }
    system.unmount();
    figures
}

fn is_tiered(system: &System) -> bool {
    matches!(system.kind, Kind::Tiered | Kind::FirstRelease)
}

/// Writes the whole capacity, and goes on until the last level has room for every block. The
/// store's traffic is from then on that of a full volume, whatever is deleted.
fn fill(system: &System) {
    let sandbox = &system.sandbox;
    sandbox
        .sh("dd if=<(tr '\\0' x </dev/zero) of=mnt/fill bs=1M iflag=fullblock")
        .fails(1, "No space");
    sandbox.sh("rm mnt/fill").ok();
    let blocks = system.planned("size") / BLOCK;
    pad_until(system, |status| match is_tiered(system) {
        true => {
            (status["tables"].as_array().unwrap().last()).is_some_and(|t| t["entries"] == blocks)
        }
        false => status["accesses"].as_u64() >= Some(blocks),
    });
}

/// Makes sure that no rebuild of a tiered volume's last level is under way, since it could have run
/// ahead while nothing was timed.
fn begin_cycle(system: &System) {
    if is_tiered(system) {
        pad_until(system, |status| !rebuilds_last_level(status));
    }
}

fn pad_until(system: &System, is_enough: impl Fn(&serde_json::Value) -> bool) {
    while !is_enough(&system.status()) {
        Requests::sequential(32 * MIB).write(&system.path("padding"));
        std::fs::remove_file(system.path("padding")).unwrap();
    }
}

fn large_file(system: &System, cycle: u64, is_short: bool, figures: &mut Figures) {
    let (path, bytes) = (system.path("large"), 2 * cycle * BLOCK / MIB * MIB);
    let (sequential, random) = (Requests::sequential(bytes), || {
        Requests::random(bytes, cycle)
    });
    let rows = [
        (report::WRITE, &sequential, true),
        (report::READ, &sequential, false),
        (report::WARM_READ, &sequential, false),
        (report::RANDOM_WRITE, &random(), true),
        (report::RANDOM_READ, &random(), false),
    ];
    // The large volume's store does not fit in the page cache.
    let count = if system.kind == Kind::Large {
        1
    } else if is_short {
        3
    } else {
        rows.len()
    };
    for (row, requests, writes) in rows.into_iter().take(count) {
        begin_cycle(system);
        match row == report::WARM_READ {
            true => system.warm(),
            false => system.chill(),
        }
        let work = || match writes {
            true => requests.write(&path),
            false => requests.read(&path),
        };
        let timing = match std::ptr::eq(requests, &sequential) {
            true => {
                let timing = watch(system, figures, work);
                figures.raise(report::SLOWEST, timing.slowest());
                figures.raise(report::UNEVEN, timing.slowest() / timing.mean());
                timing
            }
            false => work(),
        };
        figures.set(row, timing.megabytes_a_second());
        if system.kind.is_melfs() {
            note_memory(system, figures);
        }
    }
    std::fs::remove_file(path).unwrap();
}

/// Times are for one copy of the tree. A tiered volume unpacks so many that they cover a cycle.
fn source_tree(system: &System, cycle: u64, figures: &mut Figures) {
    let sandbox = &system.sandbox;
    sandbox.sh(&format!("tar -cf tree.tar -C {TREE} .")).ok();
    let expected = sandbox.sh(&format!("cd {TREE}; {CHECKSUM}")).ok().stdout;
    let size = sandbox.path("tree.tar").metadata().unwrap().len();
    let copies = match is_tiered(system) {
        true => (cycle * BLOCK).div_ceil(size),
        false => 2,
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
    if system.kind.is_melfs() {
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

/// The mean time of a transaction of one row, with sqlite's default journal and syncs.
fn sqlite_commits(system: &System, figures: &mut Figures) {
    let sandbox = &system.sandbox;
    sandbox.sh("sqlite3 mnt/db 'create table t(n)'").ok();
    let start = Instant::now();
    let inserts = format!("seq -f 'insert into t values (%g);' {COMMITS} | sqlite3 mnt/db");
    sandbox.sh(&inserts).ok();
    let mean = start.elapsed() / COMMITS;
    figures.set(report::SQLITE, mean.as_secs_f64() * 1e3);
}
