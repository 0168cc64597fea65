//! One attempt at a rebuild, and the checkpoints from which it can go on.

use fixedbitset::FixedBitSet;

use super::job::{Job, Merge};
use super::manifest::Manifest;
use super::words;
use crate::error::{Error, Result};
use crate::shuffle::{Array, Halt, Item, Layout, Pass, Shape, SlotStore};

/// Overflows in a row that chance cannot explain.
const MOST_OVERFLOWS: u32 = 8;

/// An attempt, as it stands on the store. `A` is an array, or the root's record of one.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Checkpoint<A = Array> {
    pub shape: Shape,
    /// Steps taken.
    pub done: u32,
    /// The new table's manifest, then the skipped slots of each source.
    pub draft: A,
    /// The stash, padded to its bound, during the distribution phases.
    pub stash: Option<A>,
    /// What the pass has written and still needs.
    pub arrays: Vec<A>,
}

impl<A> Checkpoint<A> {
    pub fn map<B>(&self, mut convert: impl FnMut(&A) -> B) -> Checkpoint<B> {
        Checkpoint {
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
pub struct Attempt {
    merge: Merge,
    pass: Pass,
    stash: Vec<Item>,
    pub done: u32,
    /// The draft on the store, once a checkpoint has needed it.
    draft: Option<Array>,
    /// Steps between checkpoints, if the attempt is long enough to need any.
    every: Option<u32>,
    overflows: u32,
}

impl Attempt {
    pub fn new(slots: &SlotStore, job: &Job) -> Self {
        let pass = Pass::new(slots, job.shape.clone());
        Self::assemble(job.clone(), None, pass)
    }

    pub fn resume(slots: &SlotStore, job: &Job, checkpoint: &Checkpoint) -> Result<Self> {
        let Checkpoint { shape, done, .. } = checkpoint;
        let mut job = job.clone();
        job.shape = shape.clone();
        let manifest = words::read(slots, &checkpoint.draft, |words| {
            let manifest = Manifest::parse(words, job.entries, shape.slots(), job.capacity)?;
            for source in &mut job.sources {
                source.skip = parse_set(words, source.skip.len())?;
            }
            Some(manifest)
        })?;
        let pass = Pass::resume(slots, shape.clone(), checkpoint.arrays.clone(), *done);
        let mut attempt = Self::assemble(job, Some(manifest), pass);
        if let Some(stash) = &checkpoint.stash {
            let items = stash.read(slots, 0..stash.layout.slots())?;
            attempt.stash = items.into_iter().flatten().collect();
        }
        attempt.done = *done;
        attempt.draft = Some(checkpoint.draft.clone());
        Ok(attempt)
    }

    fn assemble(job: Job, manifest: Option<Manifest>, mut pass: Pass) -> Self {
        let written = job.shape.scratch() + u64::from(job.shape.slots());
        let parts = written.div_ceil(job.resources.checkpoint_every) as u32;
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
            overflows: 0,
        }
    }

    pub fn steps(&self) -> u32 {
        self.pass.shape.steps()
    }

    /// How many objects the next step writes.
    pub fn objects_in_step(&self) -> u32 {
        let (array, _) = self.pass.locate(self.done);
        self.pass.arrays[array].layout.objects(1)
    }

    pub fn is_done(&self) -> bool {
        self.done == self.steps()
    }

    /// Takes the next step. After an overflow, a new attempt takes this one's place.
    pub fn step(&mut self, slots: &SlotStore, job: &Job) -> Result<()> {
        match (self.pass).step(slots, &self.merge, self.done, &mut self.stash) {
            Ok(()) => {
                self.done += 1;
                self.pass.release(self.done);
            }
            Err(Halt::Overflow) if self.overflows < MOST_OVERFLOWS => {
                *self = Self {
                    overflows: self.overflows + 1,
                    ..Self::new(slots, job)
                };
            }
            Err(Halt::Overflow) => {
                return Err(Error::Other(
                    "a rebuild overflows again and again; run `melfs resize` with more memory"
                        .into(),
                ));
            }
            Err(Halt::Failed(error)) => return Err(error),
        }
        Ok(())
    }

    pub fn has_checkpoint(&self) -> bool {
        self.draft.is_some()
    }

    /// Whether a crash would now lose much, or an older checkpoint keeps scratch from the trash.
    pub fn is_checkpoint_due(&self) -> bool {
        let is_periodic = self.every.is_some_and(|n| self.done.is_multiple_of(n));
        self.done > 0 && (is_periodic || self.is_done() && self.has_checkpoint())
    }

    pub fn checkpoint(&mut self, slots: &SlotStore) -> Result<Checkpoint> {
        let draft = match &self.draft {
            Some(draft) => draft.clone(),
            None => self.draft.insert(write_draft(slots, &self.merge)?).clone(),
        };
        let shape = self.pass.shape.clone();
        let has_stash = shape.stash > 0 && self.done < shape.steps() - shape.buckets;
        Ok(Checkpoint {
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

    fn write_stash(&self, slots: &SlotStore) -> Result<Array> {
        let layout = Layout::new(1, self.pass.shape.stash, slots.messages.per_object);
        let mut items: Vec<_> = self.stash.iter().cloned().map(Some).collect();
        items.resize(layout.width as usize, None);
        let array = Array::new(slots, layout);
        array.write_row(slots, 0, &items, true)?;
        Ok(array)
    }
}

fn write_draft(slots: &SlotStore, merge: &Merge) -> Result<Array> {
    let skips = merge.feeds.iter().map(|feed| &feed.source.skip);
    let count: u64 = skips.clone().map(|s| s.len().div_ceil(32) as u64).sum();
    let words = merge.manifest.words().chain(skips.flat_map(set_words));
    words::write(slots, merge.manifest.word_count() + count, words)
}

fn set_words(set: &FixedBitSet) -> impl Iterator<Item = u32> {
    let word = move |first| (0..32).map(move |bit| u32::from(set.contains(first + bit)) << bit);
    (0..set.len()).step_by(32).map(move |at| word(at).sum())
}

fn parse_set(words: &mut dyn Iterator<Item = u32>, len: usize) -> Option<FixedBitSet> {
    let mut set = FixedBitSet::with_capacity(len);
    for first in (0..len).step_by(32) {
        let word = words.next()?;
        set.extend((first..len.min(first + 32)).filter(|bit| word >> (bit - first) & 1 == 1));
    }
    Some(set)
}
