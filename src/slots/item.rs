//! The plain content of a slot, in pooled buffers.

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

/// How many of a pool's buffers are looked at for one that fits.
const MOST_COMPARED: usize = 32;

/// Buffers to use again, so that the allocator neither fragments nor faults pages in anew.
#[derive(Default)]
pub struct BufferPool(Mutex<Vec<Vec<u8>>>);

impl BufferPool {
    /// A buffer of at least `length` bytes, with any content.
    pub fn take(self: &Arc<Self>, length: usize) -> Buffer {
        let pooled = {
            // The closest fit, or every buffer would come to be as long as the longest request.
            let mut pool = self.0.lock();
            let latest = pool.len().saturating_sub(MOST_COMPARED)..pool.len();
            let is_exact = pool.last().is_some_and(|bytes| bytes.len() == length);
            let misfit = |&at: &usize| (pool[at].len() < length, pool[at].len().abs_diff(length));
            let best = if is_exact {
                latest.last()
            } else {
                latest.min_by_key(misfit)
            };
            best.map(|at| pool.swap_remove(at))
        };
        let fitting = pooled.filter(|bytes| bytes.len() >= length);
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
        self.pool.0.lock().push(std::mem::take(&mut self.bytes));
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
