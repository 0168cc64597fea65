//! How long an inode lives: while it has a name, or the caller has a reference to it.
//!
//! An inode without a name is an *orphan*. It has a record of its own, so that one that a crash
//! leaves behind is found at the next mount.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::error::{FsResult, Step};
use super::inode::{Attributes, Ino, Inode, Time};
use super::room::Need;
use super::state::State;
use super::tree::{GLOBAL, Key, Kind};
use super::{Filesystem, ROOT};

const GROUP: u64 = 32;
/// How long after an unlink the kernel may take to give up a file that is not open.
const FORGET_DELAY: Duration = Duration::from_millis(100);

/// Counts by inode. Files that are used together have close numbers, so counts are kept in groups,
/// at a few bytes for each inode in the kernel's cache.
#[derive(Default)]
pub(super) struct References(HashMap<u64, Box<[u32; GROUP as usize]>>);

impl References {
    pub fn add(&mut self, ino: Ino) {
        let count = &mut self.0.entry(ino / GROUP).or_default()[(ino % GROUP) as usize];
        *count = count.saturating_add(1);
    }

    fn any(&self, ino: Ino) -> bool {
        self.0
            .get(&(ino / GROUP))
            .is_some_and(|group| group[(ino % GROUP) as usize] > 0)
    }

    fn remove(&mut self, ino: Ino, references: u64) {
        let Some(group) = self.0.get_mut(&(ino / GROUP)) else {
            return;
        };
        let count = &mut group[(ino % GROUP) as usize];
        // A count that has overflowed stays, and the next mount reclaims the inode.
        if *count != u32::MAX {
            *count = u64::from(*count).saturating_sub(references) as u32;
        }
        if group.iter().all(|&count| count == 0) {
            self.0.remove(&(ino / GROUP));
        }
    }
}

pub(super) fn orphan_key(ino: Ino) -> Key {
    Kind::Orphan.key(GLOBAL, ino)
}

impl State {
    /// The attributes of an inode, with a reference for the caller.
    pub fn hand_out(&mut self, inode: &Inode) -> Step<Attributes> {
        let attributes = self.attributes(inode)?;
        self.references.add(inode.ino());
        Ok(attributes)
    }

    /// An entry that named this inode is gone.
    pub fn drop_link(&mut self, mut inode: Inode) -> Step<()> {
        inode.attr.links = if inode.is_directory() {
            0
        } else {
            inode.attr.links.saturating_sub(1)
        };
        inode.attr.ctime = Time::now();
        if inode.attr.links == 0 {
            if !self.references.any(inode.ino()) {
                return self.destroy(inode);
            }
            self.tree.put(orphan_key(inode.ino()), &[])?;
            self.newest_orphan = Some((inode.ino(), Instant::now()));
        }
        self.save(&inode)
    }

    fn destroy(&mut self, mut inode: Inode) -> Step<()> {
        let object = inode.ino();
        self.unmap(&mut inode, 0..u64::MAX)?;
        self.totals.inodes = self.totals.inodes.saturating_sub(1);
        self.tree
            .clear(Key { object, ..Key::MIN }..=Key { object, ..Key::MAX })
    }

    fn is_orphan(&mut self, ino: Ino) -> Step<bool> {
        Ok(self.tree.get(orphan_key(ino), |_| Ok(()))?.is_some())
    }

    /// Destroys an inode if it is an orphan without references.
    fn reclaim(&mut self, ino: Ino) -> Step<()> {
        if self.references.any(ino) || !self.is_orphan(ino)? {
            return Ok(());
        }
        let inode = self
            .find_inode(ino)?
            .filter(|inode| inode.attr.links == 0 && ino != ROOT);
        self.admit(Need::Nothing)?;
        self.tree.remove(orphan_key(ino))?;
        self.newest_orphan.take_if(|(newest, _)| *newest == ino);
        inode.map_or(Ok(()), |inode| self.destroy(inode))
    }
}

impl Filesystem {
    /// Gives up references to an inode. One that has lost its names lives until the last is gone.
    pub fn forget(&self, ino: Ino, references: u64) -> FsResult<()> {
        let mut state = self.core.state.lock();
        state.references.remove(ino, references);
        state.enter(false, true);
        // Nearly always the answer is in memory, and is no. Then this does not count as use.
        if self.core.read_only || state.closed || matches!(state.is_orphan(ino), Ok(false)) {
            return Ok(());
        }
        drop(state);
        self.edit(|state| state.reclaim(ino))
    }

    /// The kernel forgets a removed file only after `unlink` has returned. This waits for that, so
    /// that whoever removes a file and then asks for its space finds it.
    pub(super) fn await_forget(&self) {
        let Some(newest) = self.core.state.lock().newest_orphan else {
            return;
        };
        while newest.1.elapsed() < FORGET_DELAY
            && self.core.state.lock().newest_orphan == Some(newest)
        {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Destroys the orphans of an earlier mount.
    pub(super) fn remove_orphans(&self) -> FsResult<()> {
        let first = |state: &mut State| {
            state
                .tree
                .first(Kind::Orphan.from(GLOBAL, 0), |key, _| Ok(key.offset))
        };
        while let Some(ino) = self.view(first)? {
            self.edit(|state| state.reclaim(ino))?;
        }
        Ok(())
    }
}
