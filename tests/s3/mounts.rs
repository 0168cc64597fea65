//! The `melfs` program on a volume in a bucket.

use std::fs::{self, File};
use std::io::Write;

use hyper::Method;
use melfs::LayoutKind;

use crate::bucket::Bucket;
use crate::objects::noise;
use crate::place::Reachable;
use crate::proxy::Action;
use crate::support::wait_until;

/// Real files, a few hundred of them, that come with the C compiler.
const TREE: &str = "/usr/include/linux";

on_both_layouts!(
    a_tree_comes_back_on_a_client_with_no_local_state,
    files_are_written_and_read_through_faults,
    one_of_two_racing_mounts_wins,
    an_fsync_waits_through_an_outage,
    an_outage_that_outlasts_the_wait_gives_eio,
);

pub fn write_durably(path: &std::path::Path, data: &[u8]) -> std::io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(data)?;
    file.sync_all()
}

fn a_tree_comes_back_on_a_client_with_no_local_state(layout: LayoutKind) {
    let bucket = Bucket::new();
    let writer = bucket.first_client_with(layout);
    let mount = writer.mount("");
    writer.sh(&format!("cp -a {TREE} mnt/tree")).ok();
    mount.unmount();

    let reader = bucket.client();
    let mount = reader.mount("");
    reader
        .sh(&format!("diff -r --no-dereference {TREE} mnt/tree"))
        .ok();
    mount.unmount();
    reader.melfs("fsck \"$STORE\"").ok();
}

fn files_are_written_and_read_through_faults(layout: LayoutKind) {
    let (bucket, data) = (Bucket::new(), noise(1, 2 << 20));
    bucket.proxy.spoil_one_in(8, 1);
    let sandbox = bucket.first_client_with(layout);
    let mount = sandbox.mount("");
    fs::write(mount.join("file"), &data).unwrap();
    mount.unmount();
    bucket.assert_holds("", "file", &data);
}

fn one_of_two_racing_mounts_wins(layout: LayoutKind) {
    race_mounts(&Bucket::new(), layout);
}

pub fn race_mounts(bucket: &Bucket, layout: LayoutKind) {
    let clients = [bucket.first_client_with(layout), bucket.client()];
    for round in 0..3 {
        // Both have read the same root before either's first put goes through.
        let mut held = vec![Action::gather(2); 2];
        bucket.proxy.set_rule(move |seen| match seen.method {
            Method::PUT if seen.target.contains("/roots/") => held.pop().unwrap_or(Action::Pass),
            _ => Action::Pass,
        });
        let codes = std::thread::scope(|scope| {
            let mounts = clients
                .each_ref()
                .map(|c| scope.spawn(|| c.melfs("mount \"$STORE\" mnt")));
            mounts.map(|mount| mount.join().unwrap().code.unwrap())
        });
        assert!(codes == [0, 6] || codes == [6, 0], "{codes:?}");
        let winner = &clients[usize::from(codes[1] == 0)];
        winner
            .sh(&format!("echo {round} >> mnt/log; melfs unmount mnt"))
            .ok();
    }
    bucket.assert_holds("", "log", b"0\n1\n2\n");
}

fn an_fsync_waits_through_an_outage(layout: LayoutKind) {
    let (bucket, data) = (Bucket::new(), noise(4, 1 << 20));
    let sandbox = bucket.first_client_with(layout);
    let mount = sandbox.mount("");
    bucket.proxy.always(Action::Reset);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| write_durably(&mount.join("file"), &data));
        wait_until("the outage is logged", || {
            sandbox.log().contains("does not answer")
        });
        assert!(!writer.is_finished());
        bucket.proxy.always(Action::Pass);
        writer.join().unwrap().unwrap();
    });
    mount.kill();
    bucket.assert_holds("--take-over", "file", &data);
}

fn an_outage_that_outlasts_the_wait_gives_eio(layout: LayoutKind) {
    let (bucket, data) = (Bucket::new(), noise(5, 4 << 20));
    let sandbox = bucket.first_client_with(layout);
    let mount = sandbox.mount("");
    fs::write(mount.join("file"), &data).unwrap();
    mount.unmount();
    let mount = sandbox.mount("--outage-wait 3s");
    bucket.proxy.always(Action::Refuse(503, "SlowDown"));
    let error = fs::read(mount.join("file")).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EIO));
    sandbox.melfs("unmount mnt").fails(7, "no answer within 3s");

    bucket.proxy.always(Action::Pass);
    let mount = sandbox.mount("");
    assert!(fs::read(mount.join("file")).unwrap() == data);
    mount.unmount();
}
