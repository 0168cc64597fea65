//! Every command and flag. The comments here are the text of `--help` and the man page.
//!
//! | file | its flags |
//! |---|---|
//! | `store` | where a store is, and how to reach it |
//! | `secrets` | where a password or a recovery key comes from |
//! | `keys` | the commands that manage a volume's keys |
//! | `volume` | a volume's shape, and the commands that make, plan, check and resize one |
//! | `mount` | the commands for a mount |
//! | `pace` | hiding when a mount is used, and the audit of it |

mod keys;
mod mount;
mod pace;
mod secrets;
mod store;
mod volume;

use clap::{Parser, Subcommand};

use super::help;
pub use keys::{KeyAdd, KeyCommand, KeyList, KeyRemove, Passwd, Rekey};
pub use mount::{List, Mount, Status, Unmount};
pub use pace::Audit;
pub use secrets::{CredentialArgs, PasswordArgs};
pub use store::StoreArgs;
pub use volume::{Fsck, Init, NewVolume, Overrides, Plan, Prices, Resize};

/// An oblivious filesystem: the storage cannot tell what was read or written
#[derive(Parser)]
#[command(name = "melfs", version, max_term_width = 100, after_help = help::MELFS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make a volume, and print its plan and its recovery key
    #[command(after_help = help::INIT)]
    Init(Init),
    /// Mount a volume, and return when it is ready
    #[command(after_help = help::MOUNT)]
    Mount(Mount),
    /// Unmount a volume, and return when all is committed and its daemon is gone
    #[command(alias = "umount", after_help = help::UNMOUNT)]
    Unmount(Unmount),
    /// Show a mounted volume's use, levels, traffic and rebuilds
    #[command(after_help = help::STATUS)]
    Status(Status),
    /// List this user's mounts, or for root everyone's
    #[command(after_help = help::LIST)]
    List(List),
    /// Predict a volume's levels, traffic, size and cost, without making it
    #[command(after_help = help::PLAN)]
    Plan(Plan),
    /// Verify every slot of a volume, then its tree
    #[command(after_help = help::FSCK)]
    Fsck(Fsck),
    /// Change a volume's password
    #[command(after_help = help::PASSWD)]
    Passwd(Passwd),
    /// Add, list or remove a volume's passwords
    #[command(subcommand, after_help = help::KEY)]
    Key(KeyCommand),
    /// Replace a volume's master key, so that old passwords and headers open nothing new
    #[command(after_help = help::REKEY)]
    Rekey(Rekey),
    /// Grow or shrink a volume, or plan it anew
    #[command(after_help = help::RESIZE)]
    Resize(Resize),
    /// Test whether a store can tell opposite workloads apart, on scratch volumes
    #[command(after_help = help::AUDIT)]
    Audit(Audit),
    /// Print a script that completes melfs commands in a shell
    #[command(after_help = help::COMPLETIONS)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page
    #[command(after_help = help::MAN)]
    Man,
}
