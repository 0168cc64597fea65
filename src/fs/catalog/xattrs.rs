//! Extended attributes in the tree.

use crate::fs::halt::Tried;
use crate::fs::records::{Ino, RecordKind, Xattrs};
use crate::fs::tree::{Tree, long_values};

const CAPABILITIES: &[u8] = b"security.capability";

pub fn get(tree: &mut Tree, ino: Ino) -> Tried<Xattrs> {
    let bytes = long_values::get(tree, RecordKind::Attributes, ino, Xattrs::MAX_SIZE)?;
    Ok(Xattrs::decode(&bytes)?)
}

pub fn save(tree: &mut Tree, ino: Ino, xattrs: &Xattrs) -> Tried<()> {
    long_values::put(tree, RecordKind::Attributes, ino, &xattrs.encode())
}

/// A file that is changed or given away loses its capabilities.
pub fn drop_capabilities(tree: &mut Tree, ino: Ino) -> Tried<()> {
    let mut xattrs = get(tree, ino)?;
    match xattrs.0.remove(CAPABILITIES) {
        Some(_) => save(tree, ino, &xattrs),
        None => Ok(()),
    }
}
