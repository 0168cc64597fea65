//! Reads and writes sealed slots. Dummies are sealed and verified like items.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use super::error::{SlotError, SlotResult};
use super::item::{Buffer, BufferPool, Item, LABEL, Label, label_of};
use super::names::{Id, Session, SpanId};
use super::parallel::flat_map;
use super::parity::{self, ParitySum};
use super::span::Span;
use super::stripe::{Extent, Stripe};
use super::trash::{Garbage, SpanSize, Trash};
use crate::crypto::{Key, TAG};
use crate::flaw::{self, Flaw};
use crate::store::{Range, Store, StoreError};

/// Bytes that a slot takes beyond its payload.
pub const SLOT_OVERHEAD: usize = LABEL + TAG;

/// Items, each with the index of its extent and its position.
type Kept = Vec<(usize, u64, Item)>;

/// Slots that were read and verified.
pub(super) struct Verified {
    pub kept: Kept,
    pub sealed: Buffer,
    pub was_mended: bool,
}

/// How traffic is cut into requests.
#[derive(Clone, Copy, Debug)]
pub struct Messages {
    /// The most slots in an object.
    pub per_object: u32,
    /// The most slots that one `get` of a stream asks for.
    pub per_get: u32,
    /// Requests of one stream that are in flight together.
    pub threads: usize,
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
    dummy: Vec<u8>,
    items: Arc<BufferPool>,
    requests: Arc<BufferPool>,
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

    /// Writes whole stripes, several objects at once. `None` is a dummy. `lasting` says that they
    /// are likely to be synced.
    pub fn put(&self, stripes: &[(Stripe<'_>, &[Option<Item>])], lasting: bool) -> SlotResult<()> {
        let sums: Vec<_> = (stripes.iter().map(|(s, _)| ParitySum::of(s.width()))).collect();
        // Jobs start in order, so that of a parity waits only for objects that are being sealed.
        let mut jobs = Vec::new();
        for ((stripe, items), sum) in stripes.iter().zip(&sums) {
            let mut contents = items.chunks(stripe.per_object as usize);
            jobs.extend(
                stripe
                    .members()
                    .map(|member| (member, contents.next(), sum)),
            );
        }
        flat_map(self.threads(), &jobs, |&(object, items, sum)| {
            let sealed = match items {
                Some(items) => self.seal(object, items, sum),
                None => sum.take().expect("a stripe has an object"),
            };
            let name = object.name();
            object.stripe.span.include(object.object(), object.len);
            (self.store).put(&name, &sealed.bytes[..self.bytes(object.len)])?;
            if lasting {
                self.store.will_sync(&name);
            }
            SlotResult::Ok(Vec::<()>::new())
        })?;
        Ok(())
    }

    fn seal(&self, object: Extent<'_>, items: &[Option<Item>], sum: &ParitySum) -> Buffer {
        let (stripe, length) = (object.stripe, self.bytes(object.len));
        let mut buffer = self.requests.take(length);
        let sealed = buffer.bytes.chunks_exact_mut(self.slot_size());
        for ((item, sealed), position) in items.iter().zip(sealed).zip(object.positions()) {
            (stripe.span.cipher).seal(position, self.plain(item.as_ref()), sealed);
        }
        if let Some(parity) = stripe.parity() {
            sum.add(&buffer.bytes[..length], || self.zeros(parity.len));
        }
        buffer
    }

    /// Reads the extents in one request and verifies every slot. Returns the items for which
    /// `keep(extent's index, position)` holds, each with those two numbers.
    pub fn get(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool,
    ) -> SlotResult<Kept> {
        Ok(self.read(extents, &keep)?.kept)
    }

    pub(super) fn read(
        &self,
        extents: &[Extent<'_>],
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Verified> {
        let mut sealed = self.buffer_for(extents);
        let fetched = self.fetch(extents, &mut sealed.bytes, &[]);
        let (kept, was_mended) = match fetched.and_then(|()| self.open(extents, &sealed, keep)) {
            // One bad answer is not damage. The same request again shows the store nothing new.
            Err(error) if error.is_damage() => {
                let mended = self.fetch_and_mend(extents, &mut sealed.bytes, keep)?;
                let kept = self.open(extents, &sealed, keep)?;
                (mended.iter()).for_each(|extent| self.note_mended(extent.name()));
                (kept, !mended.is_empty())
            }
            outcome => (outcome?, false),
        };
        Ok(Verified {
            kept,
            sealed,
            was_mended,
        })
    }

    fn open(
        &self,
        extents: &[Extent<'_>],
        sealed: &Buffer,
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Kept> {
        let mut sealed = sealed.bytes.chunks_exact(self.slot_size());
        let mut plain = self.items.take(self.dummy.len());
        let mut kept = Vec::new();
        for (index, extent) in extents.iter().enumerate() {
            for (position, sealed) in extent.positions().zip(&mut sealed) {
                let opened = (extent.stripe.span.cipher).open(position, sealed, &mut plain.bytes);
                if opened.is_err() && flaw::has(Flaw::MendsOnlyEntries) && !keep(index, position) {
                    continue;
                }
                opened.map_err(|_| SlotError::Forged(extent.name()))?;
                if label_of(&plain.bytes) != Label::DUMMY && keep(index, position) {
                    let full = std::mem::replace(&mut plain, self.items.take(self.dummy.len()));
                    kept.push((index, position, Item::new(full)));
                }
            }
        }
        Ok(kept)
    }

    /// Fetches what the store has of the extents, and works out the slots that fail their check
    /// from their stripes. Returns those. The reads follow from where the damage is alone.
    fn fetch_and_mend<'a>(
        &self,
        extents: &[Extent<'a>],
        buffer: &mut [u8],
        keep: &dyn Fn(usize, u64) -> bool,
    ) -> SlotResult<Vec<Extent<'a>>> {
        let mut absent = Vec::new();
        while let Err(error) = self.fetch(extents, buffer, &absent) {
            let SlotError::Store(StoreError::Missing(name) | StoreError::Short(name)) = &error
            else {
                return Err(error);
            };
            let has_parity = |e: &Extent<'_>| e.stripe.has_parity && e.name() == *name;
            if absent.contains(name) || !extents.iter().any(has_parity) {
                return Err(error);
            }
            absent.push(name.clone());
        }
        let (mut mended, mut rest) = (Vec::new(), buffer);
        for (index, extent) in extents.iter().enumerate() {
            let sealed;
            (sealed, rest) = rest.split_at_mut(self.bytes(extent.len));
            if flaw::has(Flaw::MendsOnlyEntries) && !extent.positions().any(|at| keep(index, at)) {
                continue;
            }
            for run in self.failing_runs(extent, sealed, absent.contains(&extent.name())) {
                let start = self.bytes(run.offset - extent.offset);
                self.mend(run, &mut sealed[start..][..self.bytes(run.len)])?;
                mended.push(run);
            }
        }
        Ok(mended)
    }

    fn failing_runs<'a>(&self, extent: &Extent<'a>, sealed: &[u8], all: bool) -> Vec<Extent<'a>> {
        let (mut runs, mut plain) = (Vec::<Extent<'a>>::new(), self.dummy.clone());
        let slots = sealed.chunks_exact(self.slot_size());
        for ((skip, position), sealed) in (0..).zip(extent.positions()).zip(slots) {
            if all || (extent.stripe.span.cipher.open(position, sealed, &mut plain)).is_err() {
                match runs
                    .last_mut()
                    .filter(|run| run.positions().end == position)
                {
                    Some(run) => run.len += 1,
                    None => runs.push(extent.part(skip, 1)),
                }
            }
        }
        runs
    }

    /// Fills `sealed` with the XOR of the run's peers. It is yet to be verified.
    fn mend(&self, run: Extent<'_>, sealed: &mut [u8]) -> SlotResult<()> {
        if !run.stripe.has_parity {
            return Err(SlotError::Forged(run.name()));
        }
        sealed.fill(0);
        let peers: Vec<_> = run.peers().collect();
        for peers in peers.chunks((self.messages.per_get / run.len).max(1) as usize) {
            let mut buffer = self.buffer_for(peers);
            match self.fetch(peers, &mut buffer.bytes, &[]) {
                Err(error) if error.is_damage() => self.fetch(peers, &mut buffer.bytes, &[])?,
                fetched => fetched?,
            }
            let mut rest = &buffer.bytes[..];
            for peer in peers {
                let bytes;
                (bytes, rest) = rest.split_at(self.bytes(peer.len));
                parity::add(sealed, bytes);
            }
        }
        Ok(())
    }

    /// Like [`Self::get`] for any amount: in several requests, and in no particular order.
    pub fn stream(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool + Sync,
    ) -> SlotResult<Kept> {
        let requests = cut(extents, self.messages.per_get);
        flat_map(self.threads(), &requests, |(origins, parts)| {
            let mut kept = self.get(parts, |part, position| keep(origins[part], position))?;
            kept.iter_mut().for_each(|kept| kept.0 = origins[kept.0]);
            Ok(kept)
        })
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

    fn buffer_for(&self, extents: &[Extent<'_>]) -> Buffer {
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

/// Groups extents into requests of at most `most` slots, and notes which extent each part is of.
/// Only an extent that no request could hold is split.
fn cut<'a>(extents: &[Extent<'a>], most: u32) -> Vec<(Vec<usize>, Vec<Extent<'a>>)> {
    let mut requests: Vec<(Vec<usize>, Vec<Extent<'a>>)> = Vec::new();
    let mut room = 0;
    for (origin, extent) in extents.iter().enumerate() {
        for skip in (0..extent.len).step_by(most as usize) {
            let part = extent.part(skip, most.min(extent.len - skip));
            match requests.last_mut().filter(|_| part.len <= room) {
                Some((origins, parts)) => {
                    origins.push(origin);
                    parts.push(part);
                }
                None => {
                    requests.push((vec![origin], vec![part]));
                    room = most;
                }
            }
            room -= part.len;
        }
    }
    requests
}
