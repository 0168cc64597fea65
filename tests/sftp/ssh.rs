//! The system's `ssh`, and a real `sshd` on loopback.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};

use crate::support::{Sandbox, wait_until};

/// A client, and a server that lets it in with a key.
struct SshBox {
    sshd: Child,
    port: u16,
    sandbox: Sandbox,
}

/// Puts a script named `ssh` first on the sandbox's path.
fn with_ssh(sandbox: Sandbox, script: &str) -> Sandbox {
    let install =
        format!("mkdir bin; cat > bin/ssh <<'END'\n#!/bin/sh\n{script}\nEND\nchmod +x bin/ssh");
    sandbox.sh(&install).ok();
    let path = sandbox.sh("printf %s \"$PWD/bin:$PATH\"").stdout;
    sandbox.env("PATH", &path).env("MELFS_SFTP_COMMAND", "")
}

impl SshBox {
    fn start() -> Self {
        let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr();
        let port = free.unwrap().port();
        // ssh finds its config through the user's entry, and not through HOME.
        let sandbox = with_ssh(
            Sandbox::new(),
            r#"exec /usr/bin/ssh -F "$HOME/config" "$@""#,
        );
        let setup = format!(
            r#"mkdir -p home /run/sshd
            for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
            echo "[127.0.0.1]:{port} $(cat host.pub)" > known_hosts
            printf '%s\n' > sshd_config 'ListenAddress 127.0.0.1:{port}' "HostKey $PWD/host" \
                "AuthorizedKeysFile $PWD/user.pub" 'StrictModes no' 'PidFile none' \
                'AuthenticationMethods publickey' "ForceCommand internal-sftp -d $PWD/home" \
                'Subsystem sftp internal-sftp' 'DisableForwarding yes'
            printf '%s\n' > config 'Host box' 'Port {port}' 'RemoteCommand tmux' 'Host *' \
                'HostName 127.0.0.1' "IdentityFile $PWD/user" 'IdentityAgent none' \
                "UserKnownHostsFile $PWD/known_hosts" 'StrictHostKeyChecking yes' \
                'KexAlgorithms curve25519-sha256'"#
        );
        sandbox.sh(&setup).ok();
        let mut sshd = sandbox.command("/usr/sbin/sshd");
        sshd.args(["-D", "-e", "-f"]);
        let sshd = sshd.arg(sandbox.path("sshd_config")).stderr(Stdio::null());
        let sshd = sshd.spawn().unwrap();
        let mut started = Self {
            sshd,
            port,
            sandbox,
        };
        wait_until("sshd listens", || {
            assert_eq!(started.sshd.try_wait().unwrap(), None, "sshd has ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        started
    }
}

impl Drop for SshBox {
    fn drop(&mut self) {
        let _ = (self.sshd.kill(), self.sshd.wait());
    }
}

#[test]
fn a_volume_lives_behind_a_real_sshd() {
    let ssh_box = SshBox::start();
    let (sandbox, port) = (&ssh_box.sandbox, ssh_box.port);
    let hash = crate::support::CHEAP_HASH;
    let script = format!(
        r#"head -c 2M /dev/urandom > file
        melfs init sftp://box/~/new/vault --size 8M --memory 8M {hash}
        melfs mount sftp://box/~/new/vault mnt
        dd if=file of=mnt/first bs=1M conv=fsync"#
    );
    sandbox.sh(&script).ok();
    let daemon = &sandbox.status()["pid"];
    let script = format!(
        r#"kill $(cat /proc/{daemon}/task/*/children)
        dd if=file of=mnt/second bs=1M conv=fsync
        melfs unmount mnt
        melfs mount "sftp://$(id -un)@127.0.0.1:{port}$PWD/home/new/vault" mnt
        cmp file mnt/first; cmp file mnt/second
        melfs unmount mnt"#
    );
    sandbox.sh(&script).ok();

    let fsck = |path| sandbox.melfs(&format!("fsck sftp://box/{path}"));
    fsck("~/new/vault").ok();
    fsck("~/typo").fails(7, "./typo is not there");
    sandbox.sh("rm user.pub").ok();
    fsck("~/new/vault").fails(7, "Permission denied (publickey)");
    sandbox.sh("rm known_hosts").ok();
    fsck("~/new/vault").fails(7, "Host key verification failed");
}

#[test]
fn a_host_or_user_that_starts_with_a_dash_stays_a_name() {
    let record = r#"echo "$* ${MELFS_PASSWORD-no password}" > "$HOME/arguments""#;
    let sandbox = with_ssh(Sandbox::new(), record);
    (sandbox.melfs("fsck sftp://-v@-oPort=1:22/vault")).fails(7, "the connection ended");
    let arguments = fs::read_to_string(sandbox.path("arguments")).unwrap();
    assert!(arguments.ends_with("-p 22 -l -v -s -- -oPort=1 sftp no password\n"));
    assert!(arguments.contains("-oForwardAgent=no"));
}

#[test]
fn a_password_in_the_address_is_refused_and_not_shown() {
    let sandbox = with_ssh(Sandbox::new(), "exit 1");
    let refused = sandbox.melfs("fsck sftp://me:hunter2@box/vault");
    assert!(!refused.fails(2, "use a key").stderr.contains("hunter2"));
}
