//! Short ways to say what tests ask of a store.

use melfs::internals::store::{Range, Store, StoreError};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut data);
    data
}

pub fn read(
    store: &dyn Store,
    name: &str,
    offset: u64,
    length: usize,
) -> Result<Vec<u8>, StoreError> {
    Ok(read_many(store, name, &[offset], length)?.remove(0))
}

/// Reads `length` bytes at each offset, in one call.
pub fn read_many(
    store: &dyn Store,
    name: &str,
    offsets: &[u64],
    length: usize,
) -> Result<Vec<Vec<u8>>, StoreError> {
    let mut buffers = vec![vec![0; length]; offsets.len()];
    let ranges = buffers
        .iter_mut()
        .zip(offsets)
        .map(|(into, &offset)| Range { name, offset, into });
    store.get(&mut ranges.collect::<Vec<_>>())?;
    Ok(buffers)
}

pub fn names(store: &dyn Store, folder: &str) -> Vec<String> {
    store
        .list(folder)
        .unwrap()
        .into_iter()
        .map(|object| object.name)
        .collect()
}

pub fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

#[track_caller]
pub fn assert_unreachable<T>(result: Result<T, impl Into<melfs::Error>>, cause: &str) {
    match result.map(|_| ()).map_err(Into::into) {
        Err(melfs::Error::Unreachable(message)) if message.contains(cause) => {}
        other => panic!("expected an unreachable store that says {cause:?}, got {other:?}"),
    }
}
