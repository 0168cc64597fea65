//! Tries out what a volume needs of its server.

use super::error::S3Error;
use crate::store::{Range, Store, StoreError, name};

const RIVALS: u8 = 4;
const LENGTH: usize = 16;

/// Writes, reads, lists and deletes one small object.
pub(super) fn check(store: &dyn Store) -> Result<(), StoreError> {
    let name = name::for_trial();
    let winner = race(store, &name)?;
    let verdict = verify(store, &name, winner);
    let deleted = store.delete(&[name]);
    verdict.and(deleted)
}

/// Puts one name from several threads at once. Returns the winner's byte, if just one won.
fn race(store: &dyn Store, name: &str) -> Result<Option<u8>, StoreError> {
    let winners = std::thread::scope(|scope| {
        let rivals: Vec<_> = (0..RIVALS)
            .map(|byte| scope.spawn(move || wins(store, name, byte).map(|won| won.then_some(byte))))
            .collect();
        let results = rivals.into_iter().filter_map(|rival| rival.join().ok());
        results
            .filter_map(Result::transpose)
            .collect::<Result<Vec<_>, _>>()
    })?;
    Ok(winners.first().copied().filter(|_| winners.len() == 1))
}

fn wins(store: &dyn Store, name: &str, byte: u8) -> Result<bool, StoreError> {
    match store.put(name, &[byte; LENGTH]) {
        Err(StoreError::Exists(_)) => Ok(false),
        result => result.map(|()| true),
    }
}

fn verify(store: &dyn Store, name: &str, winner: Option<u8>) -> Result<(), StoreError> {
    let winner = winner.ok_or(S3Error::IgnoresConditions)?;
    let mut part = [!winner; LENGTH / 2];
    match store.get(&mut [Range {
        name,
        offset: 1,
        into: &mut part,
    }]) {
        Err(StoreError::Missing(_) | StoreError::Short(_)) => {
            return Err(S3Error::ReadsLate.into());
        }
        result => result?,
    }
    if part != [winner; LENGTH / 2] {
        return Err(S3Error::IgnoresConditions.into());
    }
    if !store
        .list(name::TRIALS)?
        .iter()
        .any(|object| object.name == name)
    {
        return Err(S3Error::ListsLate.into());
    }
    Ok(())
}
