//! The references that the caller holds. Under FUSE, the kernel holds one for each lookup.

use std::collections::HashMap;

use crate::fs::records::Ino;

const GROUP: u64 = 32;

/// Counts by inode. Files that are used together have close numbers, so counts are kept in groups,
/// at a few bytes for each inode in the kernel's cache.
#[derive(Default)]
pub struct References(HashMap<u64, Box<[u32; GROUP as usize]>>);

impl References {
    pub fn add(&mut self, ino: Ino) {
        let count =
            &mut self.0.entry(ino.expose() / GROUP).or_default()[(ino.expose() % GROUP) as usize];
        *count = count.saturating_add(1);
    }

    pub fn any(&self, ino: Ino) -> bool {
        self.0
            .get(&(ino.expose() / GROUP))
            .is_some_and(|group| group[(ino.expose() % GROUP) as usize] > 0)
    }

    pub fn remove(&mut self, ino: Ino, references: u64) {
        let Some(group) = self.0.get_mut(&(ino.expose() / GROUP)) else {
            return;
        };
        let count = &mut group[(ino.expose() % GROUP) as usize];
        // A count that has overflowed stays, and a later mount reclaims the inode.
        if *count != u32::MAX {
            *count = u64::from(*count).saturating_sub(references) as u32;
        }
        if group.iter().all(|&count| count == 0) {
            self.0.remove(&(ino.expose() / GROUP));
        }
    }
}
