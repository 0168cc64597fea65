//! The root: the one object that says what a volume consists of. Its size depends on nothing secret.

use serde::{Deserialize, Serialize};

use super::attempt::Checkpoint;
use super::history::Tenure;
use super::schedule::Schedule;
use super::secret::BlockId;
use super::settings::Settings;
use super::words;
use crate::error::{Error, Result};
use crate::shuffle::{Layout, SpanId};

const FORMAT: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Root {
    #[serde(flatten)]
    pub tenure: Tenure,
    pub settings: Settings,
    pub schedule: Schedule,
    /// The cache, then the frozen one if there is one.
    pub caches: Vec<CacheRecord>,
    /// Newest first.
    pub tables: Vec<TableRecord>,
    pub rebuilds: Vec<RebuildRecord>,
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
pub struct TableRecord {
    pub level: u32,
    pub born: u64,
    pub entries: u32,
    pub slots: ArrayRecord,
    pub manifests: [ArrayRecord; 2],
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RebuildRecord {
    pub stage: usize,
    pub start: u64,
    pub checkpoint: Option<Checkpoint<ArrayRecord>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ArrayRecord {
    #[serde(flatten)]
    pub layout: Layout,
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

    /// Whether a checkpoint names this span.
    pub fn resumes_from(&self, span: SpanId) -> bool {
        let checkpoints = self.rebuilds.iter().flat_map(|rebuild| &rebuild.checkpoint);
        let mut runs = (checkpoints.flat_map(Checkpoint::all_arrays)).flat_map(|array| &array.runs);
        runs.any(|(id, _)| *id == span)
    }

    /// The format, the length of the JSON, the JSON, then one word for each cache entry.
    pub fn encode(&self) -> Vec<u8> {
        let json = serde_json::to_vec(self).expect("a root has only strings as keys");
        let head = words::to_bytes([FORMAT, json.len() as u32].into_iter());
        let blocks = self.caches.iter().flat_map(|cache| &cache.blocks);
        let blocks = words::to_bytes(blocks.copied().map(BlockId::to_word));
        [head, json, blocks].concat()
    }

    /// Undoes [`Self::encode`]. Any bytes are safe to pass, and what it returns is safe to load.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if let Some(format) = words::from_bytes(bytes).next().filter(|&f| f > FORMAT) {
            return Err(Error::Other(format!(
                "this volume has format {format}, and this melfs reads format {FORMAT}; \
                 install a newer melfs"
            )));
        }
        let root = Self::parse_fields(bytes).filter(Self::is_sound);
        root.ok_or_else(|| Error::damaged("the root does not describe a volume"))
    }

    fn parse_fields(bytes: &[u8]) -> Option<Self> {
        let length = words::from_bytes(bytes).nth(1)?;
        let (json, rest) = bytes.get(8..)?.split_at_checked(length as usize)?;
        let mut root: Self = serde_json::from_slice(json).ok()?;
        let mut blocks = words::from_bytes(rest).map(BlockId::from_word);
        for cache in &mut root.caches {
            cache.blocks = blocks.by_ref().take(cache.len() as usize).collect();
        }
        Some(root)
    }
}
