//! Commands, prompts, progress, and running as a daemon.
//!
//! | folder or file | its job |
//! |---|---|
//! | `commands/` | one file for each command |
//! | `daemon/` | the process behind a mount |
//! | `args/`, `help`, `units` | the flags, their examples, and how sizes and times are written |
//! | `location`, `mountpoint/` | from an argument to a store; the kernel's side of a mount |
//! | `control/`, `local` | the daemon's socket; where the client keeps its files |
//! | `secrets`, `text`, `terminal` | passwords and recovery keys, from files and from a prompt |
//! | `failure`, `advice/` | exit codes, and the flag or command that answers an error |
//! | `output`, `progress` | results and warnings; how far long work has come |
//! | `process`, `limits` | settings of the whole process; the resources that a mount needs |

mod advice;
mod args;
mod commands;
mod control;
mod daemon;
mod failure;
mod help;
mod limits;
mod local;
mod location;
mod mountpoint;
mod output;
mod process;
mod progress;
mod secrets;
mod terminal;
mod text;
mod units;

use std::process::ExitCode;

use clap::Parser;

use args::{Cli, Command};
use failure::Outcome;

/// Runs the `melfs` command. It sets up the whole process, so call it first in `main`.
pub fn main() -> ExitCode {
    process::protect_secrets();
    process::end_on_panic();
    output::start_logging();
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

fn run(command: Command) -> Outcome {
    process::set_limits();
    match command {
        Command::Init(args) => commands::init::run(&args),
        Command::Mount(args) => commands::mount::run(&args),
        Command::Unmount(args) => commands::unmount::run(&args),
        Command::Status(args) => commands::status::run(&args),
        Command::List(args) => commands::list::run(&args),
        Command::Plan(args) => commands::plan::run(&args),
        Command::Fsck(args) => commands::fsck::run(&args),
        Command::Passwd(args) => commands::passwd::run(&args),
        Command::Key(command) => commands::key::run(&command),
        Command::Rekey(args) => commands::rekey::run(&args),
        Command::Resize(args) => commands::resize::run(&args),
        Command::Audit(args) => commands::audit::run(&args),
        Command::Completions { shell } => commands::manual::completions(shell),
        Command::Man => commands::manual::man(),
    }
}
