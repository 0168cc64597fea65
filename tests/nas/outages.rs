//! The connection drops, or the share goes away, under the running program.

use crate::relay::{Fate, Request};
use crate::sshfs::with_volume;
use crate::support::{Sandbox, wait_until};
use crate::{assert_intact, fingerprint};

/// Changes a file in both `tree` and the volume, and syncs it.
const CHANGE: &str = "
    head -c 1M /dev/urandom > tree/large
    dd if=tree/large of=mnt/tree/large bs=1M conv=fsync";

/// Runs [`CHANGE`] while the share is away, and calls `bring_back` once the daemon has noticed.
fn change_during_outage(sandbox: &Sandbox, bring_back: impl FnOnce()) {
    std::thread::scope(|scope| {
        let change = scope.spawn(|| sandbox.sh(CHANGE));
        wait_until("the daemon warns", || {
            change.is_finished() || sandbox.log().contains("the store does not answer")
        });
        assert!(!change.is_finished(), "{:?}", change.join());
        bring_back();
        change.join().unwrap().ok();
    });
    assert!(sandbox.log().contains("the store answers again"));
}

#[test]
fn an_idle_mount_goes_on_after_the_connection_drops() {
    let (_nas, client) = with_volume();
    let sandbox = &client.sandbox;
    let mount = sandbox.mount("");
    sandbox
        .sh("cmp -n 200K tree/large mnt/tree/large; sync mnt")
        .ok();
    client.relay.cut();
    sandbox.sh("diff -r tree mnt/tree").ok();
    sandbox.sh(CHANGE).ok();
    mount.unmount();
    assert_intact(sandbox);
}

#[test]
fn a_busy_mount_goes_on_while_the_connection_keeps_dropping() {
    let (_nas, client) = with_volume();
    let sandbox = &client.sandbox;
    let mut seen = 0;
    client.relay.decide(move |_| {
        seen += 1;
        match seen % 300 {
            20 => Fate::Lost,
            170 => Fate::AnswerLost,
            _ => Fate::Pass,
        }
    });
    let mount = sandbox.mount("");
    sandbox.sh("diff -r tree mnt/tree").ok();
    sandbox.sh(CHANGE).ok();
    mount.unmount();
    assert!(client.relay.resume() >= 5);
    assert_intact(sandbox);
}

#[test]
fn a_mount_waits_through_an_outage() {
    let (_nas, client) = with_volume();
    let mount = client.sandbox.mount("");
    client.relay.go_down();
    change_during_outage(&client.sandbox, || _ = client.relay.resume());
    mount.unmount();
    assert_intact(&client.sandbox);
}

#[test]
fn a_mount_stops_as_unreachable_when_an_outage_outlasts_its_patience() {
    let (_nas, client) = with_volume();
    let sandbox = &client.sandbox;
    let _mount = sandbox.mount("--outage-wait 1s");
    client.relay.go_down();
    (sandbox.sh("dd if=tree/10 of=mnt/more conv=fsync")).fails(1, "Input/output error");
    sandbox.melfs("unmount mnt").fails(7, "no answer within 1s");
    client.relay.resume();
    assert_intact(sandbox);
}

#[test]
fn a_mount_waits_while_the_server_shows_an_empty_folder() {
    let (nas, client) = with_volume();
    let mount = client.sandbox.mount("");
    nas.0.sh("mount -t tmpfs tmpfs disk").ok();
    client.relay.cut();
    change_during_outage(&client.sandbox, || {
        nas.0.sh("test -z \"$(ls disk)\"; umount disk").ok();
    });
    mount.unmount();
    assert_intact(&client.sandbox);
}

#[test]
fn a_repair_gives_up_no_block_when_the_connection_drops() {
    let (nas, client) = with_volume();
    nas.0.sh("rm disk/store/roots/*-a").ok();
    let mut reads = 0;
    client.relay.decide(move |request| {
        reads += usize::from(request == Request::Read);
        match request == Request::Read && reads % 50 == 0 {
            true => Fate::Lost,
            false => Fate::Pass,
        }
    });
    let report = client
        .sandbox
        .melfs("fsck $STORE --repair --json")
        .ok()
        .json();
    assert!(client.relay.resume() >= 3);
    assert_eq!(report["repaired"], true);
    assert_eq!(report["lost_blocks"], 0);
    assert_eq!(report["affected"], serde_json::json!([]));
    assert_intact(&client.sandbox);
}

#[test]
fn a_repair_that_meets_a_long_outage_exits_7_and_loses_nothing() {
    let (nas, client) = with_volume();
    let repair = || (client.sandbox).melfs("fsck $STORE --repair --outage-wait 1s");
    nas.0.sh("rm disk/store/roots/*-a").ok();
    let before = fingerprint(&nas.0, "disk");

    // During the check, which comes first.
    client.relay.at(20, |r| r == Request::Read, Fate::Outage);
    repair().fails(7, "no answer within 1s");
    client.relay.resume();
    assert_eq!(fingerprint(&nas.0, "disk"), before);

    // During the reshuffle, whose objects follow the two copies of a root.
    client.relay.at(4, |r| r == Request::Create, Fate::Outage);
    repair().fails(7, "no answer within 1s");
    client.relay.resume();

    repair().ok();
    assert_intact(&client.sandbox);
}
