//! The plain content of a slot, in pooled buffers.

use std::sync::Arc;

use parking_lot::Mutex;

/// Bytes of label after an item's payload.
pub const LABEL: usize = 8;
/// The label of a dummy.
pub const DUMMY: u64 = u64::MAX;

/// Buffers to use again, so that the allocator neither fragments nor faults pages in anew.
#[derive(Default)]
pub struct Pool(Mutex<Vec<Vec<u8>>>);

impl Pool {
    /// A buffer of at least `length` bytes, with any content.
    pub fn take(self: &Arc<Self>, length: usize) -> Buffer {
        let pooled = self.0.lock().pop();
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
    pool: Arc<Pool>,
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
    pub fn label(&self) -> u64 {
        label_of(self.plain())
    }

    /// The content.
    pub fn payload(&self) -> &[u8] {
        &self.plain()[..self.plain().len() - LABEL]
    }

    pub(super) fn plain(&self) -> &[u8] {
        &self.0.bytes
    }
}

pub fn label_of(plain: &[u8]) -> u64 {
    plain
        .last_chunk()
        .map_or(DUMMY, |label| u64::from_le_bytes(*label))
}
