//! The examples in `--help`, shell completions and the man page.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;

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

pub const AUDIT: &str = "\
Examples:
  melfs audit --plot view.svg";

pub const COMPLETIONS: &str = "\
Examples:
  melfs completions bash > ~/.local/share/bash-completion/completions/melfs";

pub const MAN: &str = "\
Examples:
  melfs man | man -l -
  melfs man > ~/.local/share/man/man1/melfs.1";

pub fn completions(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "melfs", &mut script);
    print_bytes(&script)
}

/// One page for all commands.
pub fn man() -> Outcome {
    print_bytes(&page().or_cannot("render the man page")?)
}

fn page() -> io::Result<Vec<u8>> {
    let mut melfs = Cli::command().disable_help_subcommand(true);
    melfs.build();
    let (man, mut page) = (Man::new(melfs.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    writeln!(page, ".SH DESCRIPTION")?;
    write_examples(&melfs, &mut page)?;
    for command in melfs.get_subcommands() {
        let (name, about) = (command.get_name(), command.get_about().unwrap_or_default());
        writeln!(page, ".SH \"melfs {name}\"\n{about}.")?;
        let (man, mut sections) = (Man::new(command.clone()), Vec::new());
        man.render_synopsis_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        page.extend(
            String::from_utf8_lossy(&sections)
                .replace("\n.SH ", "\n.SS ")
                .bytes(),
        );
        write_examples(command, &mut page)?;
    }
    Ok(page)
}

/// They keep their lines, and the characters that a shell needs.
fn write_examples(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let text = command.get_after_help().unwrap_or_default().to_string();
    let text = text
        .replace('-', r"\-")
        .replace('\'', r"\(aq")
        .replace('~', r"\(ti");
    writeln!(page, ".PP\n.nf\n{text}\n.fi")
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
