//! The examples in `--help` and the man page.

pub const MELFS: &str = "\
Examples:
  melfs mount --create ~/vault.store ~/vault
  cp -a ~/papers ~/vault/
  melfs unmount ~/vault

Exit codes:
  0  done            4  damaged or tampered with
  1  other failure   5  rolled back
  2  usage           6  in use
  3  wrong password  7  store unreachable or full

Logs and what the client remembers are in $XDG_STATE_HOME/melfs (~/.local/state/melfs).";

pub const INIT: &str = "\
Examples:
  melfs init ~/vault.store --size 20G
  melfs init s3://bucket/vault --size 100G --memory 512M --password-file ~/.vault-password";

pub const MOUNT: &str = "\
Examples:
  melfs mount ~/vault.store ~/vault --idle 10m
  melfs mount s3://bucket/vault ~/vault -o ro --password-command 'pass show vault'
  melfs mount sftp://me@nas/srv/vault.store ~/vault --pace auto
  melfs mount --rescue /media/backup/vault.store ~/rescued";

pub const UNMOUNT: &str = "\
Examples:
  melfs unmount ~/vault && rsync -a --delete ~/vault.store/ /media/backup/vault.store/";

pub const STATUS: &str = "\
Examples:
  melfs status ~/vault
  melfs status ~/vault --json | jq .traffic";

pub const LIST: &str = "\
Examples:
  melfs list
  melfs list --json | jq -r .mounts[].mountpoint";

pub const PLAN: &str = "\
Examples:
  melfs plan --size 100G --memory 512M
  melfs plan --size 2G --pace 20 --price-egress 0 --json";

pub const FSCK: &str = "\
Examples:
  melfs fsck ~/vault.store
  melfs fsck ~/vault.store --repair";

pub const PASSWD: &str = "\
Examples:
  melfs passwd ~/vault.store
  melfs passwd ~/vault.store --recovery-key-file key.txt --new-password-file new.txt";

pub const KEY: &str = "\
Examples:
  melfs key add ~/vault.store laptop
  melfs key list ~/vault.store
  melfs key remove ~/vault.store laptop";

pub const REKEY: &str = "\
Examples:
  melfs rekey ~/vault.store
  melfs rekey ~/vault.store --remove-other-keys";

pub const RESIZE: &str = "\
Examples:
  melfs resize ~/vault.store --size 50G
  melfs resize ~/vault.store --memory 1G --layout rolling";

pub const AUDIT: &str = "\
Examples:
  melfs audit --plot view.svg
  melfs audit --mount";

pub const COMPLETIONS: &str = "\
Examples:
  melfs completions bash > ~/.local/share/bash-completion/completions/melfs";

pub const MAN: &str = "\
Examples:
  melfs man | man -l -
  melfs man > ~/.local/share/man/man1/melfs.1";
