//! Volumes that releases wrote. Every later version must open each of them, whole. They are never
//! changed or made again; a new format adds a folder.

#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::sync::Arc;

use melfs::internals::keys::{self, Credential, Password};
use melfs::internals::oram::{BlockVolume, Options};
use melfs::store::DirectoryStore;
use melfs::{Access, Device};
use support::{PASSWORD, Sandbox};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

fn describe(sandbox: &Sandbox) -> String {
    sandbox.sh(&format!("'{HERE}/describe' mnt")).ok().stdout
}

/// A sandbox with a copy of a released volume, and what that volume holds.
fn copy_of(name: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("cp -r '{HERE}/{name}'/* .")).ok();
    let contents = std::fs::read_to_string(sandbox.path("contents.txt")).unwrap();
    (sandbox, contents)
}

#[test]
fn format_1_opens_and_finishes_its_rebuild() {
    let (sandbox, contents) = copy_of("format-1");
    sandbox.melfs("fsck store").ok();
    let mount = sandbox.mount("");
    assert_eq!(describe(&sandbox), contents);
    // Several cycles of the last level.
    let churn = "for n in $(seq 40); do head -c 40000 /dev/zero >mnt/new; sync mnt/new; done";
    sandbox.sh(&format!("{churn}; rm mnt/new")).ok();
    mount.unmount();
    assert!(!sandbox.log().contains("damaged"));
    sandbox.melfs("fsck store").ok();
    let mount = sandbox.mount("");
    assert_eq!(describe(&sandbox), contents);
    mount.unmount();
}

#[test]
fn format_1_has_a_rebuild_to_resume() {
    let (sandbox, _) = copy_of("format-1");
    let rebuilds = open_in_lockstep(&sandbox.path("store")).status().rebuilds;
    assert!(rebuilds.iter().any(|r| 0 < r.done && r.done < r.total));
}

#[test]
fn format_1_can_be_rescued_with_its_recovery_key() {
    let (sandbox, contents) = copy_of("format-1");
    let mount = sandbox.mount("--rescue --recovery-key-file recovery-key.txt");
    assert_eq!(describe(&sandbox), contents);
    mount.unmount();
}

fn open_in_lockstep(folder: &Path) -> BlockVolume {
    let store = Arc::new(DirectoryStore::open(folder, false).unwrap());
    let key = keys::unlock(&*store, &Credential::Password(Password::new(PASSWORD))).unwrap();
    let options = Options {
        lockstep: true,
        ..Options::default()
    };
    BlockVolume::open(store, &key, options).unwrap()
}

#[test]
#[ignore = "run once for a new format, with the new folder's name in MELFS_FORMAT"]
fn keep_a_volume_of_the_present_format() {
    let target = format!("{HERE}/{}", std::env::var("MELFS_FORMAT").unwrap());
    let sandbox = Sandbox::new();
    let made = sandbox.init("--size 512K --memory 256K --block-size 4K --levels 3 --json");
    let recovery_key = made.json()["recovery_key"].as_str().unwrap().to_owned();
    std::fs::write(sandbox.path("recovery-key.txt"), recovery_key + "\n").unwrap();
    let mount = sandbox.mount("");
    sandbox.sh(&format!("'{HERE}/populate' mnt")).ok();
    std::fs::write(sandbox.path("contents.txt"), describe(&sandbox)).unwrap();
    mount.unmount();

    // Stop just inside a rebuild that merges a last table, while it is still distributing.
    let volume = open_in_lockstep(&sandbox.path("store"));
    let is_there = || {
        let status = volume.status();
        let merges_last = status.tables.last().is_some_and(|table| table.level == 2);
        let mut rebuilds = status.rebuilds.iter().filter(|rebuild| rebuild.level == 2);
        merges_last && rebuilds.any(|rebuild| (1..=rebuild.total / 3).contains(&rebuild.done))
    };
    while !is_there() {
        volume.access(&mut [Access::Dummy]).unwrap();
    }
    volume.close().unwrap();
    let keep = "cp -r store contents.txt recovery-key.txt";
    (sandbox.sh(&format!("mkdir '{target}'; {keep} '{target}'"))).ok();
}
