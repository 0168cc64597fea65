//! `fsck --repair` on a volume whose superblock is unreadable in both copies.

use std::sync::Arc;

use melfs::store::DirectoryStore;
use melfs::{Block, Device, Volume};

use super::*;

const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

/// Overwrites blocks 0 and 1 through the library, as another client.
fn spoil_superblock(sandbox: &Sandbox) {
    let store = Arc::new(DirectoryStore::open(&sandbox.path("store"), false).unwrap());
    let volume = Volume::open(store, support::PASSWORD, &sandbox.path("other")).unwrap();
    for block in [0, 1] {
        volume
            .write(Block(block), &noise(block, volume.block_size()))
            .unwrap();
    }
    volume.close().unwrap();
}

fn describe(sandbox: &Sandbox) -> String {
    sandbox
        .sh(&format!("'{RELEASED}/describe' mnt"))
        .ok()
        .stdout
}

/// Repairs the volume, compares its files with `expected`, and returns what the repair printed.
fn repair(sandbox: &Sandbox, expected: &str) -> String {
    spoil_superblock(sandbox);
    let objects = || {
        sandbox
            .sh("find store -type f -exec cksum {} + | sort")
            .ok()
            .stdout
    };
    let before = objects();
    sandbox.melfs("fsck store").fails(4, "--repair");
    sandbox
        .melfs("mount store mnt --rescue")
        .fails(4, "superblock");
    assert_eq!(objects(), before);
    sandbox
        .melfs("mount store mnt")
        .fails(4, "melfs fsck --repair");

    let printed = sandbox.melfs("fsck store --repair").ok().stdout;
    assert!(!printed.contains("lost data"), "{printed}");
    let mount = sandbox.mount("");
    assert_eq!(describe(sandbox), expected);
    sandbox.sh("echo more > mnt/more").ok();
    finish(sandbox, mount);
    printed
}

#[test]
fn it_is_rebuilt_from_the_newest_tree() {
    let sandbox = Sandbox::with_volume("--size 16M --memory 8M --block-size 4K");
    let mount = sandbox.mount("");
    let edits = "for n in {1..9}; do seq $((n * 999)) > mnt/edited; sync mnt; done";
    sandbox
        .sh(&format!("'{RELEASED}/populate' mnt; {edits}"))
        .ok();
    let expected = describe(&sandbox);
    mount.unmount();
    let printed = repair(&sandbox, &expected);
    assert!(printed.contains("newest whole checkpoint"), "{printed}");
}

#[test]
fn that_of_the_first_release_is_rebuilt_with_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("cp -r '{RELEASED}/format-1'/* .")).ok();
    let expected = std::fs::read_to_string(sandbox.path("contents.txt")).unwrap();
    let printed = repair(&sandbox, &expected);
    assert!(printed.contains("may be an older state"), "{printed}");
}
