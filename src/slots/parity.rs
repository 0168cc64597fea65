//! The arithmetic of parity. It works on sealed bytes, so it cannot tell an entry from a dummy.

use parking_lot::{Condvar, Mutex};

use super::item::Buffer;

/// XORs `bytes` into the start of `sum`.
pub fn add(sum: &mut [u8], bytes: &[u8]) {
    let (sums, sum_rest) = sum[..bytes.len()].as_chunks_mut::<16>();
    let (words, rest) = bytes.as_chunks::<16>();
    for (sum, word) in sums.iter_mut().zip(words) {
        *sum = (u128::from_ne_bytes(*sum) ^ u128::from_ne_bytes(*word)).to_ne_bytes();
    }
    for (sum, byte) in sum_rest.iter_mut().zip(rest) {
        *sum ^= byte;
    }
}

/// The parity of a stripe whose objects are being sealed by several threads.
pub struct ParitySum {
    /// The sum, and how many objects it still lacks.
    state: Mutex<(Option<Buffer>, u32)>,
    whole: Condvar,
}

impl ParitySum {
    pub fn of(objects: u32) -> Self {
        Self {
            state: Mutex::new((None, objects)),
            whole: Condvar::new(),
        }
    }

    /// Adds an object. The first to come takes the buffer, from `zeros`.
    pub fn add(&self, sealed: &[u8], zeros: impl FnOnce() -> Buffer) {
        let mut state = self.state.lock();
        add(&mut state.0.get_or_insert_with(zeros).bytes, sealed);
        state.1 -= 1;
        self.whole.notify_all();
    }

    /// Waits for the last object.
    pub fn take(&self) -> Option<Buffer> {
        let mut state = self.state.lock();
        self.whole.wait_while(&mut state, |state| state.1 > 0);
        state.0.take()
    }
}
