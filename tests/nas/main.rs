//! Stores in places that are less faithful than a local disk: behind real sshfs and rclone, on
//! exFAT, and on a disk that fails.

mod clients;
mod disks;
mod full;
mod outages;
mod rclone;
mod relay;
mod requests;
mod sshfs;

#[allow(dead_code, reason = "this binary uses a part of it")]
#[path = "../s3/objects.rs"]
mod objects;
#[path = "../support/mod.rs"]
mod support;

use support::Sandbox;

/// A volume whose cache a megabyte overflows, so that tests meet tables and rebuilds.
const SMALL: &str = "--size 8M --memory 2M --block-size 4K";

/// Makes a volume that holds a copy of the sandbox's folder `tree`, and leaves it unmounted.
fn make_volume(sandbox: &Sandbox) {
    sandbox.init(SMALL);
    let mount = sandbox.mount("");
    let script = "
        mkdir tree
        head -c 1200K /dev/urandom > tree/large
        for n in {1..10}; do seq $((n * 100)) > tree/$n; done
        cp -r tree mnt/";
    sandbox.sh(script).ok();
    mount.unmount();
}

/// Checks the volume, then mounts it and compares it with `tree`.
#[track_caller]
fn assert_intact(sandbox: &Sandbox) {
    sandbox.melfs("fsck $STORE").ok();
    let mount = sandbox.mount("");
    sandbox.sh("diff -r tree mnt/tree").ok();
    mount.unmount();
}

/// The name and checksum of every file under a folder.
fn fingerprint(sandbox: &Sandbox, folder: &str) -> String {
    let script = format!("find {folder} -type f -exec cksum {{}} + | sort");
    sandbox.sh(&script).ok().stdout
}
