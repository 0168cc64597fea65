//! A repair: worked out on the copy of the metadata that a scan has kept, and then written to the
//! volume in accesses that show nothing of what was lost.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::inspect::{CheckReport, Inspection, block_set, inspect};
use super::mend::{LostData, mend, restore_copies};
use crate::crypto::Key;
use crate::device::{Block, Device};
use crate::error::Error;
use crate::fs::disk::allowance::{repair_allowance, stretched};
use crate::fs::disk::{BlockBytes, BlockWrites, Draft, write_padded};
use crate::fs::error::{FsError, FsResult};
use crate::fs::mount::OpRunner;
use crate::fs::records::{FsBlock, FsGeometry, MarkKey, SUPERBLOCK_COPIES};

/// A repair that has been worked out, and has not touched the volume yet.
pub struct RepairPlan {
    /// The problems that the writes do not mend.
    left: Vec<String>,
    /// What the scan found: the lost blocks, and the copies of the superblock.
    lost: BTreeSet<FsBlock>,
    superblocks: Vec<Option<Vec<u8>>>,
    writes: BlockWrites,
    /// How many writes and dummies there are together. Zero if the volume needs no access.
    padded: usize,
}

impl RepairPlan {
    /// Returns what `check` finds in `kept`, and how to mend it. Lost data becomes zeros, and files
    /// that lost their names go to `/lost+found`.
    ///
    /// `damaged_slots` counts the slots that the store has lost, dummies included. The store knows
    /// that number, so it sets the number of accesses.
    pub fn new(
        kept: Arc<dyn Device>,
        key: &Key,
        lost: &[Block],
        damaged_slots: u64,
    ) -> FsResult<(CheckReport, Self)> {
        let geometry = FsGeometry::new(kept.blocks(), kept.block_size())?;
        let (lost, allowance) = (block_set(lost), repair_allowance(geometry, damaged_slots));
        let key = MarkKey::new(key);
        let inspection = inspect(kept.clone(), &key, &lost)?;
        let attempt = |lost_data| mend_on_draft(&kept, &key, &inspection, &lost, lost_data);
        let mut draft = attempt(LostData::Holes)?;
        if draft.writes().len() > allowance {
            draft = attempt(LostData::Zeros)?;
        }
        let (report, writes, mut left) = (inspection.report, draft.writes(), Vec::new());
        if !report.is_clean() {
            left = inspect(draft, &key, &BTreeSet::new())?.report.problems;
        }
        let padded = match damaged_slots == 0 && report.is_clean() {
            true => 0,
            false => stretched(allowance, writes.len()),
        };
        let superblocks = superblocks(&*kept)?;
        Ok((
            report,
            Self {
                left,
                lost,
                superblocks,
                writes,
                padded,
            },
        ))
    }

    /// Writes the repair to the volume that was scanned, and commits. `lost` is what a second look
    /// at that volume found lost. If that or the filesystem differs from what the scan saw, no
    /// block is changed, though the accesses are the same.
    pub fn apply(&self, volume: &dyn Device, lost: &[Block]) -> FsResult<()> {
        if self.padded == 0 {
            return Ok(());
        }
        let same_filesystem = superblocks(volume)? == self.superblocks;
        let is_current = same_filesystem && block_set(lost) == self.lost;
        let writes = if is_current { &self.writes[..] } else { &[] };
        write_padded(volume, writes, self.padded)?;
        volume.commit()?;
        if !is_current {
            return Err(FsError::ChangedSinceCheck);
        }
        match self.left.is_empty() {
            true => Ok(()),
            false => Err(FsError::NotMended(self.left.clone())),
        }
    }
}

/// Each copy of the superblock unless it is lost, read in a batch of its own.
fn superblocks(device: &dyn Device) -> Result<Vec<Option<Vec<u8>>>, Error> {
    let read = |block: FsBlock| {
        let mut bytes = vec![0; device.block_size()];
        match device.read(block.into(), &mut bytes) {
            Err(Error::Lost(_)) => Ok(None),
            result => result.map(|()| Some(bytes)),
        }
    };
    SUPERBLOCK_COPIES.into_iter().map(read).collect()
}

/// Carries out an inspection's fixes, and overwrites the blocks that are still lost.
fn mend_on_draft(
    kept: &Arc<dyn Device>,
    key: &MarkKey,
    inspection: &Inspection,
    lost: &BTreeSet<FsBlock>,
    lost_data: LostData,
) -> FsResult<Arc<Draft>> {
    let draft = Draft::over(kept.clone());
    let survey = inspection
        .survey
        .as_ref()
        .filter(|_| !inspection.report.is_clean());
    if let Some(survey) = survey {
        restore_copies(&*draft, survey)?;
    }
    let runner = match inspection.rebuilt {
        Some(superblock) => OpRunner::on_draft_with(draft.clone(), key, superblock)?,
        None => OpRunner::without_threads(draft.clone(), key, false)?,
    };
    if let Some(survey) = survey {
        mend(&runner, survey, lost_data)?;
    }
    runner.checkpoint()?;
    // Writing a lost block lets the volume forget the damage.
    let (disk, zeros) = (runner.disk(), BlockBytes::new(vec![0; kept.block_size()]));
    for &block in lost.range(..FsBlock::new(kept.blocks())) {
        if disk
            .link()
            .read(block)
            .is_err_and(|error| error.is_lost_block())
        {
            disk.writes()
                .write_after_all(vec![(block, zeros.clone())])?;
        }
    }
    Ok(draft)
}
