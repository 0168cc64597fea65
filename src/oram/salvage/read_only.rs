//! Opens a volume without writing to its store.

use std::sync::Arc;

use super::survey::Survey;
use crate::crypto::Key;
use crate::device::{Access, Block, Device, check_batch};
use crate::error::Result;
use crate::oram::blueprints::blueprint;
use crate::oram::client::Admission;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::options::Options;
use crate::oram::persist::{Loader, Named, OnDamage, Root};
use crate::oram::sizing::Resources;
use crate::oram::tables::Holdings;
use crate::slots::{Array, Session, SlotStore};
use crate::store::Store;

/// The newest committed state, loaded around any damage. It cannot be probed.
pub struct ReadOnlyVolume {
    pub admission: Admission,
    pub slots: SlotStore,
    pub holdings: Holdings,
    pub named: Named,
    /// What the rebuilds in progress have written.
    pub savepoints: Vec<Array>,
    /// What was found damaged, in words.
    pub damage: Vec<String>,
    /// Slots of the journal that are missing or fail their check.
    pub damaged_slots: u64,
}

impl ReadOnlyVolume {
    pub fn open(store: Arc<dyn Store>, key: &Key, options: &Options) -> VolumeResult<Self> {
        let admission = Admission::new(&store, key, options, false)?;
        let root = &admission.found.root;
        let slots = reading_slots(store, key, root);
        let mut loader = Loader::new(&slots, OnDamage::GoAround);
        let holdings = blueprint(&root.settings).holdings(root, &mut loader)?;
        let savepoints = blueprint(&root.settings).savepoints(root)?;
        Ok(Self {
            savepoints: savepoints.iter().map(|array| loader.array(array)).collect(),
            damage: [&admission.found.damage[..], loader.damage()].concat(),
            named: loader.named().clone(),
            damaged_slots: loader.damaged_slots(),
            admission,
            slots,
            holdings,
        })
    }

    /// The capacity in blocks.
    pub fn blocks(&self) -> u64 {
        self.admission.found.root.settings.blocks().into()
    }
}

/// Slots to read only: nobody empties their trash.
fn reading_slots(store: Arc<dyn Store>, key: &Key, root: &Root) -> SlotStore {
    let messages = Resources::of(&root.settings, store.is_remote()).messages;
    let payload = root.settings.block_size as usize;
    SlotStore::new(store, key, Session::starting_at(0), payload, messages)
}

/// What a repair must do. Only damage that stays the same when asked for again counts.
pub fn diagnose(
    store: Arc<dyn Store>,
    key: &Key,
    root: &Root,
    options: &Options,
) -> VolumeResult<Survey> {
    let slots = reading_slots(store, key, root);
    let mut loader = Loader::new(&slots, OnDamage::GoAround);
    let holdings = blueprint(&root.settings).holdings(root, &mut loader)?;
    let mut survey = Survey::take(&slots, (&holdings, loader.named()), options, |_| Ok(()))?;
    loader.confirm()?;
    survey.needs_reshuffle |= loader.has_gone_around();
    Ok(survey)
}

/// The reads of a batch for a device that cannot be written.
pub fn reads<'a>(
    device: &dyn Device,
    batch: &'a mut [Access<'_>],
) -> Result<Vec<(Block, &'a mut [u8])>> {
    check_batch(device, batch)?;
    let read = |access: &'a mut Access<'_>| match access {
        Access::Read(block, buffer) => Some(Ok((*block, &mut **buffer))),
        Access::Write(..) => Some(Err(VolumeError::ReadOnly.into())),
        Access::Dummy => None,
    };
    batch.iter_mut().filter_map(read).collect()
}
