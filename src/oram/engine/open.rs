//! Opens a volume for writing: claims it, clears leftovers, and decides how to recover.

use std::sync::Arc;

use super::collector::Collector;
use super::committer::Committer;
use super::coordinator::{Commit, Engine};
use super::inspect::{Inspection, Loaded, inspect};
use super::shared::no_log;
use crate::crypto::Key;
use crate::device::Block;
use crate::oram::blueprints::blueprint;
use crate::oram::client::{Admission, Log, Round};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::{Demand, Workshop};
use crate::oram::options::Options;
use crate::oram::persist::{Root, Since};
use crate::oram::sizing::Resources;
use crate::slots::{Id, Session, SlotError, SlotStore};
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

pub fn open(store: Arc<dyn Store>, key: &Key, options: Options) -> VolumeResult<Opened> {
    let admission = Admission::new(&store, key, &options, true)?;
    let mut root = admission.found.root.clone();
    let (mut settings, mut planned) = (root.settings, root.layout.clone());
    if let Some(replan) = options.replan {
        settings = settings.replanned(replan)?;
        planned = blueprint(&settings).plan(&settings, store.is_remote())?.0;
    }
    let forgotten = forgotten_rounds(&admission, key, &options);
    let must_reshuffle = forgotten.is_none();
    let reshuffles = must_reshuffle || options.repair || options.replan.is_some();
    let forgotten = forgotten.filter(|_| !reshuffles).unwrap_or_default();
    if reshuffles {
        blueprint(&root.settings).drop_savepoints(&mut root)?;
    }

    let session = Session::starting_at(admission.found.highest.0 + 1);
    let mut messages = Resources::of(&settings, store.is_remote()).messages;
    if options.lockstep {
        messages.threads = 1;
    }
    let payload = settings.block_size as usize;
    let slots = Arc::new(SlotStore::new(store, key, session, payload, messages));
    // A writer that came meanwhile explains whatever is missing or strange.
    let inspection = inspect(&slots, &admission, &root, reshuffles, &options)
        .or_else(|error| admission.roots.fence().and(Err(error)))?;

    let log_id = match root.tenure.since {
        Since::Logged(id) if !reshuffles => id,
        _ => Id::random(),
    };
    let log = admission.client.log_path().and_then(|path| {
        let log = Log::create(&path, Log::key(key, log_id), root.accesses(), &forgotten);
        log.map_err(|error| options.warn(no_log(&error))).ok()
    });
    let probing = (log.as_ref()).map_or(Since::Unknown, |_| Since::Logged(log_id));
    // A reshuffle that was only asked for may fail, and leave a closed volume as good as it was.
    root.tenure.since = match (reshuffles, must_reshuffle) {
        (false, _) => probing,
        (true, false) => root.tenure.since,
        (true, true) => Since::Unknown,
    };
    let client = &admission.client;
    root.tenure.writer = Some(client.id());
    (root.tenure).add(session, client.keeps_notes().then(|| client.id()));
    claim(&admission, &slots, &root, &inspection)?;

    let Inspection {
        loaded,
        loader,
        survey,
        ..
    } = inspection;
    let (roots, client, lease) = (Arc::new(admission.roots), admission.client, admission.lease);
    let mut committer = Committer::new(&roots, root, loader.finish(), client, lease);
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
            blueprint(&settings).reshuffle(
                holdings,
                &survey.losses,
                &settings,
                &planned,
                &workshop,
            )?
        }
    };
    let engine = Engine::new(slots, roots, committer, layout, settings, options);
    if reshuffles {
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
    if options.allow_rollback || admission.client.has_rescued() {
        return None;
    }
    let (seen, generation) = (admission.client.sighting(), admission.found.generation);
    let rounds = match root.tenure.since {
        Since::Nothing => Some(Vec::new()),
        // The client notes each root at once, so these notes were put back from a copy.
        Since::Logged(_) if seen.is_some_and(|seen| seen.generation.0 + 1 < generation.0) => None,
        Since::Logged(id) => (admission.client.log_path())
            .and_then(|path| Log::read(&path, &Log::key(key, id), root.accesses())),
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

/// Publishes the root that marks the volume in use, then deletes the leftovers. They were listed
/// before it, so none of them can be a later writer's.
fn claim(
    admission: &Admission,
    slots: &SlotStore,
    root: &Root,
    inspection: &Inspection<'_>,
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

    fn make_room(&self, _: Demand) -> VolumeResult<()> {
        self.collector.empty(&|| Ok(()))
    }
}
