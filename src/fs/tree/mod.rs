//! A copy-on-write B+ tree with block-sized nodes. It holds all metadata.
//!
//! A changed node stays in memory, without blocks, until a checkpoint places it. Every ancestor of
//! a changed node is changed too.

mod cache;
mod key;
mod node;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use key::{GLOBAL, Key, Kind, Pointer};
pub use node::{MAGIC, MAX_HEIGHT, MAX_VALUE, Node};

use super::disk::Disk;
use super::error::{Step, malformed};
use crate::error::Result;
use cache::Nodes;

/// Where a stored tree starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Top {
    pub pointer: Pointer,
    pub height: u8,
    /// How many nodes the tree has.
    pub nodes: u64,
}

pub struct Tree {
    pub nodes: Nodes,
    pub top: Top,
    node_size: usize,
}

/// The branches above a leaf, from the top, each with the index of the child that was taken.
type Path = Vec<(Pointer, usize)>;

impl Tree {
    /// Opens a stored tree, or starts an empty one.
    pub fn new(disk: Arc<Disk>, top: Option<Top>) -> Self {
        let node_size = disk.budget.block_size;
        let mut nodes = Nodes::new(disk);
        let top = top.unwrap_or_else(|| Top {
            pointer: nodes.add(Node::new(0)),
            height: 0,
            nodes: 1,
        });
        Self {
            nodes,
            top,
            node_size,
        }
    }

    /// Calls `visit` on the records in the range, in order, for as long as it returns true.
    pub fn scan(
        &mut self,
        range: RangeInclusive<Key>,
        mut visit: impl FnMut(Key, &[u8]) -> Result<bool>,
    ) -> Step<()> {
        let mut next = Some(*range.start());
        while let Some(from) = next.filter(|from| from <= range.end()) {
            let leaf;
            (leaf, next) = self.leaf(from)?;
            for index in leaf.search(from).unwrap_or_else(|index| index)..leaf.len() {
                let key = leaf.key(index);
                // No search would find such a record again, so it could never be removed.
                if next.is_some_and(|next| key >= next) {
                    return Err(malformed("tree").into());
                }
                if key > *range.end() || !visit(key, leaf.value(index))? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The first record in the range, as `decode` reads it.
    pub fn first<T>(
        &mut self,
        range: RangeInclusive<Key>,
        decode: impl Fn(Key, &[u8]) -> Result<T>,
    ) -> Step<Option<T>> {
        let mut found = None;
        self.scan(range, |key, value| {
            found = Some(decode(key, value)?);
            Ok(false)
        })?;
        Ok(found)
    }

    pub fn get<T>(&mut self, key: Key, decode: impl Fn(&[u8]) -> Result<T>) -> Step<Option<T>> {
        self.first(key..=key, |_, value| decode(value))
    }

    /// The leaf that covers the key, and the lowest key of the leaf after it.
    fn leaf(&mut self, key: Key) -> Step<(&Node, Option<Key>)> {
        let (mut pointer, mut next) = (self.top.pointer, None);
        for height in (1..=self.top.height).rev() {
            let branch = self.nodes.get(pointer, height)?;
            let index = branch.route(key);
            pointer = branch.child(index);
            if index + 1 < branch.len() {
                next = Some(branch.key(index + 1).min(next.unwrap_or(Key::MAX)));
            }
        }
        Ok((self.nodes.get(pointer, 0)?, next))
    }

    /// Makes the nodes that cover the key changeable, from the top down to a height.
    fn change_path(&mut self, key: Key, down_to: u8) -> Step<(Path, Pointer)> {
        self.top.pointer = self.nodes.change(self.top.pointer, self.top.height)?;
        let (mut path, mut pointer) = (Path::new(), self.top.pointer);
        for height in (down_to..self.top.height).rev() {
            let index = self.nodes.dirty(pointer).route(key);
            path.push((pointer, index));
            pointer = self.change_child(pointer, index, height)?;
        }
        Ok((path, pointer))
    }

    fn change_child(&mut self, branch: Pointer, index: usize, height: u8) -> Step<Pointer> {
        let old = self.nodes.dirty(branch).child(index);
        let new = self.nodes.change(old, height)?;
        if new != old {
            self.nodes.dirty(branch).replace(index, &new.encode());
        }
        Ok(new)
    }

    /// Inserts or replaces a record. This never lowers the number of changed nodes.
    pub fn put(&mut self, key: Key, value: &[u8]) -> Step<()> {
        let (mut path, mut pointer) = self.change_path(key, 0)?;
        let leaf = self.nodes.dirty(pointer);
        let found = leaf.search(key);
        let mut at_end = found == Err(leaf.len());
        match found {
            Ok(index) => leaf.replace(index, value),
            Err(index) => leaf.insert(index, key, value),
        }
        while self.nodes.dirty(pointer).size() > self.node_size {
            let (parent, index) = path.pop().unwrap_or_else(|| (self.grow(), 0));
            // New inodes arrive in rising order, and would leave every leaf half empty.
            let keep = if at_end {
                self.node_size / 8 * 7
            } else {
                self.node_size / 8 * 5
            };
            let right = self.nodes.dirty(pointer).split(keep);
            let (lowest, right) = (right.key(0), self.nodes.add(right));
            self.top.nodes += 1;
            let branch = self.nodes.dirty(parent);
            at_end = index + 1 == branch.len();
            branch.insert(index + 1, lowest, &right.encode());
            pointer = parent;
        }
        Ok(())
    }

    /// Puts a new branch above the top.
    fn grow(&mut self) -> Pointer {
        let mut branch = Node::new(self.top.height + 1);
        branch.insert(0, Key::MIN, &self.top.pointer.encode());
        self.top = Top {
            height: branch.height,
            pointer: self.nodes.add(branch),
            nodes: self.top.nodes + 1,
        };
        self.top.pointer
    }

    /// Removes a record, if it is there.
    pub fn remove(&mut self, key: Key) -> Step<()> {
        let (path, pointer) = self.change_path(key, 0)?;
        let leaf = self.nodes.dirty(pointer);
        if let Ok(index) = leaf.search(key) {
            leaf.remove(index);
        }
        for (height, (parent, index)) in (0..).zip(path.into_iter().rev()) {
            self.merge_if_sparse(parent, index, height)?;
        }
        while self.top.height > 0 && self.nodes.get(self.top.pointer, self.top.height)?.len() == 1 {
            let pointer = self.nodes.take(self.top.pointer, self.top.height)?.child(0);
            self.top = Top {
                pointer,
                height: self.top.height - 1,
                nodes: self.top.nodes.saturating_sub(1),
            };
        }
        Ok(())
    }

    /// Removes every record in the range.
    pub fn clear(&mut self, range: RangeInclusive<Key>) -> Step<()> {
        while let Some(key) = self.first(range.clone(), |key, _| Ok(key))? {
            self.remove(key)?;
        }
        Ok(())
    }

    /// Joins a child that is under a quarter full with a neighbour, where the two fit in one node.
    fn merge_if_sparse(&mut self, parent: Pointer, index: usize, height: u8) -> Step<()> {
        let (size, empty) = self.child_size(parent, index, height)?;
        if size >= self.node_size / 4 {
            return Ok(());
        }
        let children = self.nodes.dirty(parent).len();
        for neighbour in [index.wrapping_sub(1), index + 1] {
            if neighbour >= children {
                continue;
            }
            if empty || size + self.child_size(parent, neighbour, height)?.0 <= self.node_size {
                return self.merge(parent, index.min(neighbour), height);
            }
        }
        Ok(())
    }

    fn child_size(&mut self, parent: Pointer, index: usize, height: u8) -> Step<(usize, bool)> {
        let child = self.nodes.dirty(parent).child(index);
        let child = self.nodes.get(child, height)?;
        Ok((child.size(), child.len() == 0))
    }

    /// Moves the records of the child after `index` into the child at `index`.
    fn merge(&mut self, parent: Pointer, index: usize, height: u8) -> Step<()> {
        let left = self.change_child(parent, index, height)?;
        let right = self.nodes.dirty(parent).child(index + 1);
        let right = self.nodes.take(right, height)?;
        self.nodes.dirty(left).append(&right, 0);
        self.nodes.dirty(parent).remove(index + 1);
        self.top.nodes = self.top.nodes.saturating_sub(1);
        Ok(())
    }

    /// Puts an empty subtree in place of a node that cannot be read.
    pub fn replace_lost(&mut self, lowest: Key, height: u8) -> Step<()> {
        let mut pointer = self.nodes.add(Node::new(0));
        for height in 1..=height {
            let mut branch = Node::new(height);
            branch.insert(0, lowest, &pointer.encode());
            pointer = self.nodes.add(branch);
        }
        self.top.nodes += u64::from(height) + 1;
        if height == self.top.height {
            self.top.pointer = pointer;
        } else {
            let (_, parent) = self.change_path(lowest, height + 1)?;
            let parent = self.nodes.dirty(parent);
            parent.replace(parent.route(lowest), &pointer.encode());
        }
        Ok(())
    }

    /// Assigns blocks to the changed nodes. There must be exactly one place for each.
    pub fn place(&mut self, mut places: Vec<Pointer>) {
        self.top.pointer = self.nodes.place(self.top.pointer, &mut places);
        debug_assert!(places.is_empty() && self.nodes.dirty_count() == 0);
    }

    /// A value of any length, stored in parts under consecutive offsets. Absent means empty.
    pub fn get_parts(&mut self, kind: Kind, object: u64, longest: usize) -> Step<Vec<u8>> {
        let mut whole = Vec::new();
        self.scan(kind.from(object, 0), |_, part| {
            whole.extend_from_slice(part);
            Ok(whole.len() <= longest)
        })?;
        if whole.len() > longest {
            return Err(malformed("long value").into());
        }
        Ok(whole)
    }

    pub fn put_parts(&mut self, kind: Kind, object: u64, whole: &[u8]) -> Step<()> {
        for (offset, part) in (0..).zip(whole.chunks(MAX_VALUE)) {
            self.put(kind.key(object, offset), part)?;
        }
        self.clear(kind.from(object, whole.len().div_ceil(MAX_VALUE) as u64))
    }
}
