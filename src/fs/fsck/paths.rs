//! The paths of the files that a survey found affected.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::survey::TreeSurvey;
use super::walk::{WalkEvent, walk};
use crate::fs::disk::DeviceLink;
use crate::fs::error::FsResult;
use crate::fs::records::{Ino, NameEntry, RecordKind};

/// Where a repair puts files that have lost their names.
pub const LOST_AND_FOUND: &str = "lost+found";

/// The name that it gives them there.
pub fn found_name(ino: Ino) -> String {
    format!("#{}", ino.expose())
}

/// Every path of every affected file, sorted.
pub fn of_affected(link: &DeviceLink, survey: &TreeSurvey) -> FsResult<Vec<PathBuf>> {
    let mut names: BTreeMap<Ino, Vec<NameEntry>> = BTreeMap::new();
    let affected = survey.diagnosis.affected();
    let wanted = |ino| affected.contains(&ino) || survey.names.is_directory(ino);
    if !affected.is_empty() {
        walk(link, &survey.superblock, &mut |event| {
            if let WalkEvent::Record(key, value) = event
                && key.kind() == Some(RecordKind::Entry)
                && let Ok(entry) = NameEntry::decode(key, value)
                && wanted(entry.ino)
            {
                names.entry(entry.ino).or_default().push(entry);
            }
        })?;
    }
    let mut paths = Vec::new();
    for &ino in affected {
        match names.get(&ino) {
            Some(entries) => paths.extend(
                entries
                    .iter()
                    .map(|entry| path(&names, entry.directory).join(name(entry))),
            ),
            None if survey.names.is_orphan(ino) => {}
            None => paths.push(path(&names, ino)),
        }
    }
    paths.sort();
    Ok(paths)
}

fn name(entry: &NameEntry) -> &OsStr {
    OsStr::from_bytes(&entry.name)
}

/// The path of an inode. Where the chain of names breaks off, it starts in `/lost+found`.
fn path(names: &BTreeMap<Ino, Vec<NameEntry>>, mut ino: Ino) -> PathBuf {
    let mut parts = Vec::new();
    while let Some(entries) = names
        .get(&ino)
        .filter(|_| ino != Ino::ROOT && parts.len() < names.len())
    {
        parts.push(name(&entries[0]));
        ino = entries[0].directory;
    }
    let mut path = PathBuf::from("/");
    if ino != Ino::ROOT {
        path.extend([LOST_AND_FOUND, &found_name(ino)]);
    }
    path.extend(parts.iter().rev());
    path
}
