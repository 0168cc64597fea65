//! One writer at a time, on every kind of server: a second client, a kill, and a take-over.

use std::fs;

use melfs::LayoutKind;

use crate::mounts::write_durably;
use crate::objects::noise;
use crate::place::{Place, Reachable};

macro_rules! on_every_server {
    ($($name:ident: $place:ident, $layout:ident;)*) => {$(
        mod $name {
            on_every_server!(@ $place, $layout:
                a_second_client_is_refused_until_the_first_unmounts,
                a_killed_daemon_loses_nothing_that_was_synced,
                a_client_that_was_taken_over_can_damage_nothing
            );
        }
    )*};
    (@ $place:ident, $layout:ident: $($case:ident),*) => {$(
        #[test]
        fn $case() {
            super::$case(&super::Place::$place(), super::LayoutKind::$layout)
        }
    )*};
}

on_every_server! {
    s3: s3, Tiered;
    s3_rolling: s3, Rolling;
    s3_refusing_conditions: s3_refusing_conditions, Rolling;
    s3_ignoring_conditions: s3_ignoring_conditions, Tiered;
    sftp: sftp, Tiered;
    sftp_rolling: sftp, Rolling;
}

fn a_second_client_is_refused_until_the_first_unmounts(place: &Place, layout: LayoutKind) {
    let (first, second) = (place.first_client_with(layout), place.client());
    let mount = first.mount("");
    second.melfs("mount \"$STORE\" mnt").fails(6, "--take-over");
    fs::write(mount.join("file"), "first").unwrap();
    mount.unmount();
    place.assert_holds("", "file", b"first");
}

fn a_killed_daemon_loses_nothing_that_was_synced(place: &Place, layout: LayoutKind) {
    let data = noise(2, 1 << 20);
    let sandbox = place.first_client_with(layout);
    let kill_while_writing = |name| {
        let mount = sandbox.mount("");
        write_durably(&mount.join(name), &data).unwrap();
        fs::write(mount.join("unsynced"), noise(3, 2 << 20)).unwrap();
        mount.kill();
    };
    kill_while_writing("first");
    // The client that crashed knows that its daemon is dead; another has to be told.
    kill_while_writing("second");
    place
        .client()
        .melfs("mount \"$STORE\" mnt")
        .fails(6, "--take-over");
    place.assert_holds("--take-over", "first", &data);
    place.assert_holds("", "second", &data);
}

fn a_client_that_was_taken_over_can_damage_nothing(place: &Place, layout: LayoutKind) {
    let (old, new) = (place.first_client_with(layout), place.client());
    let superseded = old.mount("");
    write_durably(&superseded.join("file"), b"old").unwrap();
    let mount = new.mount("--take-over");
    assert_eq!(fs::read(mount.join("file")).unwrap(), b"old");
    // Enough commits that the root which took over has been collected.
    for _ in 0..5 {
        write_durably(&mount.join("file"), b"new").unwrap();
    }
    write_durably(&superseded.join("file"), b"late").unwrap_err();
    assert_ne!(old.melfs("unmount mnt").code, Some(0));
    mount.unmount();
    place.assert_holds("", "file", b"new");
}
