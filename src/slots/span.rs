//! Spans: numbered objects under one key, which live as long as something refers to them.

use std::sync::Arc;

use parking_lot::Mutex;

use super::names::SpanId;
use super::trash::{SpanSize, Trash};
use crate::crypto::{Key, Purpose, SlotCipher};

/// Objects under one fresh key. Only the session that made a span seals for it, and it seals each
/// position once, so no nonce repeats after a crash or in a restored backup.
///
/// Dropping a span hands its objects to the trash. Whoever commits keeps the spans of the last
/// durable root, so that none of them is deleted.
pub struct Span {
    id: SpanId,
    pub(super) cipher: SlotCipher,
    size: Mutex<SpanSize>,
    trash: Arc<Trash>,
}

impl Span {
    pub(super) fn new(id: SpanId, size: SpanSize, master: &Key, trash: &Arc<Trash>) -> Arc<Self> {
        trash.hold(size.slots);
        Arc::new(Self {
            id,
            cipher: SlotCipher::new(&master.derive(Purpose::Slots, &id.to_bytes())),
            size: size.into(),
            trash: Arc::clone(trash),
        })
    }

    /// The public name.
    pub fn id(&self) -> SpanId {
        self.id
    }

    /// Notes that an object of this many slots may exist from now on.
    pub(super) fn include(&self, object: u32, slots: u32) {
        let mut size = self.size.lock();
        size.objects = size.objects.max(object + 1);
        size.slots += u64::from(slots);
        self.trash.hold(slots.into());
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        let size = *self.size.get_mut();
        if size.objects > 0 {
            self.trash.add(self.id, size);
        }
    }
}
