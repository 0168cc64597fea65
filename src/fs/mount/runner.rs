//! Runs operations under the filesystem's one lock, and does the slow work that they halt for.

use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::checkpoint::{PendingCheckpoint, supersede_leftovers};
use super::parts::FsParts;
use super::timer::CheckpointTimer;
use crate::device::Device;
use crate::fs::disk::{ClaimedLoads, Disk, Draft, StoredSuperblock};
use crate::fs::error::FsResult;
use crate::fs::halt::{OpHalt, Tried};
use crate::fs::records::{MarkKey, Superblock};

/// After this many halts an operation reads nodes under the lock, where none can be evicted.
const MOST_HALTS: u32 = 16;
/// How long after an unlink the kernel may take to give up a file that is not open.
const FORGET_DELAY: Duration = Duration::from_millis(100);

/// What the callers and the background threads share.
pub struct OpRunner {
    disk: Arc<Disk>,
    key: MarkKey,
    read_only: bool,
    /// Held for a whole checkpoint, and taken before `guarded`.
    checkpointing: Mutex<()>,
    guarded: Mutex<GuardedParts>,
    timer: CheckpointTimer,
}

struct GuardedParts {
    parts: FsParts,
    /// The number of the newest checkpoint.
    sequence: u64,
    /// Whether to look for orphans of earlier mounts before calling the volume full.
    may_have_old_orphans: bool,
    closed: bool,
}

impl OpRunner {
    pub(super) fn new(
        disk: Arc<Disk>,
        key: &MarkKey,
        stored: Option<Superblock>,
        read_only: bool,
    ) -> FsResult<Self> {
        let guarded = Mutex::new(GuardedParts {
            parts: FsParts::new(&disk, stored).map_err(OpHalt::midway)?,
            sequence: stored.map_or(0, |stored| stored.totals.sequence),
            may_have_old_orphans: false,
            closed: false,
        });
        Ok(Self {
            timer: CheckpointTimer::new(disk.link().checkpoint_cues()),
            disk,
            key: key.clone(),
            read_only,
            checkpointing: Mutex::new(()),
            guarded,
        })
    }

    /// Opens the filesystem for one caller, with no threads and no timers.
    pub fn without_threads(
        device: Arc<dyn Device>,
        key: &MarkKey,
        read_only: bool,
    ) -> FsResult<Self> {
        let disk = Disk::without_threads(device)?;
        let stored = StoredSuperblock::read(disk.link())?;
        let superblock = match read_only {
            true => stored.newest,
            false => supersede_leftovers(&disk, key, &stored)?,
        };
        Self::new(disk, key, superblock, read_only)
    }

    /// The same on a draft, with a superblock that a repair has rebuilt. The next checkpoint stores it.
    pub fn on_draft_with(
        draft: Arc<Draft>,
        key: &MarkKey,
        superblock: Superblock,
    ) -> FsResult<Self> {
        superblock.require_writable()?;
        Self::new(Disk::without_threads(draft)?, key, Some(superblock), false)
    }

    pub fn disk(&self) -> &Disk {
        &self.disk
    }

    pub(super) fn timer(&self) -> &CheckpointTimer {
        &self.timer
    }

    /// Takes the lock for work that reads no node.
    pub fn lock(&self) -> MappedMutexGuard<'_, FsParts> {
        MutexGuard::map(self.guarded.lock(), |guarded| &mut guarded.parts)
    }

    #[cfg(test)]
    pub fn pause_checkpoints(&self) -> MutexGuard<'_, ()> {
        self.checkpointing.lock()
    }

    /// Refuses all later operations. Returns whether that was so already.
    pub(super) fn close(&self) -> bool {
        std::mem::replace(&mut self.guarded.lock().closed, true)
    }

    pub fn is_closed(&self) -> bool {
        self.guarded.lock().closed
    }

    /// Runs an operation that changes nothing.
    pub fn view<T>(&self, mut operation: impl FnMut(&mut FsParts) -> Tried<T>) -> FsResult<T> {
        let (mut halts, mut has_waited) = (0, false);
        loop {
            let mut guarded = self.guarded.lock();
            if guarded.closed {
                return Err(Errno::ENOTCONN.into());
            }
            guarded
                .parts
                .ledger
                .start_try(has_waited, halts < MOST_HALTS);
            let halt = match operation(&mut guarded.parts) {
                Ok(value) => return Ok(value),
                Err(halt) => halt,
            };
            halts += 1;
            has_waited |= matches!(halt, OpHalt::NeedRoom);
            self.resolve(halt, guarded)?;
        }
    }

    /// Runs an operation that changes things. It makes its checks, calls `SpaceLedger::admit`, and
    /// then makes its changes. A failure after that leaves half a change, which must never be
    /// written.
    pub fn edit<T>(&self, operation: impl FnMut(&mut FsParts) -> Tried<T>) -> FsResult<T> {
        match self.read_only {
            true => Err(Errno::EROFS.into()),
            false => self.timer.during_edit(|| self.change(operation)),
        }
    }

    fn change<T>(&self, mut operation: impl FnMut(&mut FsParts) -> Tried<T>) -> FsResult<T> {
        let (writes, most_dirty) = (self.disk.writes(), self.disk.link().budget().dirty_nodes);
        writes.throttle();
        self.view(|parts| {
            writes.healthy()?;
            if parts.ledger.tree().nodes().dirty_count() >= most_dirty {
                return Err(OpHalt::NeedCheckpoint);
            }
            let result = operation(parts);
            if !parts.ledger.has_begun() {
                return result;
            }
            self.timer.note_change();
            let result = result.map_err(OpHalt::midway);
            Ok(result.inspect_err(|error| writes.fail(error))?)
        })
    }

    /// Does, without the lock, the slow work that an operation halted for.
    fn resolve(&self, halt: OpHalt, mut guarded: MutexGuard<GuardedParts>) -> FsResult<()> {
        match halt {
            OpHalt::Failed(error) => return Err(error),
            OpHalt::NeedNodes(pointers) => {
                let (sequence, link) = (guarded.sequence, self.disk.link());
                let read = MutexGuard::unlocked(&mut guarded, || link.read_nodes(&pointers));
                // After a checkpoint, the blocks may have been freed and given to something else.
                if guarded.sequence == sequence {
                    let nodes = guarded.parts.ledger.tree().nodes_mut();
                    for (pointer, node) in read?.into_iter().rev() {
                        nodes.remember(pointer, Arc::new(node));
                    }
                }
            }
            OpHalt::NeedData(blocks) => {
                let (cache, mut claimed) = (self.disk.cache(), ClaimedLoads::new());
                let loads = blocks
                    .iter()
                    .map(|&block| cache.request(block, &mut claimed));
                let loads: Vec<_> = loads.collect();
                drop(guarded);
                cache.fetch(claimed);
                loads.iter().try_for_each(|load| load.wait().map(drop))?;
            }
            OpHalt::NeedRoom => {
                let may_have_old_orphans = guarded.may_have_old_orphans;
                drop(guarded);
                if may_have_old_orphans {
                    if let Err(error) = self.reclaim_old_orphans(u64::MAX) {
                        log::warn!("the space of removed files was not reclaimed: {error}");
                    }
                    self.expect_old_orphans(false);
                }
                self.await_forget();
                self.checkpoint()?;
            }
            OpHalt::NeedCheckpoint => {
                drop(guarded);
                self.checkpoint()?;
            }
        }
        Ok(())
    }

    /// Hands every change so far to the device.
    pub fn checkpoint(&self) -> FsResult<()> {
        let (_alone, writes) = (self.checkpointing.lock(), self.disk.writes());
        let mut guarded = self.guarded.lock();
        self.timer.clear();
        writes.healthy()?;
        if self.read_only || !guarded.parts.ledger.has_changes() {
            return Ok(());
        }
        writes.begin_checkpoint();
        guarded.sequence += 1;
        let sequence = guarded.sequence;
        let pending = PendingCheckpoint::take(&mut guarded.parts, sequence);
        let pending = pending
            .map_err(OpHalt::midway)
            .inspect_err(|error| writes.fail(error))?;
        MutexGuard::unlocked(&mut guarded, || pending.write(&self.disk, &self.key))?;
        guarded.parts.ledger.end_checkpoint();
        Ok(())
    }

    /// The kernel forgets a removed file only after `unlink` has returned. This waits for that, so
    /// that whoever removes a file and then asks for its space finds it.
    pub fn await_forget(&self) {
        let newest_orphan = || self.lock().keeper.newest_orphan();
        let Some((ino, since)) = newest_orphan() else {
            return;
        };
        while since.elapsed() < FORGET_DELAY && newest_orphan() == Some((ino, since)) {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Says whether earlier mounts may have left orphans that nobody has reclaimed yet.
    pub(super) fn expect_old_orphans(&self, expected: bool) {
        self.guarded.lock().may_have_old_orphans = expected;
    }

    /// Takes at most this many steps of destroying the orphans of earlier mounts. Returns whether
    /// any may be left.
    pub(super) fn reclaim_old_orphans(&self, steps: u64) -> FsResult<bool> {
        for _ in 0..steps {
            if !self.view(|parts| parts.keeper.has_old_orphans(parts.ledger.tree()))? {
                return Ok(false);
            }
            self.edit(|parts| {
                parts
                    .keeper
                    .shrink_old_orphan(&mut parts.ledger, &mut parts.write_back)
            })?;
        }
        Ok(true)
    }
}
