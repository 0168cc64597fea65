//! Visits every node of a stored tree, reading both copies, in batches.

use std::collections::{BTreeSet, HashSet};

use crate::fs::disk::DeviceLink;
use crate::fs::error::FsResult;
use crate::fs::records::{FsBlock, Node, NodePointer, RecordKey, Superblock};

/// What a walk meets. Records come with rising keys.
pub enum WalkEvent<'a> {
    /// A node that can be read. `bad` is the block of a copy that cannot, or that differs.
    Node {
        pointer: NodePointer,
        bad: Option<FsBlock>,
    },
    /// A node of which neither copy can be read.
    Gap {
        pointer: NodePointer,
        lowest: RecordKey,
        height: u8,
    },
    Record(RecordKey, &'a [u8]),
}

impl WalkEvent<'_> {
    /// Whether a block that should hold a node can be read, and holds something else. That never
    /// happens to the current tree, so it shows a stale one whose blocks have been reused.
    pub fn shows_reuse(&self, lost: &BTreeSet<FsBlock>) -> bool {
        match self {
            Self::Node { bad, .. } => bad.is_some_and(|block| !lost.contains(&block)),
            Self::Gap { pointer, .. } => pointer.0.iter().any(|block| !lost.contains(block)),
            Self::Record(..) => false,
        }
    }
}

/// A node to visit, with the keys that it may hold.
struct NodeVisit {
    pointer: NodePointer,
    height: u8,
    lowest: RecordKey,
    below: Option<RecordKey>,
}

impl NodeVisit {
    fn fits(&self, node: &Node) -> bool {
        let inside = |key| key >= self.lowest && self.below.is_none_or(|below| key < below);
        let ends_inside =
            node.len() == 0 || (inside(node.key(0)) && inside(node.key(node.len() - 1)));
        node.height() == self.height
            && ends_inside
            && (node.height() == 0 || node.key(0) == self.lowest)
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

pub fn walk(
    link: &DeviceLink,
    superblock: &Superblock,
    visit: &mut dyn FnMut(WalkEvent),
) -> FsResult<()> {
    let top = NodeVisit {
        pointer: superblock.top.pointer,
        height: superblock.top.height,
        lowest: RecordKey::MIN,
        below: None,
    };
    TreeWalk {
        link,
        blocks: superblock.blocks,
        visit,
        seen: HashSet::new(),
    }
    .descend(&[top])
}

struct TreeWalk<'a> {
    link: &'a DeviceLink,
    blocks: u64,
    visit: &'a mut dyn FnMut(WalkEvent),
    /// A node that is met twice counts as lost the second time, so a walk always ends.
    seen: HashSet<NodePointer>,
}

impl TreeWalk<'_> {
    fn descend(&mut self, visits: &[NodeVisit]) -> FsResult<()> {
        for visits in visits.chunks(self.link.budget().batch.div_ceil(2)) {
            let blocks: Vec<FsBlock> = visits.iter().flat_map(|place| place.pointer.0).collect();
            let copies = self.link.read_each(&blocks);
            for (place, copies) in visits.iter().zip(copies.as_chunks().0) {
                match self.choose(place, copies)? {
                    Some((node, bad)) if self.seen.insert(place.pointer) => {
                        self.enter(place, &node, bad)?
                    }
                    _ => (self.visit)(WalkEvent::Gap {
                        pointer: place.pointer,
                        lowest: place.lowest,
                        height: place.height,
                    }),
                }
            }
        }
        Ok(())
    }

    /// The first sound copy, and the other's block if that is not the same.
    fn choose(
        &self,
        place: &NodeVisit,
        copies: &[FsResult<Vec<u8>>; 2],
    ) -> FsResult<Option<(Node, Option<FsBlock>)>> {
        if let Some(error) = copies
            .iter()
            .filter_map(|copy| copy.as_ref().err())
            .find(|error| !error.is_lost_block())
        {
            return Err(error.clone());
        }
        Ok(copies.iter().enumerate().find_map(|(index, copy)| {
            let (bytes, other) = (copy.as_ref().ok()?, 1 - index);
            let node = Node::decode(bytes, self.blocks)
                .ok()
                .filter(|node| place.fits(node))?;
            // The marks may differ, since a crash can fall between the two copies of a new one.
            let records = &bytes[..node.size()];
            let is_twin = copies[other]
                .as_ref()
                .is_ok_and(|twin| twin.starts_with(records));
            Some((node, (!is_twin).then_some(place.pointer.0[other])))
        }))
    }

    fn enter(&mut self, place: &NodeVisit, node: &Node, bad: Option<FsBlock>) -> FsResult<()> {
        (self.visit)(WalkEvent::Node {
            pointer: place.pointer,
            bad,
        });
        if node.height() > 0 {
            return self.descend(&place.children(node));
        }
        (0..node.len())
            .for_each(|index| (self.visit)(WalkEvent::Record(node.key(index), node.value(index))));
        Ok(())
    }
}
