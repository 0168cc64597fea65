//! Sends files to a local disk, a few at a time, and keeps the errors that come of it.
//!
//! Every round of accesses waits for a sync of the client's log, as a rule on the same disk. Behind
//! a long queue of writes, that would stop the accesses until the queue is empty.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Weak};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::syscalls::{await_write_back, start_write_back};

/// The bytes that may be on their way to the disk when another file starts, if nobody waits for it.
const EARLY: u64 = 4 << 20;
/// The same for a sync, which must also get its share of a disk that others keep busy.
pub(super) const URGENT: u64 = 32 << 20;

/// A file on its way to the disk. The kernel reports a failure to write it once, and forgets that
/// along with the inode unless the file is open.
pub(super) struct Outgoing {
    file: File,
    /// Locked while the kernel is asked, so that nobody finds an error taken and not yet noted.
    outcome: Mutex<Result<(), Errno>>,
}

impl Outgoing {
    pub(super) fn new(file: File) -> Arc<Self> {
        let outcome = Mutex::new(Ok(()));
        Arc::new(Self { file, outcome })
    }

    /// Writes the file and waits for that. Gives any error that it has had since it was opened.
    pub(super) fn finish(&self) -> Result<(), Errno> {
        self.ask(|file| start_write_back(file).and_then(|()| await_write_back(file)))
    }

    /// Makes the file durable, and gives any such error too.
    pub(super) fn sync(&self) -> Result<(), Errno> {
        self.ask(File::sync_data)
    }

    fn ask(&self, call: impl FnOnce(&File) -> io::Result<()>) -> Result<(), Errno> {
        let mut outcome = self.outcome.lock();
        let errno = |error: io::Error| error.raw_os_error().map_or(Errno::EIO, Errno::from_raw);
        *outcome = outcome.and(call(&self.file).map_err(errno));
        *outcome
    }
}

/// Writes the files out. Each keeps its own error.
pub(super) fn write_all(files: impl Iterator<Item = Arc<Outgoing>>, window: u64) {
    let (mut started, mut bytes) = (VecDeque::new(), 0);
    let finish = |file: Weak<Outgoing>| file.upgrade().map(|file| file.finish());
    for outgoing in files {
        let length = outgoing.file.metadata().map_or(0, |found| found.len());
        let _ = outgoing.ask(start_write_back);
        // A file that is deleted meanwhile must not be held open.
        started.push_back((Arc::downgrade(&outgoing), length));
        bytes += length;
        while bytes > window
            && let Some((oldest, length)) = started.pop_front()
        {
            finish(oldest);
            bytes -= length;
        }
    }
    for (file, _) in started {
        finish(file);
    }
}

/// Starts a thread that writes out the files sent to it, if they are still wanted by then.
pub(super) fn start_thread(most_waiting: usize) -> SyncSender<Weak<Outgoing>> {
    let (sender, files) = sync_channel::<Weak<Outgoing>>(most_waiting);
    let run = move || write_all(files.iter().filter_map(|file| file.upgrade()), EARLY);
    let _ = std::thread::Builder::new()
        .name("write-back".into())
        .spawn(run);
    sender
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_that_the_kernel_reports_once_is_kept() {
        let file = Outgoing::new(tempfile::tempfile().unwrap());
        write_all([Arc::clone(&file)].into_iter(), EARLY);
        assert_eq!(file.sync(), Ok(()));
        let _ = file.ask(|_| Err(Errno::ENOSPC.into()));
        assert_eq!([file.finish(), file.sync()], [Err(Errno::ENOSPC); 2]);
    }
}
