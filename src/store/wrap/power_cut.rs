//! Cuts the power at a chosen operation, and spoils what was not synced.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::forward::{Call, Wrapper};
use crate::store::{Range, Store, StoreError, name};

/// A store that loses power at its nth operation. Operations take turns.
pub struct PowerCut {
    inner: Arc<dyn Store>,
    nth: u64,
    seed: u64,
    state: Mutex<PowerState>,
}

#[derive(Default)]
pub struct PowerState {
    operations: u64,
    off: bool,
    /// For each name with unsynced changes, the contents that it may have after a cut, oldest
    /// first. It may also be absent.
    unsettled: BTreeMap<String, Vec<Version>>,
}

pub struct Version {
    data: Vec<u8>,
    synced: bool,
    deleted: bool,
}

/// What an operation does to the unsettled names, if it succeeds.
pub enum Effect {
    None,
    Put(String, Vec<u8>),
    /// The names, each with its content if that is settled.
    Delete(Vec<(String, Option<Vec<u8>>)>),
    Sync(Vec<String>),
}

impl PowerCut {
    /// Cuts the power during operation `nth`, counting from zero, and fails it and all later
    /// ones. What `inner` holds already is durable. `seed` decides what survives.
    pub fn new(inner: Arc<dyn Store>, nth: u64, seed: u64) -> Self {
        let state = Mutex::default();
        Self {
            inner,
            nth,
            seed,
            state,
        }
    }

    /// How many operations were asked for. The cut has come if that is more than `nth`.
    pub fn operations(&self) -> u64 {
        self.state.lock().operations
    }

    /// Cuts the power if it is still on, and returns the inner store with what survived: each
    /// unsynced put is dropped, torn or kept, and each unsynced delete is undone or not.
    pub fn survivors(&self) -> Result<Arc<dyn Store>, StoreError> {
        let mut state = self.state.lock();
        state.off = true;
        let mut rng = StdRng::seed_from_u64(self.seed ^ self.nth.rotate_left(32));
        // Bugs hide at the extremes too: nearly all lost, or nearly all kept.
        let kept = [0.05, 0.5, 0.5, 0.95][rng.random_range(0..4)];
        for (name, versions) in std::mem::take(&mut state.unsettled) {
            self.inner.delete(std::slice::from_ref(&name))?;
            if let Some(data) = survivor(versions, kept, &mut rng) {
                self.inner.put(&name, &data)?;
            }
        }
        Ok(Arc::clone(&self.inner))
    }

    fn settled_content(
        &self,
        state: &PowerState,
        name: &str,
    ) -> Result<Option<Vec<u8>>, StoreError> {
        if state.unsettled.contains_key(name) {
            return Ok(None);
        }
        let listed = self.inner.list(name::split(name)?.0)?;
        let Some(object) = listed.iter().find(|object| object.name == name) else {
            return Ok(None);
        };
        let mut data = vec![0; object.size as usize];
        self.inner.get(&mut [Range {
            name,
            offset: 0,
            into: &mut data,
        }])?;
        Ok(Some(data))
    }
}

impl Wrapper for PowerCut {
    type Pending<'a> = (MutexGuard<'a, PowerState>, Effect);

    fn inner(&self) -> &dyn Store {
        &*self.inner
    }

    fn before(&self, call: Call<'_>) -> Result<Self::Pending<'_>, StoreError> {
        let mut state = self.state.lock();
        state.check_power()?;
        state.off = state.operations == self.nth;
        state.operations += 1;
        let change = match call {
            Call::Put(name, data) => Effect::Put(name.to_owned(), data.to_vec()),
            Call::Delete(names) => {
                let content =
                    |name: &String| Ok((name.clone(), self.settled_content(&state, name)?));
                Effect::Delete(
                    names
                        .iter()
                        .map(content)
                        .collect::<Result<_, StoreError>>()?,
                )
            }
            Call::Sync(names) if !state.off => Effect::Sync(names.to_vec()),
            Call::Sync(_) | Call::Get(_) | Call::List(_) => Effect::None,
        };
        Ok((state, change))
    }

    fn after(&self, (mut state, change): Self::Pending<'_>) -> Result<(), StoreError> {
        match change {
            Effect::None => {}
            Effect::Put(name, data) => state.add(name, data, false),
            Effect::Delete(names) => names
                .into_iter()
                .for_each(|(name, data)| state.delete(name, data)),
            Effect::Sync(names) => state.sync(&names),
        }
        state.check_power()
    }
}

impl PowerState {
    fn check_power(&self) -> Result<(), StoreError> {
        if self.off {
            return Err(StoreError::Unreachable("a simulated power cut".to_owned()));
        }
        Ok(())
    }

    fn add(&mut self, name: String, data: Vec<u8>, synced: bool) {
        let version = Version {
            data,
            synced,
            deleted: false,
        };
        self.unsettled.entry(name).or_default().push(version);
    }

    fn delete(&mut self, name: String, settled: Option<Vec<u8>>) {
        if let Some(data) = settled {
            self.add(name.clone(), data, true);
        }
        for version in self.unsettled.get_mut(&name).into_iter().flatten() {
            version.deleted = true;
        }
    }

    fn sync(&mut self, names: &[String]) {
        for name in names {
            self.unsettled.remove(name);
        }
        if names.is_empty() {
            self.unsettled.retain(|_, versions| {
                versions.retain(|version| !version.deleted);
                !versions.is_empty()
            });
        }
    }
}

/// What one name holds after the cut, if each change reached the disk with probability `kept`.
fn survivor(versions: Vec<Version>, kept: f64, rng: &mut StdRng) -> Option<Vec<u8>> {
    let mut result = None;
    for mut version in versions {
        if version.synced || rng.random_bool(kept) {
            if !version.synced && !rng.random_bool(kept) {
                tear(&mut version.data, rng);
            }
            result = Some(version.data);
        }
        if version.deleted && rng.random_bool(kept) {
            result = None;
        }
    }
    result
}

/// Leaves an empty file, a short one, or one of full length with a hole.
fn tear(data: &mut Vec<u8>, rng: &mut StdRng) {
    if data.is_empty() {
        return;
    }
    let start = rng.random_range(0..data.len());
    let end = rng.random_range(start..data.len());
    match rng.random_range(0..3) {
        0 => data.clear(),
        1 => data.truncate(start),
        _ => data[start..=end].fill(0),
    }
}
