//! The daemon follows its mount, whatever happens around the mountpoint.

use std::process::{Child, Stdio};

use nix::sys::signal::Signal;

use crate::SMALL;
use crate::support::{Sandbox, wait_until};

/// A process in a mount namespace of its own, with a copy of `mnt`. It runs `first`, and then
/// `last` once its input is closed.
fn container(sandbox: &Sandbox, first: &str, last: &str) -> Child {
    let script = format!(
        "findmnt -rn -t fuse.melfs -o TARGET | grep -vx $PWD/mnt | xargs -rn1 umount -lic || true
        {first}; touch ready; read -r || {last}"
    );
    let mut command = sandbox.command("unshare");
    command.args(["--mount", "bash", "-ec", &script]);
    let child = command.stdin(Stdio::piped()).spawn().unwrap();
    wait_until("the container is ready", || sandbox.path("ready").exists());
    child
}

#[test]
fn a_file_that_is_open_through_a_bind_mount_keeps_every_copy_mounted() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    let bind = "mkdir busy spare; mount --bind mnt busy; mount --bind mnt spare";
    sandbox.sh(bind).ok();
    let script = "
        exec 3> busy/log
        melfs unmount mnt || code=$?
        mountpoint mnt; mountpoint spare; melfs status busy; echo line >&3
        exit $code";
    sandbox.sh(script).fails(6, "busy");
    mount.unmount();
    sandbox.sh("! findmnt busy && ! findmnt spare").ok();
}

#[test]
fn a_file_that_is_open_in_a_container_holds_off_unmount_and_idle() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    let mut user = container(&sandbox, "exec 3> mnt/log", "echo first >&3");
    sandbox.melfs("unmount mnt").fails(6, "busy");
    assert!(sandbox.is_mounted() && user.wait().unwrap().success());
    mount.unmount();

    sandbox.sh("rm ready").ok();
    let mount = sandbox.mount("--idle 2s");
    let mut user = container(&sandbox, "exec 3>> mnt/log", "echo second >&3");
    sandbox.sh("sleep 4.5").ok();
    assert!(sandbox.is_mounted() && user.wait().unwrap().success());
    mount.wait_for_exit();
    let mount = sandbox.mount("");
    assert_eq!(sandbox.sh("cat mnt/log").ok().stdout, "first\nsecond\n");
    mount.unmount();
}

#[test]
fn an_unused_copy_in_a_container_does_not_keep_the_volume_open() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    let mut idler = container(&sandbox, "true", "true");
    mount.unmount();
    assert!(idler.wait().unwrap().success());
}

#[test]
fn only_force_cuts_off_a_file_that_has_outlived_its_mountpoint() {
    let sandbox = Sandbox::with_volume(SMALL);
    let script = "
        melfs mount store mnt
        exec 3> mnt/log; umount -l mnt
        melfs unmount mnt 3>&- || code=$?
        echo kept >&3
        melfs unmount --force mnt
        melfs mount store mnt; grep kept mnt/log; melfs unmount mnt
        exit $code";
    sandbox.sh(script).fails(6, "--force");
}

#[test]
fn a_mount_is_followed_when_the_folder_above_it_moves() {
    let sandbox = Sandbox::with_volume(SMALL);
    let script = r#"
        start() { mkdir -p old/mnt; melfs mount store old/mnt "$@"; mv old new; }
        await_end() { while findmnt new/mnt; do sleep 0.05; done; melfs fsck store; rm -r new; }
        start; melfs status new/mnt | grep new/mnt; melfs unmount new/mnt; await_end
        start --idle 1s; await_end
        start; kill $(melfs status new/mnt --json | sed -n 's/ *"pid": \(.*\),/\1/p'); await_end"#;
    sandbox.sh(script).ok();
}

#[test]
fn a_mount_that_covers_the_volume_is_never_taken_for_it() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    sandbox
        .sh("mount -t tmpfs tmpfs mnt; touch mnt/foreign")
        .ok();
    assert_eq!(sandbox.status()["pid"], mount.pid);
    sandbox.melfs("unmount mnt").fails(6, "covers");
    mount.signal(Signal::SIGTERM);
    mount.wait_for_exit();
    sandbox.sh("ls mnt/foreign; umount mnt").ok();
    sandbox.mount("").unmount();
}

#[test]
fn looking_at_a_mount_is_not_using_it() {
    let sandbox = Sandbox::with_volume(SMALL);
    let script = "
        melfs mount store mnt --idle 2s
        for _ in {1..60}; do
            { df mnt && stat mnt && melfs status mnt; } > seen || break
            sleep 0.3
        done
        ! findmnt mnt";
    sandbox.sh(script).ok();
}

#[test]
fn a_stopped_daemon_hangs_no_command() {
    let sandbox = Sandbox::with_volume(SMALL);
    let mount = sandbox.mount("");
    mount.signal(Signal::SIGSTOP);
    let stopped = format!("grep -q 'State:.T' /proc/{}/status", mount.pid);
    wait_until("it has stopped", || sandbox.sh(&stopped).code == Some(0));
    sandbox.melfs("status mnt").fails(1, "kill -CONT");
    sandbox.melfs("unmount mnt").fails(1, "kill -CONT");
    sandbox.melfs("mount store mnt").fails(6, "already mounted");
    mount.signal(Signal::SIGCONT);
    mount.unmount();
}

#[test]
fn files_under_the_mountpoint_get_a_warning_and_a_store_there_a_refusal() {
    let sandbox = Sandbox::with_volume(SMALL);
    for swapped in ["--create mnt store", "mnt store", "--create mnt s3://a/b"] {
        let ran = sandbox.melfs(&format!("mount {swapped}"));
        ran.fails(2, "give the store first");
    }
    sandbox.sh("[[ -z $(ls mnt) ]]; touch mnt/plain").ok();
    for (options, warns) in [("", true), ("-o nonempty", false)] {
        let mount = sandbox.mount(options);
        assert_eq!(mount.warnings.contains("not empty"), warns);
        mount.unmount();
    }
}

#[test]
fn under_any_limit_a_mount_works_or_is_refused() {
    let sandbox = Sandbox::with_volume(SMALL);
    for limit in [
        "-n 64",
        "-v 200000",
        "-d 200000",
        "-f 1024",
        "-t 100",
        "-s 512",
    ] {
        let ran = sandbox.sh(&format!("ulimit {limit}; melfs mount store mnt"));
        ran.fails(1, &format!("ulimit {}", &limit[..2]));
    }
    let least = "
        (ulimit -n 256 -v $((772 << 10)) -d $((772 << 10)) -f $((68 << 10)) -s 1024
            melfs mount store mnt)
        dd if=/dev/urandom of=mnt/file bs=1M count=20 conv=fsync
        melfs unmount mnt";
    sandbox.sh(least).ok();
    let larger = "melfs resize store --memory 1G; ulimit -v 1000000; melfs mount store mnt";
    sandbox.sh(larger).fails(1, "ulimit -v");
    assert!(!sandbox.is_mounted());
}

#[test]
fn a_control_group_with_too_little_memory_is_refused() {
    let script = "
        mount -t tmpfs tmpfs /sys/fs/cgroup; mkdir /sys/fs/cgroup/memory
        limit() { echo $(($1 << 20)) | tee /sys/fs/cgroup/{memory.max,memory/memory.limit_in_bytes}; }
        limit 68; melfs mount store mnt; melfs unmount mnt
        limit 67; melfs mount store mnt";
    let ran = Sandbox::with_volume(SMALL).in_private_namespace(script);
    ran.fails(1, "control group's memory is 67.00 MiB");
}

#[test]
fn unmounting_with_a_backlog_shows_the_time_left() {
    let sandbox = Sandbox::with_volume(SMALL).env("TERM", "xterm");
    let _mount = sandbox.mount("--pace 50");
    let script = "head -c 2M /dev/urandom > mnt/file; script -qec 'melfs unmount mnt' /dev/null";
    let shown = sandbox.sh(script).ok().stdout;
    assert!(
        shown.contains("backlog") && shown.contains("left"),
        "{shown}"
    );
}
