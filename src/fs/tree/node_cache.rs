//! The nodes that are at hand: changed, on their way to the device, or cached from it.

use std::collections::HashMap;
use std::sync::Arc;

use lru::LruCache;

use crate::fs::disk::DeviceLink;
use crate::fs::error::FsError;
use crate::fs::halt::{OpHalt, Tried};
use crate::fs::records::{Node, NodePointer};

/// Nodes, each with its blocks.
pub type PlacedNodes = Vec<(NodePointer, Arc<Node>)>;

pub struct NodeCache {
    link: Arc<DeviceLink>,
    dirty: HashMap<NodePointer, Node>,
    /// Placed by the checkpoint in progress, and perhaps not on the device yet.
    unwritten: HashMap<NodePointer, Arc<Node>>,
    clean: LruCache<NodePointer, Arc<Node>>,
    /// Counts changed nodes, to name them.
    serial: u64,
    /// Stored nodes that the tree no longer uses. The next checkpoint frees their blocks.
    retired: Vec<NodePointer>,
    /// Whether a node that is not cached halts the operation, to be read outside the lock.
    defer_reads: bool,
    /// The most nodes that one halt asks for.
    most_at_once: usize,
}

impl NodeCache {
    pub(super) fn new(link: Arc<DeviceLink>) -> Self {
        Self {
            most_at_once: link.budget().batch,
            link,
            dirty: HashMap::new(),
            unwritten: HashMap::new(),
            clean: LruCache::unbounded(),
            serial: 0,
            retired: Vec::new(),
            defer_reads: false,
        }
    }

    pub fn set_defer_reads(&mut self, defer: bool) {
        self.defer_reads = defer;
    }

    /// Reads no node before it is needed.
    pub fn forgo_read_ahead(&mut self) {
        self.most_at_once = 1;
    }

    pub(super) fn most_at_once(&self) -> usize {
        self.most_at_once
    }

    /// Whether asking for this node would halt the operation.
    pub(super) fn halts_for(&self, pointer: NodePointer) -> bool {
        self.defer_reads
            && pointer.is_placed()
            && !self.clean.contains(&pointer)
            && !self.unwritten.contains_key(&pointer)
    }

    /// A leaf that is not cached, and then the leaves beyond it if a scan seems to be coming from
    /// the other side: up to twice as many as are cached in a row there.
    pub(super) fn with_next_leaves(
        &self,
        leaves: &[NodePointer],
        index: usize,
    ) -> Vec<NodePointer> {
        let before: Vec<_> = leaves[..index].iter().rev().copied().collect();
        let cached = |side: &[NodePointer]| {
            side.iter()
                .take_while(|&&leaf| !self.halts_for(leaf))
                .count()
        };
        let after = &leaves[index + 1..];
        let (passed, ahead) = match (cached(&before), cached(after)) {
            (passed, other) if passed >= other => (passed, after),
            (_, passed) => (passed, &before[..]),
        };
        let more = if passed < 2 {
            0
        } else {
            (2 * passed).min(self.most_at_once / 2)
        };
        let ahead = ahead
            .iter()
            .take(more)
            .take_while(|&&leaf| self.halts_for(leaf));
        [leaves[index]].into_iter().chain(ahead.copied()).collect()
    }

    pub fn retired_count(&self) -> usize {
        self.retired.len()
    }

    pub fn take_retired(&mut self) -> Vec<NodePointer> {
        std::mem::take(&mut self.retired)
    }

    pub fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.dirty.len() + self.unwritten.len() + self.clean.len()
    }

    /// The node, which must have this height. That keeps damage from leading a search in circles.
    pub(super) fn get(&mut self, pointer: NodePointer, height: u8) -> Tried<&Node> {
        let node = if pointer.is_placed() {
            self.load(pointer)?;
            self.clean.get(&pointer).map(Arc::as_ref)
        } else {
            self.dirty.get(&pointer)
        };
        Ok(node
            .filter(|node| node.height() == height)
            .ok_or(FsError::Malformed("tree"))?)
    }

    fn load(&mut self, pointer: NodePointer) -> Tried<()> {
        if !self.clean.contains(&pointer) {
            let node = match self.unwritten.get(&pointer) {
                Some(node) => node.clone(),
                None if self.defer_reads => return Err(OpHalt::NeedNodes(vec![pointer])),
                None => Arc::new(self.link.read_node(pointer)?),
            };
            self.remember(pointer, node);
        }
        Ok(())
    }

    pub fn remember(&mut self, pointer: NodePointer, node: Arc<Node>) {
        self.make_room();
        self.clean.put(pointer, node);
    }

    fn make_room(&mut self) {
        let room = self.link.budget().nodes.saturating_sub(self.dirty.len());
        while self.clean.len() >= room.max(4) {
            self.clean.pop_lru();
        }
    }

    /// A node that `add` or `change` returned.
    pub(super) fn dirty(&mut self, pointer: NodePointer) -> &mut Node {
        self.dirty
            .get_mut(&pointer)
            .expect("a changed node stays cached until it is placed")
    }

    pub(super) fn add(&mut self, node: Node) -> NodePointer {
        self.serial += 1;
        let pointer = NodePointer::unplaced(self.serial);
        self.dirty.insert(pointer, node);
        self.make_room();
        pointer
    }

    /// Takes a node out of the tree.
    pub(super) fn take(&mut self, pointer: NodePointer, height: u8) -> Tried<Node> {
        self.get(pointer, height)?;
        let node = if pointer.is_placed() {
            self.retired.push(pointer);
            self.clean.pop(&pointer).map(Arc::unwrap_or_clone)
        } else {
            self.dirty.remove(&pointer)
        };
        Ok(node.expect("the node was just loaded"))
    }

    /// Copy on write: returns the pointer under which the node may be changed.
    pub(super) fn change(&mut self, pointer: NodePointer, height: u8) -> Tried<NodePointer> {
        if !pointer.is_placed() {
            return Ok(pointer);
        }
        let node = self.take(pointer, height)?;
        Ok(self.add(node))
    }

    /// Gives one of `places` to each changed node from `pointer` down.
    pub(super) fn place(
        &mut self,
        pointer: NodePointer,
        places: &mut Vec<NodePointer>,
    ) -> NodePointer {
        let Some(mut node) = self.dirty.remove(&pointer) else {
            return pointer;
        };
        if node.height() > 0 {
            for index in 0..node.len() {
                if !node.child(index).is_placed() {
                    let child = self.place(node.child(index), places);
                    node.replace(index, &child.encode());
                }
            }
        }
        let place = places
            .pop()
            .expect("there is a place for each changed node");
        let node = Arc::new(node);
        self.unwritten.insert(place, node.clone());
        self.remember(place, node);
        place
    }

    /// The nodes that the checkpoint in progress must write.
    pub fn unwritten(&self) -> PlacedNodes {
        let nodes = self.unwritten.iter();
        let mut nodes: Vec<_> = nodes.map(|(place, node)| (*place, node.clone())).collect();
        nodes.sort_by_key(|(place, _)| *place);
        nodes
    }

    /// The stored nodes that are cached, the least recently used first.
    pub fn cached(&self) -> PlacedNodes {
        let nodes = self.clean.iter().rev();
        nodes.map(|(place, node)| (*place, node.clone())).collect()
    }

    pub fn mark_written(&mut self) {
        self.unwritten.clear();
    }
}
