//! Where the capacity goes, and when it comes back.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use super::support::wait_until;
use super::*;

const MIB: u64 = 1 << 20;

#[test]
fn a_full_volume_fails_the_write_and_can_be_emptied() {
    let sandbox = Sandbox::with_volume("--size 16M --memory 8M");
    let mount = sandbox.mount("");
    let (before, data) = (available(&mount), noise(1, 16 << 20));
    let mut file = File::create(mount.join("f")).unwrap();
    assert_eq!(errno(file.write_all(&data)), Some(Errno::ENOSPC));
    assert_eq!((errno(file.sync_all()), available(&mount)), (None, 0));
    assert_eq!(errno(fs::create_dir(mount.join("d"))), Some(Errno::ENOSPC));
    drop(file);

    let mount = remount(&sandbox, mount);
    assert!(fs::read(mount.join("f")).unwrap() == data[..before as usize]);
    for _ in 0..3 {
        fs::remove_file(mount.join("f")).unwrap();
        fs::write(mount.join("f"), &data[..before as usize]).unwrap();
    }
    finish(&sandbox, mount);
}

#[test]
fn a_removed_file_works_until_it_is_closed_and_then_frees_its_space() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let (before, data) = (available(&mount), noise(1, 4 << 20));
    let [closed, crashed] = ["closed", "crashed"].map(|name| {
        let file = File::create_new(mount.join(name)).unwrap();
        fs::remove_file(mount.join(name)).unwrap();
        file.write_all_at(&data, 0).and(file.sync_all()).unwrap();
        file
    });
    nix::fcntl::posix_fadvise(
        &closed,
        0,
        0,
        nix::fcntl::PosixFadviseAdvice::POSIX_FADV_DONTNEED,
    )
    .unwrap();
    let mut seen = vec![0; data.len()];
    closed.read_exact_at(&mut seen, 0).unwrap();
    assert!(seen == data && available(&mount) == before - 8 * MIB);
    drop(closed);
    wait_until("the space returns", || {
        available(&mount) == before - 4 * MIB
    });
    mount.kill();
    drop(crashed);
    let mount = sandbox.mount("");
    assert_eq!(available(&mount), before);
    finish(&sandbox, mount);
}

#[test]
fn everything_can_be_removed_after_a_kill_in_the_middle_of_writing() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let (before, root) = (available(&mount), mount.path.clone());
    let writer = std::thread::spawn(move || {
        (0..).try_for_each(|number: usize| {
            let directory = root.join(format!("{}/{}", number / 100, number % 7));
            fs::create_dir_all(&directory)?;
            fs::write(
                directory.join((number % 50).to_string()),
                noise(0, number % 40 * 300),
            )
        })
    });
    wait_until("some files exist", || mount.join("3").exists());
    File::open(&mount.path).unwrap().sync_all().unwrap();
    mount.kill();
    writer.join().unwrap().unwrap_err();
    let mount = sandbox.mount("");
    sandbox.sh("test -d mnt/3; rm -r mnt/*").ok();
    wait_until("the space returns", || available(&mount) == before);
    finish(&sandbox, mount);
}

#[test]
fn ten_thousand_small_files_take_little_and_du_agrees_with_df() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let before = available(&mount);
    (0..10_000).for_each(|number| fs::write(mount.join(number.to_string()), [1; 1024]).unwrap());
    let counted: u64 = sandbox
        .sh("du -sB1 mnt | cut -f1")
        .ok()
        .stdout
        .trim()
        .parse()
        .unwrap();
    let used = before - available(&mount);
    assert!(
        counted == 10_000 * 1024 && (counted..20 * MIB).contains(&used),
        "{counted} {used}"
    );
    assert_eq!(
        sandbox
            .sh("df --output=iused mnt | tail -n 1")
            .ok()
            .stdout
            .trim(),
        "10001"
    );
    finish(&sandbox, mount);
}

#[test]
fn deleting_most_small_files_of_a_full_volume_gives_their_room_back() {
    let sandbox = Sandbox::with_volume("--size 8M --memory 8M");
    let mount = sandbox.mount("");
    let (path, data) = (
        |number: u64| sandbox.path(format!("mnt/{number}")),
        |number| noise(number, 3000),
    );
    let count = (0..)
        .find(|&number| fs::write(path(number), data(number)).is_err())
        .unwrap();
    for number in (0..count).filter(|number| number % 5 != 0) {
        fs::remove_file(path(number)).unwrap();
    }
    wait_until("the space returns", || available(&mount) > 5 * MIB);
    let mount = remount(&sandbox, mount);
    fs::write(mount.join("large"), noise(1, 5 << 20)).unwrap();
    for number in (0..count).step_by(5) {
        assert!(fs::read(path(number)).unwrap() == data(number));
    }
    finish(&sandbox, mount);
}
