//! Reading files, and reading ahead of those that are read in order.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;

use lru::LruCache;

use super::Filesystem;
use super::budget::IN_FLIGHT;
use super::disk::{Load, Wanted};
use super::error::{FsResult, Step};
use super::extent::Place;
use super::inode::{Ino, Inode};
use super::state::State;

/// The kernel sends its own read-ahead in pieces, which may overtake each other by this much.
const DISORDER: u64 = 512 << 10;
/// The shortest such piece.
const PIECE: u64 = 64 << 10;
/// A file is read ahead once this much of it has been read in order.
const ORDERLY: u64 = 64 << 10;
/// A file that is not among this many latest reads has stopped being read.
const ACTIVE: u64 = 32;
const STREAMS: NonZeroUsize = NonZeroUsize::new(64).expect("not zero");

/// How the files that were read last are being read.
pub(super) struct Streams {
    recent: LruCache<Ino, Stream>,
    reads: u64,
}

#[derive(Clone, Copy)]
struct Stream {
    /// Where the next read in order would start.
    next: u64,
    /// Bytes that were read in order.
    run: u64,
    /// The index up to which read-ahead has been asked for.
    ahead: u64,
    /// The count of all reads at its last one.
    last_read: u64,
}

impl Streams {
    pub fn new() -> Self {
        Self {
            recent: LruCache::new(STREAMS),
            reads: 0,
        }
    }

    /// The file's stream after a read, and whether that read continued it.
    fn after(&self, ino: Ino, bytes: &Range<u64>) -> (Stream, bool) {
        let length = bytes.end - bytes.start;
        let tolerance = if length >= PIECE { DISORDER } else { 0 };
        let last_read = self.reads;
        match self.recent.peek(&ino) {
            // A write that had to wait for its block comes here twice.
            Some(stream) if stream.next == bytes.end => (*stream, false),
            Some(stream) if stream.next.abs_diff(bytes.start) <= tolerance => {
                let (next, run) = (
                    stream.next.max(bytes.end),
                    stream.run.saturating_add(length),
                );
                (
                    Stream {
                        next,
                        run,
                        last_read,
                        ..*stream
                    },
                    true,
                )
            }
            _ => (
                Stream {
                    next: bytes.end,
                    run: length,
                    ahead: 0,
                    last_read,
                },
                false,
            ),
        }
    }

    /// How many other files are being read ahead, and so share the cache with this one.
    fn rivals(&self, ino: Ino) -> u64 {
        let active = self
            .recent
            .iter()
            .take_while(|(_, stream)| self.reads - stream.last_read < ACTIVE);
        active
            .filter(|(other, stream)| **other != ino && stream.ahead > 0)
            .count() as u64
    }
}

/// The stored start of one index of a file. The rest of the index is zeros.
pub(super) struct Source {
    pub index: u64,
    pub block: u64,
    pub span: Range<usize>,
}

/// A read that has been looked up, and can be finished without the lock.
struct Plan {
    output: Vec<u8>,
    pending: Vec<(Source, Arc<Load>)>,
    wanted: Wanted,
}

impl State {
    /// The indexes that hold a range of bytes.
    pub fn indexes(&self, bytes: &Range<u64>) -> Range<u64> {
        bytes.start / self.block_size..bytes.end.div_ceil(self.block_size)
    }

    /// Where the data of a range of indexes is, holes aside.
    pub fn sources(&mut self, ino: Ino, indexes: Range<u64>) -> Step<Vec<Source>> {
        let mut sources = Vec::new();
        for extent in self.extents(ino, indexes)? {
            match extent.place {
                Place::Blocks(start) => sources.extend((0..extent.count).map(|step| Source {
                    index: extent.first + step,
                    block: start + step,
                    span: 0..self.block_size as usize,
                })),
                Place::Fragment {
                    pack,
                    start,
                    length,
                } => sources.push(Source {
                    index: extent.first,
                    block: self.pack_record(pack)?.block,
                    span: start as usize..(start + length) as usize,
                }),
                Place::Promised => {}
            }
        }
        Ok(sources)
    }

    /// Notes that a range of a file is wanted, and reads ahead if the file is being read in order.
    /// Returns whether it is.
    pub fn follow(&mut self, inode: &Inode, bytes: &Range<u64>) -> Step<bool> {
        let (mut stream, continued) = self.streams.after(inode.ino(), bytes);
        let orderly = continued && stream.run >= ORDERLY;
        if orderly {
            let batch = self.disk.budget.batch as u64;
            let most = (IN_FLIGHT as u64 * batch / (1 + self.streams.rivals(inode.ino()))).max(1);
            let window = (stream.run / self.block_size * 4).clamp(1, most);
            let (next, last) = (
                stream.next.div_ceil(self.block_size),
                inode.attr.size.div_ceil(self.block_size),
            );
            let indexes = stream.ahead.max(next)..(next + window).min(last);
            // Asking for a third of the window at a time keeps the batches large.
            if indexes.end >= last
                || indexes.end >= indexes.start + window.div_ceil(IN_FLIGHT as u64)
            {
                stream.ahead = indexes.end;
                self.read_ahead(inode.ino(), indexes)?;
            }
        }
        self.streams.recent.put(inode.ino(), stream);
        self.streams.reads += 1;
        Ok(orderly)
    }

    fn read_ahead(&mut self, ino: Ino, indexes: Range<u64>) -> Step<()> {
        if !indexes.is_empty() {
            let blocks = self
                .sources(ino, indexes)?
                .into_iter()
                .map(|source| source.block);
            let stored: Vec<u64> = blocks
                .filter(|&block| self.dirty.get(block).is_none())
                .collect();
            self.disk.read_ahead(&stored);
        }
        Ok(())
    }

    fn plan_read(&mut self, ino: Ino, offset: u64, length: usize) -> Step<Plan> {
        let inode = self.file(ino)?;
        let bytes = offset..offset.saturating_add(length as u64).min(inode.attr.size);
        let mut plan = Plan {
            output: Vec::new(),
            pending: Vec::new(),
            wanted: Wanted::new(),
        };
        if bytes.is_empty() {
            return Ok(plan);
        }
        let sources = self.sources(ino, self.indexes(&bytes))?;
        let orderly = self.follow(&inode, &bytes)?;
        plan.output = vec![0; (bytes.end - offset) as usize];
        for source in sources {
            if let Some(dirty) = self.dirty.get(source.block) {
                overlay(
                    &mut plan.output,
                    offset,
                    dirty,
                    source.index * self.block_size,
                );
            } else {
                // What a stream has passed must not push out what was read ahead of it.
                if !orderly {
                    self.disk.keep(source.block);
                }
                let load = self.disk.request(source.block, &mut plan.wanted);
                plan.pending.push((source, load));
            }
        }
        Ok(plan)
    }
}

impl Filesystem {
    /// Reads up to `length` bytes of a file. Fewer come back only at its end.
    pub fn read(&self, ino: Ino, offset: u64, length: usize) -> FsResult<Vec<u8>> {
        let disk = &self.core.disk;
        'again: loop {
            let mut plan = self.view(|state| state.plan_read(ino, offset, length))?;
            disk.fetch(plan.wanted);
            for (source, load) in plan.pending {
                let Some(bytes) = load.wait()? else {
                    continue 'again;
                };
                let start = source.index * disk.budget.block_size as u64;
                overlay(&mut plan.output, offset, &bytes[source.span], start);
            }
            return Ok(plan.output);
        }
    }
}

/// Copies the overlap of two pieces of a file, each given with its offset.
fn overlay(output: &mut [u8], output_offset: u64, input: &[u8], input_offset: u64) {
    let input = input
        .get(output_offset.saturating_sub(input_offset) as usize..)
        .unwrap_or_default();
    let output = &mut output[input_offset.saturating_sub(output_offset) as usize..];
    let length = input.len().min(output.len());
    output[..length].copy_from_slice(&input[..length]);
}
