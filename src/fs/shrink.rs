//! Shrinking: everything moves below the new end, and then the superblock states the new size.
//!
//! Each checkpoint on the way is a whole filesystem, and to a mount the last one merely looks like
//! one whose device has grown. So a crash costs nothing, before or after it.

use std::sync::Arc;

use super::alloc::SpaceNeed;
use super::catalog::{inodes, packs};
use super::disk::allowance::shrinking_allowance;
use super::disk::{DeviceLink, EvenBatches};
use super::error::{FsError, FsResult};
use super::file_data::Edges;
use super::halt::Tried;
use super::mount::{FsParts, OpRunner};
use super::records::{ExtentPlace, FileExtent, FsBlock, Ino, MarkKey, Pack, RecordKey, RecordKind};
use super::tree::Tree;
use crate::crypto::Key;
use crate::device::Device;

/// The moved blocks wait in memory for a checkpoint, so one comes after this many batches.
const BATCHES_PER_CHECKPOINT: u64 = 16;

/// Makes the filesystem on a device, which nothing else may be using, `blocks` long, and commits.
/// The device's blocks from there on may then be dropped.
///
/// A refusal makes one batch of accesses. Otherwise their number follows from the two sizes, and
/// `progress` is told how many batches of how many are done.
pub fn shrink(
    device: Arc<dyn Device>,
    key: &Key,
    blocks: u64,
    progress: impl Fn(u64, u64) + Send + Sync + 'static,
) -> FsResult<()> {
    let (link, key) = (DeviceLink::new(device.clone())?, MarkKey::new(key));
    let (geometry, batch) = (link.geometry(), link.budget().batch);
    if blocks >= geometry.blocks {
        return Ok(());
    }
    let stored = OpRunner::without_threads(device.clone(), &key, true)?;
    let least = stored.lock().ledger.headroom().least_blocks();
    if blocks < least {
        let least_bytes = least.min(geometry.blocks) * geometry.block_size;
        return Err(FsError::DoesNotFit { least_bytes });
    }
    let allowance = shrinking_allowance(geometry, blocks, batch);
    let device = EvenBatches::new(device, batch, allowance, progress);
    let moved = OpRunner::without_threads(device.clone(), &key, false)
        .and_then(|runner| move_everything(&runner, blocks));
    // Where the work stopped would show where the damage is.
    device.finish()?;
    moved
}

/// What names a block of file data.
#[derive(Clone, Copy)]
enum BlockOwner {
    Pack(u64),
    Index(Ino, u64),
}

/// What one leaf has beyond the end.
struct LeafBeyond {
    /// Whether the leaf or a branch above it lies there.
    has_nodes: bool,
    /// The first owner, first block and length of each run of blocks.
    runs: Vec<(BlockOwner, FsBlock, u64)>,
    next_leaf: Option<RecordKey>,
}

fn move_everything(runner: &OpRunner, end: u64) -> FsResult<()> {
    runner.view(|parts| parts.ledger.bar_from(end))?;
    let batch = runner.disk().link().budget().batch;
    let (mut cursor, mut waiting, mut batches) = (Some(RecordKey::MIN), Vec::new(), 0);
    while let Some(from) = cursor {
        let leaf = runner.view(|parts| survey_leaf(parts.ledger.tree(), from, end))?;
        if leaf.has_nodes {
            runner.edit(|parts| {
                parts.ledger.admit(SpaceNeed::Nothing)?;
                parts.ledger.tree().move_path(from)
            })?;
        }
        for (owner, first, count) in leaf.runs {
            for (skipped, block) in (0..).zip(first.run(count)) {
                waiting.push((owner.plus(skipped), block));
                if waiting.len() == batch {
                    move_blocks(runner, &std::mem::take(&mut waiting))?;
                    batches += 1;
                    if batches % BATCHES_PER_CHECKPOINT == 0 {
                        runner.checkpoint()?;
                    }
                }
            }
        }
        cursor = leaf.next_leaf;
    }
    move_blocks(runner, &waiting)?;
    runner.checkpoint()?;
    runner.edit(|parts| parts.ledger.end_at_bar(end))?;
    runner.checkpoint()
}

impl BlockOwner {
    fn plus(self, blocks: u64) -> Self {
        match self {
            Self::Index(ino, index) => Self::Index(ino, index + blocks),
            pack => pack,
        }
    }
}

/// Looks at the leaf that covers a key, from that key on.
fn survey_leaf(tree: &mut Tree, from: RecordKey, end: u64) -> Tried<LeafBeyond> {
    let (next_leaf, geometry, mut runs) = (tree.next_leaf(from)?, tree.geometry(), Vec::new());
    tree.scan(from..=RecordKey::MAX, |key, bytes| {
        if next_leaf.is_some_and(|next| key >= next) {
            return Ok(false);
        }
        let run = match key.kind() {
            Some(RecordKind::Pack) => {
                let pack = Pack::decode(bytes, geometry.blocks)?;
                Some((BlockOwner::Pack(key.offset), pack.block, 1))
            }
            Some(RecordKind::Extent) => match FileExtent::decode(key, bytes, geometry)? {
                FileExtent {
                    first,
                    count,
                    place: ExtentPlace::Blocks(block),
                } => Some((BlockOwner::Index(key.object, first), block, count)),
                _ => None,
            },
            _ => None,
        };
        runs.extend(run.and_then(|(owner, block, count)| {
            let inside = end.saturating_sub(block.expose());
            (inside < count).then(|| (owner.plus(inside), block.plus(inside), count - inside))
        }));
        Ok(true)
    })?;
    let mut stored = tree.path(from)?.into_iter().filter(|node| node.is_placed());
    let has_nodes = stored.any(|node| node.0.iter().any(|block| block.expose() >= end));
    Ok(LeafBeyond {
        has_nodes,
        runs,
        next_leaf,
    })
}

/// Reads blocks in one batch, and gives each owner a new one with the same content.
fn move_blocks(runner: &OpRunner, moves: &[(BlockOwner, FsBlock)]) -> FsResult<()> {
    let blocks: Vec<_> = moves.iter().map(|&(_, block)| block).collect();
    for (&(owner, _), bytes) in moves.iter().zip(runner.disk().link().read_each(&blocks)) {
        let bytes = bytes?;
        runner.edit(
            |FsParts {
                 ledger, write_back, ..
             }| match owner {
                BlockOwner::Pack(number) => {
                    let old = packs::get(ledger.tree(), number)?;
                    ledger.admit(SpaceNeed::Replacement)?;
                    let block = ledger.allocate()?;
                    runner.disk().writes().write_data(block, bytes.clone());
                    ledger.free(old.block)?;
                    packs::save(ledger.tree(), number, Pack { block, ..old })
                }
                BlockOwner::Index(ino, index) => {
                    let mut inode = inodes::get(ledger.tree(), ino)?;
                    ledger.admit(SpaceNeed::Replacement)?;
                    let fill = |block: &mut Vec<u8>| block.clone_from(&bytes);
                    write_back.change_block(ledger, &mut inode, index, &mut Edges::new(), fill)?;
                    inodes::save(ledger.tree(), &inode)
                }
            },
        )?;
    }
    Ok(())
}
