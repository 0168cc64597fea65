//! Directories and the names in them.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};

use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};

use super::*;

#[test]
fn unlinking_while_listing_skips_and_repeats_nothing() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let mut names: BTreeSet<String> = (0..10_000).map(|number| format!("file-{number}")).collect();
    names
        .iter()
        .for_each(|name| drop(File::create(mount.join(name)).unwrap()));
    // This fills the kernel's cache of the listing, which the next one starts from.
    assert_eq!(fs::read_dir(&mount.path).unwrap().count(), names.len());
    for entry in fs::read_dir(&mount.path).unwrap().map(Result::unwrap) {
        assert!(names.remove(entry.file_name().to_str().unwrap()));
        fs::remove_file(entry.path()).unwrap();
    }
    assert!(names.is_empty() && fs::read_dir(&mount.path).unwrap().count() == 0);
    finish(&sandbox, mount);
}

#[test]
fn rename_flags_are_honoured_or_refused() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    sandbox
        .sh("cd mnt; mkdir -p a b/directory; echo text > a/file")
        .ok();
    let rename = |from, to, flags| {
        renameat2(
            AT_FDCWD,
            &mount.join(from),
            AT_FDCWD,
            &mount.join(to),
            flags,
        )
    };
    assert_eq!(
        rename("a/file", "b/directory", RenameFlags::RENAME_NOREPLACE),
        Err(Errno::EEXIST)
    );
    assert_eq!(
        rename("a/file", "absent", RenameFlags::RENAME_EXCHANGE),
        Err(Errno::ENOENT)
    );
    for (from, to) in [("a/file", "a/moved"), ("a/moved", "a/file")] {
        assert_eq!(rename(from, to, RenameFlags::RENAME_WHITEOUT), Ok(()));
        let left = fs::symlink_metadata(mount.join(from)).unwrap();
        assert_eq!(
            (left.mode(), left.rdev(), left.nlink()),
            (libc::S_IFCHR, 0, 1)
        );
    }
    assert_eq!(
        rename("a/file", "absent", RenameFlags::from_bits_retain(1 << 9)),
        Err(Errno::EINVAL)
    );
    assert_eq!(
        rename("a/file", "b/directory", RenameFlags::RENAME_EXCHANGE),
        Ok(())
    );
    assert_eq!(
        rename("b/directory", "b/text", RenameFlags::RENAME_NOREPLACE),
        Ok(())
    );
    let check = "cd mnt; test -d a/file; cat b/text; stat -c %h a b";
    assert_eq!(sandbox.sh(check).ok().stdout, "text\n3\n2\n");
    let mount = remount(&sandbox, mount);
    assert_eq!(sandbox.sh(check).ok().stdout, "text\n3\n2\n");
    mount.unmount();
}

#[test]
fn odd_names_and_inode_numbers_are_kept() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let names: [&[u8]; 5] = [
        &[b'n'; 255],
        b"\xff\xfe\n",
        "\u{e9}".as_bytes(),
        "e\u{301}".as_bytes(),
        b"...",
    ];
    let made = names.map(|name| {
        let file = File::create_new(mount.join(OsStr::from_bytes(name))).unwrap();
        (name.to_vec(), file.metadata().unwrap().ino())
    });
    let too_long = mount.join("n".repeat(256));
    assert_eq!(errno(File::create(&too_long)), Some(Errno::ENAMETOOLONG));
    assert_eq!(errno(fs::metadata(&too_long)), Some(Errno::ENAMETOOLONG));
    let mount = remount(&sandbox, mount);
    let listed = fs::read_dir(&mount.path).unwrap().map(Result::unwrap);
    let listed: BTreeSet<_> = listed
        .map(|entry| (entry.file_name().as_bytes().to_vec(), entry.ino()))
        .collect();
    assert_eq!(listed, made.into());
    mount.unmount();
}

#[test]
fn removed_directories_pipes_and_sockets_go_on_working() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    sandbox.sh(
        "cd mnt; mkfifo pipe; exec 3<> pipe; rm pipe; echo through >&3; read -ru 3 line
         test $line = through; test $(stat -Lc %h /dev/fd/3) = 0
         mkdir gone; cd gone; rmdir ../gone; test $(stat -c %h .) = 0; test -z \"$(ls)\"; chmod 700 .
         touch file",
    ).fails(1, "No such file");
    let listener = UnixListener::bind(mount.join("socket")).unwrap();
    UnixStream::connect(mount.join("socket")).unwrap();
    drop(listener);
    finish(&sandbox, mount);
}

#[test]
fn a_dirsync_mount_commits_each_name() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o dirsync");
    fs::create_dir(mount.join("durable")).unwrap();
    mount.kill();
    let mount = sandbox.mount("");
    assert!(mount.join("durable").is_dir());
    mount.unmount();
}
