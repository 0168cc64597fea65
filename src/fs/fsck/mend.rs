//! Carries out what a survey planned. A repair that is cut short can be run again.

use super::diagnosis::Fix;
use super::paths::{LOST_AND_FOUND, found_name};
use super::survey::TreeSurvey;
use crate::device::Device;
use crate::fs::alloc::SpaceNeed;
use crate::fs::catalog::{directories, inodes, packs};
use crate::fs::error::FsResult;
use crate::fs::halt::Tried;
use crate::fs::mount::{FsParts, OpRunner};
use crate::fs::records::{FileKind, Ino, Inode, NameEntry, RecordKind};

/// What becomes of file data that is lost. It reads as zeros either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LostData {
    /// It is taken out of its files, which changes as many nodes as there are files in a pack.
    Holes,
    /// It stays in its files, and the caller overwrites it: one write for each block.
    Zeros,
}

/// Writes each node that has lost a copy again. Both copies are written, so that they are
/// neighbouring accesses once more.
pub fn restore_copies(device: &dyn Device, survey: &TreeSurvey) -> FsResult<()> {
    let mut bytes = vec![0; device.block_size()];
    for &(bad, sound) in &survey.nodes.bad_copies {
        device.read(sound.into(), &mut bytes)?;
        device.write(bad.into(), &bytes)?;
        device.write(sound.into(), &bytes)?;
    }
    Ok(())
}

/// Carries out all other fixes.
pub fn mend(runner: &OpRunner, survey: &TreeSurvey, lost_data: LostData) -> FsResult<()> {
    // Nothing may be allocated until the bitmap is right, so this is one step.
    runner.edit(|parts| restore_structure(parts, survey))?;
    for fix in survey.diagnosis.fixes() {
        match fix {
            Fix::Reindex(directory) => reindex(runner, *directory)?,
            Fix::Hole(..) if lost_data == LostData::Zeros => {}
            _ => step(runner, |parts| carry_out(parts, fix, survey))?,
        }
    }
    Ok(())
}

/// One change, which may draw on the reserve. A checkpoint can come between any two.
fn step(runner: &OpRunner, mut change: impl FnMut(&mut FsParts) -> Tried<()>) -> FsResult<()> {
    runner.edit(|parts| {
        parts.ledger.admit(SpaceNeed::Nothing)?;
        change(parts)
    })
}

fn reindex(runner: &OpRunner, directory: Ino) -> FsResult<()> {
    step(runner, |parts| {
        parts
            .ledger
            .tree()
            .clear(RecordKind::Name.from(directory, 0))
    })?;
    let mut from = 0;
    loop {
        let rest = RecordKind::Entry.from(directory, from);
        let next =
            runner.view(|parts| parts.ledger.tree().first(rest.clone(), NameEntry::decode))?;
        let Some(entry) = next else { return Ok(()) };
        step(runner, |parts| parts.names.put(parts.ledger.tree(), &entry))?;
        from = entry.key().offset + 1;
    }
}

/// Closes the gaps in the tree, and corrects the bitmap and the totals.
fn restore_structure(parts: &mut FsParts, survey: &TreeSurvey) -> Tried<()> {
    parts.ledger.begin();
    let tree = parts.ledger.tree();
    tree.set_node_count(survey.nodes.count);
    for &(lowest, height) in &survey.nodes.gaps {
        tree.replace_lost(lowest, height)?;
    }
    for (number, bits) in survey.blocks.corrected_pages() {
        tree.put(RecordKind::Bitmap.global(number), &bits.encode())?;
    }
    parts
        .ledger
        .recount(survey.blocks.used(), survey.blocks.promised());
    parts.keeper.recount(survey.names.inode_count());
    Ok(())
}

fn carry_out(parts: &mut FsParts, fix: &Fix, survey: &TreeSurvey) -> Tried<()> {
    let tree = parts.ledger.tree();
    match *fix {
        // A malformed page of the bitmap has been replaced already.
        Fix::Discard(key)
            if key.kind() == Some(RecordKind::Bitmap) && survey.blocks.uses_page(key.offset) =>
        {
            Ok(())
        }
        Fix::Discard(key) => tree.remove(key),
        Fix::Pack(number, pack) => packs::save(tree, number, pack),
        Fix::Inode(ino) => inodes::save(tree, survey.diagnosis.mended_inode(ino)),
        // This takes many steps, so `mend` does it.
        Fix::Reindex(_) => Ok(()),
        Fix::Unname(directory, position) => match directories::entry_at(tree, directory, position)?
        {
            Some(entry) => parts.names.remove(tree, &entry),
            None => Ok(()),
        },
        Fix::Links { ino, links, parent } => {
            let mut inode = inodes::get(tree, ino)?;
            (inode.attr.links, inode.parent) = (links, parent);
            inodes::save(tree, &inode)
        }
        Fix::Hole(ino, index) => {
            let mut inode = inodes::get(tree, ino)?;
            parts
                .write_back
                .unmap(&mut parts.ledger, &mut inode, index..index + 1)?;
            inodes::save(parts.ledger.tree(), &inode)
        }
        Fix::Adopt(ino) => {
            let directory = lost_and_found(parts)?;
            let mut inode = inodes::get(parts.ledger.tree(), ino)?;
            let (name, _) = unused_name(parts, directory.ino(), found_name(ino), |_| false)?;
            parts
                .names
                .attach(parts.ledger.tree(), directory, name.as_bytes(), &mut inode)
        }
    }
}

/// The directory for files without names, which is made if need be.
fn lost_and_found(parts: &mut FsParts) -> Tried<Inode> {
    let (name, existing) =
        unused_name(parts, Ino::ROOT, LOST_AND_FOUND.into(), Inode::is_directory)?;
    if let Some(directory) = existing {
        return Ok(directory);
    }
    let tree = parts.ledger.tree();
    let root = inodes::get(tree, Ino::ROOT)?;
    let mut directory = Inode::of_this_user(FileKind::Directory, 0o700);
    parts.keeper.number(&mut directory);
    parts
        .names
        .attach(tree, root, name.as_bytes(), &mut directory)?;
    Ok(directory)
}

/// Lengthens a name until it is free, or names a file that will do.
fn unused_name(
    parts: &mut FsParts,
    directory: Ino,
    mut name: String,
    will_do: fn(&Inode) -> bool,
) -> Tried<(String, Option<Inode>)> {
    let tree = parts.ledger.tree();
    while let Some(entry) = parts.names.find(tree, directory, name.as_bytes())? {
        let inode = directories::inode_of(tree, &entry)?;
        if will_do(&inode) {
            return Ok((name, Some(inode)));
        }
        name.push('_');
    }
    Ok((name, None))
}
