//! Visits every node of a stored tree, reading both copies, in batches.

use std::collections::HashSet;

use crate::error::{Error, Result};
use crate::fs::disk::Disk;
use crate::fs::superblock::Superblock;
use crate::fs::tree::{Key, Node, Pointer};

/// What a walk meets. Records come in the order of their keys.
pub enum Met<'a> {
    /// A node that can be read. `bad` is the block of a copy that cannot, or that differs.
    Node {
        pointer: Pointer,
        bad: Option<u64>,
    },
    /// A node of which neither copy can be read.
    Gap {
        lowest: Key,
        height: u8,
    },
    Record(Key, &'a [u8]),
}

/// A node to visit, with the keys that it may hold.
struct Stop {
    pointer: Pointer,
    height: u8,
    lowest: Key,
    below: Option<Key>,
}

impl Stop {
    fn fits(&self, node: &Node) -> bool {
        let inside = |key| key >= self.lowest && self.below.is_none_or(|below| key < below);
        let ends_inside =
            node.len() == 0 || (inside(node.key(0)) && inside(node.key(node.len() - 1)));
        node.height == self.height
            && ends_inside
            && (node.height == 0 || node.key(0) == self.lowest)
    }

    fn children(&self, node: &Node) -> Vec<Self> {
        let child = |index| Self {
            pointer: node.child(index),
            height: self.height - 1,
            lowest: node.key(index),
            below: if index + 1 < node.len() {
                Some(node.key(index + 1))
            } else {
                self.below
            },
        };
        (0..node.len()).map(child).collect()
    }
}

pub fn walk(disk: &Disk, superblock: &Superblock, visit: &mut dyn FnMut(Met)) -> Result<()> {
    let top = Stop {
        pointer: superblock.top.pointer,
        height: superblock.top.height,
        lowest: Key::MIN,
        below: None,
    };
    Walk {
        disk,
        blocks: superblock.blocks,
        visit,
        seen: HashSet::new(),
    }
    .descend(&[top])
}

struct Walk<'a> {
    disk: &'a Disk,
    blocks: u64,
    visit: &'a mut dyn FnMut(Met),
    seen: HashSet<Pointer>,
}

impl Walk<'_> {
    fn descend(&mut self, stops: &[Stop]) -> Result<()> {
        for stops in stops.chunks(self.disk.budget.batch.div_ceil(2)) {
            let blocks: Vec<u64> = stops.iter().flat_map(|stop| stop.pointer.0).collect();
            let copies = self.disk.read_uncached(&blocks);
            for (stop, copies) in stops.iter().zip(copies.as_chunks().0) {
                match self.choose(stop, copies)? {
                    Some((node, bad)) if self.seen.insert(stop.pointer) => {
                        self.enter(stop, &node, bad)?
                    }
                    _ => (self.visit)(Met::Gap {
                        lowest: stop.lowest,
                        height: stop.height,
                    }),
                }
            }
        }
        Ok(())
    }

    /// The first sound copy, and the other's block if that is not the same.
    fn choose(
        &self,
        stop: &Stop,
        copies: &[Result<Vec<u8>>; 2],
    ) -> Result<Option<(Node, Option<u64>)>> {
        if let Some(error) = copies
            .iter()
            .filter_map(|copy| copy.as_ref().err())
            .find(|error| !matches!(error, Error::Lost(_)))
        {
            return Err(error.clone());
        }
        Ok(copies.iter().enumerate().find_map(|(index, copy)| {
            let node = Node::decode(copy.as_ref().ok()?, self.blocks)
                .ok()
                .filter(|node| stop.fits(node))?;
            Some((
                node,
                (copies[0] != copies[1]).then_some(stop.pointer.0[1 - index]),
            ))
        }))
    }

    fn enter(&mut self, stop: &Stop, node: &Node, bad: Option<u64>) -> Result<()> {
        (self.visit)(Met::Node {
            pointer: stop.pointer,
            bad,
        });
        if node.height > 0 {
            return self.descend(&stop.children(node));
        }
        (0..node.len())
            .for_each(|index| (self.visit)(Met::Record(node.key(index), node.value(index))));
        Ok(())
    }
}
