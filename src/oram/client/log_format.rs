//! The sectors of the client's log, and what a file of them proves.

use crate::crypto::{Key, MESSAGE_OVERHEAD, open_message, seal_message};
use crate::oram::tables::{BlockId, word_lists};

/// What a disk writes whole or not at all.
pub const SECTOR: usize = 512;
/// The numbers at the start of a sector.
const FIELDS: usize = 4;
pub const BLOCKS_IN_SECTOR: usize = (SECTOR - MESSAGE_OVERHEAD - FIELDS * 8) / 4;

/// The blocks of accesses whose probes go out together.
pub type Round = Vec<Option<BlockId>>;

/// The first sector.
pub struct LogHead {
    /// The first access that was ever logged.
    pub first: u64,
    /// How many sectors the file has at least, this one included.
    pub sectors: u64,
    /// When the file was made, which tells it from a copy.
    pub birth: u64,
}

/// Any other sector that is not zeros: a round, or as much of one as fits.
pub struct LogPart {
    /// The number of its first access.
    pub first: u64,
    /// The number of the first access after its round.
    pub round_end: u64,
    /// When it was written, all accesses before this one were durable.
    pub durable: u64,
    pub blocks: Round,
}

/// A log that lacks no round whose probes can have gone out.
pub struct LogContents {
    pub rounds: Vec<Round>,
    /// As in [`LogHead`].
    pub birth: u64,
    /// The time of the last write, in milliseconds.
    pub written: u64,
}

impl LogHead {
    pub fn seal(&self, key: &Key, time: u64) -> Vec<u8> {
        let fields = [time, self.first, self.sectors, self.birth];
        seal(key, b"head", fields, &[])
    }
}

impl LogPart {
    pub fn seal(&self, key: &Key, time: u64) -> Vec<u8> {
        let fields = [time, self.first, self.round_end, self.durable];
        seal(key, b"part", fields, &self.blocks)
    }

    fn end(&self) -> u64 {
        self.first + self.blocks.len() as u64
    }
}

fn seal(key: &Key, kind: &[u8], fields: [u64; FIELDS], blocks: &[Option<BlockId>]) -> Vec<u8> {
    let mut plain = fields.map(u64::to_le_bytes).concat();
    plain.extend(word_lists::to_bytes(
        blocks.iter().copied().map(BlockId::to_word),
    ));
    plain.resize(SECTOR - MESSAGE_OVERHEAD, 0);
    seal_message(key, kind, &plain)
}

fn open(key: &Key, kind: &[u8], sector: &[u8; SECTOR]) -> Option<([u64; FIELDS], Round)> {
    let plain = open_message(key, kind, sector).ok()?;
    let (fields, blocks) = plain.split_at(FIELDS * 8);
    let fields = *fields.as_chunks().0.first_chunk::<FIELDS>()?;
    let blocks = word_lists::from_bytes(blocks).map(BlockId::from_word);
    Some((fields.map(u64::from_le_bytes), blocks.collect()))
}

/// The rounds from access `from` on, or `None` if any may be missing. Any bytes are safe to pass.
pub fn parse(bytes: &[u8], key: &Key, from: u64) -> Option<LogContents> {
    let (sectors, _) = bytes.as_chunks::<SECTOR>();
    let ([mut written, first, count, birth], _) = open(key, b"head", sectors.first()?)?;
    let mut parts = Vec::new();
    for sector in sectors.get(1..count as usize)? {
        if *sector != [0; SECTOR] {
            let ([time, first, round_end, durable], mut blocks) = open(key, b"part", sector)?;
            blocks.truncate(round_end.checked_sub(first)? as usize);
            written = written.max(time);
            parts.push(LogPart {
                first,
                round_end,
                durable,
                blocks,
            });
        }
    }
    let reaches_from = first == from || parts.iter().any(|part| part.round_end == from);
    let (rounds, end) = whole_rounds(&mut parts, from);
    // What follows a gap was never probed if a power cut made the gap, as its sync had not ended.
    let lacks_nothing = parts.iter().all(|part| part.durable <= end);
    (reaches_from && lacks_nothing).then_some(LogContents {
        rounds,
        birth,
        written,
    })
}

/// The rounds that follow each other from access `from` with no gap, and the access after them.
fn whole_rounds(parts: &mut [LogPart], from: u64) -> (Vec<Round>, u64) {
    parts.sort_unstable_by_key(|part| part.first);
    let (mut rounds, mut round, mut end) = (Vec::new(), Round::new(), from);
    for part in parts.iter().filter(|part| part.first >= from) {
        if part.first != end + round.len() as u64 {
            break;
        }
        round.extend(&part.blocks);
        if part.end() == part.round_end {
            end = part.round_end;
            rounds.push(std::mem::take(&mut round));
        }
    }
    (rounds, end)
}
