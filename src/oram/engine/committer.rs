//! Turns a moment of the volume into a durable root.

use std::sync::Arc;

use crate::crypto::{Key, Purpose};
use crate::oram::client::Client;
use crate::oram::error::VolumeResult;
use crate::oram::layout::{Layout, Snapshot};
use crate::oram::options::Options;
use crate::oram::persist::{FORMAT, Journal, Pins, Root, RootStore, Since, Tenure};
use crate::oram::sizing::{Resources, VolumeSettings, WORTH_A_STRIPE};
use crate::oram::tables::BlockId;
use crate::slots::{Id, Item, SlotStore, both};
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
    master: Key,
    draws: Id,
    /// How many accesses the root covers.
    accesses: u64,
    journals: Vec<Journal>,
    pins: Pins,
    /// Objects of the journal that are durable, and that the next root is the first to name.
    ahead: Vec<String>,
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
        (root, master): (Root, &Key),
        (pins, journals): (Pins, Vec<Journal>),
        client: Client,
        lease: Option<Lease>,
    ) -> Self {
        Self {
            roots: Arc::clone(roots),
            settings: root.settings,
            accesses: root.accesses(),
            tenure: root.tenure,
            master: master.clone(),
            draws: root.draws,
            ahead: Vec::new(),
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
        self.renew_draws();
    }

    /// The key from which the accesses after the next root draw.
    pub fn draws(&self) -> Key {
        self.master.derive(Purpose::Draws, &self.draws.0)
    }

    pub fn renew_draws(&mut self) {
        self.draws = Id::random();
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
        let (root, pins, carried) = self.prepare(slots, moment)?;
        if let Err(error) = self.publish(slots, &root, &pins, carried) {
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

    /// Writes a root. If it carries many entries, they go to the journal meanwhile.
    fn publish(
        &mut self,
        slots: &SlotStore,
        root: &Root,
        pins: &Pins,
        carried: Vec<Option<Item>>,
    ) -> VolumeResult<()> {
        let (roots, journal) = (&self.roots, &mut self.journals[0]);
        let is_hasty = slots.store.is_remote() && slots.threads() > 1;
        let write_root = || match is_hasty {
            true => roots.publish_hastily(root),
            false => roots.publish(root),
        };
        self.ahead.clear();
        if (carried.len() as u32) < WORTH_A_STRIPE {
            return write_root().map(drop);
        }
        let write_ahead = || {
            let mut written = Pins::default();
            journal.append(slots, carried)?;
            journal.pin(&mut written);
            let names = written.added_since(pins);
            slots.store.sync(&names)?;
            Ok(names)
        };
        (self.ahead, _) = both(2, write_ahead, write_root)?;
        Ok(())
    }

    /// Writes what the store still lacks of a moment, and makes all that it names durable. Only
    /// then may its root be written, or a power cut could keep the root alone. Also gives the
    /// entries that the root carries.
    fn prepare(
        &mut self,
        slots: &SlotStore,
        mut moment: Moment,
    ) -> VolumeResult<(Root, Pins, Vec<Option<Item>>)> {
        let mut most = Resources::of(&self.settings, slots.store.is_remote()).carried;
        if slots.threads() == 1 {
            most = most.min(WORTH_A_STRIPE - 1);
        }
        let newest = &mut moment.caches[0].entries;
        let carried = newest.split_off(if newest.len() <= most as usize {
            0
        } else {
            newest.len()
        });
        let mut pins = Pins::default();
        let mut older = std::mem::take(&mut self.journals);
        let mut caches = Vec::new();
        for cache in moment.caches {
            let known = older.iter().position(|j| j.accesses().start == cache.start);
            let mut journal = known.map_or(Journal::starting_at(cache.start), |j| older.remove(j));
            journal.append(slots, cache.entries)?;
            let carried = if caches.is_empty() { &carried[..] } else { &[] };
            caches.push(journal.record(slots, cache.blocks, carried, &mut pins));
            self.journals.push(journal);
        }
        let layout = moment.layout.record(slots, &mut pins)?;
        let mut added = pins.added_since(&self.pins);
        added.retain(|name| !self.ahead.contains(name));
        if !added.is_empty() {
            slots.store.sync(&added)?;
        }
        let root = Root {
            format: FORMAT,
            draws: self.draws,
            tenure: self.tenure.clone(),
            settings: self.settings,
            caches,
            layout,
        };
        Ok((root, pins, carried))
    }
}
