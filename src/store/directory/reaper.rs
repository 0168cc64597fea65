//! Frees the blocks of removed files in the background.
//!
//! A file's blocks are freed when it has no name and is no longer open. With `discard`, that waits
//! for the disk, behind every write in its queue.

use std::fs::File;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex};

use super::files::descriptor_budget;

/// The most files that are being freed at once. As many again may wait their turn.
const THREADS: u64 = 8;

#[derive(Default)]
pub(super) struct Reaper {
    tally: Arc<Reaped>,
    /// The threads end when this is dropped.
    queue: OnceLock<SyncSender<(File, Owed)>>,
}

#[derive(Default)]
struct Reaped {
    /// The bytes that were ever owed, and those of them that are free.
    bytes: Mutex<(u64, u64)>,
    freed: Condvar,
}

/// Bytes that still take room on the disk. They count as free once this is dropped.
pub(super) struct Owed {
    tally: Arc<Reaped>,
    bytes: u64,
}

impl Drop for Owed {
    fn drop(&mut self) {
        self.tally.bytes.lock().1 += self.bytes;
        self.tally.freed.notify_all();
    }
}

impl Reaper {
    /// Counts a file that is about to be removed.
    pub(super) fn owe(&self, bytes: u64) -> Owed {
        self.tally.bytes.lock().0 += bytes;
        let tally = Arc::clone(&self.tally);
        Owed { tally, bytes }
    }

    /// The bytes that were ever owed.
    pub(super) fn owed(&self) -> u64 {
        self.tally.bytes.lock().0
    }

    /// The bytes that are not free yet.
    pub(super) fn outstanding(&self) -> u64 {
        let (owed, freed) = *self.tally.bytes.lock();
        owed - freed
    }

    /// Waits until this many bytes have been freed in all.
    pub(super) fn await_freed(&self, bytes: u64) {
        let mut tally = self.tally.bytes.lock();
        (self.tally.freed).wait_while(&mut tally, |(_, freed)| *freed < bytes);
    }

    /// Closes a file that has no name any more. If no thread can start, that happens at once.
    pub(super) fn close(&self, file: File, owed: Owed) {
        let _ = self.queue.get_or_init(start_threads).send((file, owed));
    }
}

fn start_threads() -> SyncSender<(File, Owed)> {
    let threads = descriptor_budget(32, THREADS).get();
    let (sender, queue) = sync_channel(threads);
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..threads {
        let queue = Arc::clone(&queue);
        let next = move || queue.lock().recv().ok();
        let run = move || std::iter::from_fn(next).for_each(drop);
        let _ = std::thread::Builder::new().name("reaper".into()).spawn(run);
    }
    sender
}
