//! The paths of the files that a survey found affected.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::survey::Survey;
use super::walk::{Met, walk};
use crate::error::Result;
use crate::fs::ROOT;
use crate::fs::directory::Entry;
use crate::fs::disk::Disk;
use crate::fs::inode::Ino;
use crate::fs::tree::Kind;

/// Where a repair puts files that have lost their names.
pub const LOST_AND_FOUND: &str = "lost+found";

/// The name that it gives them there.
pub fn found_name(ino: Ino) -> String {
    format!("#{ino}")
}

/// Every path of every affected file, in order.
pub fn of_affected(disk: &Disk, survey: &Survey) -> Result<Vec<PathBuf>> {
    let mut names: BTreeMap<Ino, Vec<Entry>> = BTreeMap::new();
    let wanted = |ino| {
        survey.affected.contains(&ino)
            || survey.files.get(&ino).is_some_and(|file| file.is_directory)
    };
    if !survey.affected.is_empty() {
        walk(disk, &survey.superblock, &mut |met| {
            if let Met::Record(key, value) = met
                && key.kind() == Some(Kind::Entry)
                && let Ok(entry) = Entry::decode(key, value)
                && wanted(entry.ino)
            {
                names.entry(entry.ino).or_default().push(entry);
            }
        })?;
    }
    let mut paths = Vec::new();
    for &ino in &survey.affected {
        match names.get(&ino) {
            Some(entries) => paths.extend(
                entries
                    .iter()
                    .map(|entry| path(&names, entry.directory).join(name(entry))),
            ),
            None if survey.orphans.contains(&ino) => {}
            None => paths.push(path(&names, ino)),
        }
    }
    paths.sort();
    Ok(paths)
}

fn name(entry: &Entry) -> &OsStr {
    OsStr::from_bytes(&entry.name)
}

fn path(names: &BTreeMap<Ino, Vec<Entry>>, mut ino: Ino) -> PathBuf {
    let mut parts = Vec::new();
    while let Some(entries) = names
        .get(&ino)
        .filter(|_| ino != ROOT && parts.len() < names.len())
    {
        parts.push(name(&entries[0]));
        ino = entries[0].directory;
    }
    let mut path = PathBuf::from("/");
    if ino != ROOT {
        path.extend([LOST_AND_FOUND, &found_name(ino)]);
    }
    path.extend(parts.iter().rev());
    path
}
