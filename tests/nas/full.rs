//! The disk behind sshfs fills up. sshfs reports that late, and only as a general error.

use crate::assert_intact;
use crate::relay::{Fate, Request};
use crate::sshfs::{Client, Nas, fill, with_volume};

/// Fills the disk just before the `n`th of the requests that `counts` picks.
fn fill_at(nas: &Nas, client: &Client, n: usize, counts: fn(Request) -> bool) {
    let (ballast, mut seen) = (nas.ballast(), 0..);
    client.relay.decide(move |request| {
        if counts(request) && seen.next() == Some(n) {
            fill(&ballast);
        }
        Fate::Pass
    });
}

fn needs_room(request: Request) -> bool {
    matches!(request, Request::Create | Request::Write)
}

#[test]
fn mounting_on_a_full_disk_fails_and_keeps_the_last_commit() {
    let (nas, client) = with_volume();
    fill(&nas.ballast());
    let mounted = client
        .sandbox
        .sh("melfs mount $STORE mnt; melfs unmount mnt");
    mounted.fails(7, "the store is full");
    client.sandbox.melfs("fsck $STORE").ok();
    nas.make_room();
    assert_intact(&client.sandbox);
}

#[test]
fn fsync_fails_when_the_disk_has_filled_under_a_mount() {
    let (nas, client) = with_volume();
    let sandbox = &client.sandbox;
    let _mount = sandbox.mount("");
    fill(&nas.ballast());
    (sandbox.sh("dd if=tree/10 of=mnt/more conv=fsync")).fails(1, "No space");
    sandbox.melfs("unmount mnt").fails(7, "the store is full");
    nas.make_room();
    assert_intact(sandbox);
}

/// Writes and syncs a file, and fills the disk at one step of that after another, until it gets
/// through untouched. Each round starts from the same store. Whatever was acknowledged must be there
/// while the disk is still full.
fn fill_at_each_step(size: &str, counts: fn(Request) -> bool) {
    let (nas, mut client) = with_volume();
    nas.0.sh("cp -a disk/store original").ok();
    let script = format!("head -c {size} /dev/urandom > new");
    client.sandbox.sh(&script).ok();
    for step in 0.. {
        let sandbox = &client.sandbox;
        sandbox.mount("");
        fill_at(&nas, &client, step, counts);
        let written = sandbox.sh("dd if=new of=mnt/new bs=1M conv=fsync");
        client.relay.resume();
        let unmounted = sandbox.melfs("unmount mnt");
        sandbox.melfs("fsck $STORE").ok();
        let rescue = sandbox.mount("--rescue");
        sandbox.sh("diff -r tree mnt/tree").ok();
        if written.code == Some(0) {
            sandbox.sh("cmp new mnt/new").ok();
            assert!(matches!(unmounted.code, Some(0 | 7)), "{unmounted:?}");
        } else {
            written.fails(1, "No space");
            unmounted.fails(7, "the store is full");
        }
        rescue.unmount();
        if !nas.make_room() {
            assert!(step >= 3, "a commit writes a journal and two roots");
            return;
        }
        sandbox.forget_state();
        client.disconnect();
        nas.0.sh("rm -r disk/store; cp -a original disk/store").ok();
        client.connect("");
    }
}

#[test]
fn the_disk_fills_at_each_write_of_a_small_commit() {
    fill_at_each_step("10K", needs_room);
}

#[test]
fn the_disk_fills_at_each_object_of_a_commit_with_a_new_table() {
    fill_at_each_step("1200K", |request| request == Request::Create);
}

#[test]
fn the_disk_fills_at_each_step_of_a_change_of_password() {
    let (nas, client) = with_volume();
    let change = "passwd $STORE --new-password-file <(echo $MELFS_PASSWORD)";
    for step in 0.. {
        fill_at(&nas, &client, step, needs_room);
        let changed = client.sandbox.melfs(change);
        client.relay.resume();
        if !nas.make_room() {
            changed.ok();
            assert!(step >= 4, "two copies take two creations and two writes");
            break;
        }
        changed.fails(7, "the store is full");
        client.sandbox.mount("--rescue").unmount();
    }
    assert_intact(&client.sandbox);
}
