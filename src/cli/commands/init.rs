//! `melfs init`.

use std::fmt::{self, Display, Formatter};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use nix::sys::sysinfo::sysinfo;
use nix::unistd::{getegid, geteuid};
use serde::Serialize;
use zeroize::Zeroizing;

use super::alternatives::Alternatives;
use super::plan::{Outlook, ShownSettings};
use crate::cli::args::{Init, NewVolume, Overrides, PasswordArgs};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::cli::secrets::{self, Ask};
use crate::cli::units::bytes;
use crate::crypto::Key;
use crate::keys::{self, Credential, HashCost, KeyError, RecoveryKey};
use crate::store::Store;
use crate::{fs, oram};

pub fn run(args: &Init) -> Outcome {
    let location = Location::new(&args.store)?;
    if create(&location, &args.volume, &args.password, args.json)?.is_none() {
        let next = "mount it, or choose another store";
        return Err(Failure::other(format!(
            "{} already holds a volume; {next}",
            location.name
        )));
    }
    Ok(())
}

/// Makes a volume and prints its plan. It gives `None`, and touches nothing, if there is one.
pub fn create(
    location: &Location,
    volume: &NewVolume,
    password: &PasswordArgs,
    json: bool,
) -> Outcome<Option<Key>> {
    let settings = volume.shape.settings();
    let outlook = Outlook::of(&settings, location.is_remote())?;
    let store = location.create()?;
    if oram::exists(&*store)? {
        return Ok(None);
    }
    store.check_suitable()?;
    warn_of_shortage(&*store, settings.memory, outlook.peak_store_bytes);
    let (key, recovery) = if keys::exists(&*store)? {
        (resume(&*store, location, password)?, None)
    } else {
        let password = secrets::password(password, Ask::New)?;
        let cost = volume.hash_memory.unwrap_or(HashCost::DEFAULT);
        let (key, recovery) = keys::create(&*store, &password, cost)?;
        (key, Some(recovery))
    };
    oram::create(&*store, &key, &settings)?;
    // The recovery key must be shown whatever happens here, and a mount can do this too.
    if let Err(failure) = make_filesystem(location, store.clone(), &key) {
        let cause = failure.message;
        log::warn!("the top directory will belong to whoever mounts the volume first: {cause}");
    }
    let created = Created {
        store: &location.name,
        shape: ShownSettings::from(&settings),
        outlook,
        alternatives: Alternatives::to(&settings, store.is_remote()),
        recovery_key: recovery
            .as_ref()
            .map(RecoveryKey::to_text)
            .map(ShownRecoveryKey),
    };
    output::print(&created, json)?;
    Ok(Some(key))
}

/// The top directory is the maker's. Root makes it for the owner of the store's folder.
fn make_filesystem(location: &Location, store: Arc<dyn Store>, key: &Key) -> Outcome {
    let folder = location.directory().filter(|_| geteuid().is_root());
    let maker = match folder.and_then(|path| path.metadata().ok()) {
        Some(folder) => (folder.uid(), folder.gid()),
        None => (geteuid().into(), getegid().into()),
    };
    let options = engine_options(&Overrides {
        allow_rollback: false,
        discard_unfinished: false,
        take_over: false,
    });
    let volume = Arc::new(oram::BlockVolume::open(store, key, options)?);
    let made = fs::format(volume.clone(), key, maker);
    volume.close()?;
    Ok(made?)
}

/// A new volume takes next to nothing, so a shortage would otherwise show only much later.
fn warn_of_shortage(store: &dyn Store, memory: u64, peak: u64) {
    if let Some(free) = store.free_space().filter(|&free| free < peak) {
        let [peak, free] = [peak, free].map(bytes);
        log::warn!("with use the store grows to {peak}, but its disk has only {free} free");
    }
    if sysinfo().is_ok_and(|machine| machine.ram_total() < memory) {
        log::warn!("--memory is more than this machine has; `melfs resize` can lower it");
    }
}

/// A header with nothing else is from an `init` that was cut short, or from a restore that has only
/// begun. Keeping its master key is right for both.
fn resume(store: &dyn Store, location: &Location, password: &PasswordArgs) -> Outcome<Key> {
    let credential = Credential::Password(secrets::password(password, Ask::Current)?);
    let found = format!(
        "{} has a key header but no data, as an interrupted `init` leaves",
        location.name
    );
    let key = keys::unlock(store, &credential).map_err(|error| {
        let fault = match error {
            KeyError::WrongCredential => "this is not its password",
            KeyError::NoWholeCopy => "the header is not whole",
            _ => return error.into(),
        };
        let message = format!("{found}, and {fault}; to start afresh, remove its folder keys/");
        Failure::new(Failure::from(error).code, message)
    })?;
    log::warn!("{found}; keeping it. `melfs passwd --new-recovery-key` gives a recovery key");
    Ok(key)
}

/// A recovery key on its way to standard output.
pub struct ShownRecoveryKey(pub Zeroizing<String>);

impl Serialize for ShownRecoveryKey {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl Display for ShownRecoveryKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Recovery key: {}", *self.0)?;
        writeln!(
            f,
            "It opens the volume without the password, and is shown only now."
        )?;
        writeln!(f, "Keep it safe, away from the store.")
    }
}

#[derive(Serialize)]
struct Created<'a> {
    store: &'a str,
    #[serde(flatten)]
    shape: ShownSettings,
    #[serde(flatten)]
    outlook: Outlook,
    #[serde(flatten)]
    alternatives: Alternatives,
    recovery_key: Option<ShownRecoveryKey>,
}

impl Display for Created<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Made a volume in {}: {}.\n", self.store, self.shape)?;
        Outlook::write_columns(f, &[&self.outlook])?;
        write!(f, "\n{}", self.alternatives)?;
        self.recovery_key
            .iter()
            .try_for_each(|key| write!(f, "\n{key}"))
    }
}
