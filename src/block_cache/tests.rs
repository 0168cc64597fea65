//! The cache over a device in memory.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::CachedDevice;
use crate::crypto::Key;
use crate::device::{Access, Block, Device};
use crate::error::{Error, Result};
use crate::slots::Id;

const BLOCK: usize = 256;
const LOST: Block = Block(999);

/// Each block is one byte, repeated. It counts its accesses.
#[derive(Default)]
struct ByteDevice {
    bytes: Mutex<HashMap<Block, u8>>,
    accesses: Mutex<usize>,
}

impl Device for ByteDevice {
    fn block_size(&self) -> usize {
        BLOCK
    }

    fn blocks(&self) -> u64 {
        1000
    }

    fn access(&self, batch: &mut [Access<'_>]) -> Result<()> {
        *self.accesses.lock() += batch.len();
        for access in batch {
            match access {
                Access::Read(LOST, _) => return Err(Error::Lost(LOST)),
                Access::Read(block, buffer) => {
                    buffer.fill(*self.bytes.lock().entry(*block).or_default())
                }
                Access::Write(block, bytes) => _ = self.bytes.lock().insert(*block, bytes[0]),
                Access::Dummy => {}
            }
            std::thread::yield_now();
        }
        Ok(())
    }

    fn commit(&self) -> Result<()> {
        Ok(())
    }
}

struct CacheRig {
    device: Arc<ByteDevice>,
    key: Key,
    path: PathBuf,
    _folder: tempfile::TempDir,
}

impl CacheRig {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (device, key, path) = (Arc::default(), Key::random(), folder.path().join("cache"));
        Self {
            device,
            key,
            path,
            _folder: folder,
        }
    }

    fn open(&self, size: u64, left_by: Option<Id>) -> CachedDevice {
        let cache = CachedDevice::open(self.device.clone(), &self.key, &self.path, size, left_by);
        cache.inspect(CachedDevice::start_answering).unwrap()
    }

    /// Writes `byte` to the first hundred blocks, and saves.
    fn fill(&self, size: u64, left_by: Option<Id>, byte: u8) -> Option<Id> {
        let (cache, session) = (self.open(size, left_by), Id::random());
        (0..100).for_each(|block| cache.write(Block(block), &[byte; BLOCK]).unwrap());
        cache.save(session).unwrap();
        assert!(self.path.metadata().unwrap().len() <= size);
        Some(session)
    }

    /// Checks those blocks against the device, the last first. Returns the accesses that it took.
    fn reread(&self, cache: &CachedDevice) -> usize {
        let (before, mut bytes) = (*self.device.accesses.lock(), [0; BLOCK]);
        for block in (0..100).rev().map(Block) {
            cache.read(block, &mut bytes).unwrap();
            assert_eq!(bytes, [self.device.bytes.lock()[&block]; BLOCK]);
        }
        *self.device.accesses.lock() - before
    }
}

#[test]
fn copies_serve_only_the_session_after_the_one_that_saved_them() {
    let rig = CacheRig::new();
    assert_eq!(
        rig.reread(&rig.open(1 << 20, rig.fill(1 << 20, None, 1))),
        0
    );
    for other in [None, Some(Id::random())] {
        rig.fill(1 << 20, None, 2);
        rig.device.write(Block(5), &[3; BLOCK]).unwrap();
        assert_eq!(rig.reread(&rig.open(1 << 20, other)), 100);
    }
    // A crash saves nothing, even if the volume is then put back as it was.
    let session = rig.fill(1 << 20, None, 4);
    rig.open(1 << 20, session)
        .write(Block(5), &[5; BLOCK])
        .unwrap();
    rig.device.write(Block(5), &[4; BLOCK]).unwrap();
    assert_eq!(rig.reread(&rig.open(1 << 20, session)), 100);
}

#[test]
fn the_file_stays_within_its_size_and_keeps_the_latest() {
    let rig = CacheRig::new();
    let session = rig.fill(10_000, rig.fill(1 << 20, None, 1), 2);
    assert_eq!(rig.reread(&rig.open(10_000, session)), 100 - 32);
    assert_eq!(rig.reread(&rig.open(100, rig.fill(100, None, 3))), 100);
}

#[test]
fn a_damaged_or_half_written_file_costs_only_accesses() {
    let rig = CacheRig::new();
    let first = rig.fill(1 << 20, None, 1);
    let old = std::fs::read(&rig.path).unwrap();
    let session = rig.fill(1 << 20, first, 2);
    let new = std::fs::read(&rig.path).unwrap();
    assert!(
        !new.windows(8)
            .any(|part| part == [2; 8] || part == 77u64.to_le_bytes())
    );
    let cost = |bytes: &[u8]| {
        std::fs::write(&rig.path, bytes).unwrap();
        rig.reread(&rig.open(1 << 20, session))
    };
    assert_eq!(cost(&new), 0);
    for cut in (1..new.len()).step_by(997).chain(new.len() - 9..new.len()) {
        let mut flipped = new.clone();
        flipped[cut] ^= 0x80;
        assert!(cost(&flipped) > 0 && cost(&new[..cut]) == 100);
        // A power cut has kept the new index, and old copies.
        assert!(cost(&[&old[..cut], &new[cut..]].concat()) > 0 || cut == 1);
    }
}

#[test]
fn the_reads_of_a_mount_and_lost_blocks_and_dummies_all_reach_the_device() {
    let rig = CacheRig::new();
    let session = rig.fill(1 << 20, None, 1);
    let open = || CachedDevice::open(rig.device.clone(), &rig.key, &rig.path, 1 << 20, session);
    let cache = open().unwrap();
    assert!(open().is_err(), "it is locked");
    assert_eq!(rig.reread(&cache), 100);
    cache.start_answering();
    *rig.device.accesses.lock() = 0;
    for _ in 0..2 {
        assert_eq!(cache.read(LOST, &mut [0; BLOCK]), Err(Error::Lost(LOST)));
    }
    let mut bytes = [0; BLOCK];
    let (write, read) = (
        Access::Write(Block(1), &[9; BLOCK]),
        Access::Read(Block(1), &mut bytes),
    );
    cache.access(&mut [write, Access::Dummy, read]).unwrap();
    assert_eq!((bytes[0], *rig.device.accesses.lock()), (9, 5));
}

#[test]
fn accesses_that_race_leave_no_stale_copy() {
    let rig = CacheRig::new();
    let cache = rig.open(1000, None);
    for round in 0..200 {
        let work = |thread: u64| {
            let mut random = StdRng::seed_from_u64(4 * round + thread);
            for block in [(); 4].map(|()| Block(random.random_range(0..4))) {
                match random.random() {
                    true => cache.write(block, &[random.random(); BLOCK]).unwrap(),
                    false => cache.read(block, &mut [0; BLOCK]).unwrap(),
                }
            }
        };
        std::thread::scope(|scope| {
            (0..3).for_each(|thread| drop(scope.spawn(move || work(thread))))
        });
        for block in (0..4).map(Block) {
            let mut bytes = [0; BLOCK];
            cache.read(block, &mut bytes).unwrap();
            assert_eq!(bytes[0], rig.device.bytes.lock()[&block]);
        }
    }
}
