//! A store that forges the key header.

use std::path::PathBuf;

use sha2::{Digest, Sha256};

use crate::SMALL;
use crate::support::Sandbox;

/// Where the hash's memory, passes and lanes are.
const COST: std::ops::Range<usize> = 72..84;

/// A volume whose hash takes 128 KiB, with its recovery key in the file `printed`.
fn volume() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .melfs(&format!("init store {SMALL} --hash-memory 128K > printed"))
        .ok();
    sandbox
}

fn copies(sandbox: &Sandbox) -> Vec<PathBuf> {
    let entries = sandbox.path("store/keys").read_dir().unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn costs(sandbox: &Sandbox) -> Vec<[u32; 3]> {
    let cost = |path| {
        let bytes = std::fs::read(path).unwrap();
        let (fields, _) = bytes[COST].as_chunks();
        [0, 1, 2].map(|field| u32::from_le_bytes(fields[field]))
    };
    copies(sandbox).iter().map(cost).collect()
}

/// Sets the least cost, with a checksum to match.
fn cheapen(copy: &PathBuf) {
    let mut bytes = std::fs::read(copy).unwrap();
    bytes[COST].copy_from_slice(&[64u32, 1, 1].map(u32::to_le_bytes).concat());
    let body = bytes.len() - 32;
    let checksum = Sha256::digest(&bytes[..body]);
    bytes[body..].copy_from_slice(&checksum);
    std::fs::write(copy, bytes).unwrap();
}

#[test]
fn only_a_cost_that_the_password_has_verified_is_kept() {
    let sandbox = volume();
    let passwd = "passwd store --new-password-file <(echo correct horse)";
    cheapen(&copies(&sandbox)[0]);
    sandbox.melfs(passwd).ok();
    assert_eq!(costs(&sandbox), [[128, 3, 4]; 2]);

    copies(&sandbox).iter().for_each(cheapen);
    let reset = sandbox
        .melfs(&format!("{passwd} --recovery-key-file printed"))
        .ok();
    assert_eq!(costs(&sandbox), [[256 << 10, 3, 4]; 2]);
    reset.fails(0, "--hash-memory");
}

#[test]
fn a_repair_never_puts_a_forged_copy_in_place_of_the_genuine_one() {
    let sandbox = volume();
    cheapen(&copies(&sandbox)[0]);
    sandbox
        .melfs("fsck store --repair --recovery-key-file printed")
        .ok();
    assert_eq!(costs(&sandbox), [[128, 3, 4]; 2]);

    copies(&sandbox).iter().for_each(cheapen);
    std::fs::remove_file(&copies(&sandbox)[0]).unwrap();
    let repair = sandbox.melfs("fsck store --repair --recovery-key-file printed");
    repair.fails(4, "melfs passwd");
    assert_eq!(copies(&sandbox).len(), 1);
}
