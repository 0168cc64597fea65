//! Extended attributes in the tree.

use std::num::NonZeroUsize;

use lru::LruCache;

use crate::fs::halt::Tried;
use crate::fs::records::{Ino, RecordKind, Xattrs};
use crate::fs::tree::{Tree, long_values};

const CAPABILITIES: &[u8] = b"security.capability";
const KEPT: NonZeroUsize = NonZeroUsize::new(16).expect("not zero");

/// Reads and changes the lists of attributes, and keeps the last few decoded.
pub struct XattrLists(LruCache<Ino, Xattrs>);

impl XattrLists {
    pub fn new() -> Self {
        Self(LruCache::new(KEPT))
    }

    pub fn get(&mut self, tree: &mut Tree, ino: Ino) -> Tried<&Xattrs> {
        Ok(self.load(tree, ino)?)
    }

    fn load(&mut self, tree: &mut Tree, ino: Ino) -> Tried<&mut Xattrs> {
        self.0.try_get_or_insert_mut(ino, || {
            let bytes = long_values::get(tree, RecordKind::Attributes, ino, Xattrs::MAX_SIZE)?;
            Ok(Xattrs::decode(&bytes)?)
        })
    }

    /// Stores the list of a new inode.
    pub fn create(&mut self, tree: &mut Tree, ino: Ino, xattrs: &Xattrs) -> Tried<()> {
        self.0.pop(&ino);
        long_values::put(tree, RecordKind::Attributes, ino, xattrs.bytes())
    }

    /// Sets an attribute, or removes it.
    pub fn set(
        &mut self,
        tree: &mut Tree,
        ino: Ino,
        name: &[u8],
        value: Option<&[u8]>,
    ) -> Tried<()> {
        let xattrs = self.load(tree, ino)?;
        if value.is_none() && xattrs.get(name).is_none() {
            return Ok(());
        }
        let changed = xattrs.set(name, value);
        long_values::update(tree, RecordKind::Attributes, ino, xattrs.bytes(), changed)
    }

    /// A file that is changed or given away loses its capabilities.
    pub fn drop_capabilities(&mut self, tree: &mut Tree, ino: Ino) -> Tried<()> {
        self.set(tree, ino, CAPABILITIES, None)
    }
}
