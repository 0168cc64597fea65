//! Opening, syncing and closing a filesystem, and its background threads.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::opening;
use super::parts::FsParts;
use super::repack::Repacker;
use super::runner::OpRunner;
use crate::crypto::Key;
use crate::device::Device;
use crate::fs::disk::IN_FLIGHT;
use crate::fs::error::{FsError, FsResult};
use crate::fs::halt::Tried;
use crate::fs::records::{Ino, MarkKey};

/// How to open a filesystem.
#[derive(Clone, Copy, Debug, Default)]
pub struct FsOptions {
    /// Refuse changes, and write no block. Reads are still followed by commits.
    pub read_only: bool,
}

/// A filesystem on a device. Dropping it without `close` is a crash. Its operations are in `ops/`.
pub struct Filesystem {
    runner: Arc<OpRunner>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    repacker: Repacker,
    last_use: Mutex<Instant>,
}

impl Filesystem {
    /// Opens the filesystem on a device. A device that is all zeros holds an empty one. `key`
    /// is the volume's master key, from which the key for marks is derived.
    pub fn open(device: Arc<dyn Device>, key: &Key, options: FsOptions) -> FsResult<Self> {
        let filesystem = Self {
            runner: Arc::new(opening::open(
                device,
                &MarkKey::new(key),
                options.read_only,
            )?),
            threads: Mutex::default(),
            repacker: Repacker::default(),
            last_use: Mutex::new(Instant::now()),
        };
        for _ in 0..IN_FLIGHT {
            filesystem.spawn("fs-read", |runner| runner.disk().cache().serve())?;
            filesystem.spawn("fs-write", |runner| runner.disk().writes().serve())?;
        }
        // Two timers, so that a commit follows an access in the same way whatever the access did.
        filesystem.spawn("fs-checkpoint", |runner| {
            while runner.timer().wait() && runner.checkpoint().is_ok() {}
            runner.timer().stop();
        })?;
        if !filesystem.runner.timer().is_cued() {
            filesystem.spawn("fs-commit", |runner| {
                let disk = runner.disk();
                while disk.link().commit_alarm().wait() && disk.commit().is_ok() {}
            })?;
        }
        Ok(filesystem)
    }

    fn spawn(&self, name: &str, work: fn(&OpRunner)) -> FsResult<()> {
        let runner = self.runner.clone();
        let thread = std::thread::Builder::new()
            .name(name.into())
            .spawn(move || work(&runner));
        let errno = |error| Errno::try_from(error).unwrap_or(Errno::UnknownErrno);
        let thread = thread.map_err(|error| FsError::NoThread(errno(error)))?;
        self.threads.lock().push(thread);
        Ok(())
    }

    pub(in crate::fs) fn runner(&self) -> &OpRunner {
        &self.runner
    }

    /// Runs a caller's operation that changes nothing.
    pub(in crate::fs) fn view<T>(
        &self,
        operation: impl FnMut(&mut FsParts) -> Tried<T>,
    ) -> FsResult<T> {
        self.note_use();
        self.runner.view(operation)
    }

    /// The same, for one that only asks about an inode. Programs that watch the list of mounts
    /// keep asking about the root, so that is no use.
    pub(in crate::fs) fn describe<T>(
        &self,
        ino: Ino,
        operation: impl FnMut(&mut FsParts) -> Tried<T>,
    ) -> FsResult<T> {
        match ino {
            Ino::ROOT => self.runner.view(operation),
            _ => self.view(operation),
        }
    }

    /// Runs a caller's operation that changes things.
    pub(in crate::fs) fn edit<T>(
        &self,
        operation: impl FnMut(&mut FsParts) -> Tried<T>,
    ) -> FsResult<T> {
        self.note_use();
        self.edit_unasked(operation)
    }

    /// The same, for one that is no use of the filesystem.
    pub(in crate::fs) fn edit_unasked<T>(
        &self,
        mut operation: impl FnMut(&mut FsParts) -> Tried<T>,
    ) -> FsResult<T> {
        loop {
            match self.runner.edit(&mut operation) {
                Err(FsError::Refused(Errno::ENOSPC)) if self.repacker.make_room(&self.runner) => {}
                result => return result.inspect(|_| self.repacker.tidy(&self.runner)),
            }
        }
    }

    /// Makes every change so far durable.
    pub fn sync(&self) -> FsResult<()> {
        self.runner.checkpoint()?;
        self.runner.disk().commit()
    }

    /// Commits, and stops using the device. Operations that come later fail.
    pub fn close(&self) -> FsResult<()> {
        if self.runner.close() {
            return Ok(());
        }
        let result = self.sync();
        self.stop();
        result
    }

    fn stop(&self) {
        self.runner.disk().stop();
        self.runner.timer().stop();
        for thread in self.threads.lock().drain(..) {
            // The thread has already reported its own panic.
            thread.join().ok();
        }
    }

    fn note_use(&self) {
        *self.last_use.lock() = Instant::now();
    }

    /// How long ago the filesystem was last used. What `df` asks, and forgetting, are no use.
    pub fn idle_for(&self) -> Duration {
        self.last_use.lock().elapsed()
    }
}

impl Drop for Filesystem {
    fn drop(&mut self) {
        self.stop();
    }
}
