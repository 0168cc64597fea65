//! Turns a moment of the volume into a durable root.

use std::sync::Arc;

use crate::oram::client::Client;
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Layout, Snapshot};
use crate::oram::options::Options;
use crate::oram::persist::{Journal, Pins, Root, RootStore, Since, Tenure};
use crate::oram::sizing::VolumeSettings;
use crate::oram::tables::BlockId;
use crate::slots::{Item, SlotStore};
use crate::store::Lease;

/// The volume after the accesses that have ended. Later accesses do not change it.
pub struct Moment {
    caches: Vec<Unwritten>,
    layout: Box<dyn Snapshot>,
}

/// A cache, and those of its entries that its journal lacks.
struct Unwritten {
    start: u64,
    blocks: Vec<Option<BlockId>>,
    entries: Vec<Option<Item>>,
}

/// The last durable root, and the right to write the next.
pub struct Committer {
    roots: Arc<RootStore>,
    settings: VolumeSettings,
    tenure: Tenure,
    /// How many accesses the root covers.
    accesses: u64,
    journals: Vec<Journal>,
    pins: Pins,
    /// Those of a root whose write has failed. It may have landed all the same.
    doubtful: Option<Pins>,
    client: Client,
    lease: Option<Lease>,
    has_warned: bool,
}

impl Committer {
    /// For the writer that has just published `root`.
    pub fn new(
        roots: &Arc<RootStore>,
        root: Root,
        (pins, journals): (Pins, Vec<Journal>),
        client: Client,
        lease: Option<Lease>,
    ) -> Self {
        Self {
            roots: Arc::clone(roots),
            settings: root.settings,
            accesses: root.accesses(),
            tenure: root.tenure,
            journals,
            pins,
            doubtful: None,
            client,
            lease,
            has_warned: false,
        }
    }

    /// How many accesses the last root covers.
    pub fn accesses(&self) -> u64 {
        self.accesses
    }

    /// Makes the next root that of a volume which was reshuffled into these settings.
    pub fn start_afresh(&mut self, settings: VolumeSettings, since: Since) {
        (self.settings, self.tenure.since) = (settings, since);
    }

    /// Makes the next root say that nobody has the volume open.
    pub fn resign(&mut self) {
        (self.tenure.writer, self.tenure.since) = (None, Since::Nothing);
    }

    /// Lets another process open the volume.
    pub fn release_locks(&mut self) {
        self.client.release();
        self.lease = None;
    }

    pub fn moment(&self, layout: &dyn Layout) -> Moment {
        let caches = layout.caches().into_iter().map(|cache| {
            let mut journals = self.journals.iter().map(Journal::accesses);
            let written = journals.find(|written| written.start == cache.start());
            Unwritten {
                start: cache.start(),
                blocks: cache.listed().to_vec(),
                entries: cache.entries()[written.map_or(0, Iterator::count)..].to_vec(),
            }
        });
        Moment {
            caches: caches.collect(),
            layout: layout.snapshot(),
        }
    }

    /// After a failure, no other commit may follow.
    pub fn commit(
        &mut self,
        slots: &SlotStore,
        moment: Moment,
        options: &Options,
    ) -> VolumeResult<()> {
        let (root, pins) = self.prepare(slots, moment)?;
        if let Err(error) = self.roots.publish(&root) {
            self.doubtful = Some(pins);
            return Err(error);
        }
        (self.pins, self.accesses) = (pins, root.accesses());
        self.note_root(options);
        Ok(())
    }

    /// Notes the last root on the client.
    pub fn note_root(&mut self, options: &Options) {
        if let Err(error) = (self.client).note_root(self.roots.generation(), self.tenure.session())
            && !std::mem::replace(&mut self.has_warned, true)
        {
            options.warn(format!(
                "cannot note the newest generation ({error}); a rollback may go unnoticed"
            ));
        }
    }

    /// Writes what the store still lacks of a moment, and makes all that it names durable. Only
    /// then may its root be written, or a power cut could keep the root alone.
    fn prepare(&mut self, slots: &SlotStore, moment: Moment) -> VolumeResult<(Root, Pins)> {
        let mut pins = Pins::default();
        let mut older = std::mem::take(&mut self.journals);
        let mut caches = Vec::new();
        for cache in moment.caches {
            let known = older.iter().position(|j| j.accesses().start == cache.start);
            let mut journal = known.map_or(Journal::starting_at(cache.start), |j| older.remove(j));
            journal.append(slots, cache.entries)?;
            caches.push(journal.record(cache.blocks, &mut pins));
            self.journals.push(journal);
        }
        let layout = moment.layout.record(slots, &mut pins)?;
        let added = pins.added_since(&self.pins);
        if !added.is_empty() {
            slots.store.sync(&added)?;
        }
        let root = Root {
            tenure: self.tenure.clone(),
            settings: self.settings,
            caches,
            layout,
        };
        Ok((root, pins))
    }
}
