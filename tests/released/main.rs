//! Volumes that releases wrote. Every later version must open each of them, whole. They are never
//! changed or made again; a new format adds a folder.

#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::sync::Arc;

use melfs::internals::keys::{self, Credential, Password};
use melfs::internals::oram::{BlockVolume, Options};
use melfs::internals::store::PowerCut;
use melfs::store::{DirectoryStore, MemoryStore, Store};
use melfs::{Access, Block, Device};
use support::{LAYOUTS, PASSWORD, Sandbox};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");
const SECOND_PASSWORD: &str = "battery staple";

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

const RELEASED: [&str; 3] = ["format-1", "format-2-tiered", "format-2-rolling"];

#[test]
fn each_opens_and_finishes_its_rebuild() {
    for name in RELEASED {
        let (sandbox, contents) = copy_of(name);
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
}

#[test]
fn each_has_a_rebuild_under_way() {
    for name in RELEASED {
        let (sandbox, _) = copy_of(name);
        let rebuilds = open_in_lockstep(&sandbox.path("store")).status().rebuilds;
        assert!(rebuilds.iter().any(|rebuild| rebuild.done > 0), "{name}");
    }
}

#[test]
fn each_can_be_checked_and_rescued_with_its_recovery_key_and_stays_as_it_is() {
    for name in RELEASED {
        let (sandbox, contents) = copy_of(name);
        sandbox.melfs("fsck store").ok();
        let mount = sandbox.mount("--rescue --recovery-key-file recovery-key.txt");
        assert_eq!(describe(&sandbox), contents);
        mount.unmount();
        sandbox
            .sh(&format!("diff -r store '{HERE}/{name}/store'"))
            .ok();
    }
}

#[test]
fn the_second_key_opens_a_volume_of_format_2() {
    for name in &RELEASED[1..] {
        let sandbox = copy_of(name).0.env("MELFS_PASSWORD", SECOND_PASSWORD);
        sandbox.melfs("fsck store").ok();
    }
}

#[test]
fn format_1_says_once_that_it_is_upgraded_and_gets_parity_from_a_resize() {
    let (sandbox, contents) = copy_of("format-1");
    for is_first in [true, false] {
        let mount = sandbox.mount("");
        let said = mount
            .warnings
            .matches("first release can no longer open")
            .count();
        assert_eq!(said, usize::from(is_first));
        mount.unmount();
    }
    sandbox.melfs("resize store --parity").ok();
    sandbox
        .sh("rm \"store/data/$(ls -S store/data | head -n 1)\"")
        .ok();
    let mount = sandbox.mount("");
    assert_eq!(describe(&sandbox), contents);
    mount.unmount();
}

#[test]
fn a_power_cut_at_any_operation_of_the_upgrade_loses_nothing() {
    let (sandbox, _) = copy_of("format-1");
    let (folder, original) = (
        DirectoryStore::open(&sandbox.path("store"), false).unwrap(),
        MemoryStore::default(),
    );
    let key = keys::unlock(&folder, &Credential::Password(Password::new(PASSWORD))).unwrap();
    for listed in ["data", "roots"]
        .iter()
        .flat_map(|name| folder.list(name).unwrap())
    {
        let bytes = std::fs::read(sandbox.path("store").join(&listed.name)).unwrap();
        original.put(&listed.name, &bytes).unwrap();
    }
    let open = |store: Arc<dyn Store>, nth: u64| {
        let options = Options {
            state_dir: Some(sandbox.path(format!("state-{nth}"))),
            lockstep: true,
            commit_early: true,
            ..Options::default()
        };
        Ok::<_, melfs::Error>(BlockVolume::open(store, &key, options)?)
    };
    let read = |volume: BlockVolume, blocks: u64| {
        let mut bytes = vec![0; blocks as usize * volume.block_size()];
        for (block, buffer) in (0..).zip(bytes.chunks_mut(volume.block_size())) {
            volume.read(Block(block), buffer)?;
        }
        volume.close().map(|()| bytes)
    };
    let expected = read(open(Arc::new(original.clone()), u64::MAX).unwrap(), 128).unwrap();
    for nth in 0.. {
        let store = Arc::new(original.clone());
        let cut = Arc::new(PowerCut::new(store.clone(), nth, nth));
        let _ = open(cut.clone(), nth).and_then(|volume| read(volume, 12));
        cut.survivors().unwrap();
        assert!(
            read(open(store, nth).unwrap(), 128).unwrap() == expected,
            "operation {nth}"
        );
        if cut.operations() <= nth {
            assert!(nth > 40);
            break;
        }
    }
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
#[ignore = "run once for a new format, with the start of the folders' names in MELFS_FORMAT"]
fn keep_volumes_of_the_present_format() {
    LAYOUTS.into_iter().for_each(keep_a_volume);
}

fn keep_a_volume(layout: &str) {
    let target = format!("{HERE}/{}-{layout}", std::env::var("MELFS_FORMAT").unwrap());
    let sandbox = Sandbox::new().layout(layout);
    let made =
        sandbox.init("--size 512K --memory 256K --block-size 4K --levels 3 --space 7 --json");
    let recovery_key = made.json()["recovery_key"].as_str().unwrap().to_owned();
    std::fs::write(sandbox.path("recovery-key.txt"), recovery_key + "\n").unwrap();
    let mount = sandbox.mount("");
    sandbox.sh(&format!("'{HERE}/populate' mnt")).ok();
    std::fs::write(sandbox.path("contents.txt"), describe(&sandbox)).unwrap();
    mount.unmount();

    std::fs::write(sandbox.path("second"), SECOND_PASSWORD).unwrap();
    sandbox
        .melfs("key add store second --new-password-file second")
        .ok();

    // Stop just inside a rebuild that merges a last table, while it is still distributing. A flush
    // is kept only if it is half done.
    let volume = open_in_lockstep(&sandbox.path("store"));
    let is_there = || {
        let status = volume.status();
        let merges_last = status.tables.last().is_some_and(|table| table.level == 2);
        let mut rebuilds = status.rebuilds.iter().filter(|rebuild| rebuild.level == 2);
        let steps = |total| {
            if layout == "rolling" {
                total * 2 / 3..=total
            } else {
                1..=total / 3
            }
        };
        merges_last && rebuilds.any(|rebuild| steps(rebuild.total).contains(&rebuild.done))
    };
    while !is_there() {
        volume.access(&mut [Access::Dummy]).unwrap();
    }
    volume.close().unwrap();
    let keep = "cp -r store contents.txt recovery-key.txt";
    (sandbox.sh(&format!("mkdir '{target}'; {keep} '{target}'"))).ok();
}
