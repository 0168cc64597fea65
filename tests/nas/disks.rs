//! Local disks that are not ext4 in good health: exFAT, and disks that fail.

use melfs::store::{DirectoryStore, Store, StoreError};

use crate::objects::{assert_unreachable, noise, owned, read};
use crate::support::Sandbox;
use crate::{assert_intact, make_volume};

#[test]
fn a_volume_lives_on_exfat_and_outlasts_a_full_stick() {
    let sandbox = Sandbox::new().store("stick/store");
    // A loop device that is detached while in use goes away with its last user.
    let plug_in = "
        device=$(losetup --find --show image)
        trap 'losetup --detach $device' EXIT
        mount.exfat-fuse $device stick";
    (sandbox.sh("mkdir stick; truncate -s 96M image; mkfs.exfat image")).ok();
    sandbox.sh(plug_in).ok();
    make_volume(&sandbox);
    let _mount = sandbox.mount("");
    sandbox.melfs("fsck $STORE").fails(6, "in use");
    (sandbox.sh("cat /dev/zero > stick/ballast")).fails(1, "No space");
    (sandbox.sh("dd if=tree/large of=mnt/more bs=1M conv=fsync")).fails(1, "No space");
    sandbox.melfs("unmount mnt").fails(7, "the store is full");
    (sandbox.sh("rm stick/ballast; umount stick")).ok();
    sandbox.sh(plug_in).ok();
    assert_intact(&sandbox);
}

/// A store on ext4 on a loop device, whose image is sparse and lies on a tmpfs of 24 MiB.
fn on_a_frail_disk() -> (Sandbox, DirectoryStore) {
    let sandbox = Sandbox::new();
    let script = "
        mkdir backing disk
        mount -t tmpfs -o size=24M tmpfs backing
        truncate -s 64M backing/image
        mkfs.ext4 -q -b 4096 -O ^has_journal backing/image
        mount -o loop,errors=continue backing/image disk";
    sandbox.sh(script).ok();
    let store = DirectoryStore::open(&sandbox.path("disk/store"), true).unwrap();
    (sandbox, store)
}

#[test]
fn an_unreadable_object_is_short_only_while_the_disk_reads_others() {
    let (sandbox, store) = on_a_frail_disk();
    let all = owned(&["data/a", "data/b"]);
    for name in &all {
        store.put(name, &noise(1, 1 << 20)).unwrap();
    }
    store.sync(&all).unwrap();
    // Each object with the first block that it has on the disk, the later one last.
    let script = "
        cd disk/store
        for name in data/*; do
            echo $(filefrag -e $name | awk '$1 == \"0:\" { print $4 + 0 }') $name
        done | sort -n | tail -n 1";
    let last = sandbox.sh(script).ok().stdout;
    let (block, name) = last.trim().split_once(' ').unwrap();
    let end_disk_at = |block: &str| {
        let script = format!(
            "sync -f disk
            truncate -s $(({block} * 4096)) backing/image
            losetup --set-capacity $(findmnt -no SOURCE disk)
            for file in disk/store/data/*; do dd if=$file iflag=nocache count=0; done"
        );
        sandbox.sh(&script).ok();
    };
    end_disk_at(block);
    assert_eq!(
        read(&store, name, 0, 9),
        Err(StoreError::Short(name.into()))
    );
    end_disk_at("1");
    assert_unreachable(read(&store, name, 0, 9), "check the disk");
}

#[test]
fn an_object_that_failed_to_reach_the_disk_never_counts_as_synced() {
    let (sandbox, store) = on_a_frail_disk();
    store.put("data/a", b"x").unwrap();
    store.sync(&owned(&["data/a"])).unwrap();
    (sandbox.sh("sync -f disk; cat /dev/zero > backing/ballast")).fails(1, "No space");
    store.put("data/b", &noise(2, 1 << 20)).unwrap();
    store.will_sync("data/b");
    // Another program hears of the error first, and then the disk recovers.
    sandbox
        .sh("sync disk/store/data/b")
        .fails(1, "error syncing");
    sandbox.sh("rm backing/ballast").ok();
    for _ in 0..2 {
        assert!(store.sync(&owned(&["data/b"])).is_err());
    }
}

#[test]
fn a_disk_that_takes_no_more_files_says_so() {
    let sandbox = Sandbox::new();
    (sandbox.sh("mkdir disk; mount -t tmpfs -o nr_inodes=3 tmpfs disk")).ok();
    let store = DirectoryStore::open(&sandbox.path("disk"), false).unwrap();
    store.put("data/a", b"x").unwrap();
    match store.put("data/b", b"x") {
        Err(StoreError::Full(cause)) => assert!(cause.contains("though the disk has room")),
        other => panic!("{other:?}"),
    }
}
