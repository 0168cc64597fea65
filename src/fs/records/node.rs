//! One node of the tree: sorted records that fit in a block.

use super::codec::{FieldReader, record};
use super::key::RecordKey;
use super::numbers::{FsBlock, Ino};
use super::pointer::NodePointer;
use crate::fs::error::FsResult;

/// The first bytes of every stored node.
pub const NODE_MAGIC: &[u8; 8] = b"melfs-nd";
/// The longest value. Four records of this size fit in the smallest block.
pub const MAX_VALUE: usize = 1000;
pub const MAX_HEIGHT: u8 = 16;
const HEADER: usize = 16;
const RECORD_HEADER: usize = 19;

/// A record's key, and where its value is in the node's heap. The key's fields are listed one by
/// one, because a nested `RecordKey` would add eight bytes of padding to every cached record.
#[derive(Clone, Copy)]
struct NodeRecord {
    object: Ino,
    offset: u64,
    start: u32,
    length: u16,
    kind: u8,
}

impl NodeRecord {
    fn key(&self) -> RecordKey {
        RecordKey {
            object: self.object,
            kind: self.kind,
            offset: self.offset,
        }
    }

    fn span(&self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

/// A leaf has height 0. In a branch, each value points to a child and each key is the lowest that
/// the child may hold.
#[derive(Clone, Default)]
pub struct Node {
    height: u8,
    records: Vec<NodeRecord>,
    /// The values, in no particular sequence, with gaps where old ones were.
    heap: Vec<u8>,
    /// Bytes of the heap that belong to a record.
    live: usize,
}

impl Node {
    pub fn new(height: u8) -> Self {
        Self {
            height,
            ..Self::default()
        }
    }

    pub fn height(&self) -> u8 {
        self.height
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The length of the stored form.
    pub fn size(&self) -> usize {
        HEADER + self.len() * RECORD_HEADER + self.live
    }

    pub fn key(&self, index: usize) -> RecordKey {
        self.records[index].key()
    }

    pub fn value(&self, index: usize) -> &[u8] {
        &self.heap[self.records[index].span()]
    }

    pub fn child(&self, index: usize) -> NodePointer {
        let (words, _) = self.value(index).as_chunks();
        NodePointer([words[0], words[1]].map(|word| FsBlock::new(u64::from_le_bytes(word))))
    }

    /// Where the key is, or where it would go.
    pub fn search(&self, key: RecordKey) -> Result<usize, usize> {
        self.records
            .binary_search_by(|record| record.key().cmp(&key))
    }

    /// Which child of a branch covers the key.
    pub fn route(&self, key: RecordKey) -> usize {
        self.search(key)
            .unwrap_or_else(|index| index.saturating_sub(1))
    }

    pub fn insert(&mut self, index: usize, key: RecordKey, value: &[u8]) {
        debug_assert!(value.len() <= MAX_VALUE);
        if self.heap.len() > self.live + self.live / 4 + MAX_VALUE {
            self.compact();
        }
        let RecordKey {
            object,
            kind,
            offset,
        } = key;
        let (start, length) = (self.heap.len() as u32, value.len() as u16);
        reserve(&mut self.records, 1);
        reserve(&mut self.heap, value.len());
        self.records.insert(
            index,
            NodeRecord {
                object,
                offset,
                start,
                length,
                kind,
            },
        );
        self.heap.extend_from_slice(value);
        self.live += value.len();
    }

    pub fn replace(&mut self, index: usize, value: &[u8]) {
        let record = self.records[index];
        if record.span().len() == value.len() {
            self.heap[record.span()].copy_from_slice(value);
        } else {
            self.remove(index);
            self.insert(index, record.key(), value);
        }
    }

    pub fn remove(&mut self, index: usize) {
        self.live -= self.records.remove(index).span().len();
    }

    /// Adds the records of `other` from `first` on, whose keys must be above all of these.
    pub fn append(&mut self, other: &Self, first: usize) {
        for index in first..other.len() {
            self.insert(self.len(), other.key(index), other.value(index));
        }
    }

    /// Keeps at most `size` bytes, and at least one record, and returns the rest.
    pub fn split(&mut self, size: usize) -> Self {
        let mut kept = HEADER;
        let fitting = self.records.iter().take_while(|record| {
            kept += RECORD_HEADER + record.span().len();
            kept <= size
        });
        let first = fitting.count().max(1);
        let mut right = Self::new(self.height);
        right.append(self, first);
        self.records.truncate(first);
        self.live -= right.live;
        self.compact();
        right
    }

    /// Gives back the memory that no record uses.
    fn compact(&mut self) {
        let mut heap = Vec::with_capacity(self.live);
        for record in &mut self.records {
            let value = &self.heap[record.span()];
            record.start = heap.len() as u32;
            heap.extend_from_slice(value);
        }
        self.heap = heap;
        self.records.shrink_to_fit();
    }

    pub fn encode(&self, block_size: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(block_size);
        bytes.extend(NODE_MAGIC);
        bytes.extend(record![self.len() as u32, self.height, 0u8, 0u16]);
        for record in &self.records {
            bytes.extend(record.object.expose().to_le_bytes());
            bytes.push(record.kind);
            bytes.extend(record.offset.to_le_bytes());
            bytes.extend(record.length.to_le_bytes());
            bytes.extend(&self.heap[record.span()]);
        }
        debug_assert!(bytes.len() <= block_size);
        bytes.resize(block_size, 0);
        bytes
    }

    /// Reads a node of a filesystem with this many blocks.
    pub fn decode(bytes: &[u8], blocks: u64) -> FsResult<Self> {
        let mut reader = FieldReader::new(bytes, "tree node");
        let (magic, count, height) = (reader.array()?, reader.u32()?, reader.u8()?);
        reader.bytes(3)?;
        reader
            .require(&magic == NODE_MAGIC && height <= MAX_HEIGHT && (height == 0 || count > 0))?;
        let mut node = Self::new(height);
        for index in 0..count as usize {
            let key = RecordKey {
                object: Ino::new(reader.u64()?),
                kind: reader.u8()?,
                offset: reader.u64()?,
            };
            let length = usize::from(reader.u16()?);
            let value = reader.bytes(length)?;
            reader.require(length <= MAX_VALUE && (index == 0 || node.key(index - 1) < key))?;
            if height > 0 {
                reader.require(length == NodePointer::BYTES)?;
                NodePointer::decode(&mut FieldReader::new(value, "node pointer"), blocks)?;
            }
            node.insert(index, key, value);
        }
        Ok(node)
    }
}

/// Grows by an eighth where `Vec` would double, since nodes are most of the filesystem's memory.
fn reserve<T>(vector: &mut Vec<T>, more: usize) {
    if vector.capacity() - vector.len() < more {
        vector.reserve_exact(more.max(vector.len() / 8).max(32));
    }
}
