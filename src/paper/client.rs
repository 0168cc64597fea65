//! What all schemes need of a client: sealed slots, the deletion of old objects, and limits.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::crypto::Key;
use crate::error::{Error, Result};
use crate::slots::{Array, Grid, Item, Messages, Session, SlotResult, SlotStore};
use crate::store::Store;

/// Each attempt overflows with a chance of at most a half, so this many never do.
pub const MOST_ATTEMPTS: u32 = 128;

/// Slots under a key that dies with this value. Declare it after the arrays that it wrote, so that
/// they are dropped first, and their objects deleted.
pub struct Workspace {
    pub slots: SlotStore,
    /// The most names in one delete of [`Self::sweep`].
    names: usize,
}

impl Workspace {
    /// A client whose every row is one object, and whose every read is one request.
    pub fn new(store: Arc<dyn Store>, payload: usize, bucket: u32) -> Self {
        let messages = Messages {
            per_object: u32::MAX,
            per_get: u32::MAX,
            threads: 1,
            in_flight: u32::MAX,
            parity: false,
        };
        let session = Session::starting_at(0);
        Self {
            slots: SlotStore::new(store, &Key::random(), session, payload, messages),
            names: bucket as usize,
        }
    }

    /// Writes a new array of at least `slots` slots, in rows of `width`. `None` is a dummy.
    pub fn write(
        &self,
        slots: u32,
        width: u32,
        mut item_at: impl FnMut(u32) -> Option<Item>,
    ) -> Result<Array> {
        let grid = Grid::new(slots.div_ceil(width), width, u32::MAX);
        let array = Array::new(&self.slots, grid);
        for row in 0..grid.rows {
            let items: Vec<_> = (row * width..(row + 1) * width).map(&mut item_at).collect();
            array.write_row(&self.slots, row, &items, false)?;
        }
        Ok(array)
    }

    /// Deletes up to `most` objects of dropped arrays, in one request.
    pub fn delete(&self, most: usize) -> SlotResult<()> {
        let garbage = self.slots.take_trash(most);
        if !garbage.names.is_empty() {
            self.slots.store.delete(&garbage.names)?;
        }
        Ok(())
    }

    /// Deletes all objects of dropped arrays.
    pub fn sweep(&self) -> SlotResult<()> {
        while self.slots.has_trash() {
            self.delete(self.names)?;
        }
        Ok(())
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        if let Err(error) = self.sweep() {
            log::warn!("sealed objects that no key opens are left on the store: {error}");
        }
    }
}

/// Refuses what no scheme takes. The sizes keep every count of steps and slots within 32 bits.
pub fn check_limits(items: u64, item_size: usize, c: u32, security: u32) -> Result<()> {
    check("the number of items", items, 1..=1 << 24)?;
    check("an item's size in bytes", item_size, 1..=1 << 20)?;
    check("c", c, 2..=u32::MAX)?;
    check("security", security, 1..=256)
}

/// Refuses a value outside its range.
pub fn check<T: PartialOrd + Display>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(Error::Invalid(format!(
        "{what} is {value}; choose from {least} to {most}"
    )))
}

/// The error after [`MOST_ATTEMPTS`] overflows.
pub fn kept_overflowing() -> Error {
    Error::Other(format!(
        "a shuffle overflowed {MOST_ATTEMPTS} times in a row; check that its permutation gives the \
         same place each time it is asked"
    ))
}
