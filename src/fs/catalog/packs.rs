//! The records of packs in the tree.

use crate::fs::error::FsError;
use crate::fs::halt::Tried;
use crate::fs::records::{Pack, RecordKind};
use crate::fs::tree::Tree;

/// A pack that an extent names, and that must therefore exist.
pub fn get(tree: &mut Tree, number: u64) -> Tried<Pack> {
    let blocks = tree.geometry().blocks;
    let pack = tree.get(RecordKind::Pack.global(number), |bytes| {
        Pack::decode(bytes, blocks)
    })?;
    Ok(pack.ok_or(FsError::Malformed("pack"))?)
}

pub fn save(tree: &mut Tree, number: u64, pack: Pack) -> Tried<()> {
    tree.put(RecordKind::Pack.global(number), &pack.encode())
}

pub fn remove(tree: &mut Tree, number: u64) -> Tried<()> {
    tree.remove(RecordKind::Pack.global(number))
}
