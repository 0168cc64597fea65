//! How long an inode lives: while it has a name, or the caller has a reference to it.
//!
//! An inode without a name is an *orphan*. It has a record of its own, so that one that a crash
//! leaves behind is found by the next mount.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::error::{FsResult, Step};
use super::inode::{Attributes, Ino, Inode, Time};
use super::room::Need;
use super::space::PAGE_BLOCKS;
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

fn orphan_key(ino: Ino) -> Key {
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
            self.add_orphan_record(inode.ino())?;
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

    pub fn add_orphan_record(&mut self, ino: Ino) -> Step<()> {
        self.own_orphans.insert(ino);
        self.tree.put(orphan_key(ino), &[])
    }

    pub fn remove_orphan_record(&mut self, ino: Ino) -> Step<()> {
        self.own_orphans.remove(&ino);
        self.newest_orphan.take_if(|(newest, _)| *newest == ino);
        self.tree.remove(orphan_key(ino))
    }

    /// Whether this mount has made the inode an orphan, and its last reference is gone.
    fn is_abandoned(&self, ino: Ino) -> bool {
        self.own_orphans.contains(&ino) && !self.references.any(ino)
    }

    /// The inode of an orphan's record, unless that record is wrong.
    fn orphan(&mut self, ino: Ino) -> Step<Option<Inode>> {
        let inode = self.find_inode(ino)?;
        Ok(inode.filter(|inode| inode.attr.links == 0 && ino != ROOT))
    }

    fn reclaim(&mut self, ino: Ino) -> Step<()> {
        let inode = self.orphan(ino)?;
        self.admit(Need::Nothing)?;
        self.remove_orphan_record(ino)?;
        inode.map_or(Ok(()), |inode| self.destroy(inode))
    }

    fn first_old_orphan(&mut self) -> Step<Option<Ino>> {
        let (own, mut found) = (&self.own_orphans, None);
        self.tree.scan(Kind::Orphan.from(GLOBAL, 0), |key, _| {
            found = Some(key.offset).filter(|ino| !own.contains(ino));
            Ok(found.is_none())
        })?;
        Ok(found)
    }

    /// Frees a bounded part of an old orphan, or the orphan itself once it holds no data. So even the
    /// largest can be reclaimed by mounts that each do little.
    fn shrink_old_orphan(&mut self) -> Step<()> {
        let Some(ino) = self.first_old_orphan()? else {
            return Ok(());
        };
        match (self.orphan(ino)?, self.first_extent(ino, 0..u64::MAX)?) {
            (Some(mut inode), Some(extent)) => {
                self.admit(Need::Nothing)?;
                let end = extent.end().min(extent.first + PAGE_BLOCKS);
                self.unmap(&mut inode, extent.first..end)?;
                self.save(&inode)
            }
            _ => self.reclaim(ino),
        }
    }
}

impl Filesystem {
    /// Gives up references to an inode. One that has lost its names lives until the last is gone.
    pub fn forget(&self, ino: Ino, references: u64) -> FsResult<()> {
        let mut state = self.core.state.lock();
        state.references.remove(ino, references);
        // The kernel forgets files of its own accord, so this must neither read nor count as use.
        if state.closed || !state.is_abandoned(ino) {
            return Ok(());
        }
        drop(state);
        self.edit(|state| match state.is_abandoned(ino) {
            true => state.reclaim(ino),
            false => Ok(()),
        })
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

    /// Takes at most this many steps of destroying the orphans of earlier mounts. Returns whether any
    /// may be left.
    pub(super) fn reclaim_old_orphans(&self, steps: u64) -> FsResult<bool> {
        for _ in 0..steps {
            if self.view(State::first_old_orphan)?.is_none() {
                return Ok(false);
            }
            self.edit(State::shrink_old_orphan)?;
        }
        Ok(true)
    }
}
