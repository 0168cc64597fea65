//! Mounting and repairing make a number of accesses that does not depend on the files.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::*;

/// Small blocks make the tree deep, and the cache holds all that a test writes.
const SHAPE: &str = "--size 64M --memory 64M --block-size 4K";

fn with_files(count: usize) -> Sandbox {
    let sandbox = Sandbox::with_volume(SHAPE);
    let mount = sandbox.mount("");
    for number in 0..count {
        std::fs::write(mount.join(format!("{number:0100}")), "content").unwrap();
    }
    mount.unmount();
    sandbox
}

/// The volume's accesses and commits so far, as a mount tells them once its own are committed.
fn counters(sandbox: &Sandbox) -> [u64; 2] {
    let mount = sandbox.mount("");
    sandbox.sh("stat mnt; df mnt; sync mnt").ok();
    let status = sandbox.status();
    mount.unmount();
    ["accesses", "generation"].map(|name| status[name].as_u64().unwrap())
}

/// The accesses and commits of `work`, and of one bare mount.
fn cost(sandbox: &Sandbox, work: impl FnOnce()) -> [u64; 2] {
    let before = counters(sandbox);
    work();
    let after = counters(sandbox);
    [after[0] - before[0], after[1] - before[1]]
}

fn objects(sandbox: &Sandbox, folder: &str) -> Vec<PathBuf> {
    let entries = sandbox.path("store").join(folder).read_dir().unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn flip(path: &Path, at: u64) {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 1], at).unwrap();
}

#[test]
fn a_bare_mount_costs_the_same_with_no_files_many_files_or_orphans() {
    let few = cost(&with_files(10), || ());
    assert_eq!(cost(&Sandbox::with_volume(SHAPE), || ()), few);
    let sandbox = with_files(3000);
    assert_eq!(cost(&sandbox, || ()), few);

    let mount = sandbox.mount("");
    let path = mount.join("orphan");
    std::fs::write(&path, noise(1, 1 << 20)).unwrap();
    let orphan = File::open(&path).unwrap();
    std::fs::remove_file(&path).unwrap();
    orphan.sync_all().unwrap();
    let before = sandbox.status()["accesses"].as_u64().unwrap();
    mount.kill();
    drop(orphan);
    assert_eq!(counters(&sandbox)[0] - before, few[0]);
}

#[test]
fn repairing_the_key_header_touches_nothing_else() {
    let sandbox = with_files(10);
    flip(&objects(&sandbox, "keys")[0], 90);
    let volume = || [objects(&sandbox, "data"), objects(&sandbox, "roots")];
    let before = volume();
    let repaired = sandbox.melfs("fsck store --repair --json").ok().json();
    assert_eq!(repaired["repaired"], true);
    assert_eq!(volume(), before);
    sandbox.melfs("fsck store").ok();
}

#[test]
fn a_repair_costs_the_same_whether_the_damaged_slots_were_live_or_stale() {
    let sandbox = with_files(0);
    std::fs::write(sandbox.path("data"), noise(1, 2 << 20)).unwrap();
    let mount = sandbox.mount("");
    sandbox.sh("cp data mnt/").ok();
    mount.unmount();
    let mut victims = objects(&sandbox, "data");
    victims.retain(|path| path.metadata().unwrap().len() > 64 << 10);
    sandbox.sh("mkdir sound; cp -a store state sound/").ok();
    // Reading a block moves it to a new slot, and leaves the old one stale.
    let [live, stale] = [":", "cmp data mnt/data"].map(|script| {
        sandbox.sh("rm -r store state; cp -a sound/* .").ok();
        let mount = sandbox.mount("");
        sandbox.sh(script).ok();
        mount.unmount();
        let mut lost = 0;
        let cost = cost(&sandbox, || {
            // The same slot in every object is more than parity can mend, unless the flips cancel.
            (0..)
                .zip(&victims)
                .for_each(|(at, path)| flip(path, (60 << 10) + at));
            let repaired = sandbox.melfs("fsck store --repair --json").ok().json();
            lost = repaired["lost_blocks"].as_u64().unwrap();
        });
        sandbox.melfs("fsck store").ok();
        (lost, cost)
    });
    assert!(live.0 > stale.0, "{live:?} {stale:?}");
    assert_eq!(live.1, stale.1);
}
