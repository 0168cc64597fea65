//! Single requests to a directory store behind sshfs, cut off at every point.

use std::sync::Arc;
use std::time::Duration;

use melfs::store::{self, Store, StoreError, StoreOptions};

use crate::objects::{assert_unreachable, names, noise, owned, read};
use crate::relay::{Fate, Request};
use crate::sshfs::{Client, Nas, fill};

const PATIENT: Duration = Duration::from_secs(60);
const BRIEF: Duration = Duration::from_millis(100);

fn open(client: &Client, wait: Duration) -> Arc<dyn Store> {
    let options = StoreOptions::new().create(true).outage_wait(wait);
    store::open(client.sandbox.path("nas/store").to_str().unwrap(), &options).unwrap()
}

/// Runs `request` with the connection cut at its first message, then at its second, and so on. It
/// gets a new object name each time.
fn cut_at_each_message(client: &Client, mut request: impl FnMut(&str, &dyn Fn())) {
    for fate in [Fate::Lost, Fate::AnswerLost] {
        for n in 0.. {
            let arm = || client.relay.at(n, |_| true, fate);
            request(&format!("data/{fate:?}-{n}"), &arm);
            if client.relay.resume() == 0 {
                assert!(n >= 2, "the request took only {n} messages");
                break;
            }
        }
    }
}

#[test]
fn a_put_that_is_cut_off_ends_whole_on_the_server() {
    let nas = Nas::new();
    let client = nas.client();
    let (store, data) = (open(&client, PATIENT), noise(1, 100_000));
    cut_at_each_message(&client, |name, arm| {
        arm();
        store.put(name, &data).unwrap();
        store.sync(&owned(&[name])).unwrap();
        let stored = std::fs::read(nas.0.path("disk/store").join(name)).unwrap();
        assert!(stored == data, "{name}");
    });
}

#[test]
fn a_put_that_is_cut_off_does_not_replace_the_object_of_another_writer() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, PATIENT);
    store.put("data/first", b"x").unwrap();
    let theirs = nas.0.path("disk/store/data/contested");
    let mut rival = Some(theirs.clone());
    client.relay.decide(
        move |request| match rival.take_if(|_| request == Request::Create) {
            Some(path) => std::fs::write(path, "theirs").map(|()| Fate::Lost).unwrap(),
            None => Fate::Pass,
        },
    );
    let taken = Err(StoreError::Exists("data/contested".into()));
    assert_eq!(store.put("data/contested", b"our bytes"), taken);
    assert_eq!(client.relay.resume(), 1);
    assert_eq!(std::fs::read(theirs).unwrap(), b"theirs");
}

#[test]
fn a_name_that_is_taken_at_the_last_moment_exists() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, PATIENT);
    let theirs = nas.0.path("disk/store/data/contested");
    client.relay.decide(move |request| {
        if request == Request::Create {
            std::fs::write(&theirs, "").unwrap();
        }
        Fate::Pass
    });
    let taken = Err(StoreError::Exists("data/contested".into()));
    assert_eq!(store.put("data/contested", b"ours"), taken);
}

#[test]
fn a_put_that_has_failed_can_be_repeated() {
    let nas = Nas::new();
    let client = nas.client();
    let (store, data) = (open(&client, BRIEF), noise(2, 300_000));
    client.relay.at(3, |r| r == Request::Write, Fate::Outage);
    assert_unreachable(store.put("data/a", &data), "no answer within");
    client.relay.resume();
    store.put("data/a", &data).unwrap();

    fill(&nas.ballast());
    let refused = store.put("data/b", &data);
    assert!(matches!(refused, Err(StoreError::Full(_))), "{refused:?}");
    assert_eq!(names(&*store, "data"), ["data/a"]);
    nas.make_room();
    store.put("data/b", &data).unwrap();
    for name in ["data/a", "data/b"] {
        assert!(read(&*store, name, 0, data.len()).unwrap() == data);
    }
}

#[test]
fn a_get_that_is_cut_off_gives_the_right_bytes() {
    let nas = Nas::new();
    let client = nas.client();
    let (store, data) = (open(&client, PATIENT), noise(3, 300_000));
    cut_at_each_message(&client, |name, arm| {
        store.put(name, &data).unwrap();
        arm();
        assert!(read(&*store, name, 7, 299_000).unwrap() == data[7..][..299_000]);
    });
}

#[test]
fn a_listing_that_is_cut_off_is_complete() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, PATIENT);
    // The server sends a hundred names at a time.
    (nas.0.sh("cd disk/store; mkdir data; touch data/{1..250}")).ok();
    let mut count = 250;
    cut_at_each_message(&client, |name, arm| {
        std::fs::write(nas.0.path("disk/store").join(name), "").unwrap();
        count += 1;
        arm();
        assert_eq!(store.list("data").unwrap().len(), count, "{name}");
    });
}

#[test]
fn a_delete_that_is_cut_off_takes_effect() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, PATIENT);
    cut_at_each_message(&client, |name, arm| {
        store.put(name, b"x").unwrap();
        arm();
        store.delete(&owned(&[name])).unwrap();
        store.sync(&[]).unwrap();
        assert!(!nas.0.path("disk/store").join(name).exists(), "{name}");
    });
}

#[test]
fn real_damage_is_still_damage_and_a_mended_object_is_read_afresh() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, PATIENT);
    store.put("data/a", b"whole").unwrap();
    store.put("data/b", b"whole").unwrap();
    (nas.0.sh("cd disk/store/data; truncate -s 2 a; rm b")).ok();
    let get = |name| read(&*store, name, 0, 5);
    assert_eq!(get("data/a"), Err(StoreError::Short("data/a".into())));
    assert_eq!(get("data/b"), Err(StoreError::Missing("data/b".into())));
    (nas.0.sh("cd disk/store/data; rm a; echo whole | tee a b")).ok();
    assert_eq!(get("data/a").unwrap(), b"whole");
    assert_eq!(get("data/b").unwrap(), b"whole");
}

#[track_caller]
fn assert_away(store: &dyn Store) {
    let cause = "no answer within";
    assert_unreachable(read(store, "data/a", 0, 1), cause);
    assert_unreachable(store.list("data"), cause);
    assert_unreachable(store.list("other"), cause);
    assert_unreachable(store.put("data/b", b"x"), cause);
    assert_unreachable(store.sync(&owned(&["data/a"])), cause);
    assert_unreachable(store.delete(&owned(&["data/a"])), cause);
}

#[test]
fn an_unmounted_share_is_not_an_empty_store_and_may_come_back() {
    let nas = Nas::new();
    let mut client = nas.client();
    let store = open(&client, BRIEF);
    store.put("data/a", b"x").unwrap();
    client.disconnect();
    client.sandbox.sh("mkdir -p nas/store/data").ok();
    assert_away(&*store);
    client.sandbox.sh("rmdir nas/store/{data,}").ok();
    client.connect("");
    assert_eq!(read(&*store, "data/a", 0, 1).unwrap(), b"x");
}

#[test]
fn a_server_that_has_lost_its_disk_is_not_an_empty_store() {
    let nas = Nas::new();
    let client = nas.client();
    let store = open(&client, BRIEF);
    store.put("data/a", b"x").unwrap();
    assert_eq!(names(&*store, "data"), ["data/a"]);
    nas.0.sh("mount -t tmpfs tmpfs disk; mkdir disk/store").ok();
    assert_away(&*store);
    nas.0.sh("rmdir disk/store; umount disk").ok();
    assert_eq!(read(&*store, "data/a", 0, 1).unwrap(), b"x");
}

#[test]
fn only_a_lock_on_a_local_disk_is_known_to_hold_for_everyone() {
    let nas = Nas::new();
    let client = nas.client();
    let (one, other) = (open(&client, BRIEF), open(&client, BRIEF));
    let lease = one.lock(true).unwrap();
    assert!(lease.is_some() && one.lock_may_be_local());
    assert!(matches!(other.lock(true), Err(StoreError::Locked(_))));
    let on_server = nas.0.path("disk/store");
    let local = store::open(on_server.to_str().unwrap(), &StoreOptions::new()).unwrap();
    assert!(!local.lock_may_be_local());
}
