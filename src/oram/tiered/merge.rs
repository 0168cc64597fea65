//! What a rebuild merges, as the input of a pass.

use super::schedule::RebuildSize;
use crate::oram::sizing::Resources;
use crate::oram::tables::{BlockId, Feeder, Manifest, Sources};
use crate::shuffle::{Input, Shape};
use crate::slots::{Item, Label, SlotResult, SlotStore};

/// The input and the sizes of a rebuild. Every attempt at it starts from here.
#[derive(Clone)]
pub struct RebuildJob {
    pub sources: Sources,
    pub shape: Shape,
    pub resources: Resources,
    /// Whether a commit is likely to name the new table.
    pub lasting: bool,
}

impl RebuildJob {
    /// For a table that lives through `dummies` accesses.
    pub fn new(sources: Sources, dummies: u32, resources: Resources) -> Self {
        let size = RebuildSize {
            room: sources.room(),
            dummies,
            load: (!sources.tables.is_empty()).then(|| sources.load()),
        };
        Self {
            sources,
            shape: size.shape(&resources),
            resources,
            lasting: true,
        }
    }
}

/// A job with its permutation.
pub struct Merge {
    /// Secret: the new table's blocks and permutation.
    pub manifest: Manifest,
    pub feeder: Feeder,
}

impl Merge {
    /// With the manifest of an earlier attempt, or a fresh one.
    pub fn new(job: RebuildJob, manifest: Option<Manifest>) -> Self {
        let (room, capacity) = (job.sources.room(), job.sources.capacity());
        let parts = job.shape.phases.first().map_or(1, |phase| phase.steps);
        let (feeder, blocks) = job.sources.feed(parts, job.resources.bridge);
        let draw = || Manifest::draw(blocks.sorted(), room, job.shape.slots(), capacity);
        let manifest = manifest.unwrap_or_else(draw);
        Self { manifest, feeder }
    }
}

impl Input for Merge {
    fn read(&self, slots: &SlotStore, step: u32, steps: u32) -> SlotResult<Vec<Item>> {
        self.feeder.read(slots, step, steps)
    }

    fn place(&self, label: Label) -> Option<u32> {
        Some(self.manifest.find(BlockId::in_label(label))?.0)
    }
}
