//! A directory that uses the files of deleted objects again.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::*;

/// It keeps spares on whatever filesystem the test runs on.
fn reusing() -> (TempDir, DirectoryStore) {
    let folder = tempfile::tempdir().unwrap();
    let mut store = DirectoryStore::open(folder.path(), false).unwrap();
    store.spares = Some(Spares::default());
    (folder, store)
}

fn put(store: &DirectoryStore, name: &str, data: &[u8]) {
    store.put(name, data).unwrap();
}

fn delete(store: &DirectoryStore, name: &str) {
    store.delete(&[name.to_owned()]).unwrap();
}

fn bytes_on_disk(folder: &TempDir) -> u64 {
    let files = fs::read_dir(folder.path().join("data")).unwrap();
    (files.map(|file| file.unwrap().metadata().unwrap().len())).sum()
}

#[test]
fn a_deleted_object_is_gone_and_its_file_serves_the_next() {
    let (folder, store) = reusing();
    put(&store, "data/0", &[0; 9000]);
    let first = fs::File::open(folder.path().join("data/0")).unwrap();
    for (number, length) in [(1, 9000), (2, 9001), (3, 16_000)] {
        let (old, new) = (format!("data/{}", number - 1), format!("data/{number}"));
        delete(&store, &old);
        let (name, offset, into) = (&*old, 0, &mut [0][..]);
        let outcome = store.get(&mut [Range { name, offset, into }]);
        assert_eq!(outcome, Err(StoreError::Missing(old)));
        assert_eq!(store.list("data"), Ok(Vec::new()));
        put(&store, &new, &vec![number; length]);
        let path = folder.path().join(new);
        assert_eq!(fs::read(&path).unwrap(), vec![number; length]);
        assert_eq!(
            path.metadata().unwrap().ino(),
            first.metadata().unwrap().ino()
        );
    }
}

#[test]
fn a_spare_that_is_too_long_is_not_used() {
    let (folder, store) = reusing();
    let path = |name| folder.path().join(name);
    for (name, length) in [("data/long", 101), ("data/grown", 100)] {
        put(&store, name, &vec![1; length]);
        delete(&store, name);
        if name == "data/grown" {
            fs::write(path(name), [1; 200]).unwrap();
        }
        put(&store, "data/new", &[2; 100]);
        assert_eq!(fs::read(path("data/new")).unwrap(), [2; 100]);
        delete(&store, "data/new");
        store.sync(&[]).unwrap();
    }
}

#[test]
fn no_backup_link_or_living_object_is_overwritten() {
    let (folder, store) = reusing();
    let path = |name| folder.path().join(name);
    for name in ["data/linked", "data/swapped", "data/spare", "data/living"] {
        put(&store, name, b"old");
    }
    fs::hard_link(path("data/linked"), path("backup")).unwrap();
    delete(&store, "data/linked");
    put(&store, "data/a", b"new");

    fs::write(path("foreign"), b"old").unwrap();
    delete(&store, "data/swapped");
    fs::remove_file(path("data/swapped")).unwrap();
    symlink(path("foreign"), path("data/swapped")).unwrap();
    put(&store, "data/b", b"new");

    delete(&store, "data/spare");
    let taken = Err(StoreError::Exists("data/living".into()));
    assert_eq!(store.put("data/living", b"new"), taken);
    for kept in ["backup", "foreign", "data/living"] {
        assert_eq!(fs::read(path(kept)).unwrap(), b"old", "{kept}");
    }
    assert!(!path("data/linked").exists());
}

#[test]
fn roots_go_at_once_and_spares_at_a_sync_or_the_end() {
    let (folder, store) = reusing();
    let is_there = |name| folder.path().join(name).exists();
    for name in ["roots/a", "data/a", "data/b"] {
        put(&store, name, b"bytes");
    }
    for (name, is_kept) in [("roots/a", false), ("data/a", true)] {
        delete(&store, name);
        assert_eq!(is_there(name), is_kept, "{name}");
    }
    store.sync(&[]).unwrap();
    assert!(!is_there("data/a"));
    delete(&store, "data/b");
    drop(store);
    assert!(!is_there("data/b"));
}

#[test]
fn the_directory_never_outgrows_the_peak_of_its_objects() {
    let (folder, store) = reusing();
    let (mut rng, mut living, mut peak) = (StdRng::seed_from_u64(1), Vec::new(), 0);
    for number in 0..1500 {
        let is_growing = number / 100 % 2 == 0;
        if living.is_empty() || rng.random_bool(if is_growing { 0.7 } else { 0.3 }) {
            let length = rng.random_range(1..100 << (number / 200 % 6));
            let (name, data) = (format!("data/{number}"), vec![number as u8; length]);
            put(&store, &name, &data);
            living.push((name, data));
        } else {
            let (name, data) = living.swap_remove(rng.random_range(0..living.len()));
            assert_eq!(fs::read(folder.path().join(&name)).unwrap(), data);
            delete(&store, &name);
        }
        let objects: u64 = living.iter().map(|(_, data)| data.len() as u64).sum();
        peak = peak.max(objects);
        let spare = store.spares.as_ref().unwrap().bytes();
        assert!(bytes_on_disk(&folder) <= peak);
        assert!(objects + spare <= peak);
    }
}
