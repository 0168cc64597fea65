//! The objects that one root names. Holding this keeps them from the trash.

use std::collections::HashMap;
use std::sync::Arc;

use super::root_format::ArrayRecord;
use crate::slots::{Array, RowRun, SlotStore, Span, SpanId, SpanSize};

/// Spans, each with how many of its first objects are named.
#[derive(Default)]
pub struct Pins {
    /// In the order of their naming, so that the order of deletes is fixed too.
    spans: Vec<(Arc<Span>, u32)>,
    places: HashMap<SpanId, usize>,
    /// Further spans, which many roots name alike. Sharing them keeps a commit's work small.
    shared: Option<Arc<Pins>>,
}

impl Pins {
    pub fn add(&mut self, span: &Arc<Span>, objects: u32) -> SpanId {
        self.entry(span.id(), || (Arc::clone(span), objects)).1 = objects;
        span.id()
    }

    fn entry(
        &mut self,
        id: SpanId,
        new: impl FnOnce() -> (Arc<Span>, u32),
    ) -> &mut (Arc<Span>, u32) {
        let place = self.places.entry(id).or_insert_with(|| {
            self.spans.push(new());
            self.spans.len() - 1
        });
        &mut self.spans[*place]
    }

    /// Names an array in a new root.
    pub fn record(&mut self, array: &Array) -> ArrayRecord {
        let run = |run: &RowRun| {
            (
                self.add(&run.span, array.grid.stored(run.rows).objects),
                run.rows,
            )
        };
        ArrayRecord {
            grid: array.grid,
            runs: array.runs.iter().map(run).collect(),
        }
    }

    /// Names all that `pins` names.
    pub fn share(&mut self, pins: &Arc<Self>) {
        self.shared = Some(Arc::clone(pins));
    }

    /// A span that a stored root names.
    pub fn old_span(&mut self, slots: &SlotStore, id: SpanId, size: SpanSize) -> Arc<Span> {
        let load = || (slots.old_span(id, size), size.objects);
        Arc::clone(&self.entry(id, load).0)
    }

    /// An array that a stored root names.
    pub fn old_array(&mut self, slots: &SlotStore, record: &ArrayRecord) -> Array {
        let run = |&(id, rows): &(SpanId, u32)| RowRun {
            span: self.old_span(slots, id, record.grid.stored(rows)),
            rows,
        };
        Array {
            grid: record.grid,
            runs: record.runs.iter().map(run).collect(),
        }
    }

    /// How many of a span's objects are named.
    pub fn objects(&self, span: SpanId) -> u32 {
        let own = self.places.get(&span).map(|&at| self.spans[at].1);
        (own.or_else(|| Some(self.shared.as_ref()?.objects(span)))).unwrap_or(0)
    }

    /// Every object that is not shared: its span, and its number there.
    pub fn all(&self) -> impl Iterator<Item = (SpanId, u32)> {
        (self.spans.iter()).flat_map(|(span, objects)| (0..*objects).map(|n| (span.id(), n)))
    }

    /// The names that `before` lacks, sorted.
    pub fn added_since(&self, before: &Self) -> Vec<String> {
        let is_new =
            |shared: &&Arc<Self>| !(before.shared.iter()).any(|old| Arc::ptr_eq(old, shared));
        let shared = self.shared.iter().filter(is_new);
        let spans = self.spans.iter().chain(shared.flat_map(|pins| &pins.spans));
        let spans = spans.map(|(span, end)| (span.id(), *end));
        let added = spans.flat_map(|(id, end)| (before.objects(id)..end).map(move |n| id.name(n)));
        let mut names: Vec<_> = added.collect();
        names.sort_unstable();
        names
    }
}
