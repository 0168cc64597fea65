//! Decides whether a store may be opened: not in use, not rolled back, not a mix of two copies.

use std::sync::Arc;

use super::notes::{Client, NotesError};
use crate::crypto::Key;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::options::Options;
use crate::oram::persist::{NewestRoot, RootStore};
use crate::store::{Lease, Store};

/// The locks on a volume, and its newest root.
pub struct Admission {
    pub lease: Option<Lease>,
    /// Whether the lease keeps out the writers of every machine.
    pub is_alone: bool,
    pub client: Client,
    pub roots: RootStore,
    pub found: NewestRoot,
}

impl Admission {
    /// Writes nothing to the store.
    pub fn new(
        store: &Arc<dyn Store>,
        key: &Key,
        options: &Options,
        writing: bool,
    ) -> VolumeResult<Self> {
        let lease = store.lock(writing)?;
        let client = open_client(key, options, writing)?;
        let roots = RootStore::new(Arc::clone(store), key);
        let admission = Self {
            found: roots.find()?,
            is_alone: lease.is_some() && !store.lock_may_be_local(),
            lease,
            client,
            roots,
        };
        if let Some(stranger) = &admission.found.stranger
            && !options.accepts_strangers(writing)
        {
            return Err(VolumeError::Stranger(stranger.clone()));
        }
        if !options.allow_rollback {
            admission.check_history(options)?;
        }
        if !options.take_over {
            admission.check_writer()?;
        }
        Ok(admission)
    }

    fn check_history(&self, options: &Options) -> VolumeResult<()> {
        let found = &self.found;
        let Some(seen) = self.client.sighting() else {
            if found.generation.0 > 0 && self.client.keeps_notes() {
                options.warn(
                    "this client has no record of the volume, so it cannot tell whether the store \
                     was rolled back before now"
                        .into(),
                );
            }
            return Ok(());
        };
        if found.generation < seen.generation {
            let (has, known) = (found.generation.0, seen.generation.0);
            return Err(VolumeError::Older { has, known });
        }
        match found.root.tenure.includes(seen) {
            Some(false) => return Err(VolumeError::Forked),
            Some(true) => {}
            None => options.warn(
                "the volume was opened too often since this client had it to tell whether the \
                 store was rolled back"
                    .into(),
            ),
        }
        Ok(())
    }

    /// A lock shows that the last writer is dead: the store's, or else this client's own.
    fn check_writer(&self) -> VolumeResult<()> {
        let writer = self.found.root.tenure.writer;
        if self.is_alone || writer.is_none_or(|writer| writer == self.client.id()) {
            return Ok(());
        }
        Err(VolumeError::OpenElsewhere)
    }
}

/// Whether the store holds a whole root under this key. It writes nothing.
pub fn is_under(store: &Arc<dyn Store>, key: &Key) -> VolumeResult<bool> {
    match RootStore::new(Arc::clone(store), key).find() {
        Err(VolumeError::NoRoot) => Ok(false),
        found => found.map(|_| true),
    }
}

pub fn open_client(key: &Key, options: &Options, exclusive: bool) -> VolumeResult<Client> {
    let Some(folder) = &options.state_dir else {
        return Ok(Client::without_notes(key));
    };
    match Client::open(folder, key, exclusive) {
        Ok(client) => Ok(client),
        Err(NotesError::Locked) => Err(VolumeError::OpenHere),
        Err(cause @ NotesError::Unusable { .. }) => {
            options.warn(format!(
                "{cause}; a rollback of the store will go unnoticed, and a crash will cost a \
                 reshuffle"
            ));
            Ok(Client::without_notes(key))
        }
    }
}
