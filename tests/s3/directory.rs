//! The directory store on a hostile, full, read-only or vanishing disk.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use melfs::Error;
use melfs::store::{self, DirectoryStore, Store, StoreError, StoreOptions};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use tempfile::{TempDir, tempdir};

use crate::objects::{assert_unreachable, names, noise, owned, read, read_many};

fn open(path: &Path) -> DirectoryStore {
    DirectoryStore::open(path, true).unwrap()
}

fn is_locked(store: &dyn Store, exclusive: bool) -> bool {
    match store.lock(exclusive) {
        Err(StoreError::Locked(_)) => true,
        result => result.unwrap().is_none(),
    }
}

/// A tmpfs of one mebibyte.
struct SmallDisk(TempDir);

impl SmallDisk {
    fn new() -> Self {
        let disk = Self(tempdir().unwrap());
        disk.mount(MsFlags::empty());
        disk
    }

    fn mount(&self, flags: MsFlags) {
        mount(
            Some("tmpfs"),
            self.0.path(),
            Some("tmpfs"),
            flags,
            Some("size=1m"),
        )
        .unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = umount2(self.0.path(), MntFlags::MNT_DETACH);
    }
}

#[test]
fn what_is_not_a_regular_file_is_not_read_written_or_deleted() {
    let top = tempdir().unwrap();
    let (secret, data) = (top.path().join("secret"), top.path().join("store/data"));
    let store = open(&top.path().join("store"));
    store.put("data/ours", b"x").unwrap();
    fs::write(&secret, "secret").unwrap();
    symlink(&secret, data.join("link")).unwrap();
    symlink(top.path().join("absent"), data.join("dangling")).unwrap();
    mkfifo(&data.join("fifo"), Mode::S_IRWXU).unwrap();
    fs::create_dir(data.join("folder")).unwrap();
    for foreign in [&b"\xff"[..], b".hidden", b"ours (conflict)"] {
        fs::write(data.join(OsStr::from_bytes(foreign)), "x").unwrap();
    }

    assert_eq!(names(&store, "data"), ["data/ours"]);
    for name in ["data/link", "data/dangling", "data/fifo", "data/folder"] {
        assert_eq!(
            read(&store, name, 0, 1),
            Err(StoreError::Missing(name.into()))
        );
        assert_eq!(
            store.sync(&owned(&[name])),
            Err(StoreError::Missing(name.into()))
        );
        assert_eq!(store.put(name, b"x"), Err(StoreError::Exists(name.into())));
        store.will_sync(name);
        store.delete(&owned(&[name])).unwrap();
    }
    assert_eq!(fs::read_dir(&data).unwrap().count(), 8);
    assert_eq!(fs::read(&secret).unwrap(), b"secret");
    assert!(!top.path().join("absent").exists());
}

#[test]
fn nothing_leads_out_of_the_store() {
    let top = tempdir().unwrap();
    let store = open(&top.path().join("store"));
    fs::write(top.path().join("secret"), "secret").unwrap();
    symlink(top.path(), top.path().join("store/data")).unwrap();
    assert_unreachable(store.list("data"), "real directory");
    assert_unreachable(store.list(".."), "not a name");
    for (name, cause) in [
        ("data/secret", "real directory"),
        ("../secret", "not a name"),
        ("a/../../secret", "not a name"),
    ] {
        assert_unreachable(read(&store, name, 0, 1), cause);
        assert_unreachable(store.put(name, b"x"), cause);
        assert_unreachable(store.delete(&owned(&[name])), cause);
    }
    assert_eq!(fs::read(top.path().join("secret")).unwrap(), b"secret");
}

#[test]
fn a_vanished_store_is_unreachable_and_not_empty() {
    let top = tempdir().unwrap();
    let path = top.path().join("store");
    let store = open(&path);
    store.put("data/a", b"x").unwrap();
    fs::remove_dir_all(&path).unwrap();
    assert_unreachable(store.list("data"), "disk is mounted");
    assert_unreachable(read(&store, "data/a", 0, 1), "disk is mounted");
    assert_unreachable(store.put("data/b", b"x"), "disk is mounted");
    assert_unreachable(store.sync(&owned(&["data/a"])), "disk is mounted");
    fs::create_dir(&path).unwrap();
    assert_unreachable(store.list("data"), "was replaced");
}

#[test]
fn opening_makes_a_directory_only_on_request() {
    let top = tempdir().unwrap();
    let path = top.path().join("a/b");
    let open = |path: &Path, create| {
        store::open(path.to_str().unwrap(), &StoreOptions::new().create(create))
    };
    assert_unreachable(open(&path, false), "check the path");
    open(&path, true).unwrap().put("data/a", b"x").unwrap();
    assert_unreachable(open(&path.join("data/a"), true), "real directory");
    for location in ["", "gs://bucket/prefix"] {
        assert!(matches!(
            open(location.as_ref(), true),
            Err(Error::Invalid(_))
        ));
    }
}

#[test]
fn a_full_disk_keeps_no_part_of_the_put() {
    let disk = SmallDisk::new();
    let store = open(disk.0.path());
    store.put("data/a", &noise(1, 600_000)).unwrap();
    assert!(matches!(
        store.put("data/b", &noise(2, 600_000)),
        Err(StoreError::Full(_))
    ));
    assert_eq!(names(&store, "data"), ["data/a"]);
    assert!(read(&store, "data/a", 0, 600_000).unwrap() == noise(1, 600_000));
    // The read left the file open; its room must come back all the same.
    store.delete(&owned(&["data/a"])).unwrap();
    store.put("data/b", &noise(2, 600_000)).unwrap();
}

#[test]
fn a_read_only_store_can_be_locked_and_read() {
    let disk = SmallDisk::new();
    open(disk.0.path()).put("data/a", b"x").unwrap();
    disk.mount(MsFlags::MS_REMOUNT | MsFlags::MS_RDONLY);
    let store = open(disk.0.path());
    assert!(!is_locked(&store, false));
    assert_eq!(read(&store, "data/a", 0, 1).unwrap(), b"x");
    assert_unreachable(store.lock(true), "--rescue");
    assert_unreachable(store.put("data/b", b"x"), "--rescue");
}

#[test]
fn ranges_are_read_from_a_cold_or_half_warm_cache() {
    let top = tempdir().unwrap();
    let (store, data) = (open(top.path()), noise(3, 4 << 20));
    store.put("data/a", &data).unwrap();
    store.sync(&owned(&["data/a"])).unwrap();
    let file = fs::File::open(top.path().join("data/a")).unwrap();
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
    let offsets: Vec<u64> = (0..100).map(|n| n * 40_001).collect();
    for length in [100, 16_412] {
        let buffers = read_many(&store, "data/a", &offsets, length).unwrap();
        for (buffer, &offset) in buffers.iter().zip(&offsets) {
            assert!(*buffer == data[offset as usize..][..length]);
        }
    }
}

#[test]
fn readers_share_the_lock_and_a_writer_has_it_alone() {
    let top = tempdir().unwrap();
    let (one, other) = (open(top.path()), open(top.path()));
    let reading = one.lock(false).unwrap();
    assert_eq!(fs::read_dir(top.path()).unwrap().count(), 0);
    assert!(!is_locked(&other, false) && is_locked(&other, true));
    drop(reading);
    let writing = one.lock(true).unwrap();
    assert!(is_locked(&other, false) && is_locked(&other, true));
    fs::remove_file(top.path().join("lock")).unwrap();
    mkfifo(&top.path().join("lock"), Mode::S_IRWXU).unwrap();
    assert!(is_locked(&other, true));
    drop(writing);
    assert!(!is_locked(&other, true));
}

#[test]
fn the_lock_ends_with_its_process() {
    let top = tempdir().unwrap();
    let store = open(top.path());
    let mut holder = Command::new("flock");
    holder
        .arg("--no-fork")
        .arg(top.path().join("lock"))
        .args(["sh", "-c", "echo; exec sleep 60"]);
    let mut holder = holder.stdout(std::process::Stdio::piped()).spawn().unwrap();
    std::io::Read::read_exact(holder.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    let was_locked = is_locked(&store, true);
    holder.kill().unwrap();
    holder.wait().unwrap();
    assert!(was_locked && !is_locked(&store, true));
}

#[test]
fn a_denied_store_names_its_permissions() {
    let top = tempdir().unwrap();
    let store = open(&top.path().join("store"));
    store.put("data/a", b"x").unwrap();
    let as_nobody = || {
        // This holds for the one thread.
        nix::unistd::setfsuid(65534.into());
        assert_unreachable(read(&store, "data/a", 0, 1), "owner and permissions");
        assert_unreachable(store.list("data"), "owner and permissions");
        assert_unreachable(store.put("data/b", b"x"), "owner and permissions");
    };
    std::thread::scope(|scope| drop(scope.spawn(as_nobody)));
}

#[test]
fn only_so_many_files_stay_open() {
    let top = tempdir().unwrap();
    let store = open(top.path());
    for name in (0..2500).map(|n| format!("data/{n}")) {
        store.put(&name, b"x").unwrap();
        read(&store, &name, 0, 1).unwrap();
    }
    let descriptors = fs::read_dir("/proc/self/fd").unwrap().flatten();
    let files = descriptors.filter_map(|descriptor| descriptor.path().read_link().ok());
    let open = files.filter(|file| file.starts_with(top.path().join("data")));
    assert!((1..=2048).contains(&open.count()));
}
