//! A store in `rclone mount`. The remote is a local folder.

use std::process::{Child, Stdio};

use crate::support::{CHEAP_HASH, Sandbox, wait_until};
use crate::{SMALL, assert_intact, fingerprint, make_volume};

/// rclone, showing the sandbox's folder `remote` as `cloud`. Dropping it is as good as a crash.
struct Rclone(Child);

impl Rclone {
    fn mount(sandbox: &Sandbox, cache_mode: &str) -> Self {
        sandbox.sh("mkdir -p remote cloud").ok();
        let mut rclone = sandbox.command("rclone");
        rclone.args(["mount", "remote", "cloud", "--config", "/dev/null"]);
        rclone.args(["--cache-dir", "cache", "--vfs-cache-mode", cache_mode]);
        let mut rclone = Self(rclone.stderr(Stdio::null()).spawn().unwrap());
        wait_until("rclone has mounted", || {
            assert_eq!(rclone.0.try_wait().unwrap(), None, "rclone has ended");
            sandbox.sh("mountpoint -q cloud").code == Some(0)
        });
        rclone
    }
}

impl Drop for Rclone {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_store_that_was_moved_behind_a_write_cache_is_read_but_never_changed() {
    for cache_mode in ["writes", "full"] {
        let sandbox = Sandbox::new();
        make_volume(&sandbox);
        (sandbox.sh("rm store/keys/*-a; mkdir remote; mv store remote")).ok();
        let before = fingerprint(&sandbox, "remote");
        let _rclone = Rclone::mount(&sandbox, cache_mode);
        let sandbox = sandbox.store("cloud/store");
        for command in [
            "mount $STORE mnt",
            "resize $STORE --size 20M",
            "fsck $STORE --repair",
            "passwd $STORE --new-password-file <(echo another)",
            &format!("init cloud/new {CHEAP_HASH} {SMALL}"),
        ] {
            sandbox.melfs(command).fails(7, "--vfs-cache-mode off");
        }
        let report = sandbox.melfs("fsck $STORE --json").fails(4, "").json();
        assert_eq!(report["problems"].as_array().unwrap().len(), 1);
        let mount = sandbox.mount("--rescue");
        sandbox.sh("diff -r tree mnt/tree").ok();
        mount.unmount();
        assert_eq!(fingerprint(&sandbox, "remote"), before);
    }
}

#[test]
fn without_a_write_cache_each_commit_is_on_the_remote_when_fsync_returns() {
    for cache_mode in ["off", "minimal"] {
        let sandbox = Sandbox::new().store("cloud/store");
        let rclone = Rclone::mount(&sandbox, cache_mode);
        make_volume(&sandbox);
        let mount = sandbox.mount("");
        let script = "seq 99 > tree/new; dd if=tree/new of=mnt/tree/new conv=fsync";
        sandbox.sh(script).ok();
        drop(rclone);
        mount.kill();
        assert_intact(&sandbox.store("remote/store"));
    }
}
