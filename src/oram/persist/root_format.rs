//! The root: the one object that says what a volume consists of. Its size depends on nothing secret.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::history::Tenure;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::sizing::{MOST_CACHED, MOST_CARRIED, VolumeSettings};
use crate::oram::tables::{BlockId, word_lists};
use crate::slots::{Grid, Id, LABEL, SpanId, WIDEST_STRIPE};

/// What this release writes. It reads all earlier formats too.
pub const FORMAT: u32 = 2;
/// More accesses than any volume sees, and far from overflowing.
const MOST_ACCESSES: u64 = 1 << 62;
/// The most bytes of payload in an object.
const LARGEST_OBJECT: u64 = 64 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Root {
    /// The format that it was read in.
    #[serde(skip)]
    pub format: u32,
    #[serde(flatten)]
    pub tenure: Tenure,
    pub settings: VolumeSettings,
    /// Names the key from which the accesses after this root draw their paths.
    #[serde(default = "Id::random")]
    pub draws: Id,
    /// Newest first. There is at least one.
    pub caches: Vec<CacheRecord>,
    #[serde(flatten)]
    pub layout: LayoutRecord,
}

/// The part of a root that only its layout understands.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LayoutRecord {
    /// These must all be public.
    fields: serde_json::Map<String, serde_json::Value>,
    /// Secret, but for their number.
    #[serde(skip)]
    pub words: Vec<u32>,
}

impl LayoutRecord {
    /// The fields of a struct.
    pub fn of(record: &impl Serialize) -> Self {
        let fields = serde_json::to_value(record).and_then(serde_json::from_value);
        fields.expect("a layout's record is a struct")
    }

    /// Undoes [`Self::of`]. The layout must bound the numbers before it computes with them.
    pub fn parse<T: DeserializeOwned>(&self) -> VolumeResult<T> {
        let parsed = T::deserialize(&self.fields);
        parsed.map_err(|_| VolumeError::Inconsistent("the root does not describe its layout"))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CacheRecord {
    pub start: u64,
    /// Spans, each with its stripes.
    pub journal: Vec<(SpanId, Vec<Piece>)>,
    /// How many entries follow those of the journal, in the root itself.
    #[serde(default)]
    pub carried: u32,
    /// Secret: the payload and the label of each of those.
    #[serde(skip)]
    pub carried_bytes: Vec<u8>,
    /// Secret: the block of each entry, so that damage to the journal can be named.
    #[serde(skip)]
    pub blocks: Vec<Option<BlockId>>,
}

/// One stripe of a journal.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Piece {
    /// As format 1 has it: one object with this many entries, in their sequence.
    Whole(u32),
    /// Entries, slots in an object, and whether there is parity. The even entries come first, so
    /// that neighbours lie in different objects.
    Dealt(u32, u32, bool),
}

impl Piece {
    /// Entries, slots in an object, and whether there is parity.
    pub fn shape(self) -> (u32, u32, bool) {
        match self {
            Self::Whole(slots) => (slots, slots, false),
            Self::Dealt(slots, per_object, has_parity) => (slots, per_object, has_parity),
        }
    }

    /// Which of its entries lies in a slot.
    pub fn entry_in(self, slot: u32) -> u32 {
        match self {
            Self::Whole(_) => slot,
            Self::Dealt(slots, ..) => {
                (slot.checked_sub(slots.div_ceil(2))).map_or(2 * slot, |odd| 2 * odd + 1)
            }
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ArrayRecord {
    #[serde(flatten)]
    pub grid: Grid,
    /// Spans, each with its number of rows.
    pub runs: Vec<(SpanId, u32)>,
}

impl CacheRecord {
    fn len(&self) -> u64 {
        let pieces = self.journal.iter().flat_map(|(_, pieces)| pieces);
        let entries = pieces.map(|piece| piece.shape().0).chain([self.carried]);
        entries.map(u64::from).sum()
    }
}

impl Root {
    /// Accesses since the volume was made.
    pub fn accesses(&self) -> u64 {
        self.caches[0].start + self.caches[0].len()
    }

    /// The format, the length of the JSON, the JSON, one word for each cache entry, the carried
    /// entries, and the layout's words.
    pub fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("a root has only strings as keys");
        let head = word_lists::to_bytes([FORMAT, json.len() as u32].into_iter());
        let blocks = self.caches.iter().flat_map(|cache| &cache.blocks);
        let blocks = word_lists::to_bytes(blocks.copied().map(BlockId::to_word));
        let mut bytes = [head, json, blocks].concat();
        (self.caches.iter()).for_each(|cache| bytes.extend(&cache.carried_bytes));
        bytes.extend(word_lists::to_bytes(self.layout.words.iter().copied()));
        bytes
    }

    /// Undoes [`Self::encode`]. Any bytes are safe to pass.
    pub fn parse(bytes: &[u8]) -> VolumeResult<Self> {
        if let Some(format) = word_lists::from_bytes(bytes).next().filter(|&f| f > FORMAT) {
            let (found, known) = (format, FORMAT);
            return Err(VolumeError::NewerFormat { found, known });
        }
        let root = Self::parse_fields(bytes).ok_or("the root does not describe a volume");
        root.and_then(Self::bounded)
            .map_err(VolumeError::Inconsistent)
    }

    /// The rows that an array has, if its numbers are safe to compute with.
    pub fn rows_of(&self, array: &ArrayRecord) -> Option<u32> {
        let grid = array.grid;
        (grid.width > 0 && self.fits_object(grid.per_object)).then_some(())?;
        (grid.stripe <= WIDEST_STRIPE).then_some(())?;
        (grid
            .rows
            .checked_mul(grid.width.div_ceil(grid.per_object))?)
        .checked_mul(2)?;
        let mut runs = array.runs.iter();
        let rows = runs.try_fold(0u32, |sum, (_, rows)| sum.checked_add(*rows))?;
        (grid.rows > 0 && rows <= grid.rows).then_some(rows)
    }

    fn bounded(self) -> Result<Self, &'static str> {
        if self.settings.check().is_err() {
            Err("the root has settings that no volume can have")
        } else if self.tenure.session().is_none() {
            Err("the root names no session")
        } else if self.caches.is_empty() || !self.caches.iter().all(|c| self.fits_cache(c)) {
            Err("the root's journal does not fit the volume")
        } else {
            Ok(self)
        }
    }

    fn fits_cache(&self, cache: &CacheRecord) -> bool {
        let pieces = cache.journal.iter().flat_map(|(_, pieces)| pieces);
        cache.start < MOST_ACCESSES
            && cache.len() == cache.blocks.len() as u64
            && cache.len() <= MOST_CACHED.into()
            && pieces
                .map(|piece| piece.shape())
                .all(|(slots, per_object, _)| {
                    self.fits_object(per_object)
                        && (per_object..=per_object * WIDEST_STRIPE).contains(&slots)
                })
            && cache.carried <= MOST_CARRIED
            && (cache.blocks.iter().flatten()).all(|block| block.0 < self.settings.blocks())
    }

    fn fits_object(&self, slots: u32) -> bool {
        (1..=LARGEST_OBJECT).contains(&(u64::from(slots) * u64::from(self.settings.block_size)))
    }

    fn parse_fields(bytes: &[u8]) -> Option<Self> {
        let length = word_lists::from_bytes(bytes).nth(1)?;
        let (json, mut rest) = bytes.get(8..)?.split_at_checked(length as usize)?;
        let mut root: Self = serde_json::from_slice(json).ok()?;
        root.format = word_lists::from_bytes(bytes).next()?;
        for cache in &mut root.caches {
            let blocks = rest.split_off(..4 * cache.len() as usize)?;
            cache.blocks = (word_lists::from_bytes(blocks).map(BlockId::from_word)).collect();
        }
        for cache in &mut root.caches {
            let length =
                (root.settings.block_size as usize + LABEL).checked_mul(cache.carried as usize)?;
            cache.carried_bytes = rest.split_off(..length)?.to_vec();
        }
        root.layout.words = word_lists::from_bytes(rest).collect();
        Some(root)
    }
}
