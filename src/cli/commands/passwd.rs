//! `melfs passwd`.

use super::init::ShownRecoveryKey;
use crate::cli::args::Passwd;
use crate::cli::failure::Outcome;
use crate::cli::location::Location;
use crate::cli::output;
use crate::cli::secrets::{self, Ask};
use crate::keys::{KeyError, RecoveryKey};

pub fn run(args: &Passwd) -> Outcome {
    let (store, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    let password = match &args.new_password_file {
        Some(path) => secrets::password_in_file(path, Ask::New)?,
        None => secrets::prompt(Ask::New, "--new-password-file")?,
    };
    let recovery = args.new_recovery_key.then(RecoveryKey::random);
    let takes_default = args.hash_memory.or(keyring.verified_cost()).is_none();
    let changed = keyring.change(&*store, &password, args.hash_memory, recovery.as_ref());
    // The new recovery key is in force even if the old header could not be deleted.
    if matches!(changed, Ok(()) | Err(KeyError::OldCopiesRemain(_))) {
        if takes_default {
            log::warn!(
                "a recovery key cannot verify the stored cost of the password hash, so the new \
                 password has the default; --hash-memory sets another"
            );
        }
        output::print_bytes(b"The password is changed.\n")?;
        recovery.map_or(Ok(()), |key| {
            output::print(&ShownRecoveryKey(key.to_text()), false)
        })?;
    }
    Ok(changed?)
}
