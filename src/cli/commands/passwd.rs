//! `melfs passwd`.

use super::init::Secret;
use crate::cli::args::Passwd;
use crate::cli::failure::Outcome;
use crate::cli::location::Location;
use crate::cli::output;
use crate::cli::secrets::{self, Ask};
use crate::keys::RecoveryKey;

pub fn run(args: &Passwd) -> Outcome {
    let (store, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    let password = match &args.new_password_file {
        Some(path) => secrets::password_in_file(path)?,
        None => secrets::prompt(Ask::New, "--new-password-file")?,
    };
    let recovery = args.new_recovery_key.then(RecoveryKey::random);
    keyring.change(&*store, &password, args.hash_memory, recovery.as_ref())?;
    output::print_bytes(b"The password is changed.\n")?;
    recovery.map_or(Ok(()), |key| output::print(&Secret(key.to_text()), false))
}
