//! `melfs completions` and `melfs man`.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;

use crate::cli::args::Cli;
use crate::cli::failure::{OrCannot, Outcome};
use crate::cli::output::print_bytes;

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
    let commands = melfs.get_subcommands();
    for command in
        commands.flat_map(|command| [command].into_iter().chain(command.get_subcommands()))
    {
        let name = command.get_bin_name().unwrap_or_default();
        let about = command.get_about().unwrap_or_default();
        writeln!(page, ".SH \"{name}\"\n{about}.")?;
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
