//! An array on the store, and its shuffle in two passes.

use std::ops::Range;
use std::sync::Arc;

use super::client::{MOST_ATTEMPTS, Workspace, check, check_limits, kept_overflowing};
use super::keyed::{Permutation, is_permutation};
use super::plan::{Task, Variant, root};
use crate::error::{Error, Result};
use crate::shuffle::{Halt, Input, Pass, Shape, share};
use crate::slots::{Array, Item, Label, SlotResult, SlotStore, flat_map};
use crate::store::Store;

/// Which of the paper's shuffles to run. The default is the optimized one, on one thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shuffle {
    /// Basic or optimized.
    pub variant: Variant,
    /// A bucket holds the `c`-th root of the items. From 3 on, this is the small-message shuffle.
    pub c: u32,
    /// An attempt overflows with a chance of at most 2 to the minus this. The default is 64.
    pub security: u32,
    /// How many buckets are worked on at once. Each takes its own private memory.
    pub threads: u32,
}

impl Default for Shuffle {
    fn default() -> Self {
        Self {
            variant: Variant::Optimized,
            c: 2,
            security: 64,
            threads: 1,
        }
    }
}

/// Items of one size, sealed on a store. Each keeps the key that it was uploaded under.
pub struct SealedArray {
    array: Array,
    len: u32,
    shape: Shape,
    threads: u32,
    client: Workspace,
}

impl SealedArray {
    /// Writes `len` items of `item_size` bytes, in the order of their keys `0..len`. `fill` is given
    /// each key and a buffer of zeros.
    ///
    /// There may be up to 2²⁴ items, of up to 1 MiB.
    pub fn upload(
        store: Arc<dyn Store>,
        len: u32,
        item_size: usize,
        shuffle: Shuffle,
        mut fill: impl FnMut(u32, &mut [u8]),
    ) -> Result<Self> {
        check_limits(len.into(), item_size, shuffle.c, shuffle.security)?;
        check("threads", shuffle.threads, 1..=4096)?;
        let task = Task {
            inputs: len,
            items: len,
            places: len,
            room: 1,
            bucket: root(len, shuffle.c).max(2),
            variant: shuffle.variant,
            // Each of the two passes takes half the risk.
            security: shuffle.security + 1,
        };
        let client = Workspace::new(store, item_size, task.bucket);
        let array = client.write(len, task.bucket, |key| {
            (key < len).then(|| {
                let mut item = vec![0; item_size];
                fill(key, &mut item);
                client.slots.item(key.into(), &item)
            })
        })?;
        Ok(Self {
            array,
            len,
            shape: task.shape(),
            threads: shuffle.threads,
            client,
        })
    }

    /// Moves each item to the position `place(key)`. The store learns nothing of the items, of
    /// their order before or of their order after. Returns the number of attempts: after an
    /// overflow the shuffle starts again, with new randomness.
    ///
    /// `place` is called several times for each key, and must give the same answer. One that is no
    /// permutation is refused before any request. After any error the array is whole, in the old
    /// order or in the new.
    pub fn shuffle(&mut self, place: impl Fn(u32) -> u32 + Sync) -> Result<u32> {
        if !is_permutation(self.len, &place) {
            return Err(Error::Invalid(format!(
                "a permutation must give each key its own place below {}",
                self.len
            )));
        }
        for attempt in 1..=MOST_ATTEMPTS {
            match self.two_passes(&place) {
                Ok(array) => {
                    self.array = array;
                    self.client.sweep()?;
                    return Ok(attempt);
                }
                Err(Halt::Overflow) => self.client.sweep()?,
                Err(Halt::Failed(error)) => return Err(error.into()),
            }
        }
        Err(kept_overflowing())
    }

    /// Reads the array from first to last, and shows `visit` each key and item.
    pub fn scan(&self, mut visit: impl FnMut(u32, &[u8])) -> Result<()> {
        let grid = self.array.grid;
        for row in 0..grid.rows {
            let positions = grid.start_of(row)..grid.start_of(row + 1);
            let items = self.array.read(&self.client.slots, positions)?;
            for item in items.iter().flatten() {
                visit(item.label().number(), item.payload());
            }
        }
        Ok(())
    }

    /// One pass fails on orders that are too much alike. A random order is unlike both.
    fn two_passes(&self, place: &(dyn Fn(u32) -> u32 + Sync)) -> Result<Array, Halt> {
        let random = Permutation::random(self.len);
        let between = self.pass(&self.array, &|key| random.of(key))?;
        self.pass(&between, place)
    }

    fn pass(&self, array: &Array, place: &(dyn Fn(u32) -> u32 + Sync)) -> Result<Array, Halt> {
        let len = self.len;
        let input = ArrayInput { array, len, place };
        let mut pass = Pass::new(&self.client.slots, self.shape.clone());
        let mut done = 0;
        for (rows, _) in self.shape.rows() {
            let end = done + rows;
            self.spread(&pass, &input, done..end)?;
            done = end;
            pass.release(done);
            self.client.sweep()?;
        }
        Ok(pass.output().clone())
    }

    /// Takes the steps of one phase, an equal part on each thread.
    fn spread(&self, pass: &Pass, input: &ArrayInput<'_>, steps: Range<u32>) -> Result<(), Halt> {
        let threads: Vec<u32> = (0..self.threads).collect();
        let halts = flat_map(threads.len(), &threads, |&thread| {
            let step = |step| pass.step(&self.client.slots, input, steps.start + step, &mut vec![]);
            match share(steps.len() as u32, thread, self.threads).try_for_each(step) {
                Err(Halt::Failed(error)) => Err(error),
                outcome => Ok(Vec::from_iter(outcome.err())),
            }
        })?;
        halts.into_iter().next().map_or(Ok(()), Err)
    }
}

/// The first `len` slots of an array, and where their items go.
struct ArrayInput<'a> {
    array: &'a Array,
    len: u32,
    place: &'a (dyn Fn(u32) -> u32 + Sync),
}

impl Input for ArrayInput<'_> {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        let part = share(self.len, step, steps);
        let items = self.array.read(slots, part.start.into()..part.end.into())?;
        Ok(items.into_iter().flatten().collect())
    }

    fn place(&self, label: Label) -> Option<u32> {
        Some((self.place)(label.number()))
    }
}
