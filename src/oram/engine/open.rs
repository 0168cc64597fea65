//! Opens a volume for writing: claims it, clears leftovers, and decides how to recover.

use std::sync::Arc;

use super::collector::Collector;
use super::committer::Committer;
use super::coordinator::{Commit, Engine};
use super::inspect::{Inspected, Loaded, inspect};
use super::intent::Intent;
use super::shared::no_log;
use crate::crypto::Key;
use crate::device::Block;
use crate::flaw::{self, Flaw};
use crate::oram::blueprints::blueprint;
use crate::oram::client::{Admission, Log, Round, is_under, open_client};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Workshop;
use crate::oram::options::Options;
use crate::oram::persist::{FORMAT, Generation, Root, Since};
use crate::oram::sizing::Resources;
use crate::oram::tables::Sources;
use crate::slots::{Id, Session, SlotError, SlotStore, Stripe};
use crate::store::{Store, StoreError};

/// A claimed volume. It may be probed once `forgotten` is replayed.
pub struct Opened {
    pub engine: Engine,
    pub forgotten: Vec<Round>,
    /// It holds the forgotten rounds already.
    pub log: Option<Log>,
    /// What a repair found lost.
    pub lost: Vec<Block>,
}

pub fn open(store: Arc<dyn Store>, key: &Key, mut options: Options) -> VolumeResult<Opened> {
    if let Some(previous) = options.previous_key.take()
        && !is_under(&store, key)?
    {
        let opened = open_under(Arc::clone(&store), &previous, Some(key), options.clone())?;
        opened.engine.replay(&[], opened.log)?;
        opened.engine.leave()?;
        // The notes are named after the key, so they start afresh. If this fails, opening warns.
        let generation = Generation(opened.engine.status().generation);
        let session = opened.engine.slots().session();
        let _ = open_client(key, &options, true)?.note_root(generation, Some(session));
        (options.allow_rollback, options.repair, options.replan) = (false, false, None);
        let lost = opened.lost;
        return open_under(store, key, None, options).map(|opened| Opened { lost, ..opened });
    }
    open_under(store, key, None, options)
}

/// With a `new_key`, the volume is reshuffled into that, and must be left at once.
fn open_under(
    store: Arc<dyn Store>,
    key: &Key,
    new_key: Option<&Key>,
    options: Options,
) -> VolumeResult<Opened> {
    let admission = Admission::new(&store, key, &options, true)?;
    // A writer that came meanwhile explains whatever is missing or strange.
    let explain = |error| admission.roots.fence().err().unwrap_or(error);
    let Intent {
        mut root,
        settings,
        planned,
        survey,
        forgotten,
        reshuffles,
        resumed_from,
    } = Intent::of(&store, &admission, key, new_key.is_some(), &options).map_err(explain)?;

    let (session, remote) = (
        Session::starting_at(admission.found.highest.0 + 1),
        store.is_remote(),
    );
    let messages = Resources::of(&settings, remote).messages;
    let (master, payload) = (new_key.unwrap_or(key), settings.block_size as usize);
    let mut slots = SlotStore::new(store, master, session, payload, messages).reading_with(key);
    if !options.repair {
        slots = slots.reporting_to(options.mending_reporter());
    }
    slots.set_serial(options.lockstep);
    let slots = Arc::new(slots);
    let inspection = inspect(&slots, &admission, &root, reshuffles, &options).map_err(explain)?;
    if let Loaded::ToReshuffle(holdings) = &inspection.loaded {
        let sources = Sources::whole(holdings, &survey.losses, settings.blocks());
        let room = blueprint(&settings).reshuffle_room(&sources, &settings, &planned, remote)?;
        check_room(&slots, room, &inspection)?;
    }

    let log_id = match root.tenure.since {
        Since::Logged(id) if !reshuffles => id,
        _ => Id::random(),
    };
    let log = admission.client.log_path().and_then(|path| {
        let log = Log::create(&path, Log::key(key, log_id), root.accesses(), &forgotten);
        log.map_err(|error| options.warn(no_log(&error))).ok()
    });
    let probing = (log.as_ref()).map_or(Since::Unknown, |_| Since::Logged(log_id));
    if !reshuffles {
        root.tenure.since = probing;
        if forgotten.is_empty() && !flaw::has(Flaw::KeyNotRenewed) {
            root.draws = Id::random();
        }
    }
    let client = &admission.client;
    root.tenure.writer = Some(client.id());
    (root.tenure).add(session, client.keeps_notes().then(|| client.id()));
    claim(&admission, &slots, &root, &inspection)?;
    if root.format < FORMAT {
        options.warn(format!(
            "the volume now has format {FORMAT}, and the first release can no longer open it"
        ));
    }

    let Inspected { loaded, loader, .. } = inspection;
    if !reshuffles {
        let objects = loader.named().stripes().flat_map(Stripe::members);
        for object in objects.filter(|object| survey.damaged.contains(&object.name())) {
            slots.rewrite(object)?;
        }
    }
    let (roots, client, lease) = (Arc::new(admission.roots), admission.client, admission.lease);
    let mut committer = Committer::new(&roots, (root, key), loader.finish(), client, lease);
    committer.note_root(&options);
    let layout = match loaded {
        Loaded::Resumed(layout) => layout,
        Loaded::ToReshuffle(holdings) => {
            committer.start_afresh(settings, probing);
            let workshop = ReshuffleWorkshop {
                slots: &slots,
                collector: Collector::new(&slots, &roots),
                options: &options,
            };
            let sources = Sources::whole(&holdings, &survey.losses, settings.blocks());
            let now = holdings.caches[0].ended();
            drop(holdings);
            blueprint(&settings).reshuffle(sources, now, &settings, &planned, &workshop)?
        }
    };
    if let Some(new_key) = new_key {
        roots.change_key(new_key);
        committer.resign();
    }
    let has_changed = reshuffles || options.repair && forgotten.is_empty();
    let engine = Engine::new(
        slots,
        roots,
        committer,
        layout,
        settings,
        options,
        resumed_from,
    );
    if has_changed {
        engine.commit(Commit::Always)?;
        engine.collect()?;
        engine.slots().store.sync(&[])?;
    }
    Ok(Opened {
        engine,
        forgotten,
        log,
        lost: survey.lost_blocks(),
    })
}

/// Refuses to start on work that adds `room` slots, if the store says that it has less.
fn check_room(slots: &SlotStore, room: u64, inspection: &Inspected<'_>) -> VolumeResult<()> {
    let needed = room * slots.slot_size() as u64;
    let leftovers = (inspection.inventory).leftover_bytes(inspection.loader.pins());
    match slots
        .store
        .free_space()
        .map(|free| free.saturating_add(leftovers))
    {
        Some(free) if free < needed => Err(VolumeError::NoRoom { needed, free }),
        _ => Ok(()),
    }
}

/// Publishes the root that marks the volume in use, then deletes the leftovers. They were listed
/// before it, so none of them can be a later writer's.
fn claim(
    admission: &Admission,
    slots: &SlotStore,
    root: &Root,
    inspection: &Inspected<'_>,
) -> VolumeResult<()> {
    let Admission {
        roots,
        found,
        client,
        ..
    } = admission;
    let (inventory, pins) = (&inspection.inventory, inspection.loader.pins());
    // The root is about to name this client. If saving fails, the next attempt warns of it.
    let _ = client.save();
    match roots.publish(root) {
        // The leftovers may be what fills the store, and its lock keeps other writers out.
        Err(VolumeError::Slots(SlotError::Store(StoreError::Full(_)))) if admission.is_alone => {
            roots.sync(found.generation)?;
            let saved = blueprint(&found.root.settings).savepoints(&found.root)?;
            let is_saved = |span| saved.iter().flat_map(|a| &a.runs).any(|run| run.0 == span);
            inventory.delete_leftovers(&*slots.store, pins, is_saved)?;
            roots.publish(root)?
        }
        other => other?,
    };
    // Generations only rise, so that the copy which a restore replaced cannot come back.
    if let Some(seen) = client.sighting()
        && seen.generation >= roots.generation()
    {
        roots.publish_after(seen.generation, root)?;
    }
    inventory.delete_leftovers(&*slots.store, pins, |_| false)
}

/// A reshuffle runs before there is an engine, so it empties the trash itself.
struct ReshuffleWorkshop<'a> {
    slots: &'a SlotStore,
    collector: Collector,
    options: &'a Options,
}

impl Workshop for ReshuffleWorkshop<'_> {
    fn slots(&self) -> &SlotStore {
        self.slots
    }

    fn options(&self) -> &Options {
        self.options
    }

    fn make_room(&self, _: u64) -> VolumeResult<()> {
        self.collector.empty(&|| Ok(()))
    }
}
