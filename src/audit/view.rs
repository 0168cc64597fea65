//! What the store sees of one run: which places were read and written, and when.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::control::Control;
use super::workload::{ACCESSES, BLOCK_SIZE, BLOCKS, Workload};
use crate::crypto::Key;
use crate::device::Device;
use crate::error::Result;
use crate::oram::{self, BlockVolume, LayoutKind, Options, VolumeSettings};
use crate::store::{MemoryStore, Recorded, Request, Store};

/// How blocks are kept on the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// Encrypted, each in a fixed place.
    Control,
    /// In a volume.
    Melfs(LayoutKind),
}

/// Small enough that a run rebuilds every level, the last with a distribution phase.
const SETTINGS: VolumeSettings = VolumeSettings {
    size: BLOCKS * BLOCK_SIZE as u64,
    memory: 96 * BLOCK_SIZE as u64,
    block_size: BLOCK_SIZE as u32,
    levels: Some(3),
    ..VolumeSettings::DEFAULT
};

/// A range of bytes that was read or written.
pub struct Touch {
    /// The access during which it happened.
    pub time: u64,
    pub is_write: bool,
    /// Where it is, if each new object takes the first gap that fits, as on a disk.
    pub place: Range<u64>,
}

#[derive(Default)]
pub struct View {
    pub touches: Vec<Touch>,
    pub requests: u64,
    /// Reads of a range that was read before.
    pub rereads: u64,
    /// The objects that exist: each one's place, and the ranges read from it.
    objects: HashMap<String, (Range<u64>, Vec<Range<u64>>)>,
}

/// Runs a workload on a new device, with new keys.
pub fn watch(subject: Subject, workload: Workload) -> Result<View> {
    let store = Arc::new(Recorded::new(Arc::new(MemoryStore::default())));
    let device = open(subject, Arc::clone(&store) as _)?;
    let mut view = View::default();
    for time in 0..ACCESSES {
        workload.step(&*device, time)?;
        for request in store.take() {
            view.see(time, request);
        }
    }
    Ok(view)
}

fn open(subject: Subject, store: Arc<dyn Store>) -> Result<Box<dyn Device>> {
    let key = Key::random();
    let Subject::Melfs(layout) = subject else {
        return Ok(Box::new(Control { store, key }));
    };
    oram::create(&*store, &key, &VolumeSettings { layout, ..SETTINGS })?;
    let options = Options {
        lockstep: true,
        ..Options::default()
    };
    Ok(Box::new(BlockVolume::open(store, &key, options)?))
}

impl View {
    fn see(&mut self, time: u64, request: Request) {
        self.requests += 1;
        match request {
            Request::Put { name, size } => {
                let start = self.first_gap(size);
                self.objects.insert(name, (start..start + size, Vec::new()));
                self.touch(time, true, start..start + size);
            }
            Request::Get { ranges } => {
                for range in ranges {
                    let Some((object, read)) = self.objects.get_mut(&range.name) else {
                        continue;
                    };
                    let start = object.start + range.offset;
                    let place = start..start + range.length;
                    self.rereads += u64::from(read.contains(&place));
                    read.push(place.clone());
                    self.touch(time, false, place);
                }
            }
            Request::Delete { names } => names.iter().for_each(|n| _ = self.objects.remove(n)),
            Request::List { .. } | Request::Sync { .. } => {}
        }
    }

    fn touch(&mut self, time: u64, is_write: bool, place: Range<u64>) {
        self.touches.push(Touch {
            time,
            is_write,
            place,
        });
    }

    fn first_gap(&self, size: u64) -> u64 {
        let mut taken: Vec<_> = self.objects.values().map(|(place, _)| place).collect();
        taken.sort_unstable_by_key(|place| place.start);
        let mut start = 0;
        for place in taken {
            if place.start - start >= size {
                break;
            }
            start = place.end;
        }
        start
    }
}
