//! The `melfs` program on real mounts, judged by outside suites, everyday tools and system calls.

mod cache;
mod direct_io;
mod files;
mod lost_superblock;
mod names;
mod permissions;
mod public_counts;
mod shrink;
mod space;
mod suites;
#[path = "../support/mod.rs"]
mod support;
mod tools;

use std::io;

use nix::errno::Errno;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use support::{Mount, Sandbox};

/// Runs a command as an ordinary user.
const AS_NOBODY: &str = "setpriv --reuid nobody --regid nogroup --clear-groups";

const LAYOUTS: [&str; 2] = ["tiered", "rolling"];

fn sandbox() -> Sandbox {
    Sandbox::with_volume("--size 128M --memory 32M")
}

/// Unmounts, which empties the kernel's caches, and has `fsck` judge the result.
fn finish(sandbox: &Sandbox, mount: Mount) {
    mount.unmount();
    sandbox.melfs("fsck \"$STORE\"").ok();
}

fn remount<'a>(sandbox: &'a Sandbox, mount: Mount) -> Mount<'a> {
    finish(sandbox, mount);
    sandbox.mount("-o allow_other")
}

fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

fn errno<T>(result: io::Result<T>) -> Option<Errno> {
    result
        .err()
        .map(|error| Errno::from_raw(error.raw_os_error().unwrap()))
}

fn available(mount: &Mount) -> u64 {
    let volume = nix::sys::statvfs::statvfs(&mount.path).unwrap();
    volume.blocks_available() * volume.fragment_size()
}
