//! The roots on the store: finding the newest, and adding one without ever blending two writers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::history::Generation;
use super::load::damaged_object;
use super::root::Root;
use crate::crypto::{Key, Purpose, open_message, seal_message};
use crate::error::{Error, Result};
use crate::store::{Range, Store, StoreError};

pub const ROOTS: &str = "roots";
const COPIES: [char; 2] = ['a', 'b'];
const LARGEST: u64 = 64 << 20;
/// How many root objects are read, from the newest that opens back.
const MOST_READ: usize = 32;
/// How far the name of a root that does not open may push the generation. Names are not sealed, so
/// without a limit the store could use up all the numbers.
const FURTHEST_AHEAD: u64 = 1 << 32;

/// A root object in a listing.
struct Entry {
    generation: Generation,
    name: String,
    size: u64,
}

/// What the folder of roots holds.
pub struct Found {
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

pub struct Roots {
    store: Arc<dyn Store>,
    master: Key,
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

fn superseded() -> Error {
    Error::InUse("another client has opened it; unmount there, then mount again".into())
}

/// The root objects, newest first.
fn list(store: &dyn Store) -> Result<Vec<Entry>> {
    let entries = store.list(ROOTS)?.into_iter().filter_map(|listed| {
        Some(Entry {
            generation: parse_name(&listed.name)?,
            name: listed.name,
            size: listed.size,
        })
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.generation));
    Ok(entries)
}

fn names(entries: Vec<Entry>) -> Vec<String> {
    entries.into_iter().map(|entry| entry.name).collect()
}

/// What looks like damage may be a sync or a restore that is still under way.
pub fn unfinished(cause: impl std::fmt::Display, otherwise: &str) -> Error {
    Error::Damaged(format!(
        "this copy may be unfinished: {cause}. If it is still being synced or restored, wait for \
         that to finish. If not, {otherwise}"
    ))
}

pub fn any(store: &dyn Store) -> Result<bool> {
    Ok(!list(store)?.is_empty())
}

/// Writes both copies of a root, durably. Whoever creates the first copy owns the generation.
/// Returns the size of a copy.
pub fn write(store: &dyn Store, master: &Key, generation: Generation, root: &Root) -> Result<u64> {
    let number = generation.0.to_le_bytes();
    let key = master.derive(Purpose::Root, &number);
    let sealed = seal_message(&key, &number, &root.encode());
    let names = COPIES.map(|copy| name(generation, copy));
    for name in &names {
        store.put(name, &sealed).map_err(|error| match error {
            StoreError::Exists(_) => superseded(),
            other => other.into(),
        })?;
    }
    store.sync(&names)?;
    Ok(sealed.len() as u64)
}

impl Roots {
    pub fn new(store: Arc<dyn Store>, master: &Key) -> Self {
        Self {
            store,
            master: master.clone(),
            own: 0.into(),
        }
    }

    pub fn generation(&self) -> Generation {
        Generation(self.own.load(SeqCst))
    }

    /// The newest root that opens. A newer one that does not is taken as torn by a power cut: it
    /// was never acknowledged, or the one before it would be gone.
    pub fn find(&self) -> Result<Found> {
        match self.find_once() {
            Ok(found) if found.highest == found.generation && found.damage.is_empty() => Ok(found),
            // Passing over a root loses its commit, so the store is asked afresh first.
            Ok(_) | Err(Error::Damaged(_)) => self.find_once(),
            Err(other) => Err(other),
        }
    }

    fn find_once(&self) -> Result<Found> {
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
            return Err(unfinished(
                "no copy of the root is whole",
                "restore a backup",
            ));
        };
        if highest.0 - newest.generation.0 > FURTHEST_AHEAD {
            return Err(Error::Damaged(format!(
                "{} is named like a root, but this volume did not write it; move it away",
                entries[0].name
            )));
        }
        let is_stranger = |(entry, other): &&(&Entry, Root)| {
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
        Ok(Found {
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
    pub fn sync(&self, generation: Generation) -> Result<()> {
        let mut entries = list(&*self.store)?;
        entries.retain(|entry| entry.generation == generation);
        Ok(self.store.sync(&names(entries))?)
    }

    /// Writes the next root, then deletes the older ones.
    pub fn publish(&self, root: &Root) -> Result<Generation> {
        self.publish_after(self.generation(), root)
    }

    /// Like [`Self::publish`], and leaves out the generations up to `last`.
    pub fn publish_after(&self, last: Generation, root: &Root) -> Result<Generation> {
        let generation = Generation(last.0 + 1);
        let before = Generation(self.own.swap(generation.0, SeqCst));
        let size = write(&*self.store, &self.master, generation, root);
        let size = size.map_err(|error| self.cause_of(error))?;
        let (own, older) = self.confirm(generation, size)?;
        if older.iter().any(|entry| entry.generation > before) {
            // Another writer took one of the numbers that were left out, and its root must win.
            self.store.delete(&names(own))?;
            return Err(superseded());
        }
        self.store.delete(&names(older))?;
        Ok(generation)
    }

    /// Fails unless the store shows both copies of the new root whole, whatever it has
    /// acknowledged. Returns those, and the older roots.
    fn confirm(&self, generation: Generation, size: u64) -> Result<(Vec<Entry>, Vec<Entry>)> {
        for _ in 0..2 {
            // The name may have been free only because a later writer has deleted its own root.
            let entries = self.list_unless_superseded()?.into_iter();
            let (own, older): (Vec<_>, _) = entries.partition(|e| e.generation == generation);
            if own.iter().filter(|entry| entry.size == size).count() == COPIES.len() {
                return Ok((own, older));
            }
        }
        Err(Error::Unreachable(format!(
            "it acknowledged {} but does not show it whole; check that it has room, and that it \
             does not hold writes back",
            name(generation, COPIES[0])
        )))
    }

    /// Fails if another writer has come.
    pub fn fence(&self) -> Result<()> {
        self.list_unless_superseded().map(drop)
    }

    fn list_unless_superseded(&self) -> Result<Vec<Entry>> {
        let entries = list(&*self.store)?;
        match (entries.first()).is_some_and(|newest| newest.generation > self.generation()) {
            true => Err(superseded()),
            false => Ok(entries),
        }
    }

    /// A later writer deletes what this one still uses, which must not be reported as damage.
    pub fn cause_of(&self, error: Error) -> Error {
        match matches!(error, Error::Damaged(_)).then(|| self.fence()) {
            Some(Err(superseded @ Error::InUse(_))) => superseded,
            _ => error,
        }
    }

    fn open(&self, entry: &Entry) -> Result<Option<Root>> {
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
        let key = self.master.derive(Purpose::Root, &number);
        let plain = open_message(&key, &number, &sealed).ok();
        plain.map(|plain| Root::parse(&plain)).transpose()
    }
}
