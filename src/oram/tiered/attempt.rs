//! One attempt at a rebuild, and the savepoints from which it can go on.

use super::merge::{Merge, RebuildJob};
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::layout::Workshop;
use crate::oram::tables::{Manifest, ProbedSlots, word_lists};
use crate::shuffle::{Halt, MOST_RESTARTS, Pass, Shape};
use crate::slots::{Array, Grid, Item, SlotResult, SlotStore};

/// An attempt, as it stands on the store. `A` is an array, or the root's record of one.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Savepoint<A = Array> {
    pub shape: Shape,
    /// Steps taken.
    pub done: u32,
    /// The new table's manifest, then the probed slots of each source.
    pub draft: A,
    /// The stash, padded to its bound, during the distribution phases.
    pub stash: Option<A>,
    /// What the pass has written and still needs.
    pub arrays: Vec<A>,
}

impl<A> Savepoint<A> {
    pub fn map<B>(&self, mut convert: impl FnMut(&A) -> B) -> Savepoint<B> {
        Savepoint {
            shape: self.shape.clone(),
            done: self.done,
            draft: convert(&self.draft),
            stash: self.stash.as_ref().map(&mut convert),
            arrays: self.arrays.iter().map(convert).collect(),
        }
    }

    pub fn all_arrays(&self) -> impl Iterator<Item = &A> {
        self.arrays.iter().chain(&self.stash).chain([&self.draft])
    }
}

/// One pass of the shuffle, under its own keys and permutation.
pub struct RebuildAttempt {
    merge: Merge,
    pass: Pass,
    stash: Vec<Item>,
    done: u32,
    /// The draft on the store, once a savepoint has needed it.
    draft: Option<Array>,
    /// Steps between savepoints, if the attempt is long enough to need any.
    every: Option<u32>,
    /// Whether the last step let go of scratch.
    has_released: bool,
    restarts: u32,
}

impl RebuildAttempt {
    pub fn new(slots: &SlotStore, job: &RebuildJob) -> Self {
        let pass = Pass::new(slots, job.shape.clone());
        Self::assemble(job.clone(), None, pass)
    }

    pub fn resume(
        slots: &SlotStore,
        job: &RebuildJob,
        savepoint: &Savepoint,
    ) -> VolumeResult<Self> {
        let Savepoint { shape, done, .. } = savepoint;
        let mut job = job.clone();
        job.shape = shape.clone();
        let (room, capacity) = (job.sources.room(), job.sources.capacity());
        let manifest = word_lists::read(slots, &savepoint.draft, |words| {
            let manifest = Manifest::parse(words, room, shape.slots(), capacity)?;
            for source in &mut job.sources.tables {
                source.probed = ProbedSlots::parse(words, source.table.slots())?;
            }
            Some(manifest)
        })?;
        let pass = Pass::resume(slots, shape.clone(), savepoint.arrays.clone(), *done);
        let mut attempt = Self::assemble(job, Some(manifest), pass);
        if let Some(stash) = &savepoint.stash {
            let items = stash.read(slots, 0..stash.grid.slots())?;
            attempt.stash = items.into_iter().flatten().collect();
        }
        attempt.done = *done;
        attempt.draft = Some(savepoint.draft.clone());
        Ok(attempt)
    }

    fn assemble(job: RebuildJob, manifest: Option<Manifest>, mut pass: Pass) -> Self {
        let written = job.shape.scratch() + u64::from(job.shape.slots());
        let parts = written.div_ceil(job.resources.savepoint_every) as u32;
        let every = (parts > 1).then(|| job.shape.steps().div_ceil(parts));
        if every.is_some() {
            pass.lasting_from = 0;
        } else if job.lasting {
            pass.lasting_from = job.shape.phases.len();
        }
        Self {
            merge: Merge::new(job, manifest),
            pass,
            stash: Vec::new(),
            done: 0,
            draft: None,
            every,
            has_released: false,
            restarts: 0,
        }
    }

    /// Steps taken, and steps in all.
    pub fn progress(&self) -> (u32, u32) {
        (self.done, self.pass.shape.steps())
    }

    pub fn is_done(&self) -> bool {
        self.done == self.pass.shape.steps()
    }

    /// Takes the next step. After an overflow, or damage to the scratch, a new attempt takes this
    /// one's place.
    pub fn step(&mut self, workshop: &dyn Workshop, job: &RebuildJob) -> VolumeResult<()> {
        let slots = workshop.slots();
        workshop.make_room(self.pass.slots_in(self.done))?;
        let reads_scratch = self.pass.shape.locate(self.done).0 > 0;
        let may_restart = self.restarts < MOST_RESTARTS;
        match (self.pass).step(slots, &self.merge, self.done, &mut self.stash) {
            Ok(()) => {
                self.done += 1;
                self.has_released = self.pass.release(self.done);
                return Ok(());
            }
            Err(Halt::Overflow) if may_restart => {}
            Err(Halt::Overflow) => return Err(VolumeError::Overflows),
            Err(Halt::Failed(error)) if may_restart && reads_scratch && error.is_damage() => {
                (workshop.options()).warn(format!("{error}, so a rebuild starts again"));
            }
            Err(Halt::Failed(error)) => return Err(error.into()),
        }
        *self = Self {
            restarts: self.restarts + 1,
            ..Self::new(slots, job)
        };
        Ok(())
    }

    pub fn has_savepoint(&self) -> bool {
        self.draft.is_some()
    }

    /// Whether a crash would now lose much, or an older savepoint keeps scratch from the trash.
    pub fn is_savepoint_due(&self) -> bool {
        let is_periodic = self.every.is_some_and(|n| self.done.is_multiple_of(n));
        self.done > 0
            && (is_periodic || self.has_savepoint() && (self.has_released || self.is_done()))
    }

    pub fn savepoint(&mut self, slots: &SlotStore) -> VolumeResult<Savepoint> {
        let draft = match &self.draft {
            Some(draft) => draft.clone(),
            None => self.draft.insert(write_draft(slots, &self.merge)?).clone(),
        };
        let shape = self.pass.shape.clone();
        let has_stash = shape.stash > 0 && self.done < shape.steps() - shape.buckets;
        Ok(Savepoint {
            done: self.done,
            draft,
            stash: has_stash.then(|| self.write_stash(slots)).transpose()?,
            arrays: self.pass.written(self.done),
            shape,
        })
    }

    /// The new table's slots and manifest.
    pub fn finish(self) -> (Array, Manifest) {
        (self.pass.output().clone(), self.merge.manifest)
    }

    fn write_stash(&self, slots: &SlotStore) -> VolumeResult<Array> {
        let grid = Grid::new(1, self.pass.shape.stash, slots.messages.per_object);
        let mut items: Vec<_> = self.stash.iter().cloned().map(Some).collect();
        items.resize(grid.width as usize, None);
        let array = Array::new(slots, grid);
        array.write_row(slots, 0, &items, true)?;
        Ok(array)
    }
}

fn write_draft(slots: &SlotStore, merge: &Merge) -> SlotResult<Array> {
    let probed = || merge.feeder.tables().map(|source| source.probed.words());
    let count: u64 = probed().map(|words| words.len() as u64).sum();
    let words = merge.manifest.words().chain(probed().flatten());
    word_lists::write(slots, merge.manifest.word_count() + count, words)
}
