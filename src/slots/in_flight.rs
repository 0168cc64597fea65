//! Bounds the slots in long requests at one time, and so the memory that their buffers take.

use parking_lot::{Condvar, FairMutex, Mutex};

/// A request under this share of the bound does not count, so that an fsync never waits here.
const SHORT: u32 = 128;

pub struct InFlight {
    most: u32,
    taken: Mutex<u32>,
    freed: Condvar,
    /// Requests go in turn, or short ones could keep a long one out.
    queue: FairMutex<()>,
}

/// A request that counts against the bound, until this is dropped.
pub struct Admitted<'a> {
    bound: &'a InFlight,
    slots: u32,
}

impl InFlight {
    pub fn new(most: u32) -> Self {
        Self {
            most,
            taken: Mutex::new(0),
            freed: Condvar::new(),
            queue: FairMutex::default(),
        }
    }

    /// Waits until there is room. A request that exceeds the bound goes alone.
    pub fn admit(&self, slots: u32) -> Option<Admitted<'_>> {
        if slots < self.most / SHORT {
            return None;
        }
        let (slots, _turn) = (slots.min(self.most), self.queue.lock());
        let mut taken = self.taken.lock();
        (self.freed).wait_while(&mut taken, |taken| slots > self.most - *taken);
        *taken += slots;
        Some(Admitted { bound: self, slots })
    }
}

impl Drop for Admitted<'_> {
    fn drop(&mut self) {
        *self.bound.taken.lock() -= self.slots;
        self.bound.freed.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

    use super::*;

    #[test]
    fn long_requests_keep_to_the_bound_and_short_ones_pass() {
        let (bound, now) = (InFlight::new(1000), AtomicU32::new(0));
        std::thread::scope(|scope| {
            for slots in [100, 300, 400, 700, 1000, 5000] {
                let (bound, now) = (&bound, &now);
                scope.spawn(move || {
                    for _ in 0..200 {
                        let (_admitted, counted) = (bound.admit(slots), slots.min(1000));
                        assert!(now.fetch_add(counted, SeqCst) + counted <= 1000);
                        std::thread::yield_now();
                        now.fetch_sub(counted, SeqCst);
                    }
                });
            }
        });
        let _all = bound.admit(1000);
        assert!(bound.admit(6).is_none());
    }
}
