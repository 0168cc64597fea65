//! The roots on the store: finding the newest, and adding one without ever blending two writers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use super::history::Generation;
use super::root_format::Root;
use crate::crypto::{Key, Purpose, open_message, seal_message};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::slots::flat_map;
use crate::store::{Range, Store, StoreError};

const ROOTS: &str = "roots";
const COPIES: [char; 2] = ['a', 'b'];
const LARGEST: u64 = 64 << 20;
/// How many root objects are read, from the newest that opens back.
const MOST_READ: usize = 32;
/// How far the name of a root that does not open may push the generation. Names are not sealed, so
/// without a limit the store could use up all the numbers.
const FURTHEST_AHEAD: u64 = 1 << 32;

/// A root object in a listing.
struct ListedRoot {
    generation: Generation,
    name: String,
    size: u64,
}

/// What the folder of roots holds.
pub struct NewestRoot {
    pub root: Root,
    pub generation: Generation,
    /// The highest number in use, by a torn root too.
    pub highest: Generation,
    /// Copies of the root that are missing or fail their check.
    pub damage: Vec<String>,
    /// A root from another history of this volume.
    pub stranger: Option<String>,
    /// Whether the root of an earlier session is still there, as in a copy that is not finished.
    pub follows_other_session: bool,
}

pub struct RootStore {
    store: Arc<dyn Store>,
    master: Mutex<Key>,
    /// Older roots that a hasty commit has left for [`Self::delete_outdated`].
    outdated: Mutex<Vec<String>>,
    /// Any higher generation is another writer's.
    own: AtomicU64,
}

fn name(generation: Generation, copy: char) -> String {
    format!("{ROOTS}/{:016x}-{copy}", generation.0)
}

fn parse_name(object: &str) -> Option<Generation> {
    let (digits, _) = object.rsplit_once('/')?.1.split_once('-')?;
    let generation = Generation(u64::from_str_radix(digits, 16).ok()?);
    let is_ours = COPIES.iter().any(|&copy| name(generation, copy) == object);
    (is_ours && generation.0 < 1 << 62).then_some(generation)
}

pub fn damaged_object(name: &str) -> String {
    format!("object {name} is missing or damaged")
}

/// The root objects, newest first.
fn list(store: &dyn Store) -> VolumeResult<Vec<ListedRoot>> {
    let entries = store.list(ROOTS)?.into_iter().filter_map(|listed| {
        Some(ListedRoot {
            generation: parse_name(&listed.name)?,
            name: listed.name,
            size: listed.size,
        })
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.generation));
    Ok(entries)
}

fn names(entries: Vec<ListedRoot>) -> Vec<String> {
    entries.into_iter().map(|entry| entry.name).collect()
}

impl RootStore {
    pub fn new(store: Arc<dyn Store>, master: &Key) -> Self {
        Self {
            store,
            master: master.clone().into(),
            outdated: Mutex::default(),
            own: 0.into(),
        }
    }

    /// Whether the store holds any object that is named like a root.
    pub fn any(store: &dyn Store) -> VolumeResult<bool> {
        Ok(!list(store)?.is_empty())
    }

    /// Writes both copies of a root, durably, and returns the size of one. Only a writer that
    /// creates both owns the generation. Claims write them in turn, so that one of two wins.
    pub fn write(
        store: &dyn Store,
        master: &Key,
        generation: Generation,
        root: &Root,
        at_once: bool,
    ) -> VolumeResult<u64> {
        let number = generation.0.to_le_bytes();
        let key = master.derive(Purpose::Root, &number);
        let sealed = seal_message(&key, &number, &root.encode());
        let names = COPIES.map(|copy| name(generation, copy));
        flat_map(1 + usize::from(at_once), &names, |name| {
            match store.put(name, &sealed) {
                Ok(()) => Ok(Vec::<()>::new()),
                Err(StoreError::Exists(_)) => Err(VolumeError::Superseded),
                Err(other) => Err(other.into()),
            }
        })?;
        store.sync(&names)?;
        Ok(sealed.len() as u64)
    }

    /// The newest generation that this writer has found or written.
    pub fn generation(&self) -> Generation {
        Generation(self.own.load(SeqCst))
    }

    /// The newest root that opens. A newer one that does not is taken as torn by a power cut: it
    /// was never acknowledged, or the one before it would be gone.
    pub fn find(&self) -> VolumeResult<NewestRoot> {
        match self.find_once() {
            Ok(found) if found.highest == found.generation && found.damage.is_empty() => Ok(found),
            Err(error) if !error.is_damage() => Err(error),
            // Passing over a root loses its commit, so the store is asked afresh first.
            _ => self.find_once(),
        }
    }

    fn find_once(&self) -> VolumeResult<NewestRoot> {
        let entries = list(&*self.store)?;
        let highest = entries.first().map_or(Generation(0), |e| e.generation);
        self.own.store(highest.0, SeqCst);
        let mut opened = Vec::new();
        let mut left = MOST_READ;
        for entry in &entries {
            opened.extend(self.open(entry)?.map(|root| (entry, root)));
            left -= usize::from(!opened.is_empty());
            if left == 0 {
                break;
            }
        }
        let Some((newest, root)) = opened.first() else {
            self.fence()?;
            return Err(VolumeError::NoRoot);
        };
        if highest.0 - newest.generation.0 > FURTHEST_AHEAD {
            return Err(VolumeError::FarRoot(entries[0].name.clone()));
        }
        let is_stranger = |(entry, other): &&(&ListedRoot, Root)| {
            let Some(session) = other.tenure.session() else {
                return false;
            };
            // The loser of a race may leave a root: its claim, or the commit that found it out.
            let before = Generation(entry.generation.0.saturating_sub(1));
            session.start() != entry.generation.0 && !root.tenure.follows(session, before)
        };
        let copies = COPIES.map(|copy| name(newest.generation, copy)).into_iter();
        let bad = copies.filter(|name| !opened.iter().any(|(entry, _)| entry.name == *name));
        // The root before goes only when both copies are durable. If it is still there, a crash
        // came in between, and the next mount writes two new copies.
        let was_finished = (opened.iter()).all(|(entry, _)| entry.generation == newest.generation);
        let bad = bad.filter(|_| was_finished);
        Ok(NewestRoot {
            damage: bad.map(|name| damaged_object(&name)).collect(),
            stranger: opened.iter().find(is_stranger).map(|(e, _)| e.name.clone()),
            root: root.clone(),
            generation: newest.generation,
            highest,
            follows_other_session: (opened.iter())
                .any(|(_, other)| other.tenure.session() != root.tenure.session()),
        })
    }

    /// Makes sure that a root which a killed writer left unsynced outlives a power cut.
    pub fn sync(&self, generation: Generation) -> VolumeResult<()> {
        let mut entries = list(&*self.store)?;
        entries.retain(|entry| entry.generation == generation);
        Ok(self.store.sync(&names(entries))?)
    }

    /// Writes the next root, then deletes the older ones.
    pub fn publish(&self, root: &Root) -> VolumeResult<Generation> {
        self.publish_after(self.generation(), root)
    }

    /// The same in two round trips: it writes both copies at once, and leaves the older roots to
    /// [`Self::delete_outdated`].
    pub fn publish_hastily(&self, root: &Root) -> VolumeResult<Generation> {
        self.add(self.generation(), root, true)
    }

    /// Like [`Self::publish`], and leaves out the generations up to `last`.
    pub fn publish_after(&self, last: Generation, root: &Root) -> VolumeResult<Generation> {
        let generation = self.add(last, root, false)?;
        self.delete_outdated()?;
        Ok(generation)
    }

    pub fn has_outdated(&self) -> bool {
        !self.outdated.lock().is_empty()
    }

    pub fn delete_outdated(&self) -> VolumeResult<()> {
        let names = std::mem::take(&mut *self.outdated.lock());
        if !names.is_empty() {
            self.store.delete(&names)?;
        }
        Ok(())
    }

    /// Seals the roots from now on under another key.
    pub fn change_key(&self, master: &Key) {
        *self.master.lock() = master.clone();
    }

    fn add(&self, last: Generation, root: &Root, at_once: bool) -> VolumeResult<Generation> {
        let generation = Generation(last.0 + 1);
        let before = Generation(self.own.swap(generation.0, SeqCst));
        let size = Self::write(
            &*self.store,
            &self.master.lock().clone(),
            generation,
            root,
            at_once,
        );
        let size = size.map_err(|error| self.cause_of(error))?;
        let (own, older) = self.confirm(generation, size)?;
        if older.iter().any(|entry| entry.generation > before) {
            // Another writer took one of the numbers that were left out, and its root must win.
            self.store.delete(&names(own))?;
            return Err(VolumeError::Superseded);
        }
        *self.outdated.lock() = names(older);
        Ok(generation)
    }

    /// Fails unless the store shows both copies of the new root whole, whatever it has
    /// acknowledged. Returns those, and the older roots.
    fn confirm(
        &self,
        generation: Generation,
        size: u64,
    ) -> VolumeResult<(Vec<ListedRoot>, Vec<ListedRoot>)> {
        for _ in 0..2 {
            // The name may have been free only because a later writer has deleted its own root.
            let entries = self.list_unless_superseded()?.into_iter();
            let (own, older): (Vec<_>, _) = entries.partition(|e| e.generation == generation);
            if own.iter().filter(|entry| entry.size == size).count() == COPIES.len() {
                return Ok((own, older));
            }
        }
        Err(VolumeError::RootNotShown(name(generation, COPIES[0])))
    }

    /// Fails if another writer has come.
    pub fn fence(&self) -> VolumeResult<()> {
        self.list_unless_superseded().map(drop)
    }

    fn list_unless_superseded(&self) -> VolumeResult<Vec<ListedRoot>> {
        let entries = list(&*self.store)?;
        match (entries.first()).is_some_and(|newest| newest.generation > self.generation()) {
            true => Err(VolumeError::Superseded),
            false => Ok(entries),
        }
    }

    /// A later writer deletes what this one still uses, which must not be reported as damage.
    pub fn cause_of(&self, error: VolumeError) -> VolumeError {
        match error.is_damage().then(|| self.fence()) {
            Some(Err(VolumeError::Superseded)) => VolumeError::Superseded,
            _ => error,
        }
    }

    fn open(&self, entry: &ListedRoot) -> VolumeResult<Option<Root>> {
        if !(1..=LARGEST).contains(&entry.size) {
            return Ok(None);
        }
        let mut sealed = vec![0; entry.size as usize];
        let whole = Range {
            name: &entry.name,
            offset: 0,
            into: &mut sealed,
        };
        match self.store.get(&mut [whole]) {
            Err(StoreError::Missing(_) | StoreError::Short(_)) => return Ok(None),
            other => other?,
        }
        let number = entry.generation.0.to_le_bytes();
        let key = self.master.lock().derive(Purpose::Root, &number);
        let plain = open_message(&key, &number, &sealed).ok();
        plain.map(|plain| Root::parse(&plain)).transpose()
    }
}
