//! Values of any length, stored in parts under consecutive offsets.

use std::ops::Range;

use super::btree::Tree;
use crate::fs::error::FsError;
use crate::fs::halt::Tried;
use crate::fs::records::{Ino, MAX_VALUE, RecordKind};

/// The whole value. One that is absent is empty.
pub fn get(tree: &mut Tree, kind: RecordKind, ino: Ino, longest: usize) -> Tried<Vec<u8>> {
    let mut whole = Vec::new();
    tree.scan(kind.from(ino, 0), |_, part| {
        whole.extend_from_slice(part);
        Ok(whole.len() <= longest)
    })?;
    if whole.len() > longest {
        return Err(FsError::Malformed("long value").into());
    }
    Ok(whole)
}

pub fn put(tree: &mut Tree, kind: RecordKind, ino: Ino, whole: &[u8]) -> Tried<()> {
    update(tree, kind, ino, whole, 0..whole.len())
}

/// Stores only the parts that hold the changed bytes, and removes any past the end.
pub fn update(
    tree: &mut Tree,
    kind: RecordKind,
    ino: Ino,
    whole: &[u8],
    changed: Range<usize>,
) -> Tried<()> {
    let parts = (0..)
        .zip(whole.chunks(MAX_VALUE))
        .take(changed.end.div_ceil(MAX_VALUE));
    for (offset, part) in parts.skip(changed.start / MAX_VALUE) {
        tree.put(kind.key(ino, offset), part)?;
    }
    tree.clear(kind.from(ino, whole.len().div_ceil(MAX_VALUE) as u64))
}
