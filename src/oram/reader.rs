//! Opens a volume without writing to its store.

use std::sync::Arc;

use super::admission::Admission;
use super::hierarchy::Hierarchy;
use super::load::Loader;
use super::options::Options;
use crate::crypto::Key;
use crate::error::Result;
use crate::shuffle::{Array, Session, SlotStore};
use crate::store::Store;

/// The newest committed state, loaded around any damage. It cannot be probed.
pub struct Reader {
    pub admission: Admission,
    pub slots: SlotStore,
    pub hierarchy: Hierarchy,
    /// What the rebuilds in progress have written.
    pub scratch: Vec<Array>,
    /// What was found damaged, in words.
    pub damage: Vec<String>,
    /// Slots of the journal that are missing or fail their check.
    pub damaged_slots: u64,
}

impl Reader {
    pub fn open(store: Arc<dyn Store>, key: &Key, options: &Options) -> Result<Self> {
        let admission = Admission::new(&store, key, options, false)?;
        let root = &admission.found.root;
        let messages = root.settings.resources(store.is_remote()).messages;
        let payload = root.settings.block_size as usize;
        let slots = SlotStore::new(store, key, Session::starting_at(0), payload, messages);
        let mut loader = Loader::new(&slots, true);
        let hierarchy = loader.load(root)?;
        let checkpoints = root.rebuilds.iter().flat_map(|rebuild| &rebuild.checkpoint);
        let scratch = checkpoints.flat_map(|checkpoint| checkpoint.all_arrays());
        let scratch = scratch.map(|array| loader.named.old_array(&slots, array));
        Ok(Self {
            scratch: scratch.collect(),
            damage: [&admission.found.damage[..], &loader.damage].concat(),
            damaged_slots: loader.damaged_slots(),
            admission,
            slots,
            hierarchy,
        })
    }
}
