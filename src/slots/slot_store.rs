//! Reads and writes sealed slots. Dummies are sealed and verified like items.

use std::sync::Arc;

use super::error::{SlotError, SlotResult};
use super::item::{BufferPool, Item, LABEL, Label, label_of};
use super::parallel::flat_map;
use super::span::{Id, Session, Span, SpanId, Trash};
use crate::crypto::{Key, TAG};
use crate::store::{Range, Store};

/// Bytes that a slot takes beyond its payload.
pub const SLOT_OVERHEAD: usize = LABEL + TAG;

/// Items by position, and the positions that are damaged.
pub type Salvaged = (Vec<(u64, Item)>, Vec<u64>);

/// How traffic is cut into requests.
#[derive(Clone, Copy, Debug)]
pub struct Messages {
    /// The most slots in an object.
    pub per_object: u32,
    /// The most slots that one `get` of a stream asks for.
    pub per_get: u32,
    /// Requests of one stream that are in flight together.
    pub threads: usize,
}

/// Consecutive slots of one object.
#[derive(Clone, Copy)]
pub struct Extent<'a> {
    /// The span of the object.
    pub span: &'a Span,
    /// The object's number in its span.
    pub object: u32,
    /// The first slot's number in the object.
    pub offset: u32,
    /// The first slot's position in its array, which is its nonce.
    pub position: u64,
    /// How many slots.
    pub len: u32,
}

impl Extent<'_> {
    /// The object's name.
    pub fn name(&self) -> String {
        self.span.id().name(self.object)
    }

    fn part(&self, skip: u32, len: u32) -> Self {
        Self {
            offset: self.offset + skip,
            position: self.position + u64::from(skip),
            len,
            ..*self
        }
    }
}

/// A store, seen as sealed slots of one size.
pub struct SlotStore {
    /// The objects underneath.
    pub store: Arc<dyn Store>,
    /// How traffic is cut into requests.
    pub messages: Messages,
    master: Key,
    session: Session,
    dummy: Vec<u8>,
    items: Arc<BufferPool>,
    requests: Arc<BufferPool>,
    trash: Arc<Trash>,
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
            session,
            dummy: [&vec![0; payload][..], &Label::DUMMY.0.to_le_bytes()].concat(),
            items: Arc::default(),
            requests: Arc::default(),
            trash: Arc::default(),
        }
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

    /// An empty span with a fresh key.
    pub fn new_span(&self) -> Arc<Span> {
        let id = SpanId {
            session: self.session,
            id: Id::random(),
        };
        self.old_span(id, 0)
    }

    /// A span that is on the store already. Call this once for each.
    pub fn old_span(&self, id: SpanId, objects: u32) -> Arc<Span> {
        Span::new(id, objects, &self.master, &self.trash)
    }

    /// How many objects the dropped spans still have.
    pub fn trash(&self) -> u32 {
        self.trash.lock().iter().map(|(_, objects)| objects).sum()
    }

    /// Takes up to `most` names of objects whose spans were dropped, for the caller to delete.
    pub fn take_trash(&self, most: usize) -> Vec<String> {
        let mut trash = self.trash.lock();
        let mut names = Vec::new();
        while let Some((span, objects)) = trash.last_mut().filter(|_| names.len() < most) {
            *objects -= 1;
            names.push(span.name(*objects));
            if *objects == 0 {
                trash.pop();
            }
        }
        names
    }

    /// Writes whole objects, several at once. `None` is a dummy. `lasting` says that they are
    /// likely to be synced.
    pub fn put(&self, objects: &[(Extent<'_>, &[Option<Item>])], lasting: bool) -> SlotResult<()> {
        flat_map(self.messages.threads, objects, |(extent, items)| {
            let length = items.len() * self.slot_size();
            let mut buffer = self.requests.take(length);
            let sealed = buffer.bytes.chunks_exact_mut(self.slot_size());
            for ((item, sealed), position) in items.iter().zip(sealed).zip(extent.position..) {
                let plain = item.as_ref().map_or(&self.dummy[..], Item::plain);
                extent.span.cipher.seal(position, plain, sealed);
            }
            let name = extent.name();
            extent.span.include(extent.object);
            self.store.put(&name, &buffer.bytes[..length])?;
            if lasting {
                self.store.will_sync(&name);
            }
            SlotResult::Ok(Vec::<()>::new())
        })?;
        Ok(())
    }

    /// Reads the extents in one request and verifies every slot. Returns the items for which
    /// `keep(extent's index, position)` holds, each with those two numbers.
    pub fn get(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool,
    ) -> SlotResult<Vec<(usize, u64, Item)>> {
        match self.get_once(extents, &keep) {
            // One bad answer is not damage. The same request again shows the store nothing new.
            Err(error) if error.is_damage() => self.get_once(extents, &keep),
            outcome => outcome,
        }
    }

    fn get_once(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool,
    ) -> SlotResult<Vec<(usize, u64, Item)>> {
        let slots: usize = extents.iter().map(|extent| extent.len as usize).sum();
        let mut buffer = self.requests.take(slots * self.slot_size());
        self.fetch(extents, &mut buffer.bytes)?;
        let mut sealed = buffer.bytes.chunks_exact(self.slot_size());
        let mut plain = self.items.take(self.dummy.len());
        let mut kept = Vec::new();
        for (index, extent) in extents.iter().enumerate() {
            let positions = extent.position..extent.position + u64::from(extent.len);
            for (position, sealed) in positions.zip(&mut sealed) {
                let opened = extent.span.cipher.open(position, sealed, &mut plain.bytes);
                opened.map_err(|_| SlotError::Forged(extent.name()))?;
                if label_of(&plain.bytes) != Label::DUMMY && keep(index, position) {
                    let full = std::mem::replace(&mut plain, self.items.take(self.dummy.len()));
                    kept.push((index, position, Item::new(full)));
                }
            }
        }
        Ok(kept)
    }

    /// Like [`Self::get`] for any amount: in several requests, and in no particular order.
    pub fn stream(
        &self,
        extents: &[Extent<'_>],
        keep: impl Fn(usize, u64) -> bool + Sync,
    ) -> SlotResult<Vec<(usize, u64, Item)>> {
        let requests = cut(extents, self.messages.per_get);
        flat_map(self.messages.threads, &requests, |(origins, parts)| {
            let mut kept = self.get(parts, |part, position| keep(origins[part], position))?;
            kept.iter_mut().for_each(|kept| kept.0 = origins[kept.0]);
            Ok(kept)
        })
    }

    /// Reads what it can of an extent.
    pub fn salvage(&self, extent: Extent<'_>) -> SlotResult<Salvaged> {
        match self.get(&[extent], |_, _| true) {
            Ok(items) => {
                let items = items.into_iter().map(|(_, at, item)| (at, item));
                Ok((items.collect(), Vec::new()))
            }
            Err(error) if error.is_damage() && extent.len == 1 => {
                Ok((Vec::new(), vec![extent.position]))
            }
            Err(error) if error.is_damage() => {
                let half = extent.len / 2;
                let (mut items, mut damaged) = self.salvage(extent.part(0, half))?;
                let rest = self.salvage(extent.part(half, extent.len - half))?;
                items.extend(rest.0);
                damaged.extend(rest.1);
                Ok((items, damaged))
            }
            Err(other) => Err(other),
        }
    }

    /// Fails unless an extent is damaged at exactly the positions that [`Self::salvage`] gave.
    pub fn confirm(&self, extent: Extent<'_>, damaged: &[u64]) -> SlotResult<()> {
        match self.salvage(extent)?.1 == damaged {
            true => Ok(()),
            false => Err(SlotError::Unsteady(extent.name())),
        }
    }

    fn fetch(&self, extents: &[Extent<'_>], mut buffer: &mut [u8]) -> SlotResult<()> {
        let names: Vec<String> = extents.iter().map(Extent::name).collect();
        let mut ranges = Vec::with_capacity(extents.len());
        for (extent, name) in extents.iter().zip(&names) {
            let into;
            (into, buffer) = buffer.split_at_mut(extent.len as usize * self.slot_size());
            let offset = u64::from(extent.offset) * self.slot_size() as u64;
            ranges.push(Range { name, offset, into });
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
