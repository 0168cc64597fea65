//! A repair: worked out on the copy of the metadata that a scan has kept, and then written to the
//! volume in accesses that show nothing of what was lost.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::survey::Fix;
use super::{Report, inspect, numbers};
use crate::device::{Block, Device};
use crate::error::{Error, Result};
use crate::fs::allowance::{repair_allowance, stretched};
use crate::fs::disk::{Batch, Bytes, Disk};
use crate::fs::draft::Draft;
use crate::fs::padding::write_padded;
use crate::fs::superblock::COPIES;
use crate::fs::{Filesystem, Options};

/// What becomes of file data that is lost. It reads as zeros either way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LostData {
    /// It is taken out of its files, which changes as many nodes as there are files in a pack.
    Holes,
    /// It is overwritten where it is, which takes one write for each block.
    Zeros,
}

/// A repair that has been worked out, and has not touched the volume yet.
pub struct Repair {
    /// The problems that the writes do not mend.
    left: Vec<String>,
    /// What the scan found: the lost blocks, and the copies of the superblock.
    lost: BTreeSet<u64>,
    superblocks: Vec<Option<Vec<u8>>>,
    writes: Batch,
    /// How many writes and dummies there are together. Zero if the volume needs no access.
    padded: usize,
}

impl Repair {
    /// Returns what `check` finds in `kept`, and how to mend it. Lost data becomes zeros, and files that
    /// lost their names go to `/lost+found`.
    ///
    /// `damaged_slots` counts the slots that the store has lost, dummies included. The store knows
    /// that number, so it sets the number of accesses.
    pub fn plan(
        kept: Arc<dyn Device>,
        lost: &[Block],
        damaged_slots: u64,
    ) -> Result<(Report, Self)> {
        let (lost, allowance) = (
            numbers(lost),
            repair_allowance(kept.blocks(), damaged_slots),
        );
        let (report, mut draft) = mend(&kept, &lost, LostData::Holes)?;
        if draft.writes().len() > allowance {
            draft = mend(&kept, &lost, LostData::Zeros)?.1;
        }
        let (writes, mut left) = (draft.writes(), Vec::new());
        if !report.is_clean() {
            left = inspect(&*Disk::new(draft)?, &BTreeSet::new())?.0.problems;
        }
        let padded = match damaged_slots == 0 && report.is_clean() {
            true => 0,
            false => stretched(allowance, writes.len()),
        };
        let repair = Self {
            left,
            lost,
            superblocks: superblocks(&*kept)?,
            writes,
            padded,
        };
        Ok((report, repair))
    }

    /// Writes the repair to the volume that was scanned, and commits. `lost` is what a second look
    /// at that volume found lost. If that or the filesystem differs from what the scan saw, no block
    /// is changed, though the accesses are the same.
    pub fn apply(&self, volume: &dyn Device, lost: &[Block]) -> Result<()> {
        if self.padded == 0 {
            return Ok(());
        }
        let same_filesystem = superblocks(volume)? == self.superblocks;
        let is_current = same_filesystem && numbers(lost) == self.lost;
        let writes = if is_current { &self.writes[..] } else { &[] };
        write_padded(volume, writes, self.padded)?;
        volume.commit()?;
        if !is_current {
            return Err(Error::Unreachable(
                "the volume or its damage changed after the check, so no file was touched; check \
                 the store's connection, and repair again"
                    .into(),
            ));
        }
        match self.left.is_empty() {
            true => Ok(()),
            false => Err(Error::Damaged(format!(
                "repair could not mend everything ({}); copy the files out with `melfs mount --rescue`",
                self.left.join("; ")
            ))),
        }
    }
}

/// Each copy of the superblock unless it is lost, read in a batch of its own.
fn superblocks(device: &dyn Device) -> Result<Vec<Option<Vec<u8>>>> {
    let read = |block| {
        let mut bytes = vec![0; device.block_size()];
        match device.read(Block(block), &mut bytes) {
            Err(Error::Lost(_)) => Ok(None),
            result => result.map(|()| Some(bytes)),
        }
    };
    COPIES.into_iter().map(read).collect()
}

/// Checks the filesystem, and mends it on a draft.
fn mend(
    kept: &Arc<dyn Device>,
    lost: &BTreeSet<u64>,
    lost_data: LostData,
) -> Result<(Report, Arc<Draft>)> {
    let draft = Draft::over(kept.clone());
    let (report, survey) = inspect(&*Disk::new(kept.clone())?, lost)?;
    let filesystem = Filesystem::on_draft(draft.clone(), Options::default())?;
    if let Some(mut survey) = survey.filter(|_| !report.is_clean()) {
        let is_wanted = |fix: &Fix| lost_data == LostData::Holes || !matches!(fix, Fix::Hole(..));
        survey.fixes.retain(is_wanted);
        filesystem.mend(survey)?;
    }
    filesystem.core.checkpoint()?;
    // Writing a block that is still lost lets the volume forget the damage.
    let disk = &filesystem.core.disk;
    let zeros = Bytes::new(vec![0; kept.block_size()]);
    for &block in lost.range(..disk.blocks) {
        if let [Err(Error::Lost(_))] = disk.read_uncached(&[block])[..] {
            disk.write_after_all(vec![(block, zeros.clone())])?;
        }
    }
    Ok((report, draft))
}
