//! The `melfs` program on a server that fails.

use crate::relay::Fate;
use crate::server::Server;
use crate::support::{Sandbox, wait_until};

const SAVE: &str = "dd if=file of=mnt/file bs=1M conv=fsync";

fn first_client(server: &Server) -> Sandbox {
    let client = server.client();
    client.init("--size 8M --memory 8M");
    client.sh("head -c 1M /dev/urandom > file").ok();
    client
}

fn assert_saved(client: &Sandbox) {
    let mount = client.mount("");
    client.sh("cmp file mnt/file").ok();
    mount.unmount();
    client.melfs("fsck \"$STORE\"").ok();
}

#[test]
fn a_mount_outlives_drops_and_its_store_is_a_directory_store() {
    let server = Server::new();
    let client = first_client(&server);
    let mount = client.mount("");
    let mut count = 0;
    server.relay.decide(move |_| {
        count += 1;
        match count {
            5 | 40 | 90 => Fate::Lost,
            20 | 60 => Fate::AnswerLost,
            _ => Fate::Pass,
        }
    });
    client.sh(&format!("for _ in 1 2 3; do {SAVE}; done")).ok();
    mount.unmount();
    assert!(server.relay.resume() >= 3);
    assert_saved(&client);
    assert_saved(&client.store(server.path("").to_str().unwrap()));
}

#[test]
fn an_fsync_waits_through_an_outage() {
    let server = Server::new();
    let client = first_client(&server);
    let mount = client.mount("");
    server.relay.go_down();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| client.sh(SAVE).ok());
        wait_until("the outage is logged", || {
            client.log().contains("does not answer")
        });
        assert!(!writer.is_finished());
        server.relay.resume();
    });
    mount.kill();
    assert_saved(&client);
}

#[test]
fn a_full_disk_or_a_long_outage_fails_the_fsync_and_keeps_the_last_commit() {
    let server = Server::new();
    let client = first_client(&server);
    let faults: [(&dyn Fn(), _); 2] = [
        (&|| server.relay.go_down(), "no answer within 1s"),
        (&|| server.fill_disk(), "the store is full"),
    ];
    for (fault, cause) in faults {
        let mount = client.mount("--outage-wait 1s");
        client.sh(SAVE).ok();
        fault();
        let more = "dd if=/dev/urandom of=mnt/more bs=1M count=3 conv=fsync";
        client.sh(more).fails(1, "mnt/more");
        client.melfs("unmount mnt").fails(7, cause);
        mount.wait_for_exit();
        server.relay.resume();
    }
    server.make_room();
    assert_saved(&client);
}
