//! The list of all live tables. Each flush writes it anew, so that a root need name only this.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::plan::TreePlan;
use crate::oram::error::VolumeResult;
use crate::oram::persist::{ArrayRecord, Pins};
use crate::oram::sizing::Room;
use crate::oram::tables::word_lists;
use crate::slots::{Array, SlotResult, SlotStore};

/// What is still live of one flush. `A` is an array, or a record of one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Flushed<A = Arc<Array>> {
    pub number: u64,
    /// The trails of the flush's period, if it had one, then the manifests of all its tables.
    pub list: A,
    /// The first of the plan's outputs.
    pub tables: Vec<(Room, A)>,
}

pub struct Catalogue {
    /// Oldest first.
    pub flushes: Vec<Flushed>,
    /// Their records as JSON, on the store.
    pub array: Array,
    /// All that they name.
    pub pins: Arc<Pins>,
}

impl Flushed {
    pub fn record(&self, pins: &mut Pins) -> Flushed<ArrayRecord> {
        Flushed {
            number: self.number,
            list: pins.record(&self.list),
            tables: (self.tables.iter().map(|(room, t)| (*room, pins.record(t)))).collect(),
        }
    }
}

impl Catalogue {
    /// One that is on the store already.
    pub fn stored(flushes: Vec<Flushed>, array: Array) -> Self {
        let pins = Arc::new(records(&flushes).1);
        Self {
            flushes,
            array,
            pins,
        }
    }

    pub fn write(slots: &SlotStore, flushes: Vec<Flushed>) -> SlotResult<Self> {
        let (records, pins) = records(&flushes);
        let mut json = serde_json::to_vec(&records).expect("a record has only strings as keys");
        json.resize(json.len().next_multiple_of(4), b' ');
        let count = json.len() as u32 / 4;
        let words = [count].into_iter().chain(word_lists::from_bytes(&json));
        Ok(Self {
            array: word_lists::write_mirrored(slots, u64::from(count) + 1, words)?,
            flushes,
            pins: Arc::new(pins),
        })
    }

    /// Undoes [`Self::write`]. The numbers are yet to be bounded.
    pub fn read(slots: &SlotStore, array: &Array) -> VolumeResult<Vec<Flushed<ArrayRecord>>> {
        word_lists::read(slots, array, |words| {
            let count = words.next()?;
            serde_json::from_slice(&word_lists::to_bytes(words.take(count as usize))).ok()
        })
    }

    /// What is live once `newest` is.
    pub fn after(before: Option<&Self>, newest: Flushed, plan: &TreePlan) -> Vec<Flushed> {
        let mut flushes = before.map_or(Vec::new(), |before| before.flushes.clone());
        flushes.retain_mut(|flushed| {
            (flushed.tables).truncate(live_tables(plan, flushed.number, newest.number));
            !flushed.tables.is_empty()
        });
        flushes.push(newest);
        flushes
    }
}

/// How many tables of a flush are left when flush `newest` has gone live.
pub fn live_tables(plan: &TreePlan, flush: u64, newest: u64) -> usize {
    (plan.outputs(flush)).partition_point(|spot| spot.retired_by > newest)
}

fn records(flushes: &[Flushed]) -> (Vec<Flushed<ArrayRecord>>, Pins) {
    let mut pins = Pins::default();
    (flushes.iter().map(|f| f.record(&mut pins)).collect(), pins)
}
