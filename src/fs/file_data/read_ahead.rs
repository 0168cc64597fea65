//! Spots files that are read from front to back, and fetches their next blocks in the background.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;

use lru::LruCache;

use super::write_back::WriteBack;
use crate::fs::catalog::extents;
use crate::fs::disk::{Disk, IN_FLIGHT};
use crate::fs::halt::Tried;
use crate::fs::records::{Ino, Inode};
use crate::fs::tree::Tree;

/// The kernel sends its own read-ahead in pieces, which may overtake each other by this much.
const OVERTAKING: u64 = 512 << 10;
/// The shortest such piece.
const PIECE: u64 = 64 << 10;
/// A file is read ahead once this much of it has been read in one run.
const LONG_RUN: u64 = 64 << 10;
/// A file that is not among this many latest reads has stopped being read.
const ACTIVE: u64 = 32;
const STREAMS: NonZeroUsize = NonZeroUsize::new(64).expect("not zero");

/// Remembers how the files that were read last are being read.
pub struct ReadAhead {
    disk: Arc<Disk>,
    recent: LruCache<Ino, ReadStream>,
    /// Counts all reads.
    reads: u64,
}

/// The reads of one file.
#[derive(Clone, Copy)]
struct ReadStream {
    /// Where a read would start that continues the run.
    next: u64,
    /// The bytes of the run so far.
    run: u64,
    /// The index up to which read-ahead has been asked for.
    ahead: u64,
    /// The count of all reads at its last one.
    last_read: u64,
}

impl ReadAhead {
    pub fn new(disk: Arc<Disk>) -> Self {
        Self {
            disk,
            recent: LruCache::new(STREAMS),
            reads: 0,
        }
    }

    /// Notes that a range of a file is wanted, and reads ahead if that continues a long run.
    /// Returns whether it does.
    pub fn follow(
        &mut self,
        tree: &mut Tree,
        write_back: &WriteBack,
        inode: &Inode,
        bytes: &Range<u64>,
    ) -> Tried<bool> {
        let (mut stream, continued) = self.stream_after(inode.ino(), bytes);
        let is_sequential = continued && stream.run >= LONG_RUN;
        if is_sequential && let Some(indexes) = self.next_indexes(&stream, inode) {
            stream.ahead = indexes.end;
            if !indexes.is_empty() {
                let locations = extents::locate(tree, inode.ino(), indexes)?;
                let mut blocks: Vec<_> = locations.iter().map(|location| location.block).collect();
                blocks.retain(|&block| write_back.dirty(block).is_none());
                self.disk.cache().read_ahead(&blocks);
            }
        }
        self.recent.put(inode.ino(), stream);
        self.reads += 1;
        Ok(is_sequential)
    }

    /// The file's stream after a read, and whether that read continued its run.
    fn stream_after(&self, ino: Ino, bytes: &Range<u64>) -> (ReadStream, bool) {
        let (length, last_read) = (bytes.end - bytes.start, self.reads);
        let tolerance = if length >= PIECE { OVERTAKING } else { 0 };
        match self.recent.peek(&ino) {
            // A write that halted for its block is tried again, and comes here with the same range.
            Some(stream) if stream.next == bytes.end => (*stream, false),
            Some(stream) if stream.next.abs_diff(bytes.start) <= tolerance => {
                let (next, run) = (
                    stream.next.max(bytes.end),
                    stream.run.saturating_add(length),
                );
                (
                    ReadStream {
                        next,
                        run,
                        last_read,
                        ..*stream
                    },
                    true,
                )
            }
            _ => (
                ReadStream {
                    next: bytes.end,
                    run: length,
                    ahead: 0,
                    last_read,
                },
                false,
            ),
        }
    }

    /// The indexes to ask for now, unless they are too few to be worth a batch.
    fn next_indexes(&self, stream: &ReadStream, inode: &Inode) -> Option<Range<u64>> {
        let link = self.disk.link();
        let (batch, block_size) = (link.budget().batch as u64, link.geometry().block_size);
        let most = (IN_FLIGHT as u64 * batch / (1 + self.rivals(inode.ino()))).max(1);
        let window = (stream.run / block_size * 4).clamp(1, most);
        let (next, last) = (
            stream.next.div_ceil(block_size),
            inode.attr.size.div_ceil(block_size),
        );
        let indexes = stream.ahead.max(next)..(next + window).min(last);
        // Asking for a third of the window at a time keeps the batches large.
        let is_enough = indexes.end >= indexes.start + window.div_ceil(IN_FLIGHT as u64);
        (indexes.end >= last || is_enough).then_some(indexes)
    }

    /// How many other files are being read ahead, and so share the cache with this one.
    fn rivals(&self, ino: Ino) -> u64 {
        let recent = self.recent.iter();
        let active = recent.take_while(|(_, stream)| self.reads - stream.last_read < ACTIVE);
        active
            .filter(|(other, stream)| **other != ino && stream.ahead > 0)
            .count() as u64
    }
}
