//! Reads the log that the first release leaves when it is killed.
//!
//! Its header states its whole length, and the boot that wrote it, as it was synced only in front
//! of a remote store.

use super::log_format::Round;
use crate::crypto::{Key, MESSAGE_OVERHEAD, open_message};
use crate::oram::tables::{BlockId, word_lists};

/// A boot's id; all zeros in a log that is synced, and so outlives its boot.
pub type Boot = [u8; 36];
const SYNCED: Boot = [0; 36];
/// The first access, the whole length and the boot, sealed.
const HEADER: usize = 8 + 8 + size_of::<Boot>() + MESSAGE_OVERHEAD;

pub fn this_boot() -> Option<Boot> {
    let id = std::fs::read("/proc/sys/kernel/random/boot_id").ok()?;
    id.first_chunk().copied()
}

fn place(first: u64, offset: u64) -> Vec<u8> {
    [first, offset].map(u64::to_le_bytes).concat()
}

/// The rounds from access `from` on, if the log can be trusted in this boot to hold them all. Any
/// bytes are safe to pass.
pub fn parse(bytes: &[u8], key: &Key, from: u64, boot: Option<Boot>) -> Option<Vec<Round>> {
    let header = open_message(key, &[], bytes.get(..HEADER)?).ok()?;
    let (first, rest) = header.split_first_chunk()?;
    let (length, written_in) = rest.split_first_chunk()?;
    let (first, length) = (u64::from_le_bytes(*first), u64::from_le_bytes(*length));
    (written_in == SYNCED || written_in == boot?).then_some(())?;
    let mut rest = bytes.get(HEADER..length as usize)?;
    let (mut covered, mut rounds) = (from.checked_sub(first)?, Vec::new());
    while let Some((size, after)) = rest.split_first_chunk() {
        let bound = place(first, length - rest.len() as u64);
        let sealed;
        (sealed, rest) = after.split_at_checked(u32::from_le_bytes(*size) as usize)?;
        let plain = open_message(key, &bound, sealed).ok()?;
        let round: Round = word_lists::from_bytes(&plain)
            .map(BlockId::from_word)
            .collect();
        match covered {
            0 => rounds.push(round),
            _ => covered = covered.checked_sub(round.len() as u64)?,
        }
    }
    (covered == 0 && rest.is_empty()).then_some(rounds)
}
