//! The body of the key header's fuzz target. The others are in `oram::fuzz`.

use melfs::internals::keys::KeyHeader;
use sha2::{Digest, Sha256};

/// Parses the input as a header, then a well-formed header with the edits that the input describes
/// and a checksum to match. Returns whether that was accepted.
pub fn header(bytes: &[u8]) -> bool {
    let _ = (KeyHeader::parse(bytes), KeyHeader::parse_body(bytes));
    let cost = [64u32, 1, 1].map(u32::to_le_bytes).concat();
    let mut body = [&b"melfskey\x01\0\0\0"[..], &[7; 60], &cost, &[7; 76]].concat();
    let (edits, rest) = bytes.as_chunks();
    for &[place, byte] in edits {
        let place = usize::from(place) % body.len();
        body[place] = byte;
    }
    body.resize(rest.first().map_or(body.len(), |&length| length.into()), 0);
    let stored = [&body[..], &Sha256::digest(&body)].concat();
    let parsed = KeyHeader::parse(&stored);
    assert!(parsed.iter().all(|header| header.encode() == stored));
    parsed.is_ok()
}
