//! Every command and flag. The comments here are the text of `--help` and the man page.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};

use super::{help, units};
use crate::keys::HashCost;
use crate::oram::{Paced, VolumeSettings};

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
    /// Predict a volume's levels, traffic, size and cost, without making it
    #[command(after_help = help::PLAN)]
    Plan(Plan),
    /// Verify every slot of a volume, then its tree
    #[command(after_help = help::FSCK)]
    Fsck(Fsck),
    /// Change a volume's password
    #[command(after_help = help::PASSWD)]
    Passwd(Passwd),
    /// Grow a volume, or plan it anew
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

#[derive(Args)]
pub struct StoreArgs {
    /// A directory, or s3://bucket/prefix
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub store: String,
    /// Ask the cloud's metadata service for S3 keys
    #[arg(long, help_heading = "Remote stores")]
    pub instance_role: bool,
    /// How long a request waits through an outage before it fails [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = units::parse_time, help_heading = "Remote stores")]
    pub outage_wait: Option<Duration>,
}

#[derive(Args)]
#[command(next_help_heading = "Password (without these: MELFS_PASSWORD, or a prompt)")]
pub struct PasswordArgs {
    /// Read the password from a file, or with - from standard input
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Take the password from a shell command's output
    #[arg(long, value_name = "CMD", conflicts_with = "password_file")]
    pub password_command: Option<String>,
}

#[derive(Args)]
pub struct CredentialArgs {
    #[command(flatten)]
    pub password: PasswordArgs,
    /// Use the recovery key in this file in place of the password
    #[arg(long, value_name = "FILE", conflicts_with_all = ["password_file", "password_command"])]
    pub recovery_key_file: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Shape of a new volume")]
pub struct ShapeArgs {
    /// The capacity [default: 1G]
    #[arg(long, value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory; more of it means less traffic [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// What one access moves: a power of two from 4K to 1M [default: 16K]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_block_size)]
    pub block_size: Option<u32>,
    /// The number of levels, the cache included [default: the planner's choice]
    #[arg(long, value_name = "C")]
    pub levels: Option<u32>,
}

impl ShapeArgs {
    pub fn settings(&self) -> VolumeSettings {
        let default = VolumeSettings::default();
        VolumeSettings {
            size: self.size.unwrap_or(default.size),
            memory: self.memory.unwrap_or(default.memory),
            block_size: self.block_size.unwrap_or(default.block_size),
            levels: self.levels,
        }
    }
}

#[derive(Args)]
pub struct NewVolume {
    #[command(flatten)]
    pub shape: ShapeArgs,
    /// The password hash's memory; less makes guessing cheaper [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
}

#[derive(Args)]
#[command(next_help_heading = "Recovery")]
pub struct Overrides {
    /// Accept a store that is older than this client remembers, such as a restored backup
    #[arg(long)]
    pub allow_rollback: bool,
    /// Give up for good what an unfinished copy holds in part; first wait for any sync to finish
    #[arg(long)]
    pub discard_unfinished: bool,
    /// Take a volume on S3 or in a network folder over from a client that has died
    #[arg(long)]
    pub take_over: bool,
}

#[derive(Args)]
pub struct Init {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub volume: NewVolume,
    #[command(flatten)]
    pub password: PasswordArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("new").multiple(true).requires("create")
    .args(["size", "memory", "block_size", "levels", "hash_memory"]))]
pub struct Mount {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The directory where the files appear
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: PathBuf,
    /// Stay attached and log to standard error, until unmounted or interrupted
    #[arg(short, long)]
    pub foreground: bool,
    /// Make the volume and the mountpoint, if they do not exist
    #[arg(long, conflicts_with = "recovery_key_file")]
    pub create: bool,
    /// Mount options, such as ro,allow_other
    #[arg(short, value_name = "OPTIONS", value_delimiter = ',')]
    pub options: Vec<String>,
    /// Unmount once the volume has been unused for this long, such as 10m
    #[arg(long, value_name = "TIME", value_parser = units::parse_time)]
    pub idle: Option<Duration>,
    /// Make exactly N accesses a second, busy or idle, to hide when the volume is used
    #[arg(long, value_name = "N", value_parser = pace())]
    pub pace: Option<u32>,
    /// Write what the store sees to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Read files from a full, read-only or damaged store without writing to it; not oblivious
    #[arg(long, help_heading = "Recovery", conflicts_with_all = ["create", "pace", "take_over"])]
    pub rescue: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub volume: NewVolume,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct Unmount {
    /// Where the volume is mounted
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: PathBuf,
}

#[derive(Args)]
pub struct Status {
    /// Where the volume is mounted
    #[arg(value_hint = clap::ValueHint::DirPath)]
    pub mountpoint: PathBuf,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Plan {
    /// Also show what a day of `mount --pace N` costs
    #[arg(long, value_name = "N", value_parser = pace())]
    pub pace: Option<u32>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub shape: ShapeArgs,
    #[command(flatten)]
    pub prices: Prices,
}

#[derive(Args, Clone, Copy, serde::Serialize)]
#[command(next_help_heading = "Prices on S3, in any one currency")]
pub struct Prices {
    /// Of 1,000 GETs
    #[arg(long = "price-get", value_name = "PRICE", default_value = "0.0004", value_parser = units::parse_price)]
    pub per_1000_gets: f64,
    /// Of 1,000 PUTs
    #[arg(long = "price-put", value_name = "PRICE", default_value = "0.005", value_parser = units::parse_price)]
    pub per_1000_puts: f64,
    /// Of a GiB read from the store; 0 inside the store's region
    #[arg(long = "price-egress", value_name = "PRICE", default_value = "0.09", value_parser = units::parse_price)]
    pub per_gib_egress: f64,
    /// Of a GiB stored for a month
    #[arg(long = "price-storage", value_name = "PRICE", default_value = "0.023", value_parser = units::parse_price)]
    pub per_gib_month: f64,
}

#[derive(Args)]
pub struct Fsck {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Rebuild around any damage, and list the files affected
    #[arg(long)]
    pub repair: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct Passwd {
    #[command(flatten)]
    pub store: StoreArgs,
    /// Read the new password from a file, and not from a prompt
    #[arg(long, value_name = "FILE")]
    pub new_password_file: Option<PathBuf>,
    /// Also replace the recovery key, and print the new one
    #[arg(long)]
    pub new_recovery_key: bool,
    /// The password hash's memory [default: as it is]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_cost)]
    pub hash_memory: Option<HashCost>,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
pub struct Resize {
    #[command(flatten)]
    pub store: StoreArgs,
    /// The new capacity; a volume cannot shrink
    #[arg(long, group = "change", value_parser = units::parse_size)]
    pub size: Option<u64>,
    /// The client's memory
    #[arg(long, group = "change", value_name = "SIZE", value_parser = units::parse_size)]
    pub memory: Option<u64>,
    /// The number of levels, the cache included [default: the planner chooses anew]
    #[arg(long, group = "change", value_name = "C")]
    pub levels: Option<u32>,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub credential: CredentialArgs,
}

#[derive(Args)]
pub struct Audit {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Draw the store's view of melfs and of the control
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

fn pace() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(Paced::MOST_PER_SECOND))
}
