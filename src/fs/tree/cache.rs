//! The nodes that are in memory: changed, on their way to the device, or cached.

use std::collections::HashMap;
use std::sync::Arc;

use lru::LruCache;

use super::key::Pointer;
use super::node::Node;
use crate::fs::disk::Disk;
use crate::fs::error::{Halt, Step, malformed};

pub struct Nodes {
    disk: Arc<Disk>,
    dirty: HashMap<Pointer, Node>,
    /// Placed by the checkpoint in progress, and perhaps not on the device yet.
    unwritten: HashMap<Pointer, Arc<Node>>,
    clean: LruCache<Pointer, Arc<Node>>,
    serial: u64,
    /// Stored nodes that the tree no longer uses. The next checkpoint frees their blocks.
    pub retired: Vec<Pointer>,
    /// Whether a node that is not in memory halts the attempt, to be read outside the lock.
    pub defer_reads: bool,
}

impl Nodes {
    pub(super) fn new(disk: Arc<Disk>) -> Self {
        Self {
            disk,
            dirty: HashMap::new(),
            unwritten: HashMap::new(),
            clean: LruCache::unbounded(),
            serial: 0,
            retired: Vec::new(),
            defer_reads: false,
        }
    }

    pub fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    #[cfg(test)]
    pub fn in_memory(&self) -> usize {
        self.dirty.len() + self.unwritten.len() + self.clean.len()
    }

    /// The node, which must have this height: so no damage can make a walk go round in circles.
    pub(super) fn get(&mut self, pointer: Pointer, height: u8) -> Step<&Node> {
        let node = if pointer.is_placed() {
            self.load(pointer)?;
            self.clean.get(&pointer).map(Arc::as_ref)
        } else {
            self.dirty.get(&pointer)
        };
        Ok(node
            .filter(|node| node.height == height)
            .ok_or_else(|| malformed("tree"))?)
    }

    fn load(&mut self, pointer: Pointer) -> Step<()> {
        if !self.clean.contains(&pointer) {
            let node = match self.unwritten.get(&pointer) {
                Some(node) => node.clone(),
                None if self.defer_reads => return Err(Halt::NeedNode(pointer)),
                None => Arc::new(self.disk.read_node(pointer)?),
            };
            self.remember(pointer, node);
        }
        Ok(())
    }

    pub fn remember(&mut self, pointer: Pointer, node: Arc<Node>) {
        self.make_room();
        self.clean.put(pointer, node);
    }

    fn make_room(&mut self) {
        let room = self.disk.budget.nodes.saturating_sub(self.dirty.len());
        while self.clean.len() >= room.max(4) {
            self.clean.pop_lru();
        }
    }

    /// A node that `add` or `change` returned.
    pub(super) fn dirty(&mut self, pointer: Pointer) -> &mut Node {
        self.dirty
            .get_mut(&pointer)
            .expect("a changed node stays in memory until it is placed")
    }

    pub(super) fn add(&mut self, node: Node) -> Pointer {
        self.serial += 1;
        let pointer = Pointer::unplaced(self.serial);
        self.dirty.insert(pointer, node);
        self.make_room();
        pointer
    }

    /// Takes a node out of the tree.
    pub(super) fn take(&mut self, pointer: Pointer, height: u8) -> Step<Node> {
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
    pub(super) fn change(&mut self, pointer: Pointer, height: u8) -> Step<Pointer> {
        if !pointer.is_placed() {
            return Ok(pointer);
        }
        let node = self.take(pointer, height)?;
        Ok(self.add(node))
    }

    /// Gives one of `places` to each changed node from `pointer` down.
    pub(super) fn place(&mut self, pointer: Pointer, places: &mut Vec<Pointer>) -> Pointer {
        let Some(mut node) = self.dirty.remove(&pointer) else {
            return pointer;
        };
        if node.height > 0 {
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

    pub fn unwritten(&self) -> Vec<(Pointer, Arc<Node>)> {
        let nodes = self.unwritten.iter();
        let mut nodes: Vec<_> = nodes.map(|(place, node)| (*place, node.clone())).collect();
        nodes.sort_by_key(|(place, _)| place.0);
        nodes
    }

    /// The stored nodes that are in memory.
    pub fn cached(&self) -> Vec<(Pointer, Arc<Node>)> {
        let nodes = self.clean.iter().rev();
        nodes.map(|(place, node)| (*place, node.clone())).collect()
    }

    pub fn mark_written(&mut self) {
        self.unwritten.clear();
    }
}
