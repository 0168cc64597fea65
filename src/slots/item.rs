//! The plain content of a slot, in pooled buffers.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

/// Bytes of label after an item's payload.
pub const LABEL: usize = 8;

/// Which item a slot holds. It is secret, so it cannot be printed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label(pub u64);

impl Label {
    /// The label of a slot that holds no item.
    pub(super) const DUMMY: Self = Self(u64::MAX);

    /// The item's number. The upper half of a label is for flags.
    pub fn number(self) -> u32 {
        self.0 as u32
    }
}

impl From<u32> for Label {
    fn from(number: u32) -> Self {
        Self(number.into())
    }
}

/// A buffer may always be this much longer than is asked for.
const SLACK: usize = 512 << 10;

/// Buffers to use again, so that the allocator neither fragments nor faults pages in anew.
#[derive(Default)]
pub struct BufferPool(Mutex<VecDeque<Vec<u8>>>);

impl BufferPool {
    /// A buffer of at least `length` bytes, with any content.
    pub fn take(self: &Arc<Self>, length: usize) -> Buffer {
        let mut pool = self.0.lock();
        let longest = length + (length / 4).max(SLACK);
        let fits = |bytes: &Vec<u8>| (length..=longest).contains(&bytes.len());
        let fitting = pool.iter().rposition(fits).and_then(|at| pool.remove(at));
        let mut freed = if fitting.is_some() { length } else { 0 };
        // A new buffer takes the place of old ones, so the pool never outgrows its busiest moment.
        while freed < length
            && let Some(oldest) = pool.pop_front()
        {
            freed += oldest.len();
        }
        drop(pool);
        Buffer {
            bytes: fitting.unwrap_or_else(|| vec![0; length]),
            pool: Arc::clone(self),
        }
    }
}

/// Bytes that return to their pool when dropped.
pub struct Buffer {
    pub bytes: Vec<u8>,
    pool: Arc<BufferPool>,
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.pool
            .0
            .lock()
            .push_back(std::mem::take(&mut self.bytes));
    }
}

/// A payload, and the secret label that says which item it is. Clones share the bytes.
#[derive(Clone)]
pub struct Item(Arc<Buffer>);

impl Item {
    pub(super) fn new(buffer: Buffer) -> Self {
        Self(Arc::new(buffer))
    }

    /// Which item this is.
    pub fn label(&self) -> Label {
        label_of(self.plain())
    }

    /// The content.
    pub fn payload(&self) -> &[u8] {
        &self.plain()[..self.plain().len() - LABEL]
    }

    /// The payload, then the label.
    pub fn plain(&self) -> &[u8] {
        &self.0.bytes
    }
}

pub fn label_of(plain: &[u8]) -> Label {
    plain
        .last_chunk()
        .map_or(Label::DUMMY, |label| Label(u64::from_le_bytes(*label)))
}
