//! Decides what opening a volume must do: go on, replay, mend or reshuffle. It changes nothing.

use std::sync::Arc;

use crate::crypto::Key;
use crate::oram::blueprints::blueprint;
use crate::oram::client::{Admission, Log, Round};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::options::Options;
use crate::oram::persist::{LayoutRecord, Root, Since};
use crate::oram::salvage::{Survey, diagnose};
use crate::oram::sizing::VolumeSettings;
use crate::slots::{Id, Session};
use crate::store::Store;

pub struct Intent {
    /// The newest root, without the savepoints that are of no more use.
    pub root: Root,
    /// What the volume will have.
    pub settings: VolumeSettings,
    pub planned: LayoutRecord,
    /// Empty unless this is a repair.
    pub survey: Survey,
    /// The rounds to replay.
    pub forgotten: Vec<Round>,
    pub reshuffles: bool,
    /// The session that closed the volume, if its blocks will stay exactly as that one left them.
    pub resumed_from: Option<Id>,
}

impl Intent {
    pub fn of(
        store: &Arc<dyn Store>,
        admission: &Admission,
        key: &Key,
        changes_key: bool,
        options: &Options,
    ) -> VolumeResult<Self> {
        let mut root = admission.found.root.clone();
        let (mut settings, mut planned) = (root.settings, root.layout.clone());
        if let Some(replan) = options.replan {
            settings = settings.replanned(replan)?;
            planned = blueprint(&settings).plan(&settings, store.is_remote())?.0;
        }
        let is_closed = root.tenure.writer.is_none();
        let closed_by = root.tenure.session().filter(|_| is_closed).map(Session::id);
        let is_emptied = closed_by.is_some() && closed_by == options.emptied_by;
        if settings.blocks() < root.settings.blocks() && !is_emptied {
            let blocks = settings.blocks().into();
            return Err(VolumeError::NotEmptied { blocks });
        }
        let survey = match options.repair {
            true => diagnose(Arc::clone(store), key, &root, options)?,
            false => Survey::default(),
        };
        let forgotten = forgotten_rounds(admission, key, options);
        // A reshuffle that was only asked for may fail, and leave a closed volume as good as it was.
        if forgotten.is_none() {
            root.tenure.since = Since::Unknown;
        }
        let is_asked = survey.needs_reshuffle || options.replan.is_some() || changes_key;
        let reshuffles = forgotten.is_none() || is_asked;
        if reshuffles || options.repair {
            blueprint(&root.settings).drop_savepoints(&mut root)?;
        }
        Ok(Self {
            root,
            settings,
            planned,
            survey,
            forgotten: forgotten.filter(|_| !reshuffles).unwrap_or_default(),
            reshuffles,
            resumed_from: closed_by.filter(|_| !reshuffles && !options.repair),
        })
    }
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
