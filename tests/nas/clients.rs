//! Two machines share one store. Each has its own sshfs mount, and so its own locks and caches.

use crate::assert_intact;
use crate::sshfs::with_volume;

#[test]
fn a_second_client_is_refused_while_the_first_has_the_volume() {
    let (nas, first) = with_volume();
    let second = nas.client();
    // This leaves the listings from before the first client's mount in the second's cache.
    second.sandbox.melfs("fsck $STORE").ok();
    let mount = first.sandbox.mount("");
    for command in ["mount $STORE mnt", "resize $STORE --size 20M"] {
        second.sandbox.melfs(command).fails(6, "--take-over");
    }
    (first
        .sandbox
        .sh("seq 99 > tree/late; cp tree/late mnt/tree"))
    .ok();
    mount.unmount();

    let mount = second.sandbox.mount("");
    (second
        .sandbox
        .sh("seq 99 | cmp mnt/tree/late; rm mnt/tree/late"))
    .ok();
    mount.unmount();
    first.sandbox.sh("rm tree/late").ok();
    assert_intact(&first.sandbox);
}

#[test]
fn a_client_that_comes_later_is_refused_though_its_own_lock_is_free() {
    let (nas, first) = with_volume();
    let mount = first.sandbox.mount("");
    let second = nas.client();
    second
        .sandbox
        .melfs("mount $STORE mnt")
        .fails(6, "--take-over");
    mount.unmount();
}

#[test]
fn after_a_take_over_the_first_client_acknowledges_nothing_more() {
    let (nas, first) = with_volume();
    let second = nas.client();
    let _first_mount = first.sandbox.mount("");
    let early = "seq 99 > tree/early; dd if=tree/early of=mnt/tree/early conv=fsync";
    first.sandbox.sh(early).ok();

    let mount = second.sandbox.mount("--take-over");
    let late = first
        .sandbox
        .sh("dd if=tree/10 of=mnt/tree/late conv=fsync");
    late.fails(1, "Input/output error");
    first
        .sandbox
        .melfs("unmount mnt")
        .fails(6, "another client");
    second.sandbox.sh("seq 7 > mnt/tree/second").ok();
    mount.unmount();

    first.sandbox.sh("seq 7 > tree/second").ok();
    assert_intact(&first.sandbox);
}

#[test]
fn a_client_needs_no_take_over_after_its_own_crash() {
    let (_nas, client) = with_volume();
    client.sandbox.mount("").kill();
    assert_intact(&client.sandbox);
}

#[test]
fn a_share_that_is_mounted_read_only_can_be_checked_and_rescued() {
    let (_nas, mut client) = with_volume();
    client.disconnect();
    client.connect(",ro");
    let sandbox = &client.sandbox;
    sandbox.melfs("mount $STORE mnt").fails(7, "--rescue");
    sandbox.melfs("fsck $STORE").ok();
    let mount = sandbox.mount("--rescue");
    sandbox.sh("diff -r tree mnt/tree").ok();
    mount.unmount();
}
