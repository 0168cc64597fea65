//! The check, and its report.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::paths;
use super::survey::TreeSurvey;
use crate::device::{Block, Device};
use crate::fs::disk::{DeviceLink, StoredSuperblock};
use crate::fs::error::FsResult;
use crate::fs::records::{FsBlock, NODE_MAGIC, SUPERBLOCK_COPIES};

/// What a check found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CheckReport {
    /// Inodes, of all types.
    pub files: u64,
    /// One line for each kind of problem. None holds a name or a block number.
    pub problems: Vec<String>,
    /// The files that lost data or metadata, from `/`.
    pub affected: Vec<PathBuf>,
}

impl CheckReport {
    /// Whether nothing is wrong.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }
}

/// Whether `check` may need this block. File data that looks like metadata passes too.
pub fn is_metadata(block: Block, bytes: &[u8]) -> bool {
    SUPERBLOCK_COPIES.contains(&block.into()) || bytes.starts_with(NODE_MAGIC)
}

/// Checks both copies of all metadata, and finds the files that the `lost` blocks belong to. It
/// writes nothing, and reads only blocks that `is_metadata` picks.
pub fn check(device: Arc<dyn Device>, lost: &[Block]) -> FsResult<CheckReport> {
    inspect(device, &block_set(lost)).map(|(report, _)| report)
}

pub fn block_set(blocks: &[Block]) -> BTreeSet<FsBlock> {
    blocks.iter().map(|&block| block.into()).collect()
}

/// The report, and the survey behind it. A device that has never had a checkpoint has no survey.
pub fn inspect(
    device: Arc<dyn Device>,
    lost: &BTreeSet<FsBlock>,
) -> FsResult<(CheckReport, Option<TreeSurvey>)> {
    let link = DeviceLink::new(device)?;
    let stored = StoredSuperblock::read(&link)?;
    let mut report = CheckReport {
        files: 1,
        ..CheckReport::default()
    };
    if stored.damaged {
        report
            .problems
            .push("copies of the superblock that are lost: 1".into());
    }
    let Some(superblock) = stored.newest else {
        return Ok((report, None));
    };
    let survey = TreeSurvey::take(&link, superblock, lost)?;
    report.files = survey.names.inode_count();
    report.problems.extend(survey.diagnosis.problems());
    report.affected = paths::of_affected(&link, &survey)?;
    Ok((report, Some(survey)))
}
