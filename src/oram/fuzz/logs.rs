//! The client's log, in both of its formats.

use super::input::{FuzzInput, KEY};
use crate::crypto::seal_message;
use crate::oram::client::log_format::{self, LogHead, LogPart};
use crate::oram::client::old_log;
use crate::oram::tables::{BlockId, word_lists};

/// Parses the input as a log, then a sealed log whose fields the input may each have changed.
pub fn log(bytes: &[u8]) -> bool {
    assert!(log_format::parse(bytes, &KEY, 0).is_none());
    let mut input = FuzzInput(bytes);
    let (mut next, mut sectors, mut logged) = (100, Vec::new(), Vec::new());
    for _ in 0..input.byte() % 6 {
        let blocks = (0..=input.byte() % 4).map(|n| Some(BlockId(next as u32 + u32::from(n))));
        let blocks: Vec<_> = blocks.collect();
        let end = next + blocks.len() as u64;
        let part = LogPart {
            first: input.number(next),
            round_end: input.number(end),
            durable: input.number(next),
            blocks,
        };
        sectors.push(part.seal(&KEY, 0));
        logged.push((part.first, part.blocks[0]));
        next = end;
    }
    let head = LogHead {
        first: input.number(100),
        sectors: input.number(sectors.len() as u64 + 1),
        birth: 0,
    };
    let file = [head.seal(&KEY, 0), sectors.concat()].concat();
    let mut from = input.number(100);
    let Some(contents) = log_format::parse(&file, &KEY, from) else {
        return false;
    };
    for round in contents.rounds.iter().filter(|round| !round.is_empty()) {
        assert!(logged.contains(&(from, round[0])));
        from += round.len() as u64;
    }
    true
}

/// The same for the log of the first release.
pub fn old_log(bytes: &[u8]) -> bool {
    const HEADER: u64 = 80;
    assert!(old_log::parse(bytes, &KEY, 0, Some([1; _])).is_none());
    let mut input = FuzzInput(bytes);
    let first = input.number(100);
    let place = |offset: u64| [first, offset].map(u64::to_le_bytes).concat();
    let (mut body, mut written) = (Vec::new(), Vec::new());
    for _ in 0..input.byte() % 6 {
        let length = input.number(8) as u8;
        let plain: Vec<_> = (0..length).map(|_| input.byte()).collect();
        let sealed = seal_message(&KEY, &place(HEADER + body.len() as u64), &plain);
        body.extend((input.number(sealed.len() as u64) as u32).to_le_bytes());
        body.extend(sealed);
        written.extend(word_lists::from_bytes(&plain).map(BlockId::from_word));
    }
    let length = input.number(HEADER + body.len() as u64);
    let boot: old_log::Boot = [input.number(1) as u8; _];
    let header = seal_message(&KEY, &[], &[&place(length)[..], &boot].concat());
    let from = input.number(102);

    let Some(rounds) = old_log::parse(&[header, body].concat(), &KEY, from, Some([1; _])) else {
        return false;
    };
    assert!(boot[0] <= 1 && written[(from - first) as usize..].starts_with(&rounds.concat()));
    true
}
