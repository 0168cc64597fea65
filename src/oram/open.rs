//! Opens a volume for writing: claims it, clears leftovers, and decides how to recover.

use std::sync::Arc;

use super::admission::Admission;
use super::commit::Committed;
use super::engine::{Commit, Engine, no_log};
use super::hierarchy::Hierarchy;
use super::inventory::Inventory;
use super::load::Loader;
use super::log::{self, Log, Round};
use super::named::Named;
use super::options::Options;
use super::planner::plan;
use super::root::{Root, Since};
use crate::crypto::Key;
use crate::device::Block;
use crate::error::{Error, Result};
use crate::shuffle::{Id, Session, SlotStore};
use crate::store::Store;

/// A claimed volume. It may be probed once `forgotten` is replayed.
pub struct Opened {
    pub engine: Engine,
    pub forgotten: Vec<Round>,
    /// It holds the forgotten rounds already.
    pub log: Option<Log>,
    /// What a repair found lost.
    pub lost: Vec<Block>,
}

pub fn open(store: Arc<dyn Store>, key: &Key, options: Options) -> Result<Opened> {
    let mut admission = Admission::new(&store, key, &options, true)?;
    let mut root = admission.found.root.clone();
    let (mut settings, mut schedule) = (root.settings, root.schedule.clone());
    if let Some(replan) = options.replan {
        settings = settings.replanned(replan)?;
        schedule = plan(&settings, store.is_remote())?.0;
    }
    let forgotten = forgotten_rounds(&admission, key, &options);
    let must_reshuffle = forgotten.is_none();
    let reshuffles = must_reshuffle || options.repair || options.replan.is_some();
    let forgotten = forgotten.filter(|_| !reshuffles).unwrap_or_default();
    if reshuffles {
        root.rebuilds.iter_mut().for_each(|r| r.checkpoint = None);
    }

    let session = Session::starting_at(admission.found.highest.0 + 1);
    let mut messages = settings.resources(store.is_remote()).messages;
    if options.lockstep {
        messages.threads = 1;
    }
    let slots = SlotStore::new(store, key, session, settings.block_size as usize, messages);
    let mut loader = Loader::new(&slots, options.repair);
    // A writer that came meanwhile explains whatever is missing or strange.
    let (hierarchy, inventory) = inspect(&slots, &mut loader, &root, &options)
        .or_else(|error| admission.roots.fence().and(Err(error)))?;
    for damage in admission.found.damage.iter().chain(&loader.damage) {
        options.warn(damage.clone());
    }

    let log_id = match root.tenure.since {
        Since::Logged(id) if !reshuffles => id,
        _ => Id::random(),
    };
    let log = admission.client.log_path().and_then(|path| {
        let (key, synced) = (log::key(key, log_id), slots.store.is_remote());
        let log = Log::create(&path, key, synced, root.accesses(), &forgotten);
        log.map_err(|error| options.warn(no_log(&error))).ok()
    });
    let probing = (log.as_ref()).map_or(Since::Unknown, |_| Since::Logged(log_id));
    // A reshuffle that was only asked for may fail, and leave a closed volume as good as it was.
    root.tenure.since = match (reshuffles, must_reshuffle) {
        (false, _) => probing,
        (true, false) => root.tenure.since,
        (true, true) => Since::Unknown,
    };
    root.tenure.writer = Some(admission.client.memory.id);
    root.tenure.add(session);
    claim(&mut admission, &slots, &root, &inventory, &loader.named)?;

    let committed = Committed {
        accesses: root.accesses(),
        tenure: root.tenure,
        journals: loader.journals,
        named: loader.named,
    };
    let engine = Engine::new(slots, admission, hierarchy, committed, options);
    engine.remember(&engine.committed.lock(), engine.roots.generation(), true);
    let mut lost = Vec::new();
    if reshuffles {
        lost = engine.reshuffle(settings, schedule)?;
        engine.committed.lock().tenure.since = probing;
        engine.commit(Commit::Always)?;
        engine.collect()?;
    }
    Ok(Opened {
        engine,
        forgotten,
        log,
        lost,
    })
}

/// The accesses whose probes the store has seen since the root. `None` if they cannot be known.
fn forgotten_rounds(admission: &Admission, key: &Key, options: &Options) -> Option<Vec<Round>> {
    let root = &admission.found.root;
    if options.allow_rollback || admission.client.memory.exposed {
        return None;
    }
    let rounds = match root.tenure.since {
        Since::Nothing => Some(Vec::new()),
        Since::Logged(id) => (admission.client.log_path())
            .and_then(|path| Log::read(&path, &log::key(key, id), root.accesses())),
        Since::Unknown => None,
    };
    if rounds.is_none() {
        options.warn(
            "the volume was not unmounted, and this client has no whole log of what the store saw \
             since; it reshuffles first, so that nothing leaks"
                .into(),
        );
    }
    rounds
}

/// Loads the hierarchy, and checks it against the store's listing.
fn inspect(
    slots: &SlotStore,
    loader: &mut Loader<'_>,
    root: &Root,
    options: &Options,
) -> Result<(Hierarchy, Inventory)> {
    let inventory = Inventory::take(&*slots.store)?;
    if !options.allow_rollback {
        inventory.check_history(&root.tenure)?;
    }
    let hierarchy = loader.load(root)?;
    for live in hierarchy.tables.iter().filter(|_| !options.repair) {
        inventory.check_holds(slots, &live.table.array)?;
    }
    Ok((hierarchy, inventory))
}

/// Publishes the root that marks the volume in use, then deletes the leftovers. They were listed
/// before it, so none of them can be a later writer's.
fn claim(
    admission: &mut Admission,
    slots: &SlotStore,
    root: &Root,
    inventory: &Inventory,
    named: &Named,
) -> Result<()> {
    let Admission { roots, found, .. } = admission;
    // The root is about to name this client. If saving fails, the next attempt warns of it.
    let _ = admission.client.save(true);
    match roots.publish(root) {
        // The leftovers may be what fills the store, and its lock keeps other writers out.
        Err(Error::Full(_)) if admission.is_alone => {
            roots.sync(found.generation)?;
            inventory.delete_leftovers(&*slots.store, named, |s| found.root.resumes_from(s))?;
            roots.publish(root)?
        }
        other => other?,
    };
    // The root now demands the reshuffle that a rescue has made necessary.
    admission.client.memory.exposed = false;
    inventory.delete_leftovers(&*slots.store, named, |_| false)
}
