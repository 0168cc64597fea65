//! Measures what the paper's tables list: requests, message size, and memory on both sides.
//!
//! Private memory is the heap that the measuring thread holds, apart from the store's own.

#![allow(dead_code, reason = "the tests and the benchmark each read a part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use melfs::internals::slots::SLOT_OVERHEAD;
use melfs::paper::{Scheme, SealedArray, Shuffle, Storage};
use melfs::store::{Listed, MemoryStore, Range, Store, StoreError};
use melfs::{Block, Device};
use parking_lot::Mutex;

/// Bytes in a sealed slot, the unit of every size here.
const SLOT: usize = 256;
/// Bytes that a storage scheme adds to a block, beyond what a slot does.
const STAMP: usize = 8;

thread_local! {
    static HELD: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
    static IN_STORE: Cell<bool> = const { Cell::new(false) };
}

struct Heap;

#[global_allocator]
static HEAP: Heap = Heap;

// SAFETY: both methods hand their arguments on to the system's allocator unchanged.
#[allow(unsafe_code, reason = "an allocator has no safe interface")]
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        hold(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        hold(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn hold(bytes: isize) {
    if !IN_STORE.get() {
        HELD.set(HELD.get() + bytes);
        PEAK.set(PEAK.get().max(HELD.get()));
    }
}

/// What a run cost. Sizes are in slots.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// Calls to `get` and `put`.
    pub requests: u64,
    /// The most of them in one access.
    pub worst_access: u64,
    /// Calls to `delete`.
    pub deletes: u64,
    /// Slots read and written.
    pub moved: u64,
    /// The most in one request.
    pub message: u64,
    /// The most on the store at once.
    pub stored: u64,
    /// The most heap that the client held.
    pub private: u64,
}

/// One shuffle of `n` items, after their upload.
pub fn shuffle_cost(n: u32, shuffle: Shuffle) -> Cost {
    let meter = Meter::start(SLOT);
    let size = SLOT - SLOT_OVERHEAD;
    let mut array = SealedArray::upload(meter.clone(), n, size, shuffle, |_, _| {}).unwrap();
    meter.forget_requests();
    assert_eq!(array.shuffle(|key| n - 1 - key), Ok(1));
    meter.cost()
}

/// `accesses` writes to a new storage of `n` blocks.
pub fn storage_cost(n: u64, scheme: Scheme, accesses: u64) -> Cost {
    let meter = Meter::start(SLOT);
    let size = SLOT - SLOT_OVERHEAD - STAMP;
    let storage = Storage::create(meter.clone(), n, size, scheme).unwrap();
    meter.writes(&storage, accesses)
}

/// A store in memory that keeps a [`Cost`].
pub struct Meter {
    store: MemoryStore,
    slot: u64,
    held_before: isize,
    tally: Mutex<Tally>,
}

/// Sizes are in bytes.
#[derive(Default)]
struct Tally {
    cost: Cost,
    sizes: HashMap<String, u64>,
    stored: u64,
}

impl Tally {
    fn request(&mut self, bytes: usize) {
        self.cost.requests += 1;
        self.cost.moved += bytes as u64;
        self.cost.message = self.cost.message.max(bytes as u64);
    }
}

impl Meter {
    /// Counts in slots of `slot` bytes, and this thread's memory from now on.
    pub fn start(slot: usize) -> Arc<Self> {
        PEAK.set(HELD.get());
        Arc::new(Self {
            store: MemoryStore::default(),
            slot: slot as u64,
            held_before: HELD.get(),
            tally: Mutex::default(),
        })
    }

    /// The cost of writing to the blocks of a device on this store in turn.
    pub fn writes(&self, device: &dyn Device, accesses: u64) -> Cost {
        self.forget_requests();
        let (data, mut worst_access) = (vec![1; device.block_size()], 0);
        for access in 0..accesses {
            let before = self.cost().requests;
            let block = Block(access % device.blocks());
            device.write(block, &data).unwrap();
            worst_access = worst_access.max(self.cost().requests - before);
        }
        Cost {
            worst_access,
            ..self.cost()
        }
    }

    fn forget_requests(&self) {
        let mut tally = self.tally.lock();
        tally.cost = Cost {
            stored: tally.stored,
            ..Cost::default()
        };
    }

    fn cost(&self) -> Cost {
        let cost = self.tally.lock().cost;
        Cost {
            moved: cost.moved / self.slot,
            message: cost.message / self.slot,
            stored: cost.stored / self.slot,
            private: (PEAK.get() - self.held_before) as u64 / self.slot,
            ..cost
        }
    }

    fn inside<T>(&self, call: impl FnOnce(&mut Tally) -> T) -> T {
        IN_STORE.set(true);
        let outcome = call(&mut self.tally.lock());
        IN_STORE.set(false);
        outcome
    }
}

impl Store for Meter {
    fn put(&self, name: &str, data: &[u8]) -> Result<(), StoreError> {
        self.inside(|tally| {
            tally.request(data.len());
            tally.sizes.insert(name.to_owned(), data.len() as u64);
            tally.stored += data.len() as u64;
            tally.cost.stored = tally.cost.stored.max(tally.stored);
            self.store.put(name, data)
        })
    }

    fn get(&self, ranges: &mut [Range<'_>]) -> Result<(), StoreError> {
        self.inside(|tally| {
            tally.request(ranges.iter().map(|range| range.into.len()).sum());
            self.store.get(ranges)
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<Listed>, StoreError> {
        self.store.list(folder)
    }

    fn delete(&self, names: &[String]) -> Result<(), StoreError> {
        self.inside(|tally| {
            tally.cost.deletes += 1;
            let freed = names.iter().filter_map(|name| tally.sizes.remove(name));
            tally.stored -= freed.sum::<u64>();
            self.store.delete(names)
        })
    }

    fn sync(&self, names: &[String]) -> Result<(), StoreError> {
        self.store.sync(names)
    }
}
