//! Single calls to a server whose connection drops, or whose disk is full or away.

use std::fs;
use std::time::Duration;

use melfs::store::{StoreError, StoreOptions};

use crate::objects::{assert_unreachable, names, noise, owned, read};
use crate::relay::{Fate, Request};
use crate::server::{SFTP_SERVER, Server};

const LONG: Duration = Duration::from_secs(60);
const BRIEF: Duration = Duration::from_millis(300);

#[test]
fn every_call_outlives_a_drop_at_each_of_its_messages() {
    let (server, data) = (Server::new(), noise(1, 100_000));
    for fate in [Fate::Lost, Fate::AnswerLost] {
        for step in 0.. {
            let store = server.store(LONG);
            let name = owned(&[&format!("{fate:?}{step}/a")]);
            server.relay.at(step, |_| true, fate);
            store.put(&name[0], &data).unwrap();
            store.sync(&name).unwrap();
            assert!(read(&*store, &name[0], 0, data.len()).unwrap() == data);
            assert_eq!(names(&*store, name[0].trim_end_matches("/a")), name);
            store.delete(&name).unwrap();
            store.sync(&[]).unwrap();
            assert!(!server.path(&name[0]).exists());
            if server.relay.resume() == 0 {
                assert!(step > 15, "only {step} messages");
                break;
            }
        }
    }
}

#[test]
fn a_repeated_put_does_not_claim_a_rivals_object() {
    let server = Server::new();
    let store = server.store(LONG);
    store.put("roots/1", b"theirs").unwrap();
    for fate in [Fate::Lost, Fate::AnswerLost] {
        (server.relay).at(0, |request| request == Request::Create, fate);
        let taken = Err(StoreError::Exists("roots/1".into()));
        assert_eq!(store.put("roots/1", b"theirs, and more"), taken);
        assert_eq!(server.relay.resume(), 1);
    }
    assert_eq!(fs::read(server.path("roots/1")).unwrap(), b"theirs");
}

#[test]
fn an_outage_is_never_taken_for_a_missing_object() {
    let server = Server::new();
    let store = server.store(BRIEF);
    store.put("data/a", b"x").unwrap();
    server.relay.go_down();
    assert_unreachable(read(&*store, "data/a", 0, 1), "no answer within 300ms");
    assert_unreachable(store.list("data"), "the connection ended");
    assert_eq!(store.free_space(), None);
    server.relay.resume();
    assert_eq!(read(&*store, "data/a", 0, 1).unwrap(), b"x");
}

#[test]
fn a_disk_that_is_away_is_not_an_empty_store() {
    let server = Server::new();
    let store = server.store(BRIEF);
    store.put("data/a", b"x").unwrap();
    let cover = "mount -t tmpfs tmpfs 'disk/my store'";
    server.machine.sh(cover).ok();
    assert_unreachable(read(&*store, "data/a", 0, 1), "is not there");
    assert_unreachable(store.list("data"), "is not there");
    assert_unreachable(store.put("data/b", b"x"), "is not there");
    assert_unreachable(store.delete(&owned(&["data/a"])), "is not there");
    server.machine.sh("umount 'disk/my store'").ok();
    assert_eq!(names(&*store, "data"), ["data/a"]);
}

#[test]
fn a_full_disk_is_named_and_leaves_no_torn_object() {
    let server = Server::new();
    let store = server.store(LONG);
    assert!(store.free_space().unwrap() > 90 << 20);
    server.fill_disk();
    assert_eq!(store.free_space(), Some(0));
    assert!(matches!(
        store.put("data/a", b"x"),
        Err(StoreError::Full(_))
    ));
    assert_eq!(store.list("data").unwrap(), []);
    server.make_room();
    store.put("data/a", b"x").unwrap();
}

#[test]
fn a_request_that_the_server_refuses_fails_the_call() {
    let server = Server::new();
    let refusing = |request| {
        let command = format!("exec {SFTP_SERVER} -P {request}");
        server.open(&command, StoreOptions::new()).unwrap()
    };
    for request in ["open", "write", "close", "lstat"] {
        assert_unreachable(refusing(request).put("data/a", b"x"), "permission denied");
        assert!(!server.path("data/a").exists(), "{request}");
    }
    refusing("read").put("data/a", b"x").unwrap();
    assert_unreachable(read(&*refusing("read"), "data/a", 0, 1), "cannot read");
    assert_unreachable(refusing("readdir").list("data"), "cannot list");
    let deleted = refusing("remove").delete(&owned(&["data/a"]));
    assert_unreachable(deleted, "cannot delete");
}

#[test]
fn a_server_that_hangs_is_replaced() {
    let server = Server::new();
    let id = server.machine.path("id");
    let command = format!("echo $$ > {}; exec {SFTP_SERVER}", id.display());
    let options = StoreOptions::new().outage_wait(Duration::from_secs(1));
    let store = server.open(&command, options).unwrap();
    let first = fs::read_to_string(&id).unwrap();
    store.put("data/a", b"x").unwrap();
    server.machine.sh("kill -STOP $(cat id)").ok();
    store.put("data/b", &noise(1, 4 << 20)).unwrap();
    assert!(!fs::exists(format!("/proc/{}", first.trim())).unwrap());
}

#[test]
fn a_command_that_does_not_speak_sftp_is_explained() {
    let server = Server::new();
    for (command, cause) in [
        (r"printf 'No \033[2Jentry\n' >&2", "ended: No [2Jentry;"),
        (
            &format!("echo Welcome; exec {SFTP_SERVER}"),
            "print nothing",
        ),
        (r"printf '\0\0\0\5\2\0\0\0\7'; exec cat", "not SFTP"),
        ("exec sleep 60", "timed out"),
    ] {
        let opened = server.open(command, StoreOptions::new().outage_wait(BRIEF));
        assert_unreachable(opened, cause);
    }
}
