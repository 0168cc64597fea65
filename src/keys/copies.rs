//! The objects in `keys/`: finding the header in force, and replacing it atomically.

use super::{Flaw, Header};
use crate::error::{Error, Result};
use crate::store::{Listed, Range, Store, StoreError};

/// A crash leaves a few objects at most; a store that lists more gets no more requests for it.
const MOST_READ: usize = 32;

/// One object that is named as a copy of a header.
struct Stored {
    number: u64,
    listed: Listed,
}

/// Every copy on the store, newest first.
pub(super) struct Copies(Vec<Stored>);

fn names(number: u64) -> [String; 2] {
    ['a', 'b'].map(|copy| format!("keys/{number:016x}-{copy}"))
}

impl Stored {
    /// `None` for a foreign file.
    fn recognise(listed: Listed) -> Option<Self> {
        let digits = listed.name.strip_prefix("keys/")?.get(..16)?;
        let number = u64::from_str_radix(digits, 16).ok()?;
        let ours = names(number).contains(&listed.name);
        ours.then_some(Self { number, listed })
    }

    fn read(&self, store: &dyn Store) -> Result<Result<Header, Flaw>> {
        if !(1..=Header::MAX_BYTES).contains(&self.listed.size) {
            return Ok(Err(Flaw::Damaged));
        }
        let mut bytes = vec![0; self.listed.size as usize];
        let range = Range {
            name: &self.listed.name,
            offset: 0,
            into: &mut bytes,
        };
        match store.get(&mut [range]) {
            Ok(()) => Ok(Header::parse(&bytes)),
            Err(StoreError::Missing(_) | StoreError::Short(_)) => Ok(Err(Flaw::Damaged)),
            Err(error) => Err(error.into()),
        }
    }
}

impl Copies {
    pub(super) fn list(store: &dyn Store) -> Result<Self> {
        let listed = store.list("keys")?.into_iter();
        let mut copies: Vec<_> = listed.filter_map(Stored::recognise).collect();
        copies.sort_by_key(|copy| std::cmp::Reverse(copy.number));
        Ok(Self(copies))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The whole copies of the newest header that has any. They differ only after tampering.
    pub(super) fn in_force(&self, store: &dyn Store) -> Result<Vec<Header>> {
        let newest = &self.0[..self.0.len().min(MOST_READ)];
        for pair in newest.chunk_by(|one, other| one.number == other.number) {
            let mut whole = Vec::new();
            for copy in pair {
                match copy.read(store)? {
                    Ok(header) => whole.push(header),
                    Err(Flaw::Damaged) => {}
                    Err(Flaw::Newer(format)) => return Err(newer(format)),
                }
            }
            whole.dedup();
            if !whole.is_empty() {
                return Ok(whole);
            }
        }
        Err(Error::Damaged(
            "no copy of the key header is whole; restore the folder keys/ from any backup of this \
             volume"
                .into(),
        ))
    }

    /// How the store differs from holding two copies of `header` and nothing else.
    pub(super) fn faults(&self, store: &dyn Store, header: &Header) -> Result<Vec<String>> {
        let (mut faults, mut whole) = (Vec::new(), Vec::new());
        for copy in self.0.iter().take(MOST_READ) {
            let name = &copy.listed.name;
            match copy.read(store)? {
                Ok(found) if found == *header => whole.push(copy),
                Ok(_) => faults.push(format!("{name} is not the key header in force")),
                Err(_) => faults.push(format!("the key header {name} is damaged")),
            }
        }
        let wanted = whole.first().map(|copy| names(copy.number));
        for name in wanted.into_iter().flatten() {
            if !self.0.iter().any(|copy| copy.listed.name == name) {
                faults.push(format!("the key header {name} is missing"));
            }
        }
        Ok(faults)
    }

    /// Puts `header` in force, in place of all the copies that were listed.
    pub(super) fn replace(&self, store: &dyn Store, header: &Header) -> Result<()> {
        let newest = self.0.first().map_or(0, |copy| copy.number);
        let next = newest
            .checked_add(1)
            .ok_or_else(|| Error::damaged("a key header has the last possible number"))?;
        let (names, bytes) = (names(next), header.encode());
        for name in &names {
            store.put(name, &bytes).map_err(|error| match error {
                StoreError::Exists(_) => {
                    Error::InUse("another command is writing the key header; try again".into())
                }
                other => other.into(),
            })?;
        }
        // Deleting before this sync would let a power cut leave no header at all.
        store.sync(&names)?;
        let old: Vec<_> = self.0.iter().map(|copy| copy.listed.name.clone()).collect();
        store.delete(&old)?;
        Ok(store.sync(&[])?)
    }
}

fn newer(format: u32) -> Error {
    Error::Other(format!(
        "this volume has format {format}, which melfs {} does not read; upgrade melfs",
        env!("CARGO_PKG_VERSION")
    ))
}
