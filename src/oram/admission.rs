//! Decides whether a store may be opened: not in use, not rolled back, not a mix of two copies.

use std::sync::Arc;

use super::client::Client;
use super::options::Options;
use super::roots::{Found, Roots, unfinished};
use crate::crypto::Key;
use crate::error::{Error, Result};
use crate::store::{Lease, Store};

/// The locks on a volume, and its newest root.
pub struct Admission {
    pub lease: Option<Lease>,
    /// Whether the lease keeps out the writers of every machine.
    pub is_alone: bool,
    pub client: Client,
    pub roots: Roots,
    pub found: Found,
}

impl Admission {
    /// Writes nothing to the store.
    pub fn new(
        store: &Arc<dyn Store>,
        key: &Key,
        options: &Options,
        writing: bool,
    ) -> Result<Self> {
        let lease = store.lock(writing)?;
        let client = open_client(key, options, writing)?;
        let roots = Roots::new(Arc::clone(store), key);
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
            return Err(mixed(stranger));
        }
        if !options.allow_rollback {
            admission.check_history(options)?;
        }
        if !options.take_over {
            admission.check_writer()?;
        }
        Ok(admission)
    }

    fn check_history(&self, options: &Options) -> Result<()> {
        let found = &self.found;
        let Some(seen) = self.client.memory.sighting() else {
            if found.generation.0 > 0 && self.client.log_path().is_some() {
                options.warn(
                    "this client has no memory of the volume, so it cannot tell whether the store \
                     was rolled back before now"
                        .into(),
                );
            }
            return Ok(());
        };
        let cause = match found.root.tenure.includes(seen) {
            _ if found.generation < seen.generation => {
                let (has, known) = (found.generation.0, seen.generation.0);
                format!("it holds generation {has}, and this client has seen {known}")
            }
            Some(false) => "it is a copy that lacks changes which this client has seen".into(),
            Some(true) => return Ok(()),
            None => {
                options.warn(
                    "the volume was opened too often since this client had it to tell whether the \
                     store was rolled back"
                        .into(),
                );
                return Ok(());
            }
        };
        Err(Error::RolledBack(format!(
            "{cause}. If this copy is still being synced, wait for that to finish. If you \
             restored a backup, mount with --allow-rollback"
        )))
    }

    /// A lock shows that the last writer is dead: the store's, or else this client's own.
    fn check_writer(&self) -> Result<()> {
        let writer = self.found.root.tenure.writer;
        if self.is_alone || writer.is_none_or(|writer| writer == self.client.memory.id) {
            return Ok(());
        }
        Err(Error::InUse(
            "another client has it open, or died with it open; unmount it there, or use \
             --take-over if that client is dead"
                .into(),
        ))
    }
}

pub fn mixed(stranger: &str) -> Error {
    unfinished(
        format_args!("{stranger} is not from the history of its newest root"),
        "it mixes two copies of the volume that were changed apart: restore one of them whole. \
         --rescue --allow-rollback reads it and changes nothing; --allow-rollback \
         --discard-unfinished deletes for good what that root does not name",
    )
}

fn open_client(key: &Key, options: &Options, exclusive: bool) -> Result<Client> {
    let Some(folder) = &options.state_dir else {
        return Ok(Client::homeless(key));
    };
    match Client::open(folder, key, exclusive) {
        Err(Error::Other(cause)) => {
            options.warn(format!(
                "{cause}; a rollback of the store will go unnoticed, and a crash will cost a \
                 reshuffle"
            ));
            Ok(Client::homeless(key))
        }
        other => other,
    }
}
