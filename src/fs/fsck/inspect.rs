//! The check, and its report.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::paths;
use super::rebuild::{RebuiltSuperblock, rebuild};
use super::survey::TreeSurvey;
use crate::crypto::Key;
use crate::device::{Block, Device};
use crate::fs::disk::{DeviceLink, StoredSuperblock};
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{FsBlock, MarkKey, NODE_MAGIC, SUPERBLOCK_COPIES, Superblock};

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
pub fn check(device: Arc<dyn Device>, key: &Key, lost: &[Block]) -> FsResult<CheckReport> {
    Ok(inspect(device, &MarkKey::new(key), &block_set(lost))?.report)
}

pub fn block_set(blocks: &[Block]) -> BTreeSet<FsBlock> {
    blocks.iter().map(|&block| block.into()).collect()
}

/// A report, with what a repair needs of the work behind it.
pub struct Inspection {
    pub report: CheckReport,
    /// A device that has never had a checkpoint has none.
    pub survey: Option<TreeSurvey>,
    /// The survey's superblock, if it is not on the device but was rebuilt from the tree.
    pub rebuilt: Option<Superblock>,
}

pub fn inspect(
    device: Arc<dyn Device>,
    key: &MarkKey,
    lost: &BTreeSet<FsBlock>,
) -> FsResult<Inspection> {
    let link = DeviceLink::new(device)?;
    let mut report = CheckReport {
        files: 1,
        ..CheckReport::default()
    };
    let (stored, rebuilt) = match StoredSuperblock::read(&link) {
        Err(FsError::SuperblockLost) => {
            let RebuiltSuperblock { superblock, notes } = rebuild(&link, key, lost)?;
            report.problems = notes;
            (None, Some(superblock))
        }
        stored => {
            let StoredSuperblock { newest, damaged } = stored?;
            if damaged {
                report
                    .problems
                    .push("copies of the superblock that are lost: 1".into());
            }
            (newest, None)
        }
    };
    let salt_is_new = rebuilt.is_some_and(|superblock| !superblock.is_marked());
    let take = |superblock| TreeSurvey::take(&link, superblock, salt_is_new, lost);
    let survey = stored.or(rebuilt).map(take).transpose()?;
    if let Some(survey) = &survey {
        report.files = survey.names.inode_count();
        report.problems.extend(survey.diagnosis.problems());
        report.affected = paths::of_affected(&link, survey)?;
    }
    Ok(Inspection {
        report,
        survey,
        rebuilt,
    })
}
