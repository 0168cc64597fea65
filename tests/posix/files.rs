//! The content and the times of files.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::time::{Duration, UNIX_EPOCH};

use nix::fcntl::{AT_FDCWD, AtFlags, FallocateFlags, FcntlArg, copy_file_range, fallocate, fcntl};
use nix::unistd::{Whence, linkat, lseek};

use super::*;

const BLOCK: i64 = 16 << 10;

fn open(mount: &Mount, name: &str, flags: i32) -> File {
    OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(flags)
        .open(mount.join(name))
        .unwrap()
}

#[test]
fn mtime_changes_with_every_save_and_at_no_other_time() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let mtime = || {
        fs::metadata(sandbox.path("mnt/f"))
            .unwrap()
            .modified()
            .unwrap()
    };
    let after = |script| (sandbox.sh(&format!("cd mnt; {script}")).ok(), mtime()).1;
    let mut last = after("echo one > f");
    for save in [
        "echo two 1<> f",
        "echo six > f",
        "echo ten > new; mv new f",
        ": > f",
        ": > f",
        "echo end >> f",
    ] {
        assert!(
            after(save) > std::mem::replace(&mut last, mtime()),
            "{save}"
        );
    }
    for other in [
        "cat f",
        ": >> f",
        "chmod 600 f",
        "chown 1 f",
        "ln f g; rm g",
        "mv f g; mv g f",
        "setfattr -n user.a f",
        "sync f",
    ] {
        assert_eq!(after(other), last, "{other}");
    }
    let mount = remount(&sandbox, mount);
    assert_eq!(mtime(), last);
    assert!(fs::metadata(mount.join("f")).unwrap().created().unwrap() < last);
    mount.unmount();
}

#[test]
fn extreme_times_and_offsets_are_kept() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let far = Duration::new(1 << 62, 999_999_999);
    let times = [
        UNIX_EPOCH - far,
        UNIX_EPOCH - Duration::from_nanos(1),
        UNIX_EPOCH,
        UNIX_EPOCH + far,
    ];
    let last = i64::MAX as u64 - 1;
    for (number, time) in times.into_iter().enumerate() {
        let file = File::create(mount.join(number.to_string())).unwrap();
        file.write_all_at(b"z", last).unwrap();
        assert!(matches!(
            errno(file.write_all_at(b"z", last + 1)),
            Some(Errno::EFBIG | Errno::EINVAL)
        ));
        file.set_modified(time).unwrap();
    }
    let mount = remount(&sandbox, mount);
    for (number, time) in times.into_iter().enumerate() {
        let (file, mut end) = (open(&mount, &number.to_string(), libc::O_DIRECT), [1; 2]);
        file.read_exact_at(&mut end, last - 1).unwrap();
        let metadata = file.metadata().unwrap();
        assert_eq!(
            (metadata.modified().unwrap(), metadata.len(), &end),
            (time, last + 1, b"\0z")
        );
    }
    mount.unmount();
}

#[test]
fn a_temporary_file_can_be_linked_or_dropped() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let [mut kept, mut dropped] = [(); 2].map(|()| open(&mount, "", libc::O_TMPFILE));
    kept.write_all(b"kept")
        .and(dropped.write_all(b"dropped"))
        .unwrap();
    assert_eq!(kept.metadata().unwrap().nlink(), 0);
    let by_descriptor = format!("/proc/self/fd/{}", kept.as_raw_fd());
    linkat(
        AT_FDCWD,
        &by_descriptor[..],
        AT_FDCWD,
        &mount.join("named"),
        AtFlags::AT_SYMLINK_FOLLOW,
    )
    .unwrap();
    assert_eq!(kept.metadata().unwrap().nlink(), 1);
    drop((kept, dropped));
    let mount = remount(&sandbox, mount);
    assert_eq!(
        sandbox.sh("ls mnt; cat mnt/named").ok().stdout,
        "named\nkept"
    );
    mount.unmount();
}

#[test]
fn direct_and_cached_io_see_each_other() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let (mut data, mut seen) = (noise(1, 3 << 20), vec![0; 3 << 20]);
    fs::write(mount.join("f"), &data).unwrap();
    let direct = open(&mount, "f", libc::O_DIRECT);
    direct.read_exact_at(&mut seen, 0).unwrap();
    assert!(seen == data);
    data[4096..2 << 20].fill(7);
    direct.write_all_at(&data[4096..2 << 20], 4096).unwrap();
    assert!(fs::read(mount.join("f")).unwrap() == data);
    drop(direct);
    finish(&sandbox, mount);
}

#[test]
fn holes_can_be_punched_found_and_copied() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let mut data = noise(1, 10 * BLOCK as usize);
    fs::write(mount.join("f"), &data).unwrap();
    let (file, copy) = (
        open(&mount, "f", 0),
        File::create(mount.join("copy")).unwrap(),
    );
    let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    fallocate(&file, punch, 2 * BLOCK, 3 * BLOCK).unwrap();
    fallocate(&file, FallocateFlags::FALLOC_FL_ZERO_RANGE, 10, 20).unwrap();
    data[2 * BLOCK as usize..5 * BLOCK as usize].fill(0);
    data[10..30].fill(0);
    assert_eq!(file.metadata().unwrap().blocks() as i64 * 512, 7 * BLOCK);
    assert_eq!(lseek(&file, 0, Whence::SeekHole), Ok(2 * BLOCK));
    assert_eq!(lseek(&file, 2 * BLOCK, Whence::SeekData), Ok(5 * BLOCK));
    assert_eq!(
        lseek(&file, 10 * BLOCK, Whence::SeekData),
        Err(Errno::ENXIO)
    );
    assert_eq!(
        fallocate(&file, FallocateFlags::FALLOC_FL_COLLAPSE_RANGE, 0, BLOCK),
        Err(Errno::EOPNOTSUPP)
    );
    assert_eq!(
        copy_file_range(&file, Some(&mut 5), &copy, None, 1 << 30),
        Ok(data.len() - 5)
    );
    drop((file, copy));
    let mount = remount(&sandbox, mount);
    assert!(fs::read(mount.join("copy")).unwrap() == data[5..]);
    mount.unmount();
}

#[test]
fn locks_exclude_each_other() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let [first, second] = [(); 2].map(|()| open(&mount, "f", libc::O_CREAT));
    let lock_range = |file: &File, l_start| {
        let range = libc::flock {
            l_type: libc::F_WRLCK as _,
            l_whence: 0,
            l_start,
            l_len: 10,
            l_pid: 0,
        };
        fcntl(file, FcntlArg::F_OFD_SETLK(&range)).map(drop)
    };
    first.lock().unwrap();
    assert!(matches!(second.try_lock(), Err(TryLockError::WouldBlock)));
    assert_eq!(
        [
            lock_range(&first, 0),
            lock_range(&second, 5),
            lock_range(&second, 10)
        ],
        [Ok(()), Err(Errno::EAGAIN), Ok(())]
    );
    drop(first);
    second.lock().unwrap();
    drop(second);
    mount.unmount();
}
