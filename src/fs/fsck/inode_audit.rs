//! Reads the records of one inode, and works out what that inode should say.

use std::collections::BTreeSet;

use super::block_tally::BlockTally;
use super::diagnosis::{Diagnosis, Fix};
use super::name_tally::NameTally;
use crate::fs::error::{FsError, FsResult};
use crate::fs::records::{
    ExtentPlace, FileExtent, FileKind, FsBlock, Ino, Inode, MAX_SIZE, NameEntry, NameSalt,
    RecordKey, RecordKind, Xattrs, decode_positions,
};

/// A long value, as far as its parts have been met.
#[derive(Default)]
pub struct ValueParts {
    keys: Vec<RecordKey>,
    bytes: Vec<u8>,
}

impl ValueParts {
    pub fn add(&mut self, key: RecordKey, value: &[u8]) -> FsResult<()> {
        if key.offset != self.keys.len() as u64 {
            return Err(FsError::Malformed("long value"));
        }
        self.keys.push(key);
        self.bytes.extend(value);
        Ok(())
    }
}

pub struct InodeAudit {
    /// The inode's own record, unless that is lost.
    stored: Option<Inode>,
    /// The inode as its other records say it should be.
    found: Inode,
    /// Each entry and each position in the index by name is mixed in once, so this ends as zero if
    /// the two kinds of record match.
    index_balance: u64,
    xattrs: ValueParts,
    target: ValueParts,
}

impl InodeAudit {
    /// Starts from an inode's first record. If the inode is lost, its content says what it was.
    pub fn start(key: RecordKey, kind: RecordKind, value: &[u8]) -> FsResult<Self> {
        let (stored, mut found) = match kind {
            RecordKind::Inode if key.offset == 0 => {
                Inode::decode(key.object, value).map(|inode| (Some(inode), inode))?
            }
            RecordKind::Extent => (None, Inode::of_this_user(FileKind::File, 0o600)),
            RecordKind::Name | RecordKind::Entry => {
                (None, Inode::of_this_user(FileKind::Directory, 0o700))
            }
            _ => return Err(FsError::Malformed("record")),
        };
        (found.attr.ino, found.attr.allocated, found.packed) = (key.object, 0, 0);
        let (xattrs, target) = Default::default();
        Ok(Self {
            stored,
            found,
            index_balance: 0,
            xattrs,
            target,
        })
    }

    pub fn ino(&self) -> Ino {
        self.found.ino()
    }

    pub fn kind(&self) -> FileKind {
        self.found.attr.kind
    }

    pub fn xattrs(&mut self) -> &mut ValueParts {
        &mut self.xattrs
    }

    pub fn target(&mut self) -> &mut ValueParts {
        &mut self.target
    }

    pub fn add_entry(&mut self, entry: &NameEntry, salt: NameSalt) {
        self.index_balance ^= mix(salt.key(entry.directory, &entry.name), entry.position);
        self.found.next_position = self.found.next_position.max(entry.position + 1);
    }

    pub fn add_positions(&mut self, key: RecordKey, value: &[u8]) -> FsResult<()> {
        for position in decode_positions(value)? {
            self.index_balance ^= mix(key, position);
        }
        Ok(())
    }

    /// Counts an extent's blocks, and returns those of its indexes whose data is lost.
    pub fn add_extent(
        &mut self,
        extent: FileExtent,
        block_size: u64,
        blocks: &mut BlockTally,
        lost: &BTreeSet<FsBlock>,
    ) -> FsResult<Vec<u64>> {
        let start = match extent.place {
            ExtentPlace::Blocks(start) => {
                start.run(extent.count).for_each(|block| blocks.hold(block));
                Some(start)
            }
            ExtentPlace::Fragment { pack, length, .. } => {
                let block = blocks.add_fragment(pack)?;
                self.found.packed = length;
                Some(block)
            }
            ExtentPlace::Promised => {
                blocks.add_promised(extent.count);
                None
            }
        };
        let length = extent.allocated(block_size);
        self.found.attr.allocated += length;
        let Some(start) = start else {
            return Ok(Vec::new());
        };
        if self.stored.is_none() {
            self.found.attr.size = (extent.first * block_size + length).min(MAX_SIZE);
        }
        let index = |block: &FsBlock| extent.first + (block.expose() - start.expose());
        Ok(lost
            .range(start..start.plus(extent.count))
            .map(index)
            .collect())
    }

    /// All of the inode's records have been met.
    pub fn finish(self, salt_is_new: bool, names: &mut NameTally, diagnosis: &mut Diagnosis) {
        let Self {
            stored,
            found,
            index_balance,
            xattrs,
            target,
        } = self;
        let ino = found.ino();
        if found.attr.kind == FileKind::Symlink && target.bytes.len() as u64 != found.attr.size {
            let keys = [target.keys, xattrs.keys, vec![found.key()]].concat();
            let fixes = keys.into_iter().map(Fix::Discard);
            return diagnosis.plan("symbolic links whose target is lost", fixes);
        }
        if Xattrs::decode(&xattrs.bytes).is_err() {
            let fixes = xattrs.keys.into_iter().map(Fix::Discard);
            diagnosis.plan_for(ino, "files whose extended attributes are lost", fixes);
        }
        if index_balance != 0 && salt_is_new {
            diagnosis.plan(
                "directories whose index must be built anew",
                [Fix::Reindex(ino)],
            );
        } else if index_balance != 0 {
            let problem = "directories whose index does not match their entries";
            diagnosis.plan_for(ino, problem, [Fix::Reindex(ino)]);
        }
        if stored != Some(found) {
            diagnosis.replace_inode(found);
        }
        names.add_inode(&found);
    }
}

/// A hash of a name's key and a position. The key is a salted hash already, so an odd multiple of
/// it is enough.
fn mix(name: RecordKey, position: u64) -> u64 {
    name.offset.wrapping_mul(position << 1 | 1)
}
