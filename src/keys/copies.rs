//! Reads the objects in `keys/`, and finds the header in force.

use std::time::Duration;

use super::error::KeyError;
use super::header::{HeaderFlaw, KeyHeader};
use crate::store::{Listed, Range, Store, StoreError};

/// A crash leaves a few objects at most; a store that lists more gets no more requests for it.
const MOST_READ: usize = 32;
/// How often the folder is read, at most, until two readings agree.
const MOST_READINGS: u32 = 5;
/// The pause before the second reading. It doubles for each later one.
const FIRST_PAUSE: Duration = Duration::from_millis(25);

/// The names of a header's two copies.
pub(super) fn names(number: u64) -> [String; 2] {
    ['a', 'b'].map(|copy| format!("keys/{number:016x}-{copy}"))
}

/// The objects that are named as copies of a header, each with its number, newest first.
pub(super) fn list(store: &dyn Store) -> Result<Vec<(u64, Listed)>, StoreError> {
    let recognise = |listed: Listed| {
        let digits = listed.name.strip_prefix("keys/")?.get(..16)?;
        let number = u64::from_str_radix(digits, 16).ok()?;
        let is_ours = names(number).contains(&listed.name);
        is_ours.then_some((number, listed))
    };
    let listed = store.list("keys")?.into_iter();
    let mut copies: Vec<_> = listed.filter_map(recognise).collect();
    copies.sort_by_key(|&(number, _)| std::cmp::Reverse(number));
    Ok(copies)
}

/// What one copy holds.
#[derive(PartialEq)]
enum CopyContent {
    Whole(KeyHeader),
    /// Whole, and of this later format.
    Newer(u32),
    /// The bytes that came, if any, so that two readings can be compared.
    Damaged(Vec<u8>),
    /// The store failed, which says nothing of the copy.
    Unreadable(StoreError),
}

impl CopyContent {
    fn read(store: &dyn Store, listed: &Listed) -> Self {
        if !(1..=KeyHeader::MAX_BYTES).contains(&listed.size) {
            return Self::Damaged(Vec::new());
        }
        let mut bytes = vec![0; listed.size as usize];
        let range = Range {
            name: &listed.name,
            offset: 0,
            into: &mut bytes,
        };
        match store.get(&mut [range]).map(|()| KeyHeader::parse(&bytes)) {
            Ok(Ok(header)) => Self::Whole(header),
            Ok(Err(HeaderFlaw::Newer(format))) => Self::Newer(format),
            Ok(Err(HeaderFlaw::Damaged)) => Self::Damaged(bytes),
            Err(StoreError::Missing(_) | StoreError::Short(_)) => Self::Damaged(Vec::new()),
            Err(error) => Self::Unreadable(error),
        }
    }
}

#[derive(PartialEq)]
struct HeaderCopy {
    number: u64,
    name: String,
    content: CopyContent,
}

/// The copies on the store, newest first.
#[derive(PartialEq)]
pub(super) struct Copies(Vec<HeaderCopy>);

impl Copies {
    /// Reads the folder. Anything but two equal, whole copies of the newest header may be a passing
    /// fault or another command at work, so it is believed only if the next reading is the same.
    pub(super) fn read(store: &dyn Store) -> Result<Self, KeyError> {
        let mut previous = None;
        for reading in 0..MOST_READINGS {
            let copies = Self::read_once(store)?;
            if copies.newest_is_sound() || previous.as_ref() == Some(&copies) {
                return Ok(copies);
            }
            previous = Some(copies);
            std::thread::sleep(FIRST_PAUSE * (1 << reading));
        }
        Err(KeyError::Unsteady)
    }

    fn read_once(store: &dyn Store) -> Result<Self, StoreError> {
        let (mut copies, mut failures) = (Vec::new(), 0);
        for (number, listed) in list(store)?.into_iter().take(MOST_READ) {
            let content = CopyContent::read(store, &listed);
            // One bad copy must not hide its twin. A second failure is the store's, and each may
            // have waited through an outage.
            if let CopyContent::Unreadable(error) = &content {
                failures += 1;
                if failures == 2 {
                    return Err(error.clone());
                }
            }
            let name = listed.name;
            copies.push(HeaderCopy {
                number,
                name,
                content,
            });
        }
        Ok(Self(copies))
    }

    fn newest_is_sound(&self) -> bool {
        matches!(&self.0[..], [a, b, ..] if a.number == b.number
            && a.content == b.content
            && matches!(a.content, CopyContent::Whole(_)))
    }

    /// The highest number in use, or zero.
    pub(super) fn newest_number(&self) -> u64 {
        self.0.first().map_or(0, |copy| copy.number)
    }

    /// The whole copies of the newest header that has any. They differ only after tampering.
    pub(super) fn in_force(&self) -> Result<Vec<&KeyHeader>, KeyError> {
        for pair in self.0.chunk_by(|one, other| one.number == other.number) {
            let (mut whole, mut obstacle) = (Vec::new(), None);
            for copy in pair {
                match &copy.content {
                    CopyContent::Whole(header) => whole.push(header),
                    CopyContent::Newer(format) => obstacle = Some(KeyError::NewerFormat(*format)),
                    CopyContent::Unreadable(error) => obstacle = Some(error.clone().into()),
                    CopyContent::Damaged(_) => {}
                }
            }
            whole.dedup();
            if !whole.is_empty() {
                return Ok(whole);
            }
            // Only damage lets an older header, with its older password, come into force.
            obstacle.map_or(Ok(()), Err)?;
        }
        Err(KeyError::NoWholeCopy)
    }

    /// Whether both copies of `number` were read, and are `header`.
    pub(super) fn hold_twice(&self, number: u64, header: &KeyHeader) -> bool {
        let is_right = |copy: &&HeaderCopy| {
            copy.number == number && matches!(&copy.content, CopyContent::Whole(h) if h == header)
        };
        self.0.iter().filter(is_right).count() == 2
    }

    /// How the store differs from holding two copies of `header` and nothing else.
    pub(super) fn faults(&self, header: &KeyHeader) -> Result<Vec<String>, KeyError> {
        let (mut faults, mut number) = (Vec::new(), None);
        for copy in &self.0 {
            let name = &copy.name;
            match &copy.content {
                CopyContent::Whole(found) if found == header => {
                    number.get_or_insert(copy.number);
                }
                CopyContent::Whole(_) => {
                    faults.push(format!("{name} is not the key header in force"));
                }
                CopyContent::Unreadable(error) => return Err(error.clone().into()),
                _ => faults.push(format!("the key header {name} is damaged")),
            }
        }
        for name in names(number.unwrap_or(self.newest_number())) {
            if !self.0.iter().any(|copy| copy.name == name) {
                faults.push(format!("the key header {name} is missing"));
            }
        }
        Ok(faults)
    }
}
