//! Rules that the reference tree does not cover.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::support::*;

const BLOCK: u64 = 4096;

fn small() -> (Arc<TestDevice>, Filesystem) {
    fresh(BLOCK as usize, 2000)
}

#[test]
fn a_removed_file_lives_until_its_last_reference_or_the_next_mount() {
    let (device, fs) = small();
    let (before, data) = (fs.usage().used_bytes, noise(1, MIB));
    let [closed, crashed] = ["closed", "crashed"].map(|name| {
        let ino = put(&fs, ROOT, name, &data);
        fs.lookup(ROOT, name.as_bytes()).unwrap();
        fs.unlink(ROOT, name.as_bytes()).unwrap();
        assert_eq!(fs.attributes(ino).unwrap().links, 0);
        assert!(content(&fs, ino).unwrap() == data);
        ino
    });
    fs.forget(closed, 1).unwrap();
    assert_eq!(errno(fs.attributes(closed)), Some(Errno::ESTALE));
    assert_eq!(fs.usage().used_bytes, before + MIB as u64);
    fs.sync().unwrap();
    drop(fs);
    assert_clean(&device);
    let fs = open(&device);
    assert_eq!(
        (errno(fs.attributes(crashed)), fs.usage().used_bytes),
        (Some(Errno::ESTALE), before)
    );
}

#[test]
fn a_nameless_file_can_be_given_a_name() {
    let (device, fs) = small();
    let ino = fs.create(ROOT, None, new(FileKind::File)).unwrap().ino;
    fs.write(ino, 0, b"kept").unwrap();
    assert_eq!(fs.link(ino, ROOT, b"named").unwrap().links, 1);
    fs.forget(ino, 2).unwrap();
    assert_eq!(content(&reopen(&device, fs), ino).unwrap(), b"kept");
}

#[test]
fn a_listing_meets_each_file_once_whatever_happens_meanwhile() {
    let (_, fs) = small();
    let mut files: Vec<Ino> = (0..1000)
        .map(|number| put(&fs, ROOT, &number.to_string(), &[]))
        .collect();
    let mut position = 2;
    while let [entry] = &page(&fs, ROOT, position, 1)[..] {
        assert_eq!(Some(entry.attributes.ino), files.pop());
        match files.len() % 3 {
            0 => fs.unlink(ROOT, &entry.name).unwrap(),
            1 => fs
                .rename(
                    (ROOT, &entry.name),
                    (ROOT, format!("moved{position}").as_bytes()),
                    Rename::NoReplace,
                )
                .unwrap(),
            _ => _ = put(&fs, ROOT, &format!("new{position}"), &[]),
        }
        position = entry.position;
    }
    assert!(files.is_empty());
}

#[test]
fn extreme_times_and_offsets_are_kept() {
    let (device, mut fs) = small();
    let ino = put(&fs, ROOT, "f", &[]);
    let (earliest, latest) = (
        UNIX_EPOCH - Duration::from_secs(1 << 63),
        UNIX_EPOCH + Duration::new(i64::MAX as u64, 999_999_999),
    );
    for time in [earliest, UNIX_EPOCH - Duration::new(1, 1), latest] {
        fs.set_attributes(
            ino,
            AttributeChanges {
                mtime: Some(time.into()),
                ..AttributeChanges::default()
            },
        )
        .unwrap();
        fs = reopen(&device, fs);
        assert_eq!(SystemTime::from(fs.attributes(ino).unwrap().mtime), time);
    }
    assert_eq!(fs.write(ino, MAX_SIZE - 2, b"abc"), Ok(2));
    assert_eq!(errno(fs.write(ino, MAX_SIZE, b"c")), Some(Errno::EFBIG));
    assert_eq!(errno(resize(&fs, ino, MAX_SIZE + 1)), Some(Errno::EFBIG));
    let fs = reopen(&device, fs);
    assert_eq!(fs.read(ino, MAX_SIZE - 3, 10).unwrap(), b"\0ab");
    assert_eq!(fs.read(ino, u64::MAX, 10).unwrap(), b"");
    assert_eq!(fs.seek(ino, 0, Seek::Data), Ok(MAX_SIZE + 1 - BLOCK));
    assert_eq!(resize(&fs, ino, 1).unwrap().allocated, 0);
}

#[test]
fn holes_are_found_and_take_no_room() {
    let (_, fs) = small();
    let ino = put(&fs, ROOT, "f", &noise(1, 10 * BLOCK as usize + 5));
    fs.allocate(ino, 2 * BLOCK - 1, 3 * BLOCK + 2, PUNCH)
        .unwrap();
    fs.allocate(ino, 3 * BLOCK, BLOCK, RESERVE).unwrap();
    assert_eq!(fs.attributes(ino).unwrap().allocated, 8 * BLOCK + 5);
    let seek = |offset, target| fs.seek(ino, offset, target).map_err(|error| error.errno());
    assert_eq!(
        (seek(7, Seek::Data), seek(7, Seek::Hole)),
        (Ok(7), Ok(2 * BLOCK))
    );
    assert_eq!(
        (seek(2 * BLOCK, Seek::Data), seek(3 * BLOCK + 1, Seek::Hole)),
        (Ok(5 * BLOCK), Ok(3 * BLOCK + 1))
    );
    assert_eq!(seek(5 * BLOCK, Seek::Hole), Ok(10 * BLOCK + 5));
    assert_eq!(seek(10 * BLOCK + 5, Seek::Hole), Err(Errno::ENXIO));
}

#[test]
fn limits_are_refused_with_the_usual_errno() {
    let (_, fs) = fresh(16 * KIB, 2000);
    let ino = put(&fs, ROOT, "f", &[]);
    assert_eq!(
        errno(make(&fs, ROOT, &"n".repeat(256), FileKind::File)),
        Some(Errno::ENAMETOOLONG)
    );
    let long_link = NewInode {
        target: &[b'x'; 4096],
        ..new(FileKind::Symlink)
    };
    assert_eq!(
        errno(fs.create(ROOT, Some(b"link"), long_link)),
        Some(Errno::ENAMETOOLONG)
    );
    let set =
        |name: &[u8], length| errno(fs.set_xattr(ino, name, &vec![1; length], SetXattr::default()));
    assert_eq!(
        (set(b"user.a", 64 * KIB), set(b"user.b", KIB)),
        (None, Some(Errno::ENOSPC))
    );
    assert_eq!(
        (set(b"other.a", 1), set(b"user.", 1)),
        (Some(Errno::EOPNOTSUPP), Some(Errno::EINVAL))
    );
    let refused = (1u32..).find_map(|number| {
        Some((
            number,
            errno(fs.link(ino, ROOT, number.to_string().as_bytes()))?,
        ))
    });
    assert_eq!(refused, Some((65_000, Errno::EMLINK)));
}

#[test]
fn nothing_is_accepted_after_close() {
    let (_, fs) = small();
    let ino = put(&fs, ROOT, "f", &[]);
    fs.close().unwrap();
    assert!(fs.write(ino, 0, b"late").is_err() && fs.sync().is_err() && fs.close().is_ok());
}

#[test]
fn the_root_belongs_to_whoever_made_the_filesystem() {
    let device = TestDevice::new(BLOCK as usize, 100);
    for maker in [(77, 78), (5, 6)] {
        format(device.clone(), &key(), maker).unwrap();
        let root = open(&device).attributes(ROOT).unwrap();
        assert_eq!((root.uid, root.gid, root.permissions), (77, 78, 0o755));
    }
    assert_clean(&device);
}

#[test]
fn one_of_thousands_of_attributes_is_changed_without_touching_the_rest() {
    let (device, fs) = untimed(BLOCK as usize, 2000);
    let (ino, name) = (put(&fs, ROOT, "f", &[]), |number| {
        format!("user.{number}").into_bytes()
    });
    let set = |number, value: &[u8]| fs.set_xattr(ino, &name(number), value, SetXattr::default());
    (0..2500).for_each(|number| set(number, b"first").unwrap());
    for number in [7, 1234, 2500] {
        fs.sync().unwrap();
        set(number, b"again").unwrap();
        // The top, the inode's leaf, and one or two for the attribute, of sixteen.
        assert!(fs.runner().lock().ledger.tree().nodes().dirty_count() <= 4);
    }
    set(8, b"longer than before").and(set(9, b"")).unwrap();
    (10..2000).for_each(|number| fs.remove_xattr(ino, &name(number)).unwrap());
    let fs = reopen(&device, fs);
    let values = [6, 7, 8, 9, 2499].map(|number| fs.xattr(ino, &name(number)).unwrap());
    assert_eq!(
        values,
        [
            &b"first"[..],
            b"again",
            b"longer than before",
            b"",
            b"first"
        ]
    );
    assert_eq!(fs.xattr_names(ino).unwrap().len(), 511);
}
