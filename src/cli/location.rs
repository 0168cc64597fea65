//! From a command's arguments to an open store, and to the volume in it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::args::{CredentialArgs, Overrides, StoreArgs};
use super::failure::{Failure, OrCannot, Outcome};
use super::mountpoint::{Mounted, resolve};
use super::{control, local, output, secrets};
use crate::keys::{self, Keyring};
use crate::oram;
use crate::store::{self, Store, StoreError, StoreOptions};

/// How long a writer that is not known to be closing gets to show that it is.
const PATIENCE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(20);

/// A store's one name: a resolved path, or the address of a server.
pub struct Location {
    pub name: String,
    options: StoreOptions,
}

impl Location {
    pub fn new(args: &StoreArgs) -> Outcome<Self> {
        let given = &args.store;
        let name = if store::is_remote(given) || given.is_empty() {
            given
                .strip_suffix('/')
                .filter(|rest| !rest.ends_with('/'))
                .unwrap_or(given)
                .to_owned()
        } else {
            let path = resolve(Path::new(given)).or_cannot(format!("find the store {given}"))?;
            path.into_os_string().into_string().map_err(|path| {
                Failure::usage(format!("the store's path {path:?} is not UTF-8; rename it"))
            })?
        };
        let mut options = StoreOptions::new().instance_role(args.instance_role);
        if let Some(wait) = args.outage_wait {
            options = options.outage_wait(wait);
        }
        if let Some(most) = args.connections {
            options = options.connections(most.into());
        }
        options = options.limit_rate(args.limit_rate.unwrap_or(0));
        options.reuse_files = true;
        Ok(Self { name, options })
    }

    pub fn is_remote(&self) -> bool {
        store::is_remote(&self.name)
    }

    /// `None` on a server.
    pub fn directory(&self) -> Option<PathBuf> {
        self.name.starts_with('/').then(|| self.name.clone().into())
    }

    pub fn open(&self) -> Outcome<Arc<dyn Store>> {
        Ok(store::open(&self.name, &self.options)?)
    }

    /// Makes the directory if there is none.
    pub fn create(&self) -> Outcome<Arc<dyn Store>> {
        let options = self.options.clone().create(true);
        Ok(store::open(&self.name, &options)?)
    }

    /// Opens the store, and asks for a password only if there is a volume to unlock.
    pub fn unlock(&self, args: &CredentialArgs) -> Outcome<(Arc<dyn Store>, Keyring)> {
        let (store, name) = (self.open()?, &self.name);
        match (keys::exists(&*store)?, oram::exists(&*store)?) {
            (true, true) => {
                let mut keyring = Keyring::open(&*store, &secrets::credential(args)?)?;
                keyring.follow_volume(|key| oram::is_under(&store, key))?;
                Ok((store, keyring))
            }
            (true, false) => Err(Failure::damaged(format!(
                "{name} has a key header but no data. If it is still being synced or restored, wait \
                 for that to finish. If not, restore a backup, or if `melfs init` was \
                 interrupted, run it again"
            ))),
            (false, true) => Err(Failure::damaged(format!(
                "the volume in {name} has lost its key header. If it is still being synced or \
                 restored, wait for that to finish. If not, restore the folder keys/ from any \
                 backup of it"
            ))),
            (false, false) => Err(Failure::other(format!(
                "there is no volume in {name}; check the name, or make one with `melfs init`"
            ))),
        }
    }

    /// `umount` returns before the daemon's last commit, so the next command waits for that. It
    /// does not wait for a mount that is in use: opening the volume then fails.
    pub fn wait_for_closing_daemon(&self, store: &dyn Store) {
        let mut since = Instant::now();
        loop {
            let daemons = control::serving_store(&self.name);
            if daemons.iter().any(control::DaemonHandle::is_closing) {
                since = Instant::now();
            } else if daemons.is_empty() && !is_locked(store)
                || since.elapsed() > PATIENCE
                || self.is_mounted()
            {
                return;
            }
            std::thread::sleep(POLL);
        }
    }

    fn is_mounted(&self) -> bool {
        let is_live = |mount: &Mounted| mount.source == *self.name && !mount.is_stale();
        Mounted::all().iter().any(is_live)
    }
}

fn is_locked(store: &dyn Store) -> bool {
    matches!(store.lock(true), Err(StoreError::Locked(_)))
}

/// Waits a while for the writer of a directory to end, when there is no way to ask it.
pub fn wait_until_unlocked(directory: &Path) {
    if let Ok(store) = store::DirectoryStore::open(directory, false) {
        let since = Instant::now();
        while is_locked(&store) && since.elapsed() < 12 * PATIENCE {
            std::thread::sleep(POLL);
        }
    }
}

/// How every command opens a volume.
pub fn engine_options(overrides: &Overrides) -> oram::Options {
    oram::Options {
        state_dir: local::state_dir().map(|state| state.join("volumes")),
        allow_rollback: overrides.allow_rollback,
        discard_unfinished: overrides.discard_unfinished,
        take_over: overrides.take_over,
        commit_early: true,
        observer: Some(Arc::new(output::show)),
        ..oram::Options::default()
    }
}
