//! Stripes: runs of objects that share one object of parity, and the places in them.

use super::span::Span;

/// The most objects that share one of parity.
pub const WIDEST_STRIPE: u32 = 16;

/// Consecutive slots, cut into objects that are written together. If there is parity, it is one
/// more object: the XOR of the others' sealed bytes.
#[derive(Clone, Copy)]
pub struct Stripe<'a> {
    /// The span of the objects.
    pub span: &'a Span,
    /// The first object's number in the span.
    pub first: u32,
    /// The first slot's position in its array.
    pub position: u64,
    /// How many slots, without the parity.
    pub slots: u32,
    /// Slots in each object but the last.
    pub per_object: u32,
    /// Whether an object of parity follows.
    pub has_parity: bool,
}

/// Consecutive slots of one object.
#[derive(Clone, Copy)]
pub struct Extent<'a> {
    /// The stripe of the object.
    pub stripe: Stripe<'a>,
    /// The object's place in its stripe.
    pub member: u32,
    /// The first slot's number in the object.
    pub offset: u32,
    /// How many slots.
    pub len: u32,
}

impl<'a> Stripe<'a> {
    /// The objects that hold slots, each whole.
    pub fn objects(self) -> impl Iterator<Item = Extent<'a>> {
        (0..self.width()).map(move |member| self.object(member))
    }

    /// The object of parity. It is as long as the first.
    pub fn parity(self) -> Option<Extent<'a>> {
        self.has_parity.then(|| Extent {
            member: self.width(),
            ..self.object(0)
        })
    }

    /// All objects, the parity last.
    pub fn members(self) -> impl Iterator<Item = Extent<'a>> {
        self.objects().chain(self.parity())
    }

    /// How many objects hold slots.
    pub fn width(self) -> u32 {
        self.slots.div_ceil(self.per_object)
    }

    /// One of those, whole.
    pub fn object(self, member: u32) -> Extent<'a> {
        Extent {
            stripe: self,
            member,
            offset: 0,
            len: self.per_object.min(self.slots - member * self.per_object),
        }
    }
}

impl Extent<'_> {
    /// The object's number in its span.
    pub fn object(&self) -> u32 {
        self.stripe.first + self.member
    }

    /// The object's name.
    pub fn name(&self) -> String {
        self.stripe.span.id().name(self.object())
    }

    /// The slots' positions in their array, which are their nonces.
    pub fn positions(&self) -> std::ops::Range<u64> {
        let within = self.member * self.stripe.per_object + self.offset;
        let first = self.stripe.position + u64::from(within);
        first..first + u64::from(self.len)
    }

    /// The same slots of the stripe's other members, as far as they have them.
    pub(super) fn peers(self) -> impl Iterator<Item = Self> {
        let others = self.stripe.members();
        others.filter_map(move |other| {
            let len = self.len.min(other.len.saturating_sub(self.offset));
            (other.member != self.member && len > 0).then(|| other.part(self.offset, len))
        })
    }

    pub(super) fn part(&self, skip: u32, len: u32) -> Self {
        Self {
            offset: self.offset + skip,
            len,
            ..*self
        }
    }
}
