//! Opening and closing a filesystem, and running operations under its lock.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::{Mutex, MutexGuard};

use super::alarm::Alarm;
use super::budget::IN_FLIGHT;
use super::disk::{Disk, Wanted};
use super::draft::Draft;
use super::error::{FsError, FsResult, Halt, Step};
use super::opening::Opening;
use super::state::State;
use super::superblock::Superblock;
use crate::device::Device;
use crate::error::{Error, Result};

/// How long a change stays in memory. With the commit's delay, this is under five seconds.
const CHECKPOINT_DELAY: Duration = Duration::from_millis(1500);
/// After this many halts an operation reads nodes under the lock, where none can be evicted.
const PATIENCE: u32 = 16;

/// How to open a filesystem.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Refuse changes, and write no block. Reads are still followed by commits.
    pub read_only: bool,
}

/// A filesystem on a device. Dropping it without `close` is a crash.
pub struct Filesystem {
    pub(super) core: Arc<Core>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// What the background threads share with the callers.
pub(super) struct Core {
    pub disk: Arc<Disk>,
    pub read_only: bool,
    /// Held for a whole checkpoint, and taken before `state`.
    pub checkpointing: Mutex<()>,
    pub state: Mutex<State>,
    pub checkpoint_alarm: Alarm,
}

impl Filesystem {
    /// Opens the filesystem on a device. A device that is all zeros holds an empty one.
    pub fn open(device: Arc<dyn Device>, options: Options) -> Result<Self> {
        let disk = Disk::new(device.clone())?;
        let opening = Opening::perform(&disk, device, options)?;
        let mut state = State::new(disk, opening.superblock)?;
        state.has_old_orphans = opening.has_orphans;
        for (pointer, node) in opening.nodes {
            state.tree.nodes.remember(pointer, node);
        }
        let filesystem = Self::without_threads(state, options);
        for _ in 0..IN_FLIGHT {
            filesystem.spawn("fs-read", |core| core.disk.serve_reads())?;
            filesystem.spawn("fs-write", |core| core.disk.serve_writes())?;
        }
        // Two timers, so that a commit follows an access in the same way whatever the access did.
        filesystem.spawn("fs-checkpoint", |core| {
            while core.checkpoint_alarm.wait() && core.checkpoint().is_ok() {}
        })?;
        filesystem.spawn("fs-commit", |core| {
            while core.disk.commit_alarm.wait() && core.disk.commit().is_ok() {}
        })?;
        Ok(filesystem)
    }

    /// Opens the filesystem without looking at its tree. It writes only at checkpoints.
    pub(super) fn on_draft(draft: Arc<Draft>, options: Options) -> Result<Self> {
        let disk = Disk::on_draft(draft)?;
        let found = Superblock::find(&disk)?;
        if !options.read_only {
            super::checkpoint::prepare(&disk, &found)?;
        }
        let state = State::new(disk, found.newest)?;
        Ok(Self::without_threads(state, options))
    }

    fn without_threads(state: State, options: Options) -> Self {
        let core = Arc::new(Core {
            disk: state.disk.clone(),
            state: Mutex::new(state),
            read_only: options.read_only,
            checkpointing: Mutex::new(()),
            checkpoint_alarm: Alarm::new(CHECKPOINT_DELAY),
        });
        Self {
            core,
            threads: Mutex::default(),
        }
    }

    fn spawn(&self, name: &str, work: fn(&Core)) -> Result<()> {
        let core = self.core.clone();
        let thread = std::thread::Builder::new()
            .name(name.into())
            .spawn(move || work(&core));
        let thread =
            thread.map_err(|error| Error::Other(format!("cannot start a thread: {error}")))?;
        self.threads.lock().push(thread);
        Ok(())
    }

    /// Makes every change so far durable.
    pub fn sync(&self) -> Result<()> {
        self.core.checkpoint()?;
        self.core.disk.commit()
    }

    /// Commits, and stops using the device. Operations that come later fail.
    pub fn close(&self) -> Result<()> {
        if std::mem::replace(&mut self.core.state.lock().closed, true) {
            return Ok(());
        }
        let result = self.sync();
        self.stop();
        result
    }

    fn stop(&self) {
        self.core.disk.stop();
        self.core.checkpoint_alarm.stop();
        for thread in self.threads.lock().drain(..) {
            // The thread has already reported its own panic.
            thread.join().ok();
        }
    }

    /// How long ago the last operation was.
    pub fn idle_for(&self) -> Duration {
        self.core.state.lock().last_use.elapsed()
    }

    /// Runs an operation that changes nothing.
    pub(super) fn view<T>(&self, mut operation: impl FnMut(&mut State) -> Step<T>) -> FsResult<T> {
        let (mut halts, mut settled) = (0, false);
        loop {
            let mut state = self.core.state.lock();
            if state.closed {
                return Err(Errno::ENOTCONN.into());
            }
            state.last_use = Instant::now();
            state.enter(settled, halts < PATIENCE);
            let halt = match operation(&mut state) {
                Ok(value) => return Ok(value),
                Err(halt) => halt,
            };
            halts += 1;
            settled |= matches!(halt, Halt::NeedRoom);
            self.resolve(halt, state)?;
        }
    }

    /// Does, without the lock, the slow work that an attempt halted for.
    fn resolve(&self, halt: Halt, state: MutexGuard<State>) -> FsResult<()> {
        let disk = &self.core.disk;
        match halt {
            Halt::Failed(error) => return Err(error),
            Halt::NeedNode(pointer) => {
                let sequence = state.totals.sequence;
                drop(state);
                let node = disk.read_node(pointer);
                let mut state = self.core.state.lock();
                // After a checkpoint, the blocks may have been freed and given to something else.
                if state.totals.sequence == sequence {
                    state.tree.nodes.remember(pointer, Arc::new(node?));
                }
            }
            Halt::NeedData(blocks) => {
                let mut wanted = Wanted::new();
                let loads: Vec<_> = blocks
                    .iter()
                    .map(|&block| disk.request(block, &mut wanted))
                    .collect();
                drop(state);
                disk.fetch(wanted);
                loads.iter().try_for_each(|load| load.wait().map(drop))?;
            }
            Halt::NeedRoom => {
                let has_old_orphans = state.has_old_orphans;
                drop(state);
                if has_old_orphans {
                    if let Err(error) = self.reclaim_old_orphans(u64::MAX) {
                        log::warn!("the space of removed files was not reclaimed: {error}");
                    }
                    self.core.state.lock().has_old_orphans = false;
                }
                self.await_forget();
                self.core.checkpoint()?;
            }
            Halt::NeedCheckpoint => {
                drop(state);
                self.core.checkpoint()?;
            }
        }
        Ok(())
    }

    /// Runs an operation that changes things. It makes its checks, calls `State::admit`, and then
    /// makes its changes. A failure after that leaves half a change, which must never be written.
    pub(super) fn edit<T>(&self, mut operation: impl FnMut(&mut State) -> Step<T>) -> FsResult<T> {
        let core = &self.core;
        if core.read_only {
            return Err(Errno::EROFS.into());
        }
        core.disk.throttle();
        self.view(|state| {
            core.disk.healthy()?;
            if state.tree.nodes.dirty_count() >= core.disk.budget.dirty_nodes {
                return Err(Halt::NeedCheckpoint);
            }
            let result = operation(state);
            if !state.attempt.begun {
                return result;
            }
            core.checkpoint_alarm.set();
            result.map_err(|halt| {
                let error = Error::from(halt);
                core.disk.fail(&error);
                Halt::Failed(FsError::Volume(error))
            })
        })
    }
}

impl Drop for Filesystem {
    fn drop(&mut self) {
        self.stop();
    }
}
