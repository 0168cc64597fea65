//! What every store must do.

use melfs::internals::store::{DirectoryStore, Listed, MemoryStore, Range, Store, StoreError};

use crate::objects::{names, noise, owned, read};
use crate::place::Place;

macro_rules! on_every_store {
    ($($case:ident),* $(,)?) => {
        mod memory {
            $(#[test] fn $case() { super::$case(&super::MemoryStore::default()) })*
        }
        mod directory {
            $(#[test] fn $case() {
                let directory = tempfile::tempdir().unwrap();
                super::$case(&super::DirectoryStore::open(directory.path(), false).unwrap());
            })*
        }
        on_every_store!(@ s3: $($case),*);
        on_every_store!(@ s3_refusing_conditions: $($case),*);
        on_every_store!(@ s3_ignoring_conditions: $($case),*);
        on_every_store!(@ sftp: $($case),*);
    };
    (@ $place:ident: $($case:ident),*) => {
        mod $place {
            $(#[test] fn $case() { super::$case(&*super::Place::$place().store()) })*
        }
    };
}

on_every_store!(
    objects_of_any_size_come_back,
    a_name_is_written_once,
    one_of_many_rival_puts_wins,
    one_call_reads_many_ranges_of_many_objects,
    a_missing_object_is_told_from_a_short_one,
    a_listing_is_sorted_and_keeps_to_its_folder,
    a_deleted_name_is_free_again,
    over_a_thousand_objects_are_listed_synced_and_deleted,
    the_suitability_check_passes_and_leaves_nothing,
);

fn objects_of_any_size_come_back(store: &dyn Store) {
    for size in [0, 1, 4097, 4 << 20] {
        let (name, data) = (format!("data/{size}"), noise(1, size));
        store.put(&name, &data).unwrap();
        store.will_sync(&name);
        store.sync(std::slice::from_ref(&name)).unwrap();
        assert!(read(store, &name, 0, size).unwrap() == data, "{name}");
    }
}

fn a_name_is_written_once(store: &dyn Store) {
    store.put("roots/1", b"first").unwrap();
    for again in [b"other", b"first"] {
        assert_eq!(
            store.put("roots/1", again),
            Err(StoreError::Exists("roots/1".into()))
        );
    }
    assert_eq!(read(store, "roots/1", 0, 5).unwrap(), b"first");
}

fn one_of_many_rival_puts_wins(store: &dyn Store) {
    for round in 0..10 {
        let name = &format!("roots/{round}");
        let results = std::thread::scope(|scope| {
            let rivals =
                [0, 1, 2, 3, 4, 5].map(|byte| scope.spawn(move || store.put(name, &[byte; 9000])));
            rivals.map(|rival| rival.join().unwrap())
        });
        let winner = results.iter().position(Result::is_ok).unwrap();
        let losers = results
            .iter()
            .filter(|result| matches!(result, Err(StoreError::Exists(_))));
        assert_eq!(losers.count(), 5);
        assert!(read(store, name, 0, 9000).unwrap() == [winner as u8; 9000]);
    }
}

fn one_call_reads_many_ranges_of_many_objects(store: &dyn Store) {
    let objects: Vec<_> = (0..7)
        .map(|n| (format!("data/{n}"), noise(n, 300_000)))
        .collect();
    for (name, data) in &objects {
        store.put(name, data).unwrap();
    }
    let length = |n| if n % 100 == 0 { 200_000 } else { 16_412 };
    let mut buffers: Vec<_> = (0..600).map(|n| vec![0; length(n)]).collect();
    let ranges = buffers.iter_mut().enumerate().map(|(n, into)| Range {
        name: &objects[n % 7].0,
        offset: n as u64 * 151,
        into,
    });
    store.get(&mut ranges.collect::<Vec<_>>()).unwrap();
    for (n, buffer) in buffers.iter().enumerate() {
        assert!(
            *buffer == objects[n % 7].1[n * 151..][..length(n)],
            "range {n}"
        );
    }
    store.get(&mut []).unwrap();
}

fn a_missing_object_is_told_from_a_short_one(store: &dyn Store) {
    store.put("data/ten", &[7; 10]).unwrap();
    store.put("data/empty", &[]).unwrap();
    for (name, length) in [("data/none", 1), ("data/none", 0), ("other/none", 1)] {
        assert_eq!(
            read(store, name, 0, length),
            Err(StoreError::Missing(name.into()))
        );
    }
    let far = [1 << 40, i64::MAX as u64, u64::MAX - 1, u64::MAX].map(|offset| (offset, 2));
    for (offset, length) in [(0, 11), (9, 2), (10, 1)].into_iter().chain(far) {
        let result = read(store, "data/ten", offset, length);
        assert_eq!(
            result,
            Err(StoreError::Short("data/ten".into())),
            "{offset}"
        );
    }
    assert_eq!(
        read(store, "data/empty", 0, 1),
        Err(StoreError::Short("data/empty".into()))
    );
}

fn a_listing_is_sorted_and_keeps_to_its_folder(store: &dyn Store) {
    assert_eq!(store.list("data").unwrap(), []);
    for (name, size) in [
        ("data/b", 2),
        ("data2/c", 3),
        ("data/a-1.x", 0),
        ("dat/d", 4),
    ] {
        store.put(name, &vec![0; size]).unwrap();
    }
    let expected = [("data/a-1.x", 0), ("data/b", 2)].map(|(name, size)| Listed {
        name: name.into(),
        size,
    });
    assert_eq!(store.list("data").unwrap(), expected);
}

fn a_deleted_name_is_free_again(store: &dyn Store) {
    store.put("data/a", b"old").unwrap();
    store.put("data/b", b"stays").unwrap();
    assert_eq!(read(store, "data/a", 0, 3).unwrap(), b"old");
    store
        .delete(&owned(&["data/never", "data/a", "other/never"]))
        .unwrap();
    store.delete(&[]).unwrap();
    store.sync(&[]).unwrap();
    assert_eq!(
        read(store, "data/a", 0, 3),
        Err(StoreError::Missing("data/a".into()))
    );
    assert_eq!(names(store, "data"), ["data/b"]);
    store.put("data/a", b"new").unwrap();
    assert_eq!(read(store, "data/a", 0, 3).unwrap(), b"new");
}

/// More than fit in a page of a listing, or in one bulk delete.
fn over_a_thousand_objects_are_listed_synced_and_deleted(store: &dyn Store) {
    let all: Vec<_> = (0..1100).map(|n| format!("data/{n:04}")).collect();
    std::thread::scope(|scope| {
        for part in all.chunks(300) {
            scope.spawn(move || part.iter().for_each(|name| store.put(name, b"x").unwrap()));
        }
    });
    store.sync(&all[..300]).unwrap();
    assert_eq!(names(store, "data"), all);
    store.delete(&all[1..]).unwrap();
    assert_eq!(names(store, "data"), all[..1]);
}

fn the_suitability_check_passes_and_leaves_nothing(store: &dyn Store) {
    store.check_suitable().unwrap();
    assert_eq!(store.list("check").unwrap(), []);
}
