//! How a daemon starts, what it holds on to, and each way in which it ends.

use std::fs::File;
use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{PASSWORD, Sandbox, program, wait_until};
use crate::{SMALL, assert_intact, filled};

#[test]
fn a_daemon_keeps_nothing_of_its_caller() {
    let sandbox = Sandbox::with_volume(SMALL);
    sandbox.sh("melfs mount store mnt 2>&1 7>&1 | cat").ok();
    let status = sandbox.status();
    let (pid, log) = (&status["pid"], status["log"].as_str().unwrap());
    let script = format!(
        r#"cd /proc/{pid}
        [[ $(readlink cwd) == / && $(readlink fd/2) == {log} ]]
        [[ $(cut -d ' ' -f 6,7 stat) == "{pid} 0" ]]
        grep -E 'core file size +0 +0' limits
        grep -E 'open files +([0-9]+) +\1 ' limits
        grep mounted {log}
        ! grep -a '{PASSWORD}' environ cmdline"#
    );
    sandbox.sh(&script).ok();
    let listed = sandbox
        .sh("findmnt -no FSTYPE,SOURCE,OPTIONS mnt")
        .ok()
        .stdout;
    assert!(
        ["fuse.melfs", "/store", "nosuid,nodev"]
            .iter()
            .all(|word| listed.contains(word))
    );
    sandbox.melfs("unmount mnt").ok();
}

#[test]
fn only_the_owner_reaches_the_control_socket() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("-o allow_other");
    let modes = sandbox.sh("stat -c %a state/melfs/daemons{,/*} state/melfs/logs/*");
    assert_eq!(modes.ok().stdout, "700\n600\n600\n");
    let other = r#"cp "$(command -v melfs)" .; setpriv --reuid nobody ./melfs status mnt"#;
    sandbox.sh(other).fails(1, "no socket here");
    // Even with the modes opened up, the daemon looks at who has connected.
    sandbox
        .sh(&format!("chmod -R a+rwX state; {other}"))
        .fails(1, "no answer");
    mount.unmount();
}

#[test]
fn every_way_of_unmounting_commits_and_the_next_mount_waits_for_it() {
    let sandbox = Sandbox::with_volume(SMALL);
    sandbox.sh("mkdir tree").ok();
    for (round, ending) in ["umount mnt", "fusermount3 -u mnt", "umount -l mnt"]
        .iter()
        .enumerate()
    {
        let script = format!(
            "head -c 5M /dev/urandom > tree/{round}
            melfs mount store mnt
            cp -a tree mnt/
            {ending}
            melfs mount store mnt
            diff -r tree mnt/tree
            {ending}
            melfs fsck store"
        );
        assert_eq!(sandbox.sh(&script).ok().stderr, "");
    }
}

#[test]
fn a_signal_commits_even_what_an_open_file_holds() {
    let sandbox = Sandbox::with_volume(SMALL);
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let mut command = sandbox.command(program());
        let mut daemon = command
            .args(["mount", "--foreground", "store", "mnt"])
            .spawn()
            .unwrap();
        wait_until("it is mounted", || sandbox.is_mounted());
        let mut open = File::create(sandbox.path("mnt/file")).unwrap();
        open.write_all(signal.as_str().as_bytes()).unwrap();
        kill(Pid::from_raw(daemon.id() as i32), signal).unwrap();
        assert!(daemon.wait().unwrap().success() && !sandbox.is_mounted());
        let mount = sandbox.mount("");
        assert_eq!(sandbox.sh("cat mnt/file").ok().stdout, signal.as_str());
        assert_eq!(mount.warnings, "");
        mount.unmount();
    }
}

#[test]
fn a_mounted_volume_is_in_use_and_a_busy_mount_stays() {
    let sandbox = filled();
    let mount = sandbox.mount("");
    sandbox.sh("mkdir other; ln -s store link").ok();
    for second in [
        "mount store mnt",
        "mount store other",
        "mount link other --rescue",
        "fsck store",
        "resize store --size 1G",
    ] {
        sandbox.melfs(second).fails(6, "mount");
    }
    sandbox
        .sh("XDG_STATE_HOME=$PWD/elsewhere melfs mount store other")
        .fails(6, "in use");
    sandbox
        .sh("exec 3< mnt/tree/large; melfs unmount mnt")
        .fails(6, "busy");
    sandbox.sh("diff -r tree mnt/tree").ok();
    mount.unmount();
}

#[test]
fn unmount_ends_a_daemon_whose_mount_was_copied() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    sandbox
        .sh("mkdir copy; mount --bind mnt copy; echo kept > copy/file")
        .ok();
    mount.unmount();
    sandbox
        .sh("melfs mount store copy; grep kept copy/file; melfs unmount copy")
        .ok();
}

#[test]
fn an_idle_volume_unmounts_itself_unless_a_file_is_open() {
    let sandbox = Sandbox::with_volume(SMALL);
    let script = "
        melfs mount store mnt --idle 3s
        exec 3> mnt/file; sleep 5; echo late >&3; mountpoint mnt";
    sandbox.sh(script).ok();
    wait_until("it is closed", || sandbox.log().contains("closed"));
    assert!(!sandbox.is_mounted() && sandbox.log().contains("idle"));
    sandbox
        .sh("melfs mount store mnt; grep late mnt/file; melfs unmount mnt")
        .ok();
}

#[test]
fn a_read_only_mount_refuses_changes() {
    let sandbox = filled();
    let mount = sandbox.mount("-o ro -o noexec,noatime");
    assert_eq!(sandbox.status()["mode"], "read-only");
    sandbox
        .sh("diff -r tree mnt/tree; touch mnt/new")
        .fails(1, "Read-only");
    mount.unmount();
}

#[test]
fn a_panic_ends_the_daemon_and_hangs_nobody() {
    let sandbox = filled();
    let mount = sandbox.mount("");
    sandbox.sh("ln -s state/melfs/daemons/* socket").ok();
    let mut socket = UnixStream::connect(sandbox.path("socket")).unwrap();
    socket.write_all(b"\"panic\"\n").unwrap();
    mount.wait_for_exit();
    assert!(sandbox.log().contains("a bug at"));
    sandbox.sh("cat mnt/tree/large").fails(1, "not connected");
    sandbox.melfs("status mnt").fails(1, "has died");
    sandbox.melfs("unmount mnt").fails(1, "had died");
    assert!(!sandbox.is_mounted());
    assert_intact(&sandbox, "");
}

#[test]
fn odd_and_long_paths_work() {
    let script = r#"
        export XDG_STATE_HOME=$PWD/$(printf %0200d 0)
        place=$'é, a\\b\tc'/$(printf %0250d 0)
        melfs mount --create --hash-memory 64K -- "$place/-store,ro" "$place/my files/"
        touch "$place/my files/file"
        melfs status "$place/my files/../my files" --json
        melfs unmount "$place/my files""#;
    Sandbox::new().sh(script).ok();
}
