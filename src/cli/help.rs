//! The examples in `--help`, shell completions and the man page.

use std::path::Path;

use clap::CommandFactory;

use super::args::Cli;
use super::failure::{OrCannot, Outcome};
use super::output::print_bytes;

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
  melfs mount --rescue /media/backup/vault.store ~/rescued";

pub const UNMOUNT: &str = "\
Examples:
  melfs unmount ~/vault && rsync -a --delete ~/vault.store/ /media/backup/vault.store/";

pub const STATUS: &str = "\
Examples:
  melfs status ~/vault
  melfs status ~/vault --json | jq .traffic";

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

pub const RESIZE: &str = "\
Examples:
  melfs resize ~/vault.store --size 50G
  melfs resize ~/vault.store --memory 1G";

pub const COMPLETIONS: &str = "\
Examples:
  melfs completions bash > ~/.local/share/bash-completion/completions/melfs";

pub const MAN: &str = "\
Examples:
  melfs man | man -l -
  melfs man --dir ~/.local/share/man/man1";

pub fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "melfs", &mut script);
    print_bytes(&script)
}

pub fn man(dir: Option<&Path>) -> Outcome {
    let command = Cli::command().disable_help_subcommand(true);
    if let Some(dir) = dir {
        return std::fs::create_dir_all(dir)
            .and_then(|()| clap_mangen::generate_to(command, dir))
            .or_cannot(format!("write man pages into {}", dir.display()));
    }
    let mut page = Vec::new();
    let rendered = clap_mangen::Man::new(command).render(&mut page);
    rendered.or_cannot("render the man page")?;
    print_bytes(&page)
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    /// The arguments of an example, up to a pipe or redirection.
    fn arguments(line: &str) -> Vec<&str> {
        let command = line.split(['|', '>', '&']).next().unwrap();
        let parts = command.split('\'').enumerate();
        let words = parts.flat_map(|(index, part)| match index % 2 {
            0 => part.split_whitespace().collect(),
            _ => vec![part],
        });
        words.collect()
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            let examples = command.get_after_help().unwrap().to_string();
            assert!(examples.contains(command.get_name()));
            for line in examples.lines().skip(1) {
                assert!(Cli::try_parse_from(arguments(line)).is_ok(), "{line}");
            }
        }
    }
}
