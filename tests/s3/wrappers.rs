//! The wrappers, on which other tests and `status` rely.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use melfs::internals::store::{
    Counted, Counts, Delayed, DirectoryStore, Fault, Faulty, MemoryStore, PowerCut, Recorded,
    Request, Store, StoreError,
};

use crate::bucket::Bucket;
use crate::objects::{names, owned, read, read_many};
use crate::proxy::Action;

fn memory() -> Arc<dyn Store> {
    Arc::new(MemoryStore::default())
}

fn wrapped(inner: Arc<dyn Store>) -> impl Store {
    let delayed = Arc::new(Delayed::new(inner, Duration::ZERO));
    let faulty = Arc::new(Faulty::new(delayed, u64::MAX, Fault::Dead));
    let cut = Arc::new(PowerCut::new(faulty, u64::MAX, 0));
    Counted::new(Arc::new(Recorded::new(cut)))
}

#[test]
fn wrappers_forward_locks_and_what_the_store_says_of_itself() {
    let top = tempfile::tempdir().unwrap();
    let local = wrapped(Arc::new(DirectoryStore::open(top.path(), false).unwrap()));
    let _lease = local.lock(true).unwrap().unwrap();
    assert!(matches!(local.lock(false), Err(StoreError::Locked(_))));
    let bucket = Bucket::new();
    let remote = wrapped(Arc::new(bucket.store()));
    assert!(remote.is_remote() && !local.is_remote());
    bucket.proxy.always(Action::Refuse(501, "NotImplemented"));
    assert!(remote.check_suitable().is_err());
}

#[test]
fn requests_and_bytes_are_counted() {
    let store = Counted::new(memory());
    store.put("data/a", &[0; 100]).unwrap();
    let before = store.counts();
    read_many(&store, "data/a", &[0, 20, 40], 7).unwrap();
    store.list("data").unwrap();
    let expected = Counts {
        gets: 3,
        get_calls: 1,
        bytes_read: 21,
        lists: 1,
        ..Counts::default()
    };
    assert_eq!((before.puts, before.bytes_written), (1, 100));
    assert_eq!(store.counts() - before, expected);
}

#[test]
fn a_failed_request_is_in_the_trace_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let lines = Arc::new(Recorded::json_lines(memory(), file.reopen().unwrap()));
    let store = Recorded::new(lines);
    store.put("data/a", b"secret").unwrap();
    read(&store, "data/b", 5, 2).unwrap_err();
    let text = std::fs::read_to_string(file.path()).unwrap();
    let parsed: Vec<Request> = text
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(parsed, store.take());
    assert!(text.contains(r#""op":"get","ranges":[{"name":"data/b","offset":5,"length":2}]"#));
    assert!(!text.contains("secret"));
}

#[test]
fn each_fault_strikes_where_it_says() {
    let all = ["data/0", "data/1", "data/2"];
    for (fault, succeeded, stored) in [
        (
            Fault::Refused,
            [true, false, true],
            &["data/0", "data/2"][..],
        ),
        (Fault::ReplyLost, [true, false, true], &all),
        (Fault::Dead, [true, false, false], &["data/0"]),
        (Fault::Full, [true, false, false], &["data/0"]),
    ] {
        let inner = memory();
        let store = Faulty::new(Arc::clone(&inner), 1, fault);
        assert_eq!(all.map(|name| store.put(name, b"x").is_ok()), succeeded);
        assert_eq!(names(&*inner, "data"), stored);
        assert_eq!(store.list("data").is_err(), fault == Fault::Dead);
        assert_eq!(store.operations(), 4);
    }
}

#[test]
fn a_power_cut_spoils_just_what_was_not_synced() {
    let mut fates = BTreeSet::new();
    for seed in 0..100 {
        let store = PowerCut::new(memory(), 8, seed);
        for name in ["data/synced", "data/deleted", "data/gone", "data/unsynced"] {
            store.put(name, &[1; 50]).unwrap();
        }
        store
            .sync(&owned(&["data/synced", "data/deleted", "data/gone"]))
            .unwrap();
        store.delete(&owned(&["data/gone"])).unwrap();
        store.sync(&[]).unwrap();
        store.delete(&owned(&["data/deleted"])).unwrap();
        store.sync(&owned(&["data/unsynced"])).unwrap_err();
        store.put("data/late", &[1; 50]).unwrap_err();
        let survivors = store.survivors().unwrap();
        for name in ["synced", "deleted", "gone", "unsynced", "late"] {
            let fate = match read(&*survivors, &format!("data/{name}"), 0, 50) {
                Ok(data) if data == [1; 50] => "whole",
                Err(StoreError::Missing(_)) => "absent",
                _ => "torn",
            };
            fates.insert(format!("{name} {fate}"));
        }
    }
    let expected = "deleted absent, deleted whole, gone absent, late absent, synced whole, \
                    unsynced absent, unsynced torn, unsynced whole";
    assert_eq!(Vec::from_iter(fates).join(", "), expected);
}
