//! Searching the tree, and changing it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::node_cache::NodeCache;
use crate::fs::disk::DeviceLink;
use crate::fs::error::{FsError, FsResult};
use crate::fs::halt::{OpHalt, Tried};
use crate::fs::records::{FsGeometry, Node, NodePointer, RecordKey, TopMark, TreeTop};

pub struct Tree {
    nodes: NodeCache,
    top: TreeTop,
    geometry: FsGeometry,
}

/// The branches above a leaf, from the top, each with the index of the child that was taken.
type BranchPath = Vec<(NodePointer, usize)>;

impl Tree {
    /// Opens a stored tree, or starts an empty one.
    pub fn new(link: Arc<DeviceLink>, top: Option<TreeTop>) -> Self {
        let geometry = link.geometry();
        let mut nodes = NodeCache::new(link);
        let top = top.unwrap_or_else(|| TreeTop {
            pointer: nodes.add(Node::new(0)),
            height: 0,
            nodes: 1,
        });
        Self {
            nodes,
            top,
            geometry,
        }
    }

    pub fn geometry(&self) -> FsGeometry {
        self.geometry
    }

    pub fn top(&self) -> TreeTop {
        self.top
    }

    /// Corrects the count of nodes, for a repair.
    pub fn set_node_count(&mut self, nodes: u64) {
        self.top.nodes = nodes;
    }

    pub fn nodes(&self) -> &NodeCache {
        &self.nodes
    }

    pub fn nodes_mut(&mut self) -> &mut NodeCache {
        &mut self.nodes
    }

    fn node_size(&self) -> usize {
        self.geometry.block_size as usize
    }

    /// Calls `visit` on the records in the range, lowest first, for as long as it returns true.
    pub fn scan(
        &mut self,
        range: RangeInclusive<RecordKey>,
        mut visit: impl FnMut(RecordKey, &[u8]) -> FsResult<bool>,
    ) -> Tried<()> {
        let mut next = Some(*range.start());
        while let Some(from) = next.filter(|from| from <= range.end()) {
            let leaf;
            (leaf, next) = self.leaf(from)?;
            for index in leaf.search(from).unwrap_or_else(|index| index)..leaf.len() {
                let key = leaf.key(index);
                // This record belongs in a later leaf. No search would find it, so none could
                // remove it.
                if next.is_some_and(|next| key >= next) {
                    return Err(FsError::Malformed("tree").into());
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
        range: RangeInclusive<RecordKey>,
        decode: impl Fn(RecordKey, &[u8]) -> FsResult<T>,
    ) -> Tried<Option<T>> {
        let mut found = None;
        self.scan(range, |key, value| {
            found = Some(decode(key, value)?);
            Ok(false)
        })?;
        Ok(found)
    }

    pub fn get<T>(
        &mut self,
        key: RecordKey,
        decode: impl Fn(&[u8]) -> FsResult<T>,
    ) -> Tried<Option<T>> {
        self.first(key..=key, |_, value| decode(value))
    }

    /// Halts once for the nodes of many keys, where looking each up would halt for one at a time.
    pub fn gather(&mut self, keys: impl Iterator<Item = RecordKey>) -> Tried<()> {
        let (mut missing, most) = (Vec::new(), self.nodes.most_at_once());
        for key in keys {
            match self.leaf(key) {
                Ok(_) => {}
                Err(OpHalt::NeedNodes(mut more)) => {
                    more.retain(|pointer| !missing.contains(pointer));
                    missing.extend(more);
                }
                Err(halt) => return Err(halt),
            }
        }
        missing.truncate(most);
        match missing.is_empty() {
            true => Ok(()),
            false => Err(OpHalt::NeedNodes(missing)),
        }
    }

    /// The leaf that covers the key, and the lowest key of the leaf after it.
    fn leaf(&mut self, key: RecordKey) -> Tried<(&Node, Option<RecordKey>)> {
        let (mut pointer, mut next) = (self.top.pointer, None);
        for height in (1..=self.top.height).rev() {
            let branch = self.nodes.get(pointer, height)?;
            let index = branch.route(key);
            let parent = std::mem::replace(&mut pointer, branch.child(index));
            if index + 1 < branch.len() {
                next = Some(branch.key(index + 1).min(next.unwrap_or(RecordKey::MAX)));
            }
            if height == 1 && self.nodes.halts_for(pointer) {
                let branch = self.nodes.get(parent, height)?;
                let leaves: Vec<_> = (0..branch.len()).map(|at| branch.child(at)).collect();
                return Err(OpHalt::NeedNodes(
                    self.nodes.with_next_leaves(&leaves, index),
                ));
            }
        }
        Ok((self.nodes.get(pointer, 0)?, next))
    }

    /// The lowest key of the leaf after the one that covers this key.
    pub fn next_leaf(&mut self, key: RecordKey) -> Tried<Option<RecordKey>> {
        Ok(self.leaf(key)?.1)
    }

    /// The nodes that cover the key, from the top down.
    pub fn path(&mut self, key: RecordKey) -> Tried<Vec<NodePointer>> {
        let (mut pointer, mut path) = (self.top.pointer, vec![self.top.pointer]);
        for height in (1..=self.top.height).rev() {
            let branch = self.nodes.get(pointer, height)?;
            pointer = branch.child(branch.route(key));
            path.push(pointer);
        }
        Ok(path)
    }

    /// Has the next checkpoint put the nodes that cover the key into new blocks.
    pub fn move_path(&mut self, key: RecordKey) -> Tried<()> {
        self.change_path(key, 0).map(drop)
    }

    /// Makes the nodes that cover the key changeable, from the top down to a height.
    fn change_path(&mut self, key: RecordKey, down_to: u8) -> Tried<(BranchPath, NodePointer)> {
        self.top.pointer = self.nodes.change(self.top.pointer, self.top.height)?;
        let (mut path, mut pointer) = (BranchPath::new(), self.top.pointer);
        for height in (down_to..self.top.height).rev() {
            let index = self.nodes.dirty(pointer).route(key);
            path.push((pointer, index));
            pointer = self.change_child(pointer, index, height)?;
        }
        Ok((path, pointer))
    }

    fn change_child(
        &mut self,
        branch: NodePointer,
        index: usize,
        height: u8,
    ) -> Tried<NodePointer> {
        let old = self.nodes.dirty(branch).child(index);
        let new = self.nodes.change(old, height)?;
        if new != old {
            self.nodes.dirty(branch).replace(index, &new.encode());
        }
        Ok(new)
    }

    /// Inserts or replaces a record. This never lowers the number of changed nodes.
    pub fn put(&mut self, key: RecordKey, value: &[u8]) -> Tried<()> {
        let (path, pointer) = self.change_path(key, 0)?;
        let leaf = self.nodes.dirty(pointer);
        let found = leaf.search(key);
        let at_end = found == Err(leaf.len());
        match found {
            Ok(index) => leaf.replace(index, value),
            Err(index) => leaf.insert(index, key, value),
        }
        self.split_upward(path, pointer, at_end);
        Ok(())
    }

    /// Makes the top changed, with room for its mark. A top can lack that room if it was a child
    /// before the tree shrank, or if it was written before there were marks.
    pub fn prepare_top(&mut self) -> Tried<()> {
        let (path, top) = self.change_path(RecordKey::MIN, self.top.height)?;
        self.split_upward(path, top, false);
        Ok(())
    }

    /// Splits the node at the end of a path if it is too large, and then its ancestors likewise.
    /// `at_end` says that it has grown by a new last record.
    fn split_upward(&mut self, mut path: BranchPath, mut pointer: NodePointer, mut at_end: bool) {
        let mark = |path: &BranchPath| if path.is_empty() { TopMark::BYTES } else { 0 };
        while self.nodes.dirty(pointer).size() + mark(&path) > self.node_size() {
            let (parent, index) = path.pop().unwrap_or_else(|| (self.grow(), 0));
            // New inodes always go to the end, so an even split there would leave leaves half
            // empty.
            let keep = if at_end {
                self.node_size() / 8 * 7
            } else {
                self.node_size() / 8 * 5
            };
            let right = self.nodes.dirty(pointer).split(keep);
            let (lowest, right) = (right.key(0), self.nodes.add(right));
            self.top.nodes += 1;
            let branch = self.nodes.dirty(parent);
            at_end = index + 1 == branch.len();
            branch.insert(index + 1, lowest, &right.encode());
            pointer = parent;
        }
    }

    /// Puts a new branch above the top.
    fn grow(&mut self) -> NodePointer {
        let mut branch = Node::new(self.top.height + 1);
        branch.insert(0, RecordKey::MIN, &self.top.pointer.encode());
        self.top = TreeTop {
            height: branch.height(),
            pointer: self.nodes.add(branch),
            nodes: self.top.nodes + 1,
        };
        self.top.pointer
    }

    /// Removes a record, if it is there.
    pub fn remove(&mut self, key: RecordKey) -> Tried<()> {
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
            self.top = TreeTop {
                pointer,
                height: self.top.height - 1,
                nodes: self.top.nodes.saturating_sub(1),
            };
        }
        Ok(())
    }

    /// Removes every record in the range.
    pub fn clear(&mut self, range: RangeInclusive<RecordKey>) -> Tried<()> {
        while let Some(key) = self.first(range.clone(), |key, _| Ok(key))? {
            self.remove(key)?;
        }
        Ok(())
    }

    /// Joins a child that is under a quarter full with a neighbour, where the two fit in one node.
    fn merge_if_sparse(&mut self, parent: NodePointer, index: usize, height: u8) -> Tried<()> {
        let (size, empty) = self.child_size(parent, index, height)?;
        if size >= self.node_size() / 4 {
            return Ok(());
        }
        let children = self.nodes.dirty(parent).len();
        for neighbour in [index.wrapping_sub(1), index + 1] {
            if neighbour >= children {
                continue;
            }
            if empty || size + self.child_size(parent, neighbour, height)?.0 <= self.node_size() {
                return self.merge(parent, index.min(neighbour), height);
            }
        }
        Ok(())
    }

    fn child_size(
        &mut self,
        parent: NodePointer,
        index: usize,
        height: u8,
    ) -> Tried<(usize, bool)> {
        let child = self.nodes.dirty(parent).child(index);
        let child = self.nodes.get(child, height)?;
        Ok((child.size(), child.len() == 0))
    }

    /// Moves the records of the child after `index` into the child at `index`.
    fn merge(&mut self, parent: NodePointer, index: usize, height: u8) -> Tried<()> {
        let left = self.change_child(parent, index, height)?;
        let right = self.nodes.dirty(parent).child(index + 1);
        let right = self.nodes.take(right, height)?;
        self.nodes.dirty(left).append(&right, 0);
        self.nodes.dirty(parent).remove(index + 1);
        self.top.nodes = self.top.nodes.saturating_sub(1);
        Ok(())
    }

    /// Puts an empty subtree in place of a node that cannot be read.
    pub fn replace_lost(&mut self, lowest: RecordKey, height: u8) -> Tried<()> {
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
    pub fn place(&mut self, mut places: Vec<NodePointer>) {
        self.top.pointer = self.nodes.place(self.top.pointer, &mut places);
        debug_assert!(places.is_empty() && self.nodes.dirty_count() == 0);
    }
}
