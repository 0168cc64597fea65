//! The root: the one object that says what a volume consists of. Its size depends on nothing secret.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::history::Tenure;
use crate::oram::error::{VolumeError, VolumeResult};
use crate::oram::sizing::{MOST_CACHED, VolumeSettings};
use crate::oram::tables::{BlockId, word_lists};
use crate::slots::{Grid, SpanId};

const FORMAT: u32 = 1;
/// More accesses than any volume sees, and far from overflowing.
const MOST_ACCESSES: u64 = 1 << 62;
/// The most bytes of payload in an object.
const LARGEST_OBJECT: u64 = 64 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Root {
    #[serde(flatten)]
    pub tenure: Tenure,
    pub settings: VolumeSettings,
    /// Newest first. There is at least one.
    pub caches: Vec<CacheRecord>,
    #[serde(flatten)]
    pub layout: LayoutRecord,
}

/// The fields of a root that only its layout understands. They must all be public.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LayoutRecord(serde_json::Map<String, serde_json::Value>);

impl LayoutRecord {
    /// The fields of a struct.
    pub fn of(record: &impl Serialize) -> Self {
        let fields = serde_json::to_value(record).and_then(serde_json::from_value);
        fields.expect("a layout's record is a struct")
    }

    /// Undoes [`Self::of`]. The layout must bound the numbers before it computes with them.
    pub fn parse<T: DeserializeOwned>(&self) -> VolumeResult<T> {
        let parsed = T::deserialize(&self.0);
        parsed.map_err(|_| VolumeError::Inconsistent("the root does not describe its layout"))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CacheRecord {
    pub start: u64,
    /// Spans, each with the number of slots in each of its objects.
    pub journal: Vec<(SpanId, Vec<u32>)>,
    /// Secret: the block of each entry, so that damage to the journal can be named.
    #[serde(skip)]
    pub blocks: Vec<Option<BlockId>>,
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
        let objects = self.journal.iter().flat_map(|(_, objects)| objects);
        objects.copied().map(u64::from).sum()
    }
}

impl Root {
    /// Accesses since the volume was made.
    pub fn accesses(&self) -> u64 {
        self.caches[0].start + self.caches[0].len()
    }

    /// The format, the length of the JSON, the JSON, then one word for each cache entry.
    pub fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("a root has only strings as keys");
        let head = word_lists::to_bytes([FORMAT, json.len() as u32].into_iter());
        let blocks = self.caches.iter().flat_map(|cache| &cache.blocks);
        let blocks = word_lists::to_bytes(blocks.copied().map(BlockId::to_word));
        [head, json, blocks].concat()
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
        (grid.rows).checked_mul(grid.width.div_ceil(grid.per_object))?;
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
        let mut objects = cache.journal.iter().flat_map(|(_, objects)| objects);
        cache.start < MOST_ACCESSES
            && cache.len() == cache.blocks.len() as u64
            && cache.len() <= MOST_CACHED.into()
            && objects.all(|&slots| self.fits_object(slots))
            && (cache.blocks.iter().flatten()).all(|block| block.0 < self.settings.blocks())
    }

    fn fits_object(&self, slots: u32) -> bool {
        (1..=LARGEST_OBJECT).contains(&(u64::from(slots) * u64::from(self.settings.block_size)))
    }

    fn parse_fields(bytes: &[u8]) -> Option<Self> {
        let length = word_lists::from_bytes(bytes).nth(1)?;
        let (json, rest) = bytes.get(8..)?.split_at_checked(length as usize)?;
        let mut root: Self = serde_json::from_slice(json).ok()?;
        let mut blocks = word_lists::from_bytes(rest).map(BlockId::from_word);
        for cache in &mut root.caches {
            cache.blocks = blocks.by_ref().take(cache.len() as usize).collect();
        }
        Some(root)
    }
}
