//! Checking a filesystem, and mending it after blocks were lost.

mod files;
mod mend;
mod paths;
mod reconcile;
mod repair;
mod survey;
mod walk;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::disk::Disk;
use super::superblock::{COPIES, Superblock};
use super::tree::MAGIC;
use crate::device::{Block, Device};
use crate::error::Result;
pub use repair::Repair;
use survey::Survey;

/// What a check found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// Inodes, of all types.
    pub files: u64,
    /// One line for each kind of problem. None holds a name or a block number.
    pub problems: Vec<String>,
    /// The files that lost data or metadata, from `/`.
    pub affected: Vec<PathBuf>,
}

impl Report {
    /// Whether nothing is wrong.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }
}

/// Whether `check` may need this block. File data that looks like metadata passes too.
pub fn is_metadata(block: Block, bytes: &[u8]) -> bool {
    COPIES.contains(&block.0) || bytes.starts_with(MAGIC)
}

/// Checks both copies of all metadata, and finds the files that the `lost` blocks belong to. It
/// writes nothing, and reads only blocks that `is_metadata` picks.
pub fn check(device: Arc<dyn Device>, lost: &[Block]) -> Result<Report> {
    let disk = Disk::new(device)?;
    inspect(&disk, &numbers(lost)).map(|(report, _)| report)
}

fn numbers(blocks: &[Block]) -> BTreeSet<u64> {
    blocks.iter().map(|block| block.0).collect()
}

/// A device that has never had a checkpoint has no survey.
fn inspect(disk: &Disk, lost: &BTreeSet<u64>) -> Result<(Report, Option<Survey>)> {
    let found = Superblock::find(disk)?;
    let mut report = Report {
        files: 1,
        ..Report::default()
    };
    if found.damaged {
        report
            .problems
            .push("copies of the superblock that are lost: 1".into());
    }
    let Some(superblock) = found.newest else {
        return Ok((report, None));
    };
    let survey = Survey::take(disk, superblock, lost)?;
    report.files = survey.files.len() as u64;
    report.problems.extend(
        survey
            .problems
            .iter()
            .map(|(problem, count)| format!("{problem}: {count}")),
    );
    report.affected = paths::of_affected(disk, &survey)?;
    Ok((report, Some(survey)))
}
