//! `melfs passwd`.

use super::init::ShownRecoveryKey;
use crate::cli::args::Passwd;
use crate::cli::failure::Outcome;
use crate::cli::location::Location;
use crate::cli::output;
use crate::cli::secrets;
use crate::keys::{KeyError, RecoveryKey};

pub fn run(args: &Passwd) -> Outcome {
    let (store, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    let mut change = keyring.replacing(args.name.as_ref())?;
    let password = secrets::new_password(args.new_password_file.as_deref())?;
    let recovery = args.new_recovery_key.then(RecoveryKey::random);
    recovery.iter().for_each(|key| change.set_recovery(key));
    let changed = change.apply(&*store, &password, args.hash_memory);
    // The new recovery key is in force even if the old header could not be deleted.
    if matches!(changed, Ok(()) | Err(KeyError::OldCopiesRemain(_))) {
        if !keyring.is_verified() {
            log::warn!(
                "the recovery key could not verify the rest of the key header, so this is now the \
                 only password, and its hash has the default cost unless --hash-memory set another"
            );
        }
        output::print_bytes(b"The password is changed.\n")?;
        recovery.map_or(Ok(()), |key| {
            output::print(&ShownRecoveryKey(key.to_text()), false)
        })?;
    }
    Ok(changed?)
}
