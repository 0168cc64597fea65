//! Rebuilds a superblock that has lost both copies, from the newest marked top node.
//!
//! A mark is written only after all that its tree names, and every mount for writing raises the
//! current tree's mark above any that a crash has left. So the highest mark belongs to a tree that
//! is whole. It is the current one, unless both copies of a later top are lost too.

use std::collections::BTreeSet;

use super::unmarked::{self, PossibleTops};
use super::walk::{WalkEvent, walk};
use crate::fs::disk::DeviceLink;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{FsBlock, MarkKey, Node, SUPERBLOCK_COPIES, Superblock, TopMark};

/// A superblock to take the place of the lost one.
pub struct RebuiltSuperblock {
    pub superblock: Superblock,
    /// What the user must know about the state that it stands for, one line for each point.
    pub notes: Vec<String>,
}

pub fn rebuild(
    link: &DeviceLink,
    key: &MarkKey,
    lost: &BTreeSet<FsBlock>,
) -> FsResult<RebuiltSuperblock> {
    let (newest, possible_tops) = search(link, key)?;
    let Some(TopMark {
        superblock,
        written,
    }) = newest
    else {
        let (superblock, changed) = unmarked::choose(link, &possible_tops, lost)?;
        let note = format!(
            "both copies of the superblock are lost, and this filesystem's checkpoints carry no \
             marks; a repair takes the whole tree that was changed last, at {}. That may be an \
             older state or an unfinished checkpoint, so compare the files with a backup",
            changed.in_words()
        );
        return Ok(RebuiltSuperblock {
            superblock,
            notes: vec![note],
        });
    };
    // If its blocks have been reused it is stale, and its files may hold the data of others.
    // Only the top's second copy proves nothing, since a crash can come just before it.
    let (mut is_stale, last) = (false, Some(superblock.top.pointer.0[1]));
    walk(link, &superblock, &mut |event| {
        let is_unfinished = matches!(event, WalkEvent::Node { bad, .. } if bad == last);
        is_stale |= event.shows_reuse(lost) && !is_unfinished;
    })?;
    if is_stale {
        return Err(FsError::NoUsableTree);
    }
    let mut notes = vec![format!(
        "both copies of the superblock are lost; a repair takes the newest whole checkpoint, of {}. \
         If the last mount crashed, that can be the one which the crash kept from taking effect",
        written.in_words()
    )];
    if lost
        .iter()
        .filter(|block| !SUPERBLOCK_COPIES.contains(block))
        .count()
        >= 2
    {
        notes.push(
            "other blocks are lost too. If a later checkpoint was among them, this is an older \
             state, and files that changed since may hold wrong data; compare them with a backup"
                .into(),
        );
    }
    Ok(RebuiltSuperblock { superblock, notes })
}

/// Looks at every block. Returns the highest mark, and the nodes that could be a top without one.
fn search(link: &DeviceLink, key: &MarkKey) -> FsResult<(Option<TopMark>, PossibleTops)> {
    let blocks = link.geometry().blocks;
    let (mut marks, mut possible_tops) = (Vec::new(), PossibleTops::default());
    for block in FsBlock::new(0).run(blocks).skip(SUPERBLOCK_COPIES.len()) {
        let bytes = match link.read(block) {
            Err(error) if error.is_lost_block() => continue,
            bytes => bytes?,
        };
        if let Ok(node) = Node::decode(&bytes, blocks) {
            marks.extend(key.verify(&node, &bytes, block, blocks));
            possible_tops.consider(&node, &bytes, block);
        }
    }
    let newest = marks
        .into_iter()
        .max_by_key(|mark| mark.superblock.totals.sequence);
    Ok((newest, possible_tops))
}
