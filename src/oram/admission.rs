//! Decides whether a store may be opened: not in use, not rolled back, not a mix of two copies.

use std::sync::Arc;

use super::client::Client;
use super::options::Options;
use super::roots::{Found, Roots};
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
        if let Some(stranger) = &found.stranger {
            return Err(mixed(stranger));
        }
        let Some((known, session)) = self.client.memory.newest else {
            if found.generation.0 > 0 && self.client.log_path().is_some() {
                options.warn(
                    "this client has no memory of the volume, so it cannot tell whether the store \
                     was rolled back before now"
                        .into(),
                );
            }
            return Ok(());
        };
        let cause = if found.generation < known {
            let (has, known) = (found.generation.0, known.0);
            format!("it holds generation {has}, and this client has seen {known}")
        } else if !found.root.tenure.follows(session, known) {
            "it is a copy that lacks changes which this client has seen".into()
        } else {
            return Ok(());
        };
        Err(Error::RolledBack(format!(
            "{cause}; if you restored a backup, mount with --allow-rollback"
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
    Error::Damaged(format!(
        "it mixes the files of two copies of the volume that were changed apart ({stranger} is \
         from the other); restore one copy whole, or use --allow-rollback to keep the one with the \
         newest root and delete the other"
    ))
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
