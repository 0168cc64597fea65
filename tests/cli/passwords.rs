//! Where a password comes from, `passwd`, and the recovery key.

use crate::support::{CHEAP_HASH, Sandbox};
use crate::{SMALL, assert_intact, filled};

#[test]
fn every_source_and_encoding_gives_the_same_password() {
    let sandbox = Sandbox::new().env("MELFS_PASSWORD", "caf\u{e9}");
    sandbox.init(SMALL);
    let script = r#"
        export MELFS_PASSWORD=overridden
        printf '\xef\xbb\xbfcafe\xcc\x81 \r\n' > decomposed
        printf '\xff\xfec\0a\0f\0\xe9\0\r\0\n\0' > utf16
        melfs fsck store --password-file decomposed
        melfs fsck store --password-file - < utf16
        melfs passwd store --password-file utf16 --new-password-file decomposed
        melfs resize store --size 40M --password-command 'cat utf16'
        melfs mount store mnt --password-file <(echo café)
        melfs unmount mnt"#;
    sandbox.sh(script).ok();
}

#[test]
fn a_bad_password_is_refused_with_its_cause() {
    let sandbox = Sandbox::with_volume(SMALL);
    for (source, code, cause) in [
        ("--password-file <(echo wrong)", 3, "wrong password"),
        ("--password-file <(echo 'correct  horse')", 3, "wrong"),
        (r"--password-file <(printf 'caf\xe9')", 2, "code page"),
        ("--password-file <(seq 2)", 2, "several lines"),
        ("--password-file /dev/null", 2, "empty"),
        ("--password-file /dev/zero", 2, "longer"),
        ("--password-file nowhere", 1, "nowhere"),
        ("--password-command false", 1, "failed"),
        ("--password-command 'echo $MELFS_PASSWORD'", 2, "empty"),
        ("--recovery-key-file <(printf %064d 7)", 3, "recovery key"),
        ("--recovery-key-file <(echo 1234)", 3, "64 digits"),
    ] {
        sandbox
            .melfs(&format!("mount store mnt {source}"))
            .fails(code, cause);
    }
    let unattended = sandbox.sh("env -u MELFS_PASSWORD setsid -w melfs mount store mnt");
    unattended.fails(2, "--password-file");
}

#[test]
fn a_terminal_is_asked_twice_for_a_new_password() {
    let sandbox = Sandbox::new();
    let typing = |lines: &str, arguments: &str| {
        let melfs = format!("env -u MELFS_PASSWORD melfs {arguments}");
        sandbox.sh(&format!(
            "printf '{lines}' | script -qec '{melfs}' /dev/null >&2"
        ))
    };
    let init = format!("init store {SMALL} {CHEAP_HASH}");
    typing(r"one\ntwo\n", &init).fails(2, "differ");
    typing(r"one\none\n", &init).fails(0, "again");
    typing(r"one\ncorrect horse\ncorrect horse\n", "passwd store").ok();
    typing(r"correct horse\n", "mount store mnt").fails(0, "Password:");
    sandbox
        .sh("touch mnt/outlives-the-terminal; melfs unmount mnt")
        .ok();
}

#[test]
fn passwd_retires_the_old_password_even_while_mounted() {
    let sandbox = filled();
    let mount = sandbox.mount("");
    sandbox
        .sh("echo new > new; melfs passwd store --new-password-file new")
        .ok();
    mount.unmount();
    sandbox.melfs("mount store mnt").fails(3, "wrong password");
    assert_intact(&sandbox, "--password-file new");
    sandbox.melfs("fsck store --password-file new").ok();
}

#[test]
fn the_recovery_key_stands_in_for_a_forgotten_password() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("printed"), sandbox.init(SMALL).stdout).unwrap();
    let sandbox = sandbox.env("MELFS_PASSWORD", "forgotten");
    sandbox.mount("--recovery-key-file printed").unmount();
    let reset = "passwd store --new-password-file <(echo new) --recovery-key-file printed";
    sandbox.melfs(reset).ok();
    sandbox
        .melfs(&format!("{reset} --new-recovery-key > second"))
        .ok();
    sandbox.melfs(reset).fails(3, "recovery key");
    sandbox.melfs("fsck store --recovery-key-file second").ok();
    sandbox.melfs("fsck store --password-file <(echo new)").ok();
}
