//! The spans that nothing refers to any more, and how much the store holds in all.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::names::SpanId;

/// Objects and slots, parity included.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SpanSize {
    /// How many objects.
    pub objects: u32,
    /// How many slots.
    pub slots: u64,
}

#[derive(Default)]
pub struct Trash {
    spans: Mutex<Vec<(SpanId, SpanSize)>>,
    /// Slots on the store, in use or not.
    held: AtomicU64,
}

/// Objects that were taken from the trash. They count as held until this is dropped.
pub struct Garbage {
    /// The objects to delete.
    pub names: Vec<String>,
    slots: u64,
    trash: Arc<Trash>,
}

impl Trash {
    pub fn hold(&self, slots: u64) {
        self.held.fetch_add(slots, Relaxed);
    }

    pub fn held(&self) -> u64 {
        self.held.load(Relaxed)
    }

    pub fn add(&self, span: SpanId, size: SpanSize) {
        self.spans.lock().push((span, size));
    }

    pub fn is_empty(&self) -> bool {
        self.spans.lock().is_empty()
    }

    pub fn take(self: &Arc<Self>, most: usize) -> Garbage {
        let (mut spans, mut names, mut slots) = (self.spans.lock(), Vec::new(), 0);
        while let Some((span, size)) = spans.last_mut().filter(|_| names.len() < most) {
            let share = size.slots / u64::from(size.objects);
            (size.objects, size.slots, slots) =
                (size.objects - 1, size.slots - share, slots + share);
            names.push(span.name(size.objects));
            spans.pop_if(|(_, size)| size.objects == 0);
        }
        let trash = Arc::clone(self);
        Garbage {
            names,
            slots,
            trash,
        }
    }
}

impl Drop for Garbage {
    fn drop(&mut self) {
        self.trash.held.fetch_sub(self.slots, Relaxed);
    }
}
