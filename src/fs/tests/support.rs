//! What the tests share.

pub use std::sync::Arc;

pub use nix::errno::Errno;
pub use rand::rngs::StdRng;
pub use rand::{Rng, SeedableRng};

pub use super::device::TestDevice;
pub use crate::crypto::Key;
pub use crate::device::Block;
pub use crate::fs::ops::DirEntry;
pub use crate::fs::records::MAX_SIZE;
pub use crate::fs::*;

pub const ROOT: Ino = Ino::ROOT;
pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

pub fn key() -> Key {
    Key::filled(|bytes| bytes.fill(7))
}

pub fn open(device: &Arc<TestDevice>) -> Filesystem {
    // The last filesystem has stopped its cues.
    device
        .inner()
        .cues
        .iter_mut()
        .for_each(|cues| *cues = Arc::default());
    Filesystem::open(device.clone(), &key(), FsOptions::default()).unwrap()
}

pub fn fresh(block_size: usize, blocks: u64) -> (Arc<TestDevice>, Filesystem) {
    let device = TestDevice::new(block_size, blocks);
    let fs = open(&device);
    (device, fs)
}

/// A filesystem whose timers cannot change what a test counts.
pub fn untimed(block_size: usize, blocks: u64) -> (Arc<TestDevice>, Filesystem) {
    let device = TestDevice::new(block_size, blocks);
    device.inner().cues = Some(Arc::default());
    let fs = open(&device);
    (device, fs)
}

/// Closes, checks and opens again, which empties every cache.
pub fn reopen(device: &Arc<TestDevice>, fs: Filesystem) -> Filesystem {
    fs.close().unwrap();
    assert_clean(device);
    open(device)
}

pub fn assert_clean(device: &Arc<TestDevice>) {
    let report = check(device.scan(), &key(), &device.lost()).unwrap();
    assert!(report.is_clean(), "{report:?}");
}

/// Repairs as `fsck` does, if each lost block was a damaged slot.
pub fn repair(device: Arc<TestDevice>, lost: &[Block]) -> FsResult<CheckReport> {
    let (report, repair) = RepairPlan::new(device.scan(), &key(), lost, lost.len().max(1) as u64)?;
    repair.apply(&*device, lost)?;
    Ok(report)
}

pub fn new(kind: FileKind) -> NewInode<'static> {
    NewInode {
        kind,
        permissions: 0o644,
        umask: 0,
        uid: 1,
        gid: 2,
        rdev: 0,
        target: &[],
    }
}

/// Makes a file, and keeps no reference to it.
pub fn make(fs: &Filesystem, directory: Ino, name: &str, kind: FileKind) -> FsResult<Ino> {
    let ino = fs.create(directory, Some(name.as_bytes()), new(kind))?.ino;
    fs.forget(ino, 1)?;
    Ok(ino)
}

pub fn put(fs: &Filesystem, directory: Ino, name: &str, data: &[u8]) -> Ino {
    let ino = make(fs, directory, name, FileKind::File).unwrap();
    assert_eq!(fs.write(ino, 0, data), Ok(data.len()));
    ino
}

pub fn content(fs: &Filesystem, ino: Ino) -> FsResult<Vec<u8>> {
    fs.read(ino, 0, usize::MAX)
}

pub fn resize(fs: &Filesystem, ino: Ino, size: u64) -> FsResult<Attributes> {
    fs.set_attributes(
        ino,
        AttributeChanges {
            size: Some(size),
            ..AttributeChanges::default()
        },
    )
}

/// Up to `limit` entries after a position. It keeps no references.
pub fn page(fs: &Filesystem, directory: Ino, after: u64, limit: usize) -> Vec<DirEntry> {
    let mut entries = Vec::new();
    fs.list(directory, after, limit, |entry| {
        entries.push(entry.clone());
        true
    })
    .unwrap();
    for entry in entries.iter().filter(|entry| entry.position > 2) {
        fs.forget(entry.attributes.ino, 1).unwrap();
    }
    entries
}

/// A directory's entries, without `.` and `..`.
pub fn listing(fs: &Filesystem, directory: Ino) -> Vec<DirEntry> {
    let mut entries: Vec<DirEntry> = Vec::new();
    loop {
        let more = page(
            fs,
            directory,
            entries.last().map_or(2, |last| last.position),
            25,
        );
        if more.is_empty() {
            return entries;
        }
        entries.extend(more);
    }
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

pub fn errno<T>(result: FsResult<T>) -> Option<Errno> {
    result.err().map(|error| error.errno())
}

pub const PUNCH: Allocate = Allocate {
    zero: true,
    promise: false,
    extend: false,
};
pub const RESERVE: Allocate = Allocate {
    zero: false,
    promise: true,
    extend: true,
};
