//! Opens a volume for writing: claims it, clears leftovers, and decides how to recover.

use std::sync::Arc;

use super::admission::{Admission, mixed};
use super::commit::Committed;
use super::engine::{Commit, Engine, no_log};
use super::hierarchy::Hierarchy;
use super::history::Since;
use super::inventory::Inventory;
use super::load::Loader;
use super::log::{self, Log};
use super::log_format::Round;
use super::named::Named;
use super::options::Options;
use super::planner::plan;
use super::root::Root;
use super::roots::unfinished;
use super::survey::Survey;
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
    let (hierarchy, inventory, survey) = inspect(&slots, &mut loader, &admission, &root, &options)
        .or_else(|error| admission.roots.fence().and(Err(error)))?;
    for damage in admission.found.damage.iter().chain(&loader.damage) {
        options.warn(damage.clone());
    }

    let log_id = match root.tenure.since {
        Since::Logged(id) if !reshuffles => id,
        _ => Id::random(),
    };
    let log = admission.client.log_path().and_then(|path| {
        let log = Log::create(&path, log::key(key, log_id), root.accesses(), &forgotten);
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
    let client = &admission.client;
    root.tenure
        .add(session, client.log_path().map(|_| client.memory.id));
    claim(&mut admission, &slots, &root, &inventory, &loader.named)?;

    let committed = Committed {
        accesses: root.accesses(),
        tenure: root.tenure,
        journals: loader.journals,
        named: loader.named,
    };
    let engine = Engine::new(slots, admission, hierarchy, committed, options);
    engine.remember(&engine.committed.lock(), engine.roots.generation());
    if reshuffles {
        engine.reshuffle(settings, schedule, &survey)?;
        engine.committed.lock().tenure.since = probing;
        engine.commit(Commit::Always)?;
        engine.collect()?;
    }
    Ok(Opened {
        engine,
        forgotten,
        log,
        lost: survey.lost_blocks(),
    })
}

/// The accesses whose probes the store has seen since the root. `None` if they cannot be known.
fn forgotten_rounds(admission: &Admission, key: &Key, options: &Options) -> Option<Vec<Round>> {
    let root = &admission.found.root;
    if options.allow_rollback || admission.client.memory.exposed {
        return None;
    }
    let (seen, generation) = (admission.client.memory.newest, admission.found.generation);
    let rounds = match root.tenure.since {
        Since::Nothing => Some(Vec::new()),
        // The client notes each root at once, so this memory was put back from a copy.
        Since::Logged(_) if seen.is_some_and(|(seen, _)| seen.0 + 1 < generation.0) => None,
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

/// Loads the hierarchy, and checks it against the store. It changes nothing.
fn inspect(
    slots: &SlotStore,
    loader: &mut Loader<'_>,
    admission: &Admission,
    root: &Root,
    options: &Options,
) -> Result<(Hierarchy, Inventory, Survey)> {
    let mut inventory = Inventory::take(&*slots.store)?;
    if !options.accepts_strangers(true) {
        inventory.check_history(&root.tenure)?;
    }
    let loaded = loader.load(root);
    if inventory.missing(&loader.named).is_some() {
        inventory = Inventory::take(&*slots.store)?;
    }
    let missing = inventory.missing(&loader.named);
    let hint = |error| match (error, &missing) {
        (Error::Damaged(_), Some(name)) => unfinished(
            format_args!("object {name} is missing"),
            "run `melfs fsck`, or restore a backup",
        ),
        (error, _) => error,
    };
    let hierarchy = loaded.map_err(hint)?;
    // These may belong to the later commits that the client knows this session to have made.
    if let Some((_, session)) = admission
        .client
        .memory
        .newest
        .filter(|(seen, _)| *seen > admission.found.generation)
        .and(root.tenure.writer.zip(root.tenure.session()))
        && !options.discard_unfinished
        && let Some(newer) = inventory.leftover_of(session, &loader.named)
    {
        return Err(mixed(&newer));
    }
    if !options.repair {
        let mut tables = hierarchy.tables.iter();
        let held = tables.try_for_each(|live| inventory.check_holds(slots, &live.table.array));
        held.map_err(hint)?;
        return Ok((hierarchy, inventory, Survey::default()));
    }
    let survey = Survey::take(slots, &hierarchy, options, |_| Ok(()))?;
    survey.confirm(slots, &hierarchy)?;
    loader.confirm()?;
    if let Some(name) = missing
        && admission.found.follows_other_session
        && !options.discard_unfinished
    {
        return Err(unfinished(
            format_args!("object {name} is missing, and the root before it is still there"),
            "add --discard-unfinished to give up for good what is missing",
        ));
    }
    Ok((hierarchy, inventory, survey))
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
    let _ = admission.client.save();
    match roots.publish(root) {
        // The leftovers may be what fills the store, and its lock keeps other writers out.
        Err(Error::Full(_)) if admission.is_alone => {
            roots.sync(found.generation)?;
            inventory.delete_leftovers(&*slots.store, named, |s| found.root.resumes_from(s))?;
            roots.publish(root)?
        }
        other => other?,
    };
    // Generations only rise, so that the copy which a restore replaced cannot come back.
    if let Some((seen, _)) = admission.client.memory.newest
        && seen >= roots.generation()
    {
        roots.publish_after(seen, root)?;
    }
    // The root now demands the reshuffle that a rescue has made necessary.
    admission.client.memory.exposed = false;
    inventory.delete_leftovers(&*slots.store, named, |_| false)
}
