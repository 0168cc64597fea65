//! A store, seen as sealed slots of one size: its items, spans and buffers.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::error::SlotResult;
use super::in_flight::InFlight;
use super::item::{Buffer, BufferPool, Item, LABEL, Label, label_of};
use super::names::{Id, Session, SpanId};
use super::span::Span;
use super::stripe::Extent;
use super::trash::{Garbage, SpanSize, Trash};
use crate::crypto::{Key, TAG};
use crate::store::{Range, Store};

/// Bytes that a slot takes beyond its payload.
pub const SLOT_OVERHEAD: usize = LABEL + TAG;

/// How traffic is cut into requests.
#[derive(Clone, Copy, Debug)]
pub struct Messages {
    /// The most slots in an object.
    pub per_object: u32,
    /// The most slots that one `get` of a stream asks for.
    pub per_get: u32,
    /// Requests of one stream that are in flight together.
    pub threads: usize,
    /// The most slots in the requests of all streams together.
    pub in_flight: u32,
    /// Whether new tables and journals get parity.
    pub parity: bool,
}

/// A store, seen as sealed slots of one size.
pub struct SlotStore {
    /// The objects underneath.
    pub store: Arc<dyn Store>,
    /// How traffic is cut into requests.
    pub messages: Messages,
    master: Key,
    /// The key of the spans that are on the store already. It differs only while keys change.
    old_master: Key,
    session: Session,
    is_serial: AtomicBool,
    pub(super) dummy: Vec<u8>,
    pub(super) items: Arc<BufferPool>,
    pub(super) requests: Arc<BufferPool>,
    pub(super) in_flight: InFlight,
    trash: Arc<Trash>,
    /// The objects that were found damaged, and that parity makes up for.
    mended: Mutex<BTreeSet<String>>,
    on_mending: Box<dyn Fn(&str) + Send + Sync>,
}

impl SlotStore {
    /// Slots with `payload` bytes each. New objects are named after `session`.
    pub fn new(
        store: Arc<dyn Store>,
        master: &Key,
        session: Session,
        payload: usize,
        messages: Messages,
    ) -> Self {
        Self {
            store,
            messages,
            master: master.clone(),
            old_master: master.clone(),
            session,
            is_serial: false.into(),
            dummy: [&vec![0; payload][..], &Label::DUMMY.0.to_le_bytes()].concat(),
            items: Arc::default(),
            requests: Arc::default(),
            in_flight: InFlight::new(messages.in_flight),
            trash: Arc::default(),
            mended: Mutex::default(),
            on_mending: Box::new(|_| {}),
        }
    }

    /// Opens the spans that are on the store already with another key.
    pub fn reading_with(mut self, old_master: &Key) -> Self {
        self.old_master = old_master.clone();
        self
    }

    /// Calls `report` once for each damaged object that parity makes up for.
    pub fn reporting_to(mut self, report: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.on_mending = Box::new(report);
        self
    }

    /// Makes requests go out one at a time, in a fixed sequence, or lets them overlap again.
    pub fn set_serial(&self, is_serial: bool) {
        self.is_serial.store(is_serial, Relaxed);
    }

    /// How many requests of one stream may be in flight together now.
    pub fn threads(&self) -> usize {
        match self.is_serial.load(Relaxed) {
            true => 1,
            false => self.messages.threads,
        }
    }

    /// Who writes the new objects.
    pub fn session(&self) -> Session {
        self.session
    }

    /// Bytes of payload in a slot.
    pub fn payload(&self) -> usize {
        self.dummy.len() - LABEL
    }

    /// Bytes in a sealed slot.
    pub fn slot_size(&self) -> usize {
        self.dummy.len() + TAG
    }

    /// An item that holds `data`, padded with zeros. The label `u64::MAX` is the dummies'.
    pub fn item(&self, label: Label, data: &[u8]) -> Item {
        let mut buffer = self.items.take(self.dummy.len());
        let (payload, tail) = buffer.bytes.split_at_mut(self.payload());
        payload[..data.len()].copy_from_slice(data);
        payload[data.len()..].fill(0);
        tail.copy_from_slice(&label.0.to_le_bytes());
        Item::new(buffer)
    }

    /// Undoes [`Item::plain`]. `None` is a dummy.
    pub fn item_from(&self, plain: &[u8]) -> Option<Item> {
        let label = Some(label_of(plain)).filter(|&label| label != Label::DUMMY);
        Some(self.item(label?, &plain[..self.payload()]))
    }

    /// What [`Item::plain`] gives, or the same for a dummy.
    pub fn plain<'a>(&'a self, item: Option<&'a Item>) -> &'a [u8] {
        item.map_or(&self.dummy, Item::plain)
    }

    /// An empty span with a fresh key.
    pub fn new_span(&self) -> Arc<Span> {
        let id = SpanId {
            session: self.session,
            id: Id::random(),
        };
        Span::new(id, SpanSize::default(), &self.master, &self.trash)
    }

    /// A span that is on the store already. Call this once for each.
    pub fn old_span(&self, id: SpanId, size: SpanSize) -> Arc<Span> {
        Span::new(id, size, &self.old_master, &self.trash)
    }

    /// Whether any dropped span still has objects.
    pub fn has_trash(&self) -> bool {
        !self.trash.is_empty()
    }

    /// Takes up to `most` objects whose spans were dropped, for the caller to delete.
    pub fn take_trash(&self, most: usize) -> Garbage {
        self.trash.take(most)
    }

    /// Slots on the store, with parity and trash.
    pub fn held(&self) -> u64 {
        self.trash.held()
    }

    /// How many damaged objects parity has made up for.
    pub fn mended_objects(&self) -> u64 {
        self.mended.lock().len() as u64
    }

    /// Notes a damaged object that parity makes up for.
    pub fn note_mended(&self, name: String) {
        if self.mended.lock().insert(name.clone()) {
            (self.on_mending)(&name);
        }
    }

    /// Bytes in this many sealed slots.
    pub(super) fn bytes(&self, slots: u32) -> usize {
        slots as usize * self.slot_size()
    }

    /// A buffer that starts with this many slots of zeros.
    pub(super) fn zeros(&self, slots: u32) -> Buffer {
        let mut buffer = self.requests.take(self.bytes(slots));
        buffer.bytes[..self.bytes(slots)].fill(0);
        buffer
    }

    pub(super) fn buffer_for(&self, extents: &[Extent<'_>]) -> Buffer {
        let slots = extents.iter().map(|extent| extent.len).sum();
        self.requests.take(self.bytes(slots))
    }

    /// One request for the extents, but for those of the `absent` objects.
    pub(super) fn fetch(
        &self,
        extents: &[Extent<'_>],
        mut buffer: &mut [u8],
        absent: &[String],
    ) -> SlotResult<()> {
        let names: Vec<String> = extents.iter().map(Extent::name).collect();
        let mut ranges = Vec::with_capacity(extents.len());
        for (extent, name) in extents.iter().zip(&names) {
            let into;
            (into, buffer) = buffer.split_at_mut(self.bytes(extent.len));
            let offset = self.bytes(extent.offset) as u64;
            if !absent.contains(name) {
                ranges.push(Range { name, offset, into });
            }
        }
        if !ranges.is_empty() {
            self.store.get(&mut ranges)?;
        }
        Ok(())
    }
}
