//! The example of docs/filesystem-format.md, byte by byte.

use std::time::Duration;

use hkdf::Hkdf;
use sha2::{Digest, Sha256};

use super::support::*;
use crate::fs::records::record;

#[test]
fn the_stored_bytes_are_as_documented() {
    let (device, fs) = fresh(4 * KIB, 100);
    // The timer must not split this into two checkpoints.
    let paused = fs.runner().pause_checkpoints();
    let ino = put(&fs, ROOT, "a", b"hi");
    let (root, file) = (fs.attributes(ROOT).unwrap(), fs.attributes(ino).unwrap());
    drop(paused);
    fs.close().unwrap();
    let stored = device.inner().stored.clone();
    let holds = |block: u64, parts: &[&[u8]]| {
        let mut expected = parts.concat();
        expected.resize(4 * KIB, 0);
        assert!(*stored[&block] == expected, "block {block}");
    };

    let salt = &stored[&0][96..112];
    let counts = record![
        1u32, 4096u32, 0u64, 1u64, 2u64, 100u64, 5u64, 0u64, 2u64, 3u64, 1u64, 1u64
    ];
    let superblock = [b"melfs-fs", &counts[..], salt, &record![5u64, 6u64, 0u8]].concat();
    (0..2).for_each(|block| holds(block, &[&superblock]));
    holds(4, &[b"hi"]);

    let times = |file: Attributes| {
        let times =
            [file.atime, file.mtime, file.ctime, file.btime].map(std::time::SystemTime::from);
        let times = times.map(|time| time.duration_since(std::time::UNIX_EPOCH).unwrap());
        times
            .map(|time| record![time.as_secs(), time.subsec_nanos()])
            .concat()
    };
    let hash = u64::from_le_bytes(Sha256::digest([salt, b"a"].concat()).as_chunks().0[0]);
    let leaf: [&[u8]; _] = [
        b"melfs-nd",
        &record![7u32, 0u32],
        &record![0u64, 16u8, 0u64, 12u16, 4u64, 1u32],
        &record![0u64, 18u8, 0u64, 512u16, 0b1110011u8],
        &[0; 511],
        &record![
            1u64, 1u8, 0u64, 104u16, 0o40755u32, root.uid, root.gid, 2u32
        ],
        &record![0u32, 0u32, 0u64, 0u64, 1u64, 4u64],
        &times(root),
        &record![1u64, 5u8, hash, 8u16, 3u64],
        &record![1u64, 6u8, !3u64, 9u16, 2u64, b'a'],
        &record![2u64, 1u8, 0u64, 104u16, 0o100644u32, 1u32, 2u32, 1u32],
        &record![0u32, 2u32, 2u64, 2u64, 0u64, 3u64],
        &times(file),
        &record![2u64, 4u8, 0u64, 17u16, 2u8, 0u64, 0u32, 2u32],
    ];
    let untimed = [leaf.concat(), superblock].concat();
    let time = &stored[&5][untimed.len()..][..12];
    let seconds = u64::from_le_bytes(time.as_chunks().0[0]);
    assert!(std::time::UNIX_EPOCH + Duration::from_secs(seconds + 1) > file.ctime.into());
    let hkdf = |key: &[u8], context: &[u8]| {
        let (info, mut derived) = ([b"melfs 2 mark\0", context].concat(), [0; 32]);
        Hkdf::<Sha256>::new(None, key)
            .expand(&info, &mut derived)
            .unwrap();
        derived
    };
    let digest = Sha256::digest([&untimed, time].concat());
    let tag = hkdf(&hkdf(key().expose(), &[]), &digest);
    (5..7).for_each(|block| holds(block, &[&untimed, time, &tag]));
}
