//! Finds *sparse* packs: those that are at most three quarters full. A pack does not know its
//! files, so this goes through inodes until it has met as many fragments as the pack counts.

use std::collections::HashMap;
use std::ops::Range;

use crate::fs::catalog::{extents, packs};
use crate::fs::halt::Tried;
use crate::fs::records::{ExtentPlace, Ino, Inode, RecordKey, RecordKind};
use crate::fs::tree::Tree;

/// The inodes that one step looks at, so that it holds the lock only briefly.
const STEP: usize = 256;

/// A fragment, and whose it is.
#[derive(Clone, Copy)]
pub struct OwnedFragment {
    pub ino: Ino,
    pub index: u64,
    pub pack: u64,
    pub start: u32,
    pub length: u32,
}

impl OwnedFragment {
    pub fn place(&self) -> ExtentPlace {
        let Self {
            pack,
            start,
            length,
            ..
        } = *self;
        ExtentPlace::Fragment {
            pack,
            start,
            length,
        }
    }
}

/// The filesystem may change between steps, so what this finds may be out of date.
pub struct PackSearch {
    /// The inode numbers that are left, the lowest range last.
    ranges: Vec<Range<u64>>,
    /// By pack, the fragments that were met so far.
    partial: HashMap<u64, Vec<OwnedFragment>>,
    /// The fragments of each sparse pack.
    sparse: Vec<Vec<OwnedFragment>>,
}

impl PackSearch {
    /// Looks at the inodes that are at most `reach` from one of these.
    pub fn around(mut files: Vec<Ino>, reach: u64) -> Self {
        files.sort();
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for number in files.into_iter().rev().map(Ino::expose) {
            let range = number.saturating_sub(reach).max(1)..number.saturating_add(reach);
            match ranges.last_mut() {
                Some(above) if above.start <= range.end => above.start = range.start,
                _ => ranges.push(range),
            }
        }
        Self {
            ranges,
            partial: HashMap::new(),
            sparse: Vec::new(),
        }
    }

    pub fn everywhere() -> Self {
        Self::around(vec![Ino::ROOT], u64::MAX)
    }

    pub fn is_over(&self) -> bool {
        self.ranges.is_empty()
    }

    /// How many sparse packs wait to be taken.
    pub fn found(&self) -> usize {
        self.sparse.len()
    }

    pub fn take_found(&mut self) -> Vec<Vec<OwnedFragment>> {
        std::mem::take(&mut self.sparse)
    }

    /// Goes on a little, until `enough` packs wait. After a halt it goes on where it was.
    pub fn step(&mut self, tree: &mut Tree, enough: usize) -> Tried<()> {
        for _ in 0..STEP {
            let Some(range) = self
                .ranges
                .last()
                .cloned()
                .filter(|_| self.found() < enough)
            else {
                break;
            };
            let keys = RecordKind::Inode.key(Ino::new(range.start), 0)..=RecordKey::MAX;
            let next = tree.first(keys, |key, bytes| {
                let is_inode = key.kind() == Some(RecordKind::Inode);
                let inode = is_inode
                    .then(|| Inode::decode(key.object, bytes))
                    .transpose()?;
                Ok((key.object.expose(), inode))
            })?;
            let next = next.filter(|(number, _)| *number < range.end);
            if let Some((_, Some(inode))) = &next
                && let Some(fragment) = fragment_of(tree, inode)?
            {
                self.add(tree, fragment)?;
            }
            self.ranges.pop();
            self.ranges
                .extend(next.map(|(number, _)| number + 1..range.end));
        }
        Ok(())
    }

    fn add(&mut self, tree: &mut Tree, fragment: OwnedFragment) -> Tried<()> {
        let expected = packs::get(tree, fragment.pack)?.fragments as usize;
        let mut met = self.partial.remove(&fragment.pack).unwrap_or_default();
        met.push(fragment);
        let live: u64 = met.iter().map(|fragment| u64::from(fragment.length)).sum();
        if met.len() < expected {
            self.partial.insert(fragment.pack, met);
        } else if live <= tree.geometry().block_size / 4 * 3 {
            self.sparse.push(met);
        }
        Ok(())
    }
}

/// It is the file's last index, unless the file has grown since.
fn fragment_of(tree: &mut Tree, inode: &Inode) -> Tried<Option<OwnedFragment>> {
    let (ino, mut found) = (inode.ino(), None);
    for from in [inode.attr.size / tree.geometry().block_size, 0] {
        if inode.packed == 0 || found.is_some() {
            break;
        }
        extents::scan(tree, ino, from, |extent| {
            if let ExtentPlace::Fragment {
                pack,
                start,
                length,
            } = extent.place
            {
                found = Some(OwnedFragment {
                    ino,
                    index: extent.first,
                    pack,
                    start,
                    length,
                });
            }
            found.is_none()
        })?;
    }
    Ok(found)
}
