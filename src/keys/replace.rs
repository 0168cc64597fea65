//! Puts a new header in force, so that a crash leaves the old or the new.

use super::copies::{self, Copies};
use super::error::KeyError;
use super::header::KeyHeader;
use crate::store::{Store, StoreError};

/// Puts `header` in force, in place of all others. `newest` is the highest number that the caller
/// has seen, or zero; a higher one is another command's.
pub(super) fn replace(store: &dyn Store, newest: u64, header: &KeyHeader) -> Result<(), KeyError> {
    let number = newest.checked_add(1).ok_or(KeyError::NumbersUsedUp)?;
    let old = copies::list(store)?;
    if old.iter().any(|&(listed, _)| listed > newest) {
        return Err(KeyError::RivalWriter);
    }
    let mut written = Vec::new();
    if let Err(cause) = write(store, number, header, &mut written) {
        return Err(withdraw(store, &written, cause));
    }
    let old: Vec<_> = old.into_iter().map(|(_, listed)| listed.name).collect();
    let deleted = store.delete(&old).and_then(|()| store.sync(&[]));
    deleted.map_err(KeyError::OldCopiesRemain)
}

/// Succeeds only once both copies are durable, listed and read back, since the old ones go next.
/// It adds to `written` the names that are surely this command's.
fn write(
    store: &dyn Store,
    number: u64,
    header: &KeyHeader,
    written: &mut Vec<String>,
) -> Result<(), KeyError> {
    let (names, bytes) = (copies::names(number), header.encode());
    for name in &names {
        match store.put(name, &bytes) {
            Err(StoreError::Exists(_)) => return Err(KeyError::RivalWriter),
            result => result?,
        }
        // Whoever gets the first name has the number.
        *written = names.to_vec();
    }
    store.sync(&names)?;
    let found = Copies::read(store)?;
    if found.newest_number() > number {
        return Err(KeyError::RivalWriter);
    }
    if !found.hold_twice(number, header) {
        return Err(KeyError::NotStored);
    }
    Ok(())
}

/// Removes a header that could not be written whole, since one copy of it would be in force.
fn withdraw(store: &dyn Store, written: &[String], cause: KeyError) -> KeyError {
    if written.is_empty() {
        return match cause {
            KeyError::RivalWriter => cause,
            // The first put may have taken effect without saying so.
            _ => KeyError::Undecided(cause.into()),
        };
    }
    match (store.delete(written).and_then(|()| store.sync(&[])), cause) {
        (_, KeyError::RivalWriter) => KeyError::RivalWriter,
        (Ok(()), cause) => KeyError::Unchanged(cause.into()),
        (Err(_), cause) => KeyError::Undecided(cause.into()),
    }
}
