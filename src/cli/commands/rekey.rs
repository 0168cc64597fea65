//! `melfs rekey`.
//!
//! A header with both master keys comes first, then the reshuffle, and then a header with the new
//! key alone. So whichever key the newest root is under, the header in force holds it.

use std::sync::Arc;

use super::init::ShownRecoveryKey;
use crate::cli::args::{CredentialArgs, Overrides, Rekey};
use crate::cli::failure::{Failure, Outcome, code};
use crate::cli::location::{Location, engine_options};
use crate::cli::output;
use crate::crypto::Key;
use crate::keys::{KeyError, Keyring, RecoveryKey};
use crate::oram::{self, BlockVolume};
use crate::store::Store;

pub fn run(args: &Rekey) -> Outcome {
    let location = Location::new(&args.store)?;
    let (store, keyring) = location.unlock(&CredentialArgs {
        password: args.password.clone(),
        recovery_key_file: None,
    })?;
    if keyring.previous().is_some() {
        announce_resumption(&location, &*store);
        finish(&store, &keyring, &args.overrides)?;
    } else {
        if !args.remove_other_keys {
            refuse_other_keys(&keyring)?;
        }
        // Whatever keeps the volume from opening must show before the header changes.
        location.wait_for_closing_daemon(&*store);
        let options = engine_options(&args.overrides);
        BlockVolume::open(Arc::clone(&store), keyring.master(), options)?.close()?;

        let recovery = RecoveryKey::random();
        let keyring = keyring.begin_rekey(&*store, &recovery).map_err(undecided)?;
        output::print(&ShownRecoveryKey(recovery.to_text()), false)?;
        finish(&store, &keyring, &args.overrides)?;
    }
    output::print_bytes(b"The master key is replaced. The old recovery key no longer works.\n")
}

/// Finishes a rekey that was interrupted, and gives the key to mount with. A store that has no room
/// for the reshuffle must not keep the user from their files.
pub fn before_mount(
    location: &Location,
    store: &Arc<dyn Store>,
    keyring: &mut Keyring,
    overrides: &Overrides,
) -> Outcome<Key> {
    announce_resumption(location, &**store);
    match finish(store, keyring, overrides) {
        Err(failure) if failure.code == code::STORE => log::warn!("{}", failure.message),
        other => other?,
    }
    keyring.follow_volume(|key| oram::is_under(store, key))?;
    Ok(keyring.master().clone())
}

fn announce_resumption(location: &Location, store: &dyn Store) {
    log::warn!(
        "finishing a rekey that was interrupted. If you do not have the recovery key that it \
         printed, `melfs passwd --new-recovery-key` gives another afterwards"
    );
    location.wait_for_closing_daemon(store);
}

fn finish(store: &Arc<dyn Store>, keyring: &Keyring, overrides: &Overrides) -> Outcome {
    let mut options = engine_options(overrides);
    options.previous_key = keyring.previous().cloned();
    let steps = || -> Outcome {
        BlockVolume::open(Arc::clone(store), keyring.newest_master(), options)?.close()?;
        Ok(keyring.finish_rekey(&**store)?)
    };
    steps().map_err(|Failure { code, message }| {
        let next = "Nothing is lost, but until a later `melfs rekey` or mount finishes it, \
                    the old master key may still open the volume";
        Failure::new(code, format!("the rekey is unfinished: {message}. {next}"))
    })
}

fn refuse_other_keys(keyring: &Keyring) -> Outcome {
    let others = keyring.list()?.into_iter().filter(|key| !key.is_in_use);
    let names: Vec<_> = others.map(|key| key.name.to_string()).collect();
    if names.is_empty() {
        return Ok(());
    }
    Err(Failure::usage(format!(
        "a rekey keeps only the password that you gave, and would remove the other keys ({}); \
         agree with --remove-other-keys, and add them again afterwards",
        names.join(", ")
    )))
}

fn undecided(error: KeyError) -> Failure {
    let KeyError::Undecided(cause) = error else {
        return error.into();
    };
    let Failure { code, message } = (*cause).into();
    let next = "The password works as before, but the recovery key may not; run the rekey again";
    Failure::new(code, format!("{message}. {next}"))
}
