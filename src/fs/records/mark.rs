//! The *mark*: a copy of the superblock that follows the records of the top node.
//!
//! If both copies of the superblock are lost, the mark tells a top node from other nodes, and the
//! newest from stale ones. Its tag needs the volume's key, so no file's content can pass for it.

use sha2::{Digest, Sha256};

use super::codec::FieldReader;
use super::node::Node;
use super::numbers::FsBlock;
use super::superblock::Superblock;
use super::time::Time;
use crate::crypto::{Key, Purpose};

const TAG_BYTES: usize = 32;

/// What a top node says of its checkpoint.
#[derive(Clone, Copy)]
pub struct TopMark {
    pub superblock: Superblock,
    /// When it was written. It serves only to tell the user.
    pub written: Time,
}

impl TopMark {
    /// The room that a top node leaves for it.
    pub const BYTES: usize = Superblock::BYTES + Time::BYTES + TAG_BYTES;
}

/// Makes and verifies marks.
#[derive(Clone)]
pub struct MarkKey(Key);

impl MarkKey {
    pub fn new(master: &Key) -> Self {
        Self(master.derive(Purpose::Mark, &[]))
    }

    fn tag(&self, bytes: &[u8]) -> [u8; TAG_BYTES] {
        *self
            .0
            .derive(Purpose::Mark, &Sha256::digest(bytes))
            .expose()
    }

    /// The stored form of a top node. It must have room for the mark.
    pub fn encode_top(&self, top: &Node, superblock: &Superblock, block_size: usize) -> Vec<u8> {
        let mut bytes = top.encode(top.size());
        bytes.extend(&superblock.encode(block_size)[..Superblock::BYTES]);
        bytes.extend(Time::now().encode());
        bytes.extend(self.tag(&bytes));
        assert!(
            bytes.len() <= block_size,
            "the top leaves room for its mark"
        );
        bytes.resize(block_size, 0);
        bytes
    }

    /// The mark of `node`, which was decoded from these bytes of `block`. A mark counts only in the
    /// blocks that it names, so a copy of a true top node in a file is none.
    pub fn verify(
        &self,
        node: &Node,
        bytes: &[u8],
        block: FsBlock,
        blocks: u64,
    ) -> Option<TopMark> {
        let marked = bytes.get(..node.size() + TopMark::BYTES)?;
        let (covered, tag) = marked.split_last_chunk()?;
        if *tag != self.tag(covered) {
            return None;
        }
        let mut reader = FieldReader::new(&covered[node.size()..], "mark");
        let superblock = Superblock::decode_fields(&mut reader, bytes.len(), blocks).ok()?;
        let written = Time::decode(&mut reader).ok()?;
        let is_in_place = superblock.top.pointer.0.contains(&block);
        is_in_place.then_some(TopMark {
            superblock,
            written,
        })
    }
}
