//! The objects that one root names. Holding this keeps them from the trash.

use std::collections::HashMap;
use std::sync::Arc;

use super::root::ArrayRecord;
use crate::shuffle::{Array, Run, SlotStore, Span, SpanId};

/// Spans, each with how many of its first objects are named.
#[derive(Default)]
pub struct Named(HashMap<SpanId, (Arc<Span>, u32)>);

impl Named {
    pub fn add(&mut self, span: &Arc<Span>, objects: u32) -> SpanId {
        self.0.insert(span.id(), (Arc::clone(span), objects));
        span.id()
    }

    /// Names an array in a new root.
    pub fn record(&mut self, array: &Array) -> ArrayRecord {
        let run = |run: &Run| {
            (
                self.add(&run.span, array.layout.objects(run.rows)),
                run.rows,
            )
        };
        ArrayRecord {
            layout: array.layout,
            runs: array.runs.iter().map(run).collect(),
        }
    }

    /// A span that a stored root names.
    pub fn old_span(&mut self, slots: &SlotStore, id: SpanId, objects: u32) -> Arc<Span> {
        let load = || (slots.old_span(id, objects), objects);
        Arc::clone(&self.0.entry(id).or_insert_with(load).0)
    }

    /// An array that a stored root names.
    pub fn old_array(&mut self, slots: &SlotStore, record: &ArrayRecord) -> Array {
        let run = |&(id, rows): &(SpanId, u32)| Run {
            span: self.old_span(slots, id, record.layout.objects(rows)),
            rows,
        };
        Array {
            layout: record.layout,
            runs: record.runs.iter().map(run).collect(),
        }
    }

    /// How many of a span's objects are named.
    pub fn objects(&self, span: SpanId) -> u32 {
        self.0.get(&span).map_or(0, |(_, objects)| *objects)
    }

    /// The names that `before` lacks, sorted.
    pub fn added_since(&self, before: &Self) -> Vec<String> {
        let spans = self.0.iter();
        let added =
            spans.flat_map(|(id, (_, end))| (before.objects(*id)..*end).map(|n| id.name(n)));
        let mut names: Vec<_> = added.collect();
        names.sort_unstable();
        names
    }
}
